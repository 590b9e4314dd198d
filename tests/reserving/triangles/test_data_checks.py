"""Data that fit the rules, but would give a reserve that their owner does not mean."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import CASES, frame, payments, reserve, square, total
from saving import heard
from support import close

RUNNING = square(CASES["raa"]["cumulative"])
CELLS = np.diff(RUNNING, prepend=0)
ROWS = frame(CELLS)
origin, year = pl.col("origin"), pl.col("year")
DATED = ROWS.with_columns(origin=pl.date(origin, 1, 1), year=pl.date(year, 12, 31))


def beside(rows, other):
    return pl.concat([rows.with_columns(line=pl.lit("a")), other.with_columns(line=pl.lit("b"))])


def test_least_squares_without_a_minimum():
    with pytest.raises(fc.InputError, match="no convergence"):
        reserve([[0, 90, 50], [0, 70], [5]], "least-squares", False)


def test_a_bootstrap_of_wild_factors():
    thin = [[1, 300, 20, 5], [0.5, 2, 250], [2, 100], [0.1]]
    with pytest.warns(fc.FastcredWarning, match="Unstable draws"):
        assert total(reserve(thin, "bootstrap", False), "status") == "unstable draws"
    assert total(reserve(CELLS, "bootstrap", False), "status") == "ok"


def lags(months):
    rows = payments()[:100]
    lag = (year.dt.year() - origin.dt.year()) * 12 + year.dt.month() - 1
    return rows.with_columns(origin.dt.year(), age=lag // months + 1)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (lags(1), {"development": "age"}, "development_grain"),
        (lags(3), {"development": "age"}, "development_grain"),
        (frame(np.nan_to_num(CELLS)[:9]), {}, "filled with zeros. Set as_of to 2010-12-31"),
        (DATED.with_columns(year.replace(dt.date(2010, 12, 31), dt.date(2010, 6, 30))), {}, "but also 2010-06-30"),
        (beside(DATED, DATED[:1].with_columns(year=dt.date(2007, 11, 30))), {"by": "line"}, "but also 2007-11-30"),
        (DATED, {"volume": pl.concat([DATED.select("origin", "premium").unique()] * 2)}, "more than one row"),
        (ROWS, {"volume": {2001: 1, "2001Q1": 1}}, "in several ways"),
        (ROWS, {"volume": [1] * 10}, "volume takes"),
        (ROWS, {"method": fc.Mack(factors=pl.DataFrame({"development": [12], "factor": [-1.1]}))}, "above 0"),
    ],
)
def test_questions(rows, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        reserve(rows, cumulative=False, **arguments)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (beside(ROWS, ROWS.filter(year < 2010)), {"by": "line"}, "'b', are complete up to a date"),
        (beside(ROWS, ROWS.filter(year < 2010).remove(origin=2002, age=6)), {"by": "line"}, "nearly complete"),
        (ROWS, {"as_of": 2011}, "ends at 2010-12-31"),
        (payments(dt.date(2023, 12, 3)), {"grain": "year"}, "that month is taken as complete"),
        (DATED, {"development_grain": "quarter"}, "only once a year"),
        (
            beside(ROWS, ROWS.filter(origin > 2005)),
            {"by": "line", "volume": dict.fromkeys(range(2001, 2011), 1)},
            "2006",
        ),
        (pl.concat([frame(RUNNING), frame(RUNNING).filter(year=2010)]), {"cumulative": True}, "loaded twice"),
        (pl.concat([frame(RUNNING), frame(RUNNING)[:1]]), {"cumulative": True}, "fewer rows"),
    ],
)
def test_warnings(rows, arguments, message):
    assert message in heard(reserve, rows, **{"cumulative": False, **arguments})[1]


def test_volumes_from_pandas():
    table = DATED.select(origin.cast(pl.Datetime("ns")), premium=25_000).unique().to_pandas()
    expected = total(reserve(frame(CELLS, [25_000] * 10), "benktander", False, volume="premium"))
    for volume in (table, table.set_index("origin")["premium"]):
        close(total(reserve(DATED, "benktander", False, volume=volume)), expected)


def test_holding_out_everything():
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": False}
    with pytest.raises(fc.InputError, match="fewer diagonals"):
        fc.backtest_reserves(ROWS, **columns, holdout=10, method=fc.DeVylder(inflation=0.02))
