"""Cash flows follow the pattern, in a tail too."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import frame, quietly, reported, reserve, total
from support import close, values

GROWTH = [100, 150, 180, 198]
ALIKE = [GROWTH[:size] for size in (4, 3, 2, 1)]
SMALL = [[100, 150, 165], [110, 170], [120]]


def curve_factors(factors, count):
    """Those of an inverse power curve beyond the given ones."""
    ages = np.arange(1, len(factors) + count + 1)
    slope, intercept = np.polyfit(np.log(ages[: len(factors)]), np.log(np.array(factors) - 1), 1)
    return 1 + np.exp(intercept + slope * np.log(ages[len(factors) :]))


def test_a_tail_curve_is_paid_as_its_factors_would_be():
    by_curve = reserve(ALIKE, fc.ChainLadder(tail="inverse-power"), discount=0.04)
    factors = [1.5, 1.2, 1.1, *curve_factors([1.5, 1.2, 1.1], 100)]
    by_factors = reserve(ALIKE, fc.ChainLadder(factors=factors), discount=0.04)
    assert total(by_curve, "discounted_reserve") == pytest.approx(453.39, abs=0.005)
    close(values(by_curve.cash_flows, "payment"), values(by_factors.cash_flows, "payment"))
    assert by_curve.cash_flows["year"] == by_factors.cash_flows["year"]


def test_a_curve_runs_for_as_many_years_in_monthly_data():
    factors = 1 + 0.5 * np.arange(1, 12) ** -1.3
    growth = 100 * np.append(1, factors.cumprod())
    cells = [(f"2024-{start + 1:02}", age + 1, growth[age]) for start in range(12) for age in range(12 - start)]
    data = pl.DataFrame(cells, ["origin", "age", "paid"], orient="row")
    run = reserve(data, fc.ChainLadder(tail="inverse-power"), development="age")
    close(values(run.structure, "tail_factor"), curve_factors(factors, 1200).prod())


@pytest.mark.parametrize("curve", ["loglogistic", "weibull"])
def test_clark_s_tail_is_paid_along_its_curve(curve):
    endless = quietly(ALIKE, fc.Clark(curve=curve))
    truncated = quietly(ALIKE, fc.Clark(curve=curve, max_age=240))
    close(values(endless.cash_flows, "payment")[:8], values(truncated.cash_flows, "payment")[:8], 1e-6)
    close(values(endless.cash_flows, "payment").sum(), total(endless))


def test_a_selection_of_one_method_is_paid_like_that_method():
    half_year = frame(SMALL, first=2021).with_columns(age=6 + 12 * pl.col("age"))
    method = fc.ChainLadder(tail=1.5)
    for chosen in (method, fc.Selection(methods={"only": method})):
        run = reserve(half_year, chosen, development="age", part_origin="earned", discount=0.05)
        assert total(run, "discounted_reserve") == pytest.approx(212.42, abs=0.005)


def test_a_blend_is_paid_as_its_methods_are_in_their_weights():
    methods = {"slow": fc.ChainLadder(tail="inverse-power"), "quick": fc.ChainLadder(tail=1.1)}
    blend = fc.Selection(methods=methods, weights={"slow": 0.25, "quick": 0.75})
    slow, quick, blended = values(
        reserve(ALIKE, [*methods.values(), blend], discount=0.04).totals, "discounted_reserve"
    )
    close(blended, 0.25 * slow + 0.75 * quick)


def test_an_override_is_paid_by_its_method_s_pattern():
    method = fc.ChainLadder(tail="inverse-power")
    plain = reserve(ALIKE, method, discount=0.04).reserves.to_pylist()[-1]
    overrides = pl.DataFrame({"origin": [2004], "reserve": [2 * plain["reserve"]], "reason": ["a large claim"]})
    overridden = reserve(ALIKE, fc.Selection(methods={"a": method}, overrides=overrides), discount=0.04)
    close(values(overridden.reserves, "discounted_reserve")[-1], 2 * plain["discounted_reserve"])


@pytest.mark.parametrize(
    "method",
    [
        fc.ChainLadder(on="incurred", tail="exponential"),
        fc.ChainLadder(on="incurred", factors=[None, None, None, 1.0, 1.0, 1.0]),
        fc.Clark(on="incurred", max_age=120),
    ],
)
def test_a_reserve_on_incurred_runs_off_past_the_paid_ages(method):
    data = frame(ALIKE).with_columns(incurred=1.5 * pl.col("paid"))
    run = quietly(data, method, incurred="incurred")
    youngest = pl.DataFrame(run.cells).filter(origin=2004, status="future")["increment"].to_numpy()
    close(youngest[:3], [50, 30, 18], 0.05)  # as the paid triangle goes; the rest comes later
    assert run.cash_flows.num_rows >= 6
    close(values(run.cash_flows, "payment").sum(), total(run))


def test_an_earned_cut_leaves_the_other_origins_payments_alone():
    data = reported(0).with_columns(age=6 + 12 * pl.col("age"))
    method = fc.DeVylder(inflation=0.1)
    whole, earned = (
        pl.DataFrame(quietly(data, method, development="age", volume="premium", part_origin=part).cells)
        for part in ("whole", "earned")
    )
    earlier = (pl.col("origin") < 2007) & (pl.col("age") < 84)
    close(earned.filter(earlier)["increment"], whole.filter(earlier)["increment"])


def test_the_movement_expects_only_a_year_of_a_tail():
    method = fc.ChainLadder(tail="inverse-power")
    before = reserve(ALIKE, method)
    later = reserve([[*GROWTH, 210], GROWTH, GROWTH[:3], GROWTH[:2], GROWTH[:1]], method)
    expected = values(later.against(before), "expected")
    close(expected[:4], [198 * (curve_factors([1.5, 1.2, 1.1], 1)[0] - 1), 18, 30, 50])


@pytest.mark.parametrize("on", ["paid", "incurred"])
def test_a_selection_of_one_method_moves_like_that_method(on):
    method = fc.ChainLadder(on=on, tail=1.05)
    movements = []
    for chosen in (method, fc.Selection(methods={"only": method})):
        before = reserve(reported(0), chosen, incurred="incurred", as_of=2006)
        movements.append(reserve(reported(0), chosen, incurred="incurred").against(before))
    for name in ("expected", "experience", "assumptions"):
        close(values(movements[1], name), values(movements[0], name), atol=1e-9)
