import numpy as np
import polars as pl
import pytest

import fastcred as fc
from policies import free, glm, policies, summary
from support import LENIENT, close, values

ROWS = policies()
zone, fuel = pl.col("zone"), pl.col("fuel")


def without_claims(condition):
    return ROWS.with_columns(claims=pl.when(condition).then(0).otherwise("claims"))


@pytest.mark.parametrize("level", [0, 1])
def test_a_level_without_claims_is_named_and_spoils_no_other(level):
    with pytest.warns(fc.FastcredWarning, match=f"No claims: 'zone' = '{level}'"):
        tariff = glm(without_claims(zone == level), base="first")
    rest = glm(ROWS.remove(zone=level), base="first")
    close(free(tariff).select("coefficient", "std_error"), free(rest).select("coefficient", "std_error"), 1e-7)
    assert tariff.coefficients["relativity"][1 + level].as_py() is None
    assert tariff.findings.select(["level", "finding"]).to_pylist() == [{"level": str(level), "finding": "no claims"}]
    assert summary(tariff)["df_residual"] == ROWS.height - 5
    with pytest.warns(fc.FastcredWarning, match="priced like the base level"):
        rates = values(tariff.predict(pl.DataFrame({"zone": [0, 1], "fuel": "diesel"})), "rate")
    assert rates[0] == rates[1]
    with pytest.raises(fc.InputError, match="has no claims to compare with"):
        glm(without_claims(zone == level), base={"zone": level})


@pytest.mark.parametrize(
    ("rows", "arguments", "findings"),
    [
        (ROWS.with_columns(north=zone < 2), {"factors": ["zone", "north"]}, ["aliased"]),
        (ROWS.with_columns(one=7.1, months=12 * pl.col("age")), {"numeric": ["one", "age", "months"]}, ["aliased"] * 2),
        (
            without_claims((zone == 3) & (fuel == "petrol")),
            {"interactions": ["zone:fuel"], "base": "first"},
            ["no claims"],
        ),
        (
            without_claims(pl.col("age") > 30).with_columns(old=pl.col("age") > 30),
            {"numeric": "old"},
            ["unbounded"] * 2,
        ),
        (ROWS.with_columns(usual=pl.col("age") > 18.8), {"factors": "usual"}, ["nearly all the weight"]),
        (
            ROWS.with_columns(renewed=pl.when(zone=3).then("trials").otherwise("renewed")),
            {"loss": "renewed", "weight": "trials", "family": "binomial"},
            ["only successes"],
        ),
        (
            ROWS.remove(zone == 3, pl.col("claims") > 0),
            {"loss": "amount", "weight": "claims", "family": "gamma"},
            ["no weight"],
        ),
    ],
)
def test_findings(rows, arguments, findings):
    with pytest.warns(fc.FastcredWarning, match=findings[0].capitalize()):
        tariff = glm(rows, **arguments)
    assert set(tariff.findings["finding"].to_pylist()) == set(findings)
    assert summary(tariff)["status"] == ("unbounded coefficients" if "unbounded" in findings else "ok")
    assert free(tariff)["relativity"].min() > 0.01


def test_aliasing_changes_no_rate():
    rows = ROWS.with_columns(north=zone < 2)
    with pytest.warns(fc.FastcredWarning, match="Aliased: 'north'"):
        tariff = glm(rows, factors=["zone", "fuel", "north"])
    close(values(tariff.predict(rows), "rate"), values(glm(rows).predict(rows), "rate"))
    assert tariff.check(rows).type3.select(["df", "status"]).to_pylist()[2] == {"df": 0, "status": "aliased"}


def test_no_convergence_is_a_status(monkeypatch):
    monkeypatch.setattr("fastcred.tariff.fitting.solver.MOST_ITERATIONS", 1)
    with pytest.warns(fc.FastcredWarning, match="not converged"):
        assert summary(glm(ROWS))["status"] == "no convergence"


@pytest.mark.parametrize("level", [9, None])
def test_unseen_and_missing_levels(level):
    tariff, rows = glm(ROWS), pl.DataFrame({"zone": [1, level], "fuel": "petrol"})
    with pytest.raises(fc.InputError, match=f"'zone' = {level} in row 2.*unseen"):
        tariff.predict(rows)
    with pytest.warns(fc.FastcredWarning, match="1 of 2 rows are priced as new"):
        [known, fallback] = tariff.predict(rows, unseen="base")["rate"].to_pylist()
    assert known == fallback
    with pytest.warns(fc.FastcredWarning, match="1 of 2 rows"):
        assert glm(ROWS, unseen="null").predict(rows)["rate"].to_pylist() == [known, None]


def test_rates_that_cannot_be_formed():
    tariff = glm(ROWS, numeric="age", link="identity")
    for age, message in ((None, "no number in row 1"), (1e4, "a poisson mean cannot be")):
        with pytest.raises(fc.InputError, match=message):
            tariff.predict(ROWS[:1].with_columns(age=age), unseen="base")


def test_rows_outside_the_family_or_without_a_term_are_rejected():
    faults = [{"claims": -1}, {"zone": None}, {"age": None}, {"age": np.inf}, {"exposure": 0, "claims": 0}]
    bad = pl.DataFrame([ROWS.row(0, named=True) | fault for fault in faults], ROWS.schema)
    with pytest.warns(fc.FastcredWarning, match="4 of 1,505 rows"):
        tariff = glm(pl.concat([bad, ROWS]), numeric="age", options=LENIENT)
    assert tariff.rejected["reason"].to_pylist() == ["negative loss", "missing key", "missing term", "infinite term"]
    close(free(tariff)["coefficient"], free(glm(ROWS, numeric="age"))["coefficient"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "gamma"}, "loss not above zero.*tweedie"),
        ({"family": "gama"}, "Did you mean 'gamma'"),
        ({"link": "logit"}, "for probabilities"),
        ({"power": 1.5}, "Tweedie"),
        ({"factors": "zoen"}, "Did you mean 'zone'"),
        ({"numeric": "zone"}, "Name each column once"),
        ({"interactions": ["zone:age"]}, "not among the model's columns"),
        ({"bands": {"age": [60, 30]}}, "must rise"),
        ({"base": {"fuel": "petrl"}}, "Did you mean 'petrol'"),
        ({"credibility": "year", "link": "identity"}, "needs the log link"),
        ({"loss": "nothing"}, "no claims"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        glm(ROWS.with_columns(nothing=0), **arguments)


@pytest.mark.parametrize("terms", [{"factors": "id"}, {"factors": ["a", "b"], "interactions": ["a:b"]}])
def test_a_model_too_large_for_memory_is_refused(terms):
    number = pl.int_range(90_000)
    with pytest.raises(fc.InputError, match=r"GB, over half the memory.*credibility"):
        glm(pl.select(id=number, a=number // 300, b=number % 300, claims=1, exposure=1), **terms)
