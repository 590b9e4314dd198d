"""Figures that others published or computed."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import ALL, CASES, TABLES, frame, quietly, reserve, total
from support import close, outside, values

UK = CASES["uk_credit"]
UK_ROWS = frame(UK["incremental"], UK["volume"])
UK_METHODS = {
    "chain_ladder": "chain-ladder",
    "least_squares": "least-squares",
    "separation": "separation",
    "separation_flat_index": fc.Separation(future_index="flat"),
    "de_vylder": "de-vylder",
    "de_vylder_mack": "de-vylder-mack",
    "alpha_0": fc.DeVylder(alpha=0),
    "two_way": fc.TwoWay(**{name: value for name, value in UK["two_way_given"].items() if name != "note"}),
}


def last_future(run):
    cells = pl.DataFrame(run.cells)
    return cells.filter(pl.col("origin") == pl.col("origin").max(), status="future")["increment"]


def as_published(actual, expected):
    assert list(actual) == pytest.approx(expected, rel=0.01, abs=0.1)


@pytest.mark.parametrize("name", ["raa", "genins"])
@pytest.mark.parametrize("rule", ["mack", "log-linear"])
def test_mack(name, rule):
    known = CASES[name]
    run, errors = reserve(known["cumulative"], fc.Mack(last_sigma=rule)), known[f"last_sigma_{rule.replace('-', '_')}"]
    close(values(run.reserves, "reserve"), known["reserve"])
    close(values(run.reserves, "std_error"), errors["std_error"])
    close(total(run, "std_error"), errors["total_std_error"])


def test_five_years():
    known = CASES["five_years"]
    published, rows = known["published"], known["incremental"]
    run = reserve(rows, cumulative=False)
    close(values(run.pattern, "factor")[:-1], published["chain_ladder_factors"], 0, 0.0006)
    close(values(run.reserves, "ultimate"), published["chain_ladder_ultimate"], 0, 0.06)
    run = reserve(rows, "least-squares", cumulative=False)
    close(values(run.reserves, "origin_level"), published["least_squares_origin_total"], 0, 0.06)
    close(values(run.reserves, "origin_level"), known["computed"]["least_squares_origin_total"])
    close(values(run.pattern, "share"), known["computed"]["least_squares_pattern"])
    close(last_future(run), published["least_squares_future_of_last_origin"], 0, 0.006)


def test_separation():
    published = CASES["separation"]["published"]
    run = reserve(CASES["separation"]["incremental"], "separation", cumulative=False)
    close(values(run.calendar, "calendar_index"), published["index"] + published["future_index_log_linear"], 0, 0.15)
    close(values(run.pattern, "share"), published["pattern"], 0, 0.001)
    close(last_future(run), published["future_of_last_origin"], 0, 0.15)


@pytest.mark.parametrize("name", UK["computed"])
def test_credibility_as_computed(name):
    run = reserve(UK_ROWS, UK_METHODS[name], cumulative=False, volume="premium")
    for figure, expected in UK["computed"][name].items():
        close(values(run.reserves if figure in ("z", "reserve") else run.structure, figure), expected, 1e-7)


@pytest.mark.parametrize("name", UK["published"]["future_of_last_origin"])
def test_credibility_as_published(name):
    run = reserve(UK_ROWS, UK_METHODS[name], cumulative=False, volume="premium")
    as_published(last_future(run), UK["published"]["future_of_last_origin"][name])


def backtest(method):
    columns = {"origin": "origin", "development": "age", "value": "paid", "volume": "premium"}
    return fc.backtest_reserves(UK_ROWS, **columns, cumulative=False, method=method)


@pytest.mark.parametrize("name", [name for name in UK["published"]["holdout"] if name != "actual"])
def test_holdout(name):
    cells = backtest(UK_METHODS[name]).cells.sort_by("age")
    close(values(cells, "actual"), UK["published"]["holdout"]["actual"])
    as_published(values(cells, "predicted"), UK["published"]["holdout"][name])


@pytest.mark.parametrize(("name", "expected"), UK["published"]["fit_rmse"].items())
def test_error_of_fit(name, expected):
    as_published(values(backtest(UK_METHODS[name]).scores, "fit_rmse"), [expected])


@pytest.mark.parametrize("value", ["CumPaidLoss", "IncurLoss"])
def test_schedule_p_gives_figures_or_a_reason(value):
    columns = {"origin": "AccidentYear", "valuation": "DevelopmentYear", "volume": "EarnedPremNet"}
    run = quietly(outside("schedule_p.parquet"), ALL, **columns, value=value, by=["GRCODE", "LOB"])
    totals = pl.DataFrame(run.totals)
    assert (totals.height, run.rows.used) == (779 * len(ALL), 42_845)
    assert totals.filter(pl.col("reserve").is_null(), status="ok").is_empty()
    assert totals.filter(pl.col("std_error").is_null(), status="ok", method="mack").is_empty()
    assert totals.filter(method="chain-ladder")["reserve"].count() > 700
    for name in TABLES:
        assert all(one.is_finite().all() for one in pl.DataFrame(getattr(run, name)) if one.dtype.is_float())
    paid = pl.DataFrame(run.cash_flows).group_by("GRCODE", "LOB", "method").agg(pl.col("payment").sum())
    both = totals.drop_nulls("reserve").join(paid, on=["GRCODE", "LOB", "method"])
    assert np.allclose(both["reserve"], both["payment"], 1e-9, 1e-6)
