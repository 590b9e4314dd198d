"""Stray periods, noise taken for a variance, and rows that a fit or a structure does not know."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from nightly import Night
from support import close, price, random_book, values

COLUMNS = {"risk": "policy", "loss": "loss", "weight": "exposure", "period": "year"}


def mistyped(year, risks=200):
    book = random_book(risks=risks, periods=10)
    return book.with_columns(year=book["year"].scatter(0, year))


@pytest.mark.parametrize("year", [2042, 1910, 2021])
@pytest.mark.parametrize("model", [fc.hachemeister, fc.evolutionary, fc.buhlmann_straub, fc.limited_fluctuation])
def test_a_stray_period_is_named_in_every_model(model, year):
    with pytest.warns(fc.FastcredWarning) as caught:
        fit = model(mistyped(year), **COLUMNS)
    assert any(f"'year' has {year} in 1 row" in str(warning.message) for warning in caught)
    statuses = f"{fit.structure['status'][0]} {fit.structure['other_statuses'][0]}"
    assert ("a stray period" in statuses) == (model in (fc.hachemeister, fc.evolutionary))


def test_a_trend_names_a_last_period_of_one_row():
    with pytest.warns(fc.FastcredWarning, match="'year' has 2020 in 1 row"):
        fc.hachemeister(mistyped(2020), **COLUMNS)


def test_a_stray_period_marks_only_its_own_portfolio():
    books = pl.concat([mistyped(2042).with_columns(line=1), mistyped(2012).with_columns(line=2)])
    with pytest.warns(fc.FastcredWarning):
        structure = pl.DataFrame(fc.hachemeister(books, by="line", **COLUMNS).structure)
    marked = pl.concat_str("status", "other_statuses", ignore_nulls=True).str.contains("stray")
    assert structure.select(marked).to_series().to_list() == [True, False]


def test_a_history_with_a_gap_has_no_stray_period():
    book = random_book(risks=200, periods=10).filter(pl.col("year") != 2018)
    assert price(book, period="year").structure["status"].to_pylist() == ["ok"]


def car_models(spread):
    random = np.random.default_rng(0)
    model = random.integers(0, 3000, 21_000)
    means = 0.1 * random.lognormal(0, spread, 3000)
    return pl.DataFrame({"make": model // 3, "model": model, "claims": random.poisson(means[model])})


def test_a_hierarchy_of_pure_noise_is_marked_and_its_remedy_works():
    with pytest.warns(fc.FastcredWarning, match='may be noise.* estimator="ohlsson"'):
        fit = fc.hierarchical(car_models(0), levels=["make", "model"], loss="claims")
    assert fit.structure["status"].to_pylist() == ["variance may be noise"]
    assert np.ptp(values(fit.premiums, "premium")) > 0.1
    assert "variance may be noise" in repr(fit).partition("\n\n")[0]
    pooled = fc.hierarchical(car_models(0), levels=["make", "model"], loss="claims", estimator="ohlsson")
    close(values(pooled.premiums, "premium"), 0.1, 0.25)


def test_a_hierarchy_with_real_differences_is_not_marked():
    fit = fc.hierarchical(car_models(1.2), levels=["make", "model"], loss="claims")
    assert "noise" not in fit.structure["status"][0].as_py()


def test_predict_counts_the_rows_that_it_prices_as_new():
    with pytest.warns(
        fc.FastcredWarning, match="10 of 11 rows have a risk that the fit has not seen, such as 70 in row 2"
    ):
        price(random_book()).predict(pl.DataFrame({"policy": [1, *range(70, 80)]}))


def test_a_row_of_a_structure_that_matches_no_portfolio_is_named_and_the_table_kept():
    structure = pl.DataFrame({"line": ["fire", "FIER"], "within": [9.0, 8.0]})
    with pytest.warns(fc.FastcredWarning, match="Row 2 of structure matches no portfolio. It has 'line' = 'FIER'"):
        fit = price(random_book().with_columns(line=pl.lit("fire")), by="line", structure=structure)
    [name] = fit.settings["assumptions"]
    assert fit._tables[name].to_pydict() == structure.to_dict(as_series=False)


def test_a_state_names_a_stray_period_on_later_nights_too(tmp_path):
    book = mistyped(2022)
    night = Night(tmp_path).plan({"model": "hachemeister"}).add("a.parquet", book.filter(pl.col("year") != 2019))
    for _ in range(2):
        with pytest.warns(fc.FastcredWarning, match="'year' has 2022 in 1 row"):
            result = night.run()
        assert "a stray period" in repr(result)
        night.add("b.parquet", book.filter(year=2019))
