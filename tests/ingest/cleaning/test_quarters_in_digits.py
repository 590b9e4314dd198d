"""Quarters written as 20241 or 202401 must not pass for a counter or for months."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc

QUARTER = pl.col("quarter")
BOOK = pl.DataFrame(
    {
        "policy": np.arange(20).repeat(12),
        "quarter": np.tile(np.arange(12), 20),
        "loss": np.random.default_rng(0).gamma(20, 5, 240) * np.arange(1, 21).repeat(12),
    }
)
CLAIMS = pl.DataFrame(
    [(origin, paid, 100.0 / (1 + paid - origin)) for origin in range(8) for paid in range(origin, 8)],
    ["quarter", "paid_in", "paid"],
    orient="row",
)


def written(pattern, column=QUARTER):
    return pl.format(pattern, 2021 + column // 4, column % 4 + 1).alias(column.meta.output_name())


def price(rows, **more):
    return fc.buhlmann_straub(rows, risk="policy", period="quarter", loss="loss", decay=0.8, **more).premiums


def test_five_digits_are_refused_and_both_remedies_agree():
    with pytest.raises(fc.InputError, match="such as 20234, which would put a gap"):
        price(BOOK.with_columns(written("{}{}").cast(int)))
    lettered, counted = price(BOOK.with_columns(written("{}Q{}"))), price(BOOK.with_columns(QUARTER + 1))
    np.testing.assert_allclose(lettered["premium"], counted["premium"], rtol=1e-12)


def test_a_model_that_ignores_the_order_of_periods_takes_them():
    rows = BOOK.with_columns(written("{}{}").cast(int))
    assert fc.buhlmann_straub(rows, risk="policy", period="quarter", loss="loss").premiums.num_rows == 20


@pytest.mark.parametrize("grain", [None, "quarter"])
def test_months_that_end_in_april_are_warned_of(grain):
    rows = BOOK.with_columns(written("{}0{}").cast(int))
    with pytest.warns(fc.FastcredWarning, match="no year has one after April"):
        price(rows, grain=grain)
    assert price(rows, grain="month").num_rows == 20


def test_reserving_warns_of_them_too():
    rows = CLAIMS.with_columns(written("{}0{}"), written("{}0{}", pl.col("paid_in")))
    with pytest.warns(fc.FastcredWarning) as caught:
        fc.reserve(rows, origin="quarter", valuation="paid_in", value="paid", cumulative=False)
    assert any("no year has one after April" in str(one.message) for one in caught)


def test_a_state_remembers_the_quarters_of_earlier_nights(tmp_path):
    rows = BOOK.with_columns(written("{}{}").cast(int))
    (tmp_path / "book").mkdir()
    (job := tmp_path / "job.toml").write_text(
        'price = {data = "book", risk = "policy", period = "quarter", loss = "loss", decay = 0.8}\n'
        'output = {folder = "out", state = "state", report = false}'
    )
    rows.filter(QUARTER < 20220).write_csv(tmp_path / "book" / "first.csv")
    fc.run(job)
    rows.filter(QUARTER == 20221).write_csv(tmp_path / "book" / "second.csv")
    with pytest.raises(fc.InputError, match="such as 20221"):
        fc.run(job)
