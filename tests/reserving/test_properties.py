import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from fastcred import samples
from runoff import ALL, TABLES, frame, quietly, random_increments
from support import close, values

UNPOOLED = ALL[:-1]
few = settings(max_examples=15)


@st.composite
def increments(draw, amounts=(0, 0, 1, 2, 5, 17, 60, -3)):
    """Whole numbers, so that sums do not depend on their order. All are valued at the end of 2010."""
    origins = draw(st.integers(1, 6))
    cell = st.sampled_from(amounts)
    rows = [draw(st.lists(cell, min_size=origins - j, max_size=origins - j)) for j in range(origins)]
    return frame(rows, draw(st.lists(st.integers(1, 9), min_size=origins, max_size=origins)), 2011 - origins)


def run_all(rows, methods=ALL, cumulative=False, **arguments):
    return quietly(rows, methods, cumulative, volume="premium", as_of=2010, **arguments)


@few
@given(st.lists(increments(), min_size=2, max_size=4))
def test_a_batch_equals_each_alone(parts):
    batch = run_all(pl.concat(rows.with_columns(line=i) for i, rows in enumerate(parts)), UNPOOLED, by="line")
    for i, rows in enumerate(parts):
        alone = run_all(rows, UNPOOLED)
        for name in ("totals", "reserves", "pattern"):
            assert (
                pl.DataFrame(getattr(batch, name))
                .filter(line=i)
                .drop("line")
                .equals(pl.DataFrame(getattr(alone, name)))
            )


@given(increments(), st.integers(0, 99))
def test_running_totals_and_row_order_change_nothing(rows, seed):
    running = rows.with_columns(pl.col("paid").cum_sum().over("origin")).sample(fraction=1, shuffle=True, seed=seed)
    assert run_all(running, cumulative=True).reserves == run_all(rows).reserves


@given(increments())
def test_tables_balance_and_nulls_have_a_reason(rows):
    run = run_all(rows)
    totals = pl.DataFrame(run.totals)
    assert totals.filter(pl.col("reserve").is_null(), status="ok").is_empty()
    future = pl.DataFrame(run.cells).filter(status="future")
    for method, reserve in totals.drop_nulls("reserve").select("method", "reserve").rows():
        for table, name in ((run.reserves, "reserve"), (run.cash_flows, "payment"), (future, "increment")):
            close(pl.DataFrame(table).filter(method=method)[name].sum(), reserve, atol=1e-7)
    assert totals["latest"].unique().to_list() == [rows["paid"].sum()]


@few
@given(st.integers(0, 999), st.sampled_from([1e-6, 3.7, 1e9]))
def test_scaling(seed, scale):
    rows = frame(*random_increments(seed), first=2004)
    one, other = run_all(rows), run_all(rows.with_columns(pl.col("paid", "premium") * scale))
    for name in ("reserve", "std_error"):
        close(values(other.totals, name) / scale, values(one.totals, name), 1e-7)


def test_any_threads_batches_and_memory_give_the_same_bits(monkeypatch):
    rows = samples.triangles(600, 5).sample(fraction=1, shuffle=True, seed=0)
    rows = pl.concat([rows, *(rows.with_columns(pl.col("paid") / share) for share in (3, 7, 9))])

    def tables(threads):
        run = quietly(rows, ALL, by=["company", "line"], volume="premium", options=fc.Options(threads=threads))
        return [getattr(run, name) for name in TABLES]

    expected = tables(1)
    monkeypatch.setattr("fastcred.reserving.triangles.runoff.CELLS_PER_BLOCK", 2000)
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 1000)
    assert tables(2) == expected
    monkeypatch.setattr("fastcred.reserving.triangles.records.FIRST_CHECK", 2500)
    assert tables(5) == expected


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow"])
def test_results_are_written_and_loaded_whole(tmp_path, monkeypatch, format):
    monkeypatch.setattr("fastcred.reserving.projection.PIECE_CELLS", 60)
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "by": ["company", "line"]}
    rows = pl.concat([samples.triangles(3, 6), samples.triangles(3, 4).with_columns(line=pl.lit("short"))])
    run = quietly(rows, ALL, volume="premium", **columns)
    test = fc.backtest_reserves(rows, cumulative=True, **columns)
    for result, names in ((run, TABLES), (test, ("ranking", "scores", "cells"))):
        result.write(tmp_path / "out", format)
        loaded = fc.load(tmp_path / "out")
        assert (type(loaded), repr(loaded), loaded.settings) == (type(result), repr(result), result.settings)
        assert all(getattr(loaded, name) == getattr(result, name) for name in names)


def test_the_backtest_ranks_the_true_model_first():
    origin, age = np.indices((8, 8))
    cells = np.where(origin + age < 8, 100 * 0.6**age * 1.2 ** (origin + age) * (1 + origin % 3), np.nan)
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": False}
    test = fc.backtest_reserves(frame(cells), **columns, method=["separation", "chain-ladder"], holdout=2)
    assert test.ranking["method"].to_pylist() == ["chain-ladder", "separation"]
    errors = pl.DataFrame(test.cells)
    assert errors.filter(method="chain-ladder")["error"].abs().max() < 1e-12
    wrong = errors.filter(method="separation")
    assert wrong.height == 5 + 4
    close(values(test.ranking, "holdout_rmse")[1], ((wrong["predicted"] - wrong["actual"]) ** 2).mean() ** 0.5)
