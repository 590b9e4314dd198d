"""Credibility on what a tariff leaves."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import MODELS, book, fit, structure
from policies import free, glm, policies, summary
from support import LENIENT, cli, close, price, values

BOOK = book().with_columns(rate=25 + pl.col("zone") + pl.col("x"))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "counts"])
@pytest.mark.parametrize("power", [None, 2])
def test_a_prior_is_a_change_of_ratio_and_weight(name, power):
    weight = pl.col("exposure") * pl.col("rate") ** (2 - (power or 1))
    by_hand = BOOK.with_columns(exposure=weight, loss=weight * pl.col("loss") / pl.col("exposure") / pl.col("rate"))
    result = fit(name, BOOK, prior="rate", variance_power=power)
    expected = fit(name, by_hand, **({"manual": 1} if name == "classical" else {}))
    assert "premium" not in result.premiums.column_names
    close(values(result.premiums, "relativity"), values(expected.premiums, "premium"), 1e-8)
    renewals = BOOK.with_columns(pl.col("policy").replace(0, 99), year=2018)
    close(
        values(result.predict(renewals), "premium"),
        values(expected.predict(renewals), "premium") * renewals["rate"],
        1e-8,
    )


def test_counts_against_a_flat_prior_forecast_as_without():
    rows = BOOK.with_columns(pl.col("loss") // 50, exposure=1, rate=0.2)
    relativity = values(fit("counts", rows, prior="rate", max_lag=1).premiums, "relativity")
    close(0.2 * relativity, values(fit("counts", rows, max_lag=1).premiums, "premium"))


def test_a_tariff_equals_its_rates_and_travels_with_the_fit(tmp_path):
    tariff = fc.glm(BOOK, loss="loss", weight="exposure", factors="zone", numeric="x", family="gamma")
    rated = tariff.predict(BOOK.drop("rate"))
    result, expected = (
        fit("evolutionary", BOOK, prior=tariff),
        fit("evolutionary", rated, prior="rate", variance_power=2),
    )
    assert result.premiums == expected.premiums
    result.write(tmp_path / "out")
    later = BOOK.filter(year=2017).drop("rate").with_columns(year=2018)
    assert fc.load(tmp_path / "out").predict(later)["premium"] == expected.predict(tariff.predict(later))["premium"]
    assert fc.load(tmp_path / "out").update(later).premiums == expected.update(tariff.predict(later)).premiums
    with pytest.raises(fc.InputError, match="'zone' = 4 in row"):
        price(BOOK.with_columns(pl.col("zone") + 1), prior=tariff)


def test_a_row_without_a_rate_is_rejected():
    rows = BOOK.with_columns(pl.col("rate").replace(BOOK["rate"][:2], pl.Series([None, 0.0])))
    with pytest.warns(fc.FastcredWarning, match="no positive prior rate \\(2\\)"):
        assert price(rows, prior="rate", options=LENIENT).premiums == price(BOOK[2:], prior="rate").premiums


@pytest.mark.parametrize(("family", "loss"), [("poisson", "claims"), ("gamma", "size")])
def test_a_credibility_term_ends_at_ohlssons_fixed_point(family, loss):
    random, rows = np.random.default_rng(0), policies(0, 20_000)
    model = random.integers(0, 40, rows.height) * 4 + rows["zone"].to_numpy()  # each model has one zone
    truth = random.gamma(9, 1 / 9, 160)
    rows = rows.with_columns(
        model=model, size=pl.col("size") * truth[model], claims=random.poisson(rows["size"] * truth[model])
    )
    tariff = glm(rows, family=family, loss=loss, credibility="model")
    relativity = values(tariff.credibility, "relativity")
    held = glm(rows.with_columns(shift=np.log(relativity)[model]), family=family, loss=loss, offset="shift")
    close(free(tariff)["coefficient"], free(held)["coefficient"], 1e-7)
    columns = {"risk": "model", "loss": loss, "weight": "exposure", "structure": {"collective": 1}}
    again = fc.buhlmann_straub(rows.with_columns(shift=0), prior=held, **columns)
    close(relativity, values(again.premiums, "relativity"), 1e-7)
    close(summary(tariff)["between"], structure(again)["between"], 1e-7)
    assert (summary(tariff)["status"], np.corrcoef(relativity, truth)[0, 1] > 0.95) == ("ok", True)
    with pytest.warns(fc.FastcredWarning, match="'model' of 1 row: -1 .* get the relativity 1"):
        unseen, known = (values(tariff.predict(rows[:1].with_columns(model=one)), "rate") for one in (-1, 0))
    close(known / unseen, relativity[0])


def test_exposure_in_an_offset_and_in_the_weight_is_warned_of():
    rows = policies().with_columns(log=pl.col("exposure").log())
    tariff = glm(rows, weight=None, offset="log")
    with pytest.warns(fc.FastcredWarning, match="rates per row, and this run's ratios are per unit of weight"):
        fc.buhlmann_straub(rows, risk="year", loss="claims", weight="exposure", prior=tariff)


def test_a_structure_of_premiums_does_not_serve_relativities():
    rows, columns = policies(), {"risk": "year", "loss": "claims", "weight": "exposure"}
    with pytest.raises(fc.InputError, match="fitted without a prior, and this run is with a prior"):
        fc.buhlmann_straub(rows, **columns, prior=glm(rows), structure=fc.buhlmann_straub(rows, **columns))


def test_missing_and_misspelt_levels_of_a_credibility_term():
    tariff = glm(policies(), factors=["zone"], credibility="fuel")
    with pytest.raises(fc.InputError, match="'fuel' has no level in row 2"):
        tariff.predict(pl.DataFrame({"zone": 1, "fuel": ["petrol", None]}))
    with pytest.warns(fc.FastcredWarning, match="'Petrol' against 'petrol'"):
        tariff.predict(pl.DataFrame({"zone": 1, "fuel": ["Petrol"]}))
    with pytest.warns(fc.FastcredWarning, match="'Petrol' against 'petrol'"):
        glm(policies()).predict(pl.DataFrame({"zone": 1, "fuel": ["Petrol"]}), unseen="base")


def test_a_base_rule_beside_a_level_is_refused():
    done = cli("glm", "book.csv", "--loss", "claims", "--base", "first", "--base", "zone=2")
    assert (done.returncode, "takes one rule" in done.stderr) == (2, True)


def test_a_tariff_of_another_kind_of_loss():
    rows = policies()
    with pytest.warns(fc.FastcredWarning, match="900 times what the tariff expects"):
        price(rows.with_columns(policy=pl.int_range(pl.len()) % 30, loss=pl.col("claims") * 900), prior=glm(rows))
