"""Dated payments are added into their cells as they are read."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from support import LENIENT, close, values

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def payments(rows=30_000):
    random, start = np.random.default_rng(0), (dt.date(2020, 1, 1) - dt.date(1970, 1, 1)).days
    accident = random.integers(0, 1096, rows)
    days = {"accident": accident + start, "paid_on": accident + random.integers(0, 700, rows) + start}
    frame = pl.DataFrame({"line": random.choice([*"abc"], rows), **days, "paid": random.gamma(2, 50, rows)})
    dated = frame.with_columns(pl.col(*days).cast(pl.Int32).cast(pl.Date))
    return dated.filter(pl.col("paid_on") < dt.date(2023, 1, 1)).sort("paid_on", maintain_order=True)


def reserve(rows, **arguments):
    return fc.reserve(
        rows, origin="accident", valuation="paid_on", value="paid", cumulative=False, by="line", **arguments
    )


@pytest.mark.parametrize(("grain", "year_end", "months"), [("quarter", 12, 3), ("year", 3, 12), ("quarter", 1, 3)])
def test_cells_are_those_of_a_query(monkeypatch, grain, year_end, months):
    monkeypatch.setattr("fastcred.reserving.triangles.records.FIRST_CHECK", 64)
    rows = payments()
    origin, paid_on = (pl.col(name).dt.year() * 12 + pl.col(name).dt.month() - 1 for name in ("accident", "paid_on"))
    keys = {"origin": (origin - year_end) // months, "period": paid_on // months}
    expected = rows.group_by("line", **keys).agg(pl.col("paid").sum()).sort("line", *keys)
    cells = pl.DataFrame(reserve(rows, grain=grain, year_end=year_end, as_of="2022-12-31").cells)
    close(values(cells.filter(pl.col("increment") > 0, status="observed").to_arrow(), "increment"), expected["paid"])


def test_batches_and_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr("fastcred.reserving.triangles.records.FIRST_CHECK", 500)
    runs = []
    for threads, size in ((1, 1 << 18), (2, 333), (5, 4097)):
        monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", size)
        runs.append(reserve(payments(), grain="quarter", options=fc.Options(threads=threads)).cells)
    assert runs[0] == runs[1] == runs[2]


@pytest.mark.parametrize("odd", [None, dt.date(1, 1, 1)])
def test_missing_and_remote_dates_are_accounted_for(monkeypatch, odd):
    monkeypatch.setattr("fastcred.reserving.triangles.records.FIRST_CHECK", 64)
    rows = payments(3000)
    spoilt = pl.concat([rows[:5], rows[:1].with_columns(paid_on=pl.lit(odd, pl.Date)), rows[5:]])
    run = reserve(spoilt, grain="year", options=LENIENT)
    assert run.rejected.select(["row", "reason"]).to_pylist() == [
        {"row": 6, "reason": "dated before its origin" if odd else "missing period"}
    ]
    close(values(run.totals, "reserve"), values(reserve(rows, grain="year").totals, "reserve"))
