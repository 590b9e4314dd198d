"""Credibility on what a tariff leaves."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import MODELS, book, fit, structure
from policies import free, glm, policies, summary
from support import LENIENT, close, price, values

BOOK = book().with_columns(rate=25 + pl.col("zone") + pl.col("x"))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "counts"])
@pytest.mark.parametrize("power", [None, 2])
def test_a_prior_is_a_change_of_ratio_and_weight(name, power):
    weight = pl.col("exposure") * pl.col("rate") ** (2 - (power or 1))
    by_hand = BOOK.with_columns(exposure=weight, loss=weight * pl.col("loss") / pl.col("exposure") / pl.col("rate"))
    result, expected = fit(name, BOOK, prior="rate", variance_power=power), fit(name, by_hand)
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
    unseen, known = (values(tariff.predict(rows[:1].with_columns(model=one)), "rate") for one in (-1, 0))
    close(known / unseen, relativity[0])
