"""Reserves from a state equal those of a full run."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from nightly import RESERVE, Night, same
from support import CASES

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
PAYMENTS = {"data": "book", "origin": "accident", "valuation": "paid_on", "value": "paid", "cumulative": False}
PAYMENTS |= {"grain": "year", "by": "line", "method": "mack", "incurred": "booked"}


def payments(size=3000):
    random = np.random.default_rng(0)
    accident = random.integers(16436, 16436 + 6 * 365, size)
    rows = pl.DataFrame({"accident": accident, "paid_on": accident + random.gamma(1, 400, size).astype(int)})
    rows = (
        rows.cast(pl.Int32)
        .cast(pl.Date)
        .with_columns(line=random.choice(["fire", "motor"], size), paid=random.gamma(2, 50, size))
    )
    return rows.with_columns(booked=1.1 * pl.col("paid")).filter(pl.col("paid_on") < dt.date(2021, 1, 1))


def compared(night, reserve, note):
    result = night.plan(None, reserve=reserve).run()
    full = night.plan(None, {"state": None, "folder": "full"}, reserve=reserve).run()
    assert note in result.notes[0]
    assert (result.rows, result.settings | {"job": 0}) == (full.rows, full.settings | {"job": 0})
    assert sorted(result.inputs, key=str) == sorted(full.inputs, key=str)
    for name in ("totals", "reserves", "cells", "rejected"):
        same(getattr(result, name), getattr(full, name))
    return result


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_payments_arrive_change_and_go(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("fastcred.jobs.state.reserve_update.MOST_BATCHES", 2)
    night, rows, year = Night(tmp_path), payments(), pl.col("paid_on").dt.year()
    compared(night.add(f"1.{suffix}", rows.filter(year < 2019)), PAYMENTS, "no state yet")
    for own in (2019, 2020):
        compared(night.add(f"{own}.{suffix}", rows.filter(year == own)), PAYMENTS, "Read 1 new file")
    late = pl.concat([rows[:40].with_columns(line=pl.lit("marine")), rows[:1].with_columns(line=None)])
    compared(night.add(f"late.{suffix}", late), PAYMENTS, "Read 1 new file; the state had 3")
    compared(night, PAYMENTS | {"as_of": "2019-12-31", "method": "chain-ladder"}, "Read 0 new files")
    compared(night.add(f"2019.{suffix}", rows.filter(year == 2019)[::2]), PAYMENTS, "1 that changed")
    (night.home / "book" / f"late.{suffix}").unlink()
    assert compared(night, PAYMENTS, "left out 1 removed").totals["line"].to_pylist() == ["fire", "motor"]
    compared(night, PAYMENTS | {"grain": "quarter"}, "the setting 'grain' has changed")


def test_only_a_file_with_a_misdated_row_is_read_again(tmp_path):
    night, rows = Night(tmp_path), payments()
    wrong = rows[:2].with_columns(
        accident=dt.date(2020, 6, 1), paid_on=dt.date(2017, 1, 1), line=pl.lit("fire"), paid=pl.Series([5.0, -5])
    )
    compared(
        night.add("1.parquet", rows[:900]).add("2.parquet", pl.concat([rows[900:1500], wrong])), PAYMENTS, "no state"
    )
    assert compared(night.add("3.parquet", rows[1500:]), PAYMENTS, "1 of those were read again").rows.rejected == 2


def test_a_diagonal_a_year_with_volumes_beside_a_priced_book(tmp_path):
    night, rows = Night(tmp_path), pl.read_csv(CASES / "raa.csv").with_columns(premium=pl.col("origin") * 12.0)
    reserve = RESERVE | {"data": "book", "volume": "premium", "method": "cape-cod"}
    compared(night.add("1.parquet", rows.filter(pl.col("year") < 1990)), reserve, "no state")
    compared(night.add("2.parquet", rows.filter(year=1990)), reserve, "Read 1 new file")
    night.plan({"risk": "origin", "loss": "paid", "weight": None}, reserve=reserve).run()
    assert [note[:20] for note in night.run().notes] == ["[price] Read 0 new f", "[reserve] Read 0 new"]
