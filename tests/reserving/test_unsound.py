"""Figures that follow their formulas and should not be booked are marked, and no mark hides another."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import frame, lines, quietly, random_increments, reported, reserve, total
from support import close, outside, values

STILL_GROWING = [[100 * 1.15**age + origin * age for age in range(6 - origin)] for origin in range(6)]


def statuses(run):
    return {total(run, "status"), *(total(run, "other_statuses") or "ok").split("; ")} - {"ok"}


def closed_book(left_open):
    """Millions, with no case reserves from the fifth age on but `left_open` in the oldest origin."""
    case = pl.when(pl.col("age") < 4).then(1e5 * pl.col("case")).when(origin=2001, age=4).then(left_open).otherwise(0)
    return reported(3).with_columns(paid=1e5 * pl.col("paid"), case=case).drop("incurred")


def test_one_unit_of_case_reserve_does_not_move_munich():
    closed, nearly_closed = (quietly(closed_book(amount), "munich", case="case") for amount in (0, 1))
    close(total(nearly_closed), total(closed), 1e-4)


def test_munich_is_marked_where_a_small_case_reserve_does_move_it():
    with pytest.warns(fc.FastcredWarning, match="Correction rests on almost no spread"):
        run = reserve(closed_book(3000), fc.Munich(tail=1), case="case")
    assert "correction rests on almost no spread" in statuses(run)


@pytest.mark.parametrize("second_cell", [(1, 4), (0, 5)], ids=["in one age", "in one origin"])
def test_a_bootstrap_of_payments_that_nearly_cancel(second_cell):
    cells = 10 * random_increments(0)[0]
    cells[0, 4] += 9000
    cells[second_cell] -= 8999
    with pytest.warns(fc.FastcredWarning, match="Unstable draws"):
        run = reserve(cells, "bootstrap", False, risk_adjustment=0.75)
    assert "unstable draws" in statuses(run)


def test_a_negative_risk_adjustment_is_marked():
    wild = [[100, 900, 950, 960], [100, 105, 110], [100, 101], [100]]
    with pytest.warns(fc.FastcredWarning, match="Risk adjustment is negative"):
        run = reserve(wild, fc.Mack(tail=1), risk_adjustment=0.55)
    assert total(run, "risk_adjustment") < 0


@pytest.mark.parametrize("method", ["chain-ladder", "mack", "least-squares"])
def test_an_origin_with_nothing_paid_where_all_began_so(method):
    late = [[0, 150, 165, 166], [0, 170, 180], [0, 160], [0]]
    data = frame(late) if method != "least-squares" else frame([[0, 150, 165, 166], [9, 170, 180], [8, 160], [0]])
    with pytest.warns(fc.FastcredWarning, match="An origin with nothing yet has no reserve"):
        run = reserve(data, method)
    assert "an origin with nothing yet has no reserve" in statuses(run)


def test_the_remedy_for_such_an_origin_and_one_without_business():
    late = [[0, 150, 165, 166], [0, 170, 180], [0, 160], [0]]
    assert values(reserve(frame(late, [200] * 4), "cape-cod", volume="premium").reserves, "reserve")[-1] > 150
    assert total(reserve(frame(late, [200, 200, 200, 0]), volume="premium"), "status") == "ok"


def test_a_stray_origin_is_named_and_not_blamed_on_the_factors():
    data = pl.concat(
        [reported(0).select(frame([[1]]).columns), frame([[40]], first=1900).with_columns(year=2003)],
        how="vertical_relaxed",
    )
    with pytest.raises(fc.InputError, match=r"stray period.* 'origin' has 1900 in 1 row.* from 2001 to 2007"):
        reserve(data)


@pytest.mark.parametrize("column", ["origin", "year"])
def test_a_stray_late_period_is_named(column):
    stray = frame([[40]], first=2042)
    if column == "year":
        stray = stray.with_columns(origin=pl.lit(2005, pl.Int64))
    data = pl.concat([frame(random_increments(0)[0]), stray])
    with pytest.warns(fc.FastcredWarning) as caught:
        run = reserve(data, cumulative=False)
    assert any(f"Column {column!r} has 2042 in 1 row" in str(warning.message) for warning in caught)
    assert "a stray period" in statuses(run)


def test_a_stray_origin_marks_only_its_own_triangle():
    data = pl.concat([lines(2), lines(1).head(1).with_columns(origin=pl.lit(1900, pl.Int64))])
    assert quietly(data, by="line").totals["status"].to_pylist() == ["a stray period leaves a gap", "ok"]


@pytest.mark.parametrize(
    "method",
    [
        *("mack", "bootstrap", "cape-cod", "least-squares", "separation", "de-vylder", "two-way", "auto", "munich"),
        *("frequency-severity", fc.Selection(methods={"a": "least-squares"}), [fc.Mack(tail=1.5), "least-squares"]),
    ],
    ids=str,
)
def test_every_method_warns_of_a_missing_tail(method):
    data = frame(STILL_GROWING).with_columns(incurred=1.2 * pl.col("paid"), claims=10)
    with pytest.warns(fc.FastcredWarning, match="still developing at the last age"):
        reserve(data, method, incurred="incurred", count="claims", volume="premium")


def test_a_method_without_weight_brings_no_warning_of_a_tail():
    selection = fc.Selection(methods={"a": fc.Mack(tail=1.5), "b": "mack"}, weights={"a": 1, "b": 0})
    assert total(reserve(STILL_GROWING, selection), "status") == "ok"


def test_no_status_hides_another():
    cells = random_increments(0)[0].cumsum(1)
    cells[3, 3] = np.nan
    with pytest.warns(fc.FastcredWarning) as caught:
        run = reserve(frame(cells, [1000] * 7), "bornhuetter-ferguson", volume="premium")
    assert statuses(run) == {
        "default loss ratio far from the data",
        "reserve out of scale",
        "an origin is not up to date",
    }
    [doubtful] = [str(warning.message) for warning in caught if "doubtful" in str(warning.message)]
    assert doubtful.startswith("1 of 1 triangles")
    assert "Reserve out of scale (1)" in doubtful
    assert "1 of 1 triangles: an origin is not up to date" in repr(run)


@pytest.mark.parametrize("on", ["paid", "incurred"])
def test_the_aggregate_of_auto_has_auto_s_quantiles(on):
    with_level = quietly(reported(0), fc.Auto(on=on, quantiles=[0.9]), incurred="incurred")
    without = quietly(reported(0), fc.Auto(on=on), incurred="incurred")
    close(values(without.aggregate(quantiles=[0.9]), "quantile_0.9"), total(with_level, "quantile_0.9"))


def test_an_override_clears_the_status_of_an_unreserved_origin():
    overrides = pl.DataFrame({"origin": [2004], "ultimate": [160], "reason": ["as the years before"]})
    late = [[10, 100, 150, 150], [0, 110, 160], [5, 120], [0]]
    assert total(reserve(late, fc.Selection(methods={"a": "chain-ladder"}, overrides=overrides)), "status") == "ok"


def test_a_tail_curve_that_barely_falls_is_out_of_scale():
    with pytest.warns(fc.FastcredWarning, match="Reserve out of scale"):
        reserve([[100, 130, 168, 216], [100, 130, 168], [100, 130], [100]], fc.ChainLadder(tail="exponential"))


def test_a_negative_ultimate_is_out_of_scale():
    paid = pl.read_parquet(outside("schedule_p.parquet")).filter(GRCODE=33499, LOB="othliab")
    run = quietly(paid, "least-squares", origin="AccidentYear", valuation="DevelopmentYear", value="CumPaidLoss")
    assert total(run, "ultimate") < 0
    assert "reserve out of scale" in statuses(run)


def test_an_earned_ultimate_below_what_is_paid_is_out_of_scale():
    half_year = frame([[100, 150, 165], [110, 170], [120]]).with_columns(age=6 + 12 * pl.col("age"))
    run = quietly(half_year, development="age", part_origin="earned")
    assert values(run.reserves, "reserve")[-1] < 0
    assert "reserve out of scale" in statuses(run)


def test_a_triangle_that_is_discounted_to_an_earlier_date_is_named():
    data = pl.concat([lines(1), lines(1, 5).with_columns(line=pl.lit("b"))])
    with pytest.warns(fc.FastcredWarning, match="'line' = 'b' ends at 2005"):
        reserve(data, fc.ChainLadder(tail=1), by="line", discount=0.05)
