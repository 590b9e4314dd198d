"""Totals over triangles, the ranking, and the movement since an earlier run."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import REVIEW, frame, lines, payments, quietly, reported, total
from support import close, values

BOOK, c = lines(), pl.col
EARLIER = BOOK.filter(c("year") < 2007)
PARTS = ("experience", "assumptions", "new_origins")


def run(rows=BOOK, method="mack", **arguments):
    return quietly(rows, method, **{"by": "line", **REVIEW, **arguments})


def test_errors_add_up_by_their_correlation():
    own, matrix = run(method=fc.Mack(one_year=True)), np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])
    for given, full in ((0, np.eye(3)), (0.3, 0.3 + 0.7 * np.eye(3)), (matrix, matrix)):
        found = own.aggregate(correlation=given)
        close(values(found, "reserve"), values(own.totals, "reserve").sum())
        for name in ("std_error", "one_year_error"):
            close(values(found, name) ** 2, (errors := values(own.totals, name)) @ full @ errors)
    close(values(own.aggregate("line", 0.3), "std_error"), values(own.totals, "std_error"))
    with pytest.raises(fc.InputError, match="no negative eigenvalue"):
        own.aggregate(correlation=1.9 * np.eye(3) - 0.9)


@pytest.mark.parametrize("on", ["paid", "incurred"])
def test_the_draws_of_equal_triangles_are_tied_only_by_the_correlation(on):
    twins = pl.concat(reported(0).with_columns(line=at, incurred=c("paid") + 20) for at in range(4))
    own = run(twins, fc.Bootstrap(draws=4000, on=on), risk_adjustment=0.75)
    error, high = (values(own.totals, name)[0] for name in ("std_error", "quantile_0.995"))
    for correlation in (0, 0.5):
        found = own.aggregate(correlation=correlation, quantiles=[0.1587, 0.8413])
        deviation = (values(found, "quantile_0.8413") - values(found, "quantile_0.1587")) / 2
        close([deviation, values(found, "std_error")], error * (4 + 12 * correlation) ** 0.5, 0.06)
    close(values(own.aggregate(correlation=1), "quantile_0.995"), 4 * high)
    close(values(own.aggregate("line"), "risk_adjustment"), values(own.totals, "risk_adjustment"))


def test_a_total_counts_the_triangles_that_it_lacks():
    own = run(BOOK.with_columns(premium=pl.when(line="b").then(-1).otherwise("premium")), "cape-cod")
    [row] = own.aggregate().to_pylist()
    assert (row["triangles"], row["failed"], row["without_error"], row["std_error"]) == (2, 1, 2, None)
    close([row["reserve"], row["latest"]], [values(own.totals, name)[::2].sum() for name in ("reserve", "latest")])


def test_the_triangle_with_a_fault_ranks_first():
    origin, age = np.indices((10, 10))

    def triangle(name, scale=1, effect=1):
        cells = scale * effect * 0.7**age * np.random.default_rng(3).gamma(400, 1, age.shape)
        return frame(np.where(origin + age < 10, cells, np.nan).cumsum(1)).with_columns(line=pl.lit(name))

    shocks = 1 + 0.6 * ((origin + age) % 2)
    rows = pl.concat([triangle("large", 2), triangle("shaken", 1, shocks), triangle("tiny", 1e-3, shocks)])
    found = quietly(rows, by="line").diagnostics.to_pydict()
    assert found["line"] == ["shaken", "tiny", "large"]
    assert "calendar effects" in found["findings"][0]
    assert found["findings"][2] is None


@pytest.mark.parametrize("on", ["paid", "incurred"])
def test_the_movement_adds_up_and_fixed_assumptions_have_no_part_in_it(on, tmp_path):
    fixed = {"factors": [1.6, 1.25, 1.1, 1.05, 1.03, 1.02], "on": on}
    methods = [fc.ChainLadder(**fixed), fc.BornhuetterFerguson(loss_ratio=0.8, **fixed), fc.Mack(on=on), "munich"]
    before, now = run(EARLIER, methods), run(BOOK, methods)
    before.write(tmp_path / "before", "csv")
    moved = pl.DataFrame(now.against(tmp_path / "before"))
    close(sum(moved[name] for name in PARTS), moved["ultimate"] - moved["previous_ultimate"], atol=1e-10)
    close(moved["ultimate"].sum(), values(now.totals, "ultimate").sum())
    close(moved["previous_ultimate"].sum(), values(before.totals, "ultimate").sum())
    close(moved["new_origins"].sum(), pl.DataFrame(now.reserves).filter(origin=2007)["ultimate"].sum())
    assumed = moved.group_by("method", maintain_order=True).agg(c("assumptions").abs().max())["assumptions"]
    assert (assumed > 1e-9).to_list() == [False, False, True, True]
    close(moved["expected"].sum(), pl.DataFrame(before.cash_flows).filter(year=2007)["payment"].sum())
    paid = BOOK.filter(c("origin") < 2007, year=2007)["paid"].sum() - EARLIER.filter(year=2006)["paid"].sum()
    close(moved.filter(method="munich")["actual"].sum(), paid)


def test_a_new_assumption_on_the_same_data_is_no_experience():
    now, before = run(method=fc.Mack(tail=1.1)), run()
    moved = pl.DataFrame(now.against(before))
    close(moved["assumptions"], 0.1 * values(before.reserves, "ultimate"))
    assert not moved["experience"].abs().sum()


def test_triangles_that_come_and_go():
    moved = pl.DataFrame(run(BOOK.remove(line="a")).against(run(EARLIER.remove(line="c"))))
    assert moved.filter(origin=2003)["status"].to_list() == ["dropped", "kept", "new"]
    close(sum(moved[name] for name in PARTS), moved["change"], atol=1e-10)


def test_a_quarter_after_a_yearly_run_expects_a_quarter_of_its_payments():
    before, now = (
        quietly(payments(), cumulative=False, grain="year", as_of=day) for day in ("2022-12-31", "2023-03-31")
    )
    moved = pl.DataFrame(now.against(before))
    close(moved["expected"].sum(), values(before.cash_flows, "payment")[0] / 4)
    close(moved["change"].sum(), total(now, "ultimate") - total(before, "ultimate"))


def test_runs_that_cannot_be_compared():
    for earlier, message in (
        (run(), "Call against on the later run"),
        (run(EARLIER, "clark"), "none of this one's methods"),
        (run(EARLIER.filter(line="a"), by=None), "Run both alike"),
    ):
        with pytest.raises(fc.InputError, match=message):
            run(EARLIER).against(earlier)


def test_exposure_that_has_been_earned_since_is_no_experience():
    cells = [
        (origin, f"{origin + age // 4}Q{age % 4 + 1}", 1000 * (1 - 0.5 ** (age + 1)))
        for origin in range(2019, 2024)
        for age in range(20)
    ]
    rows, method = pl.DataFrame(cells, ["origin", "year", "paid"], orient="row"), fc.ChainLadder(tail=1)
    before, now = (quietly(rows, method, part_origin="earned", as_of=day) for day in ("2023-06-30", "2023-09-30"))
    last = now.against(before).to_pylist()[-1]
    close([last[name] for name in (*PARTS, "actual_less_expected")], [0, 0, 250, 0], atol=0.01)
