import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import book, fit, quietly, structure
from naive import linear, models
from support import CASES, LENIENT, case, close, price, values

KNOWN = case("hachemeister")
BOOK = pl.concat([book(), book(1).filter(year=2013)[:1].with_columns(policy=pl.lit(99, pl.Int64))])
BOTH = pytest.mark.parametrize("name", ["barycenter", "origin"])


def states(**arguments):
    columns = {"risk": "state", "ratio": "ratio", "weight": "weight", "period": "quarter"}
    return fc.hachemeister(CASES / "hachemeister.csv", **columns, **arguments)


def powers(degree, centre=2014):
    return lambda t: np.vander(np.asarray(t, float) - centre, degree + 1, True)


def test_actuar_at_the_origin():
    result, known = states(intercept="origin"), KNOWN["hachemeister_origin"]
    close(values(result.premiums, "premium"), known["premium_quarter_13"], 1e-6)
    for name, rtol in (("collective", 1e-6), ("between", 1e-4), ("within", 1e-9)):
        close(structure(result)[name], known[name], rtol)
    assert (structure(result)["status"], structure(result)["at"]) == ("ok", 13)
    assert 0 < structure(result)["iterations"] < 40


@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
@pytest.mark.parametrize("arguments", [{}, {"regressors": "quarter", "at": 13}])
def test_actuar_at_the_barycentre(estimator, arguments):
    expected = KNOWN[f"hachemeister_barycenter_{estimator}"]["premium_quarter_13"]
    close(values(states(estimator=estimator, **arguments).premiums, "premium"), expected, 1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_de_vylders_iteration_and_the_normal_equations(degree):
    risks, design = models.histories(BOOK), powers(degree)
    grams, lines, within = models.own_lines(risks, design)
    collective, between = models.de_vylder(grams, lines, within)
    result = fit("origin", BOOK, degree=degree, at=2019)
    fixed = fit(
        "origin",
        BOOK.with_columns(pl.col("year") - 2014),
        degree=degree,
        at=5,
        structure={"collective": collective, "between": between, "within": within},
    )
    point, expected = design([2019])[0], []
    for t, x, w in risks:
        covariance = design(t) @ between @ design(t).T + np.diag(within / w)
        target, variance = design(t) @ between @ point, point @ between @ point
        expected.append(linear.predict(x, covariance, target, variance, design(t), point, collective))
    close(pl.DataFrame(fixed.premiums).select("premium", "mse"), expected)
    close(values(result.premiums, "premium"), np.array(expected)[:, 0], 1e-7)
    renewed = result.predict(pl.DataFrame({"policy": [99, 100], "year": 2019}))
    close(values(renewed, "premium"), [expected[-1][0], point @ collective], 1e-7)


def test_the_error_includes_that_of_the_collective():
    rows = book(risks=6).sort("policy")
    result = fit("origin", rows.with_columns(pl.col("year") - 2014))
    between, within = np.array(structure(result)["between"]), structure(result)["within"]
    design, point, policy = powers(1)(rows["year"]), np.array([1, 4]), rows["policy"].to_numpy()
    covariance = design @ between @ design.T * (policy[:, None] == policy) + np.diag(within / rows["exposure"])
    target, ratios = design @ between @ point * (policy == 0), (rows["loss"] / rows["exposure"]).to_numpy()
    expected = linear.predict(ratios, covariance, target, point @ between @ point, design, point)
    close(pl.DataFrame(result.premiums).select("premium", "mse").row(0), expected)


def test_the_barycentre_credits_each_orthonormal_coefficient():
    risks, plain = models.histories(BOOK), powers(2)
    gram = sum(plain(t).T * w @ plain(t) for t, _, w in risks) / BOOK["exposure"].sum()
    basis = np.linalg.inv(np.linalg.cholesky(gram)).T
    grams, lines, within = models.own_lines(risks, lambda t: plain(t) @ basis)
    credited = []
    for i in range(3):
        rows = pl.DataFrame(
            {"policy": range(len(lines)), "exposure": grams[:, i, i], "loss": grams[:, i, i] * lines[:, i]}
        )
        credited.append(values(price(rows, structure={"within": within}).premiums, "premium"))
    result = fit("barycenter", BOOK, degree=2)
    close(values(result.premiums, "premium")[:-1], (plain([2018]) @ basis @ credited)[0])
    assert np.isfinite(values(result.premiums, "premium")[-1])


@BOTH
def test_coefficients_give_the_premium_at_any_period(name):
    result = fit(name, BOOK, at=2021)
    centre = structure(result)["barycenter"][0] * (name == "barycenter")
    table = pl.DataFrame(result.coefficients)
    assert table["term"][:2].to_list() == ["intercept", "year"]
    close(table["coefficient"].to_numpy().reshape(-1, 2) @ [1, 2021 - centre], values(result.premiums, "premium"))
    t, x, w = models.histories(BOOK)[0]
    close(table["own"][:2], np.polyfit(t - centre, x, 1, w=np.sqrt(w))[::-1])
    rows = pl.DataFrame({"policy": [3, 3], "year": [2021, 2018]})
    close(
        values(result.predict(rows), "premium"),
        [one.premiums["premium"][3].as_py() for one in (result, fit(name, BOOK))],
    )


@pytest.mark.parametrize(("name", "estimator"), [("barycenter", "unbiased"), ("origin", "iterative")])
def test_degree_0_is_buhlmann_straub(name, estimator):
    close(pl.DataFrame(fit(name, BOOK, degree=0).premiums), pl.DataFrame(price(BOOK, estimator=estimator).premiums))


@BOTH
def test_the_truth_is_recovered(name):
    random, (policy, time) = np.random.default_rng(0), np.divmod(np.arange(120_000), 6)
    between = [[4, 0.6 * (name == "origin")], [0.6 * (name == "origin"), 0.25]]
    lines, exposure = random.multivariate_normal([30, 1], between, 20_000)[policy], 1.0 + policy % 5
    loss = exposure * random.normal(
        lines[:, 0] + lines[:, 1] * (time - 2.5 * (name != "origin")), 2 / np.sqrt(exposure)
    )
    found = structure(fit(name, pl.DataFrame({"policy": policy, "year": time, "exposure": exposure, "loss": loss})))
    close([*found["collective"], found["within"]], [30, 1, 4], 0.02)
    close(found["between"], between, 0.06, 1e-12)


def test_regressors():
    result = fit("origin", BOOK, regressors="x", at={"x": 2})
    own = structure(result)
    between, collective, point = np.array(own["between"]), np.array(own["collective"]), np.array([1, 2])
    rows = BOOK.filter(policy=0)
    design, ratios = powers(1, 0)(rows["x"]), (rows["loss"] / rows["exposure"]).to_numpy()
    covariance = design @ between @ design.T + np.diag(own["within"] / rows["exposure"])
    expected = linear.predict(ratios, covariance, design @ between @ point, 0, design, point, collective)[0]
    close(values(result.premiums, "premium")[0], expected)
    close(values(result.predict(pl.DataFrame({"policy": [0, -1], "x": 2})), "premium"), [expected, point @ collective])
    with pytest.raises(fc.InputError, match="no column 'x'"):
        fit("origin", BOOK, regressors="x").predict(pl.DataFrame({"policy": [0]}))
    with pytest.warns(fc.FastcredWarning, match="missing regressor"):
        lacking = fit(
            "origin",
            pl.concat([BOOK, BOOK[:1].with_columns(x=None)], how="vertical_relaxed"),
            regressors="x",
            at=2,
            options=LENIENT,
        )
    assert lacking.premiums == result.premiums


def test_quarters_are_neighbours_across_years():
    quarters = BOOK.with_columns(year=pl.format("{}Q{}", 1500 + pl.col("year") // 4, pl.col("year") % 4 + 1))
    result = fit("barycenter", quarters)
    assert structure(result)["at"] == "2004Q3"
    close(values(result.premiums, "premium"), values(fit("barycenter", BOOK).premiums, "premium"))
    later = result.predict(pl.DataFrame({"policy": [0], "year": ["2005-02-14"]}))
    close(values(later, "premium"), values(fit("barycenter", BOOK, at=2020).premiums, "premium")[0])
    with pytest.raises(fc.InputError, match="Write it like '2025Q1'"):
        fit("barycenter", quarters, at=2005)


@BOTH
def test_exact_lines_and_no_claims(name):
    exact = BOOK.with_columns(loss=pl.col("exposure") * (pl.col("policy") + (pl.col("year") - 2010) * pl.col("zone")))
    close(values(fit(name, exact).premiums, "premium")[:-1], np.arange(24) + 8 * (np.arange(24) % 4), atol=1e-6)
    none = fit(name, BOOK.with_columns(loss=0))
    assert (structure(none)["status"], set(values(none.premiums, "premium"))) == ("no variance between risks", {0})


def test_one_sided_histories_are_warned_of_at_the_barycentre():
    with pytest.warns(fc.FastcredWarning, match="Set intercept to 'origin'"):
        fit("barycenter", BOOK.with_columns(pl.col("year") + 20 * (pl.col("policy") % 2)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regressors": ["x", "twice"]}, "collinear regressors"),
        ({"regressors": "zone"}, "too few risks of full rank"),
        ({"period": None}, "needs a period"),
        ({"degree": 9}, "from 0 to 5"),
        ({"at": {"yaer": 1}}, "Did you mean 'year'"),
        ({"structure": {"between": [[1, 5], [5, 1]]}}, "positive semidefinite"),
        ({"structure": {"collective": 3}}, "each of: intercept, year"),
        ({"degree": 2, "structure": fit}, "loses its digits"),
    ],
)
def test_degenerate_designs_and_wrong_calls(arguments, message):
    if arguments.get("structure") is fit:
        arguments = arguments | {"structure": fit("origin", BOOK, degree=2)}
    with pytest.raises(fc.InputError, match=message):
        quietly("origin", BOOK.with_columns(twice=2 * pl.col("x") + 1), **arguments)


@pytest.mark.parametrize(("fitted", "used"), [("origin", "barycenter"), ("barycenter", "origin")])
def test_a_structure_means_the_same_under_the_other_intercept(fitted, used):
    first = fit(fitted, BOOK)
    again = fit(used, BOOK, structure=first)
    close(values(again.premiums, "complement"), values(first.premiums, "complement"), 1e-8)
    if fitted == "origin":
        close(values(again.premiums, "premium"), values(first.premiums, "premium"), 1e-7)


def test_a_structure_for_other_terms_is_refused():
    rows = BOOK.with_columns(y=pl.col("x") ** 2)
    first = fit("barycenter", rows, regressors=["x", "y"])
    with pytest.raises(fc.InputError, match="is for the terms 'intercept, x, y'"):
        fit("barycenter", rows, regressors=["y", "x"], structure=first.structure)
