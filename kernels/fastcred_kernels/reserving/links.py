"""Development factors: which link ratios count, their average, the tail, and the pattern that they imply."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags2D, Floats, Floats2D
from ..jit import inline, kernel
from ..lines import log_line
from . import status as codes
from .tails import INVERSE_POWER, NO_CURVE, curve_factor
from .triangles import (
    CURVE_INTERCEPT,
    CURVE_SLOPE,
    FROM_ACTUARY,
    FROM_POOL,
    IMPLIED_TAIL,
    GivenByAge,
    Projection,
    Shape,
    Triangles,
    Workspace,
    given_at,
    load,
    zero_if_noise,
)

FACTOR, TO_ULTIMATE, SHARE, SIGMA, FACTOR_ERROR, DEVELOPED, IDLE = range(7)  # rows of by_age
TAIL = 1  # of by_triangle
FROM, TO = range(2)  # rows of spare
LEAST_GROWTH, SLOWEST_DECAY = 1e-5, 0.75


class FactorRule(NamedTuple):
    """`dropped` has a row per origin and a column per age, if any. A tail other than 1 takes the last age.

    `pooled` says that the given factors are those of a pool of triangles, and not the actuary's.
    A tail curve runs for `curve_periods`.
    """

    simple: bool
    diagonals: int
    high: int
    low: int
    dropped: Flags2D
    given: GivenByAge
    pooled: bool
    tail: float
    curve: int
    curve_periods: int


@inline
def _drop_extreme(pairs: Floats, count: int, sign: float) -> int:
    worst, where = -np.inf, 0
    for i in range(count):
        if pairs[FROM, i] != 0 and sign * pairs[TO, i] / pairs[FROM, i] >= worst:
            worst, where = sign * pairs[TO, i] / pairs[FROM, i], i
    for i in range(where, count - 1):
        pairs[FROM, i], pairs[TO, i] = pairs[FROM, i + 1], pairs[TO, i + 1]
    return count - 1


@inline
def _pairs(batch: Triangles, t: int, shape: Shape, work: Workspace, rule: FactorRule, age: int) -> int:
    """Gather the cells that lead from this age to the next into `spare`, and count them."""
    stop = min(shape.origins, (shape.reach - age - 1) // shape.step + 1)
    count = ratios = 0
    s, named = np.uint64(age), age < rule.dropped.shape[1]
    for j in range(np.uint64(max(stop - rule.diagonals, 0)), np.uint64(max(stop, 0))):
        before, after = work.cells[j, s], work.cells[j, s + np.uint64(1)]
        if not (np.isnan(before + after) or (named and rule.dropped[batch.row_at[t] + np.int64(j), age])):
            work.spare[FROM, np.uint64(count)], work.spare[TO, np.uint64(count)] = before, after
            count, ratios = count + 1, ratios + (before != 0)
    for turn in range(rule.high + rule.low if ratios > rule.high + rule.low else 0):
        count = _drop_extreme(work.spare, count, 1.0 if turn < rule.high else -1.0)
    return count


@inline
def _average(pairs: Floats, count: int, simple: bool, noise: float) -> tuple[float, float, bool]:
    """The factor, its variance over sigma^2, and whether nothing at all stood at this age and the next.

    Growth from nothing gives an infinite factor, and no pairs NaN.
    """
    before = after = size = ratios = used = 0.0
    for i in range(count):
        before, after, size = before + pairs[FROM, i], after + pairs[TO, i], size + abs(pairs[FROM, i])
        if simple and pairs[FROM, i] != 0:
            ratios, used = ratios + pairs[TO, i] / pairs[FROM, i], used + 1
    before, after = zero_if_noise(before, noise), zero_if_noise(after, noise)
    if used:
        return ratios / used, 1 / used, False
    if before != 0:
        return after / before, size / before / before, False
    return np.nan if count == 0 else 1.0 if after == 0 else np.inf, np.nan, count > 0 and after == 0


@inline
def _spread(pairs: Floats, count: int, simple: bool, factor: float) -> tuple[float, int]:
    """The weighted squares of the link ratios about a factor, and their number. Only positive cells have one."""
    squares, ratios = 0.0, 0
    for i in range(count):
        before = pairs[FROM, i]
        if before > 0:
            gap = pairs[TO, i] - factor * before
            squares, ratios = squares + gap * gap / (before * before if simple else before), ratios + 1
    return squares, ratios


@inline
def _fitted_tail(work: Workspace, steps: int, rule: FactorRule) -> float:
    """The product of the curve's factors beyond the last age, or NaN if they do not fall. Its line is kept."""
    intercept, slope = log_line(work.by_age[FACTOR], steps, 1.0, LEAST_GROWTH, rule.curve == INVERSE_POWER)
    if not slope < 0:
        return np.nan
    work.implied[CURVE_INTERCEPT] = intercept
    work.implied[CURVE_SLOPE] = slope
    tail = 1.0
    for age in range(steps + 1, steps + 1 + rule.curve_periods):
        factor = curve_factor(rule.curve, intercept, slope, age)
        if factor == 1:
            break
        tail *= factor
    return tail


@inline
def _implied_tail(work: Workspace, steps: int) -> float:
    """What is still to come after the last age, if growth goes on falling as over the last three factors."""
    if steps < 3 or work.source[steps] == FROM_ACTUARY:
        return np.nan
    factors = work.by_age[FACTOR]
    earlier, last = factors[steps - 3] - 1, min(factors[steps - 2], factors[steps - 1]) - 1
    decay = min(np.sqrt(last / earlier), SLOWEST_DECAY)
    return 1 + last * decay / (1 - decay) if last > 0 and earlier > 0 else 1.0


@inline
def select_factors(batch: Triangles, t: int, shape: Shape, work: Workspace, rule: FactorRule, sigmas: bool) -> int:
    """Fill in `by_age` from cumulative cells. With `sigmas`, SIGMA and FACTOR_ERROR get sigma^2 and Var f / sigma^2."""
    if shape.note in (codes.GAPS, codes.NO_DATA):
        return codes.UNKNOWN_CELLS
    if rule.given.length[t] < 0:
        return codes.NOT_GIVEN
    by_age, tailed = work.by_age, rule.tail != 1 or rule.curve != NO_CURVE
    steps = shape.width - 1 - tailed
    for s in range(shape.width):
        factor, variance, sigma, idle = np.nan, np.nan, np.nan, False
        if s < shape.ages - 1:
            count = _pairs(batch, t, shape, work, rule, s)
            factor, variance, idle = _average(work.spare, count, rule.simple, shape.noise)
            if sigmas:
                squares, ratios = _spread(work.spare, count, rule.simple, factor)
                sigma = squares / (ratios - 1) if ratios > 1 and squares < np.inf else np.nan
        own = given_at(rule.given, t, s)
        if not np.isnan(own):
            factor, idle, work.source[s + 1] = own, False, FROM_POOL if rule.pooled else FROM_ACTUARY
        by_age[FACTOR, s], by_age[SIGMA, s], by_age[FACTOR_ERROR, s], by_age[IDLE, s] = factor, sigma, variance, idle
    work.implied[IMPLIED_TAIL] = _implied_tail(work, steps)
    tail = rule.tail if rule.curve == NO_CURVE else _fitted_tail(work, steps, rule)
    if not np.isfinite(tail):
        if shape.note != codes.NO_CLAIMS:
            return codes.NO_TAIL
        tail = 1.0
    if tailed:
        by_age[FACTOR, steps] = tail
    work.by_triangle[TAIL], product = tail, 1.0
    for s in range(shape.width - 1, -1, -1):
        product *= by_age[FACTOR, s] if s < shape.width - 1 else 1.0
        by_age[TO_ULTIMATE, s] = product
        by_age[DEVELOPED, s] = by_age[SHARE, s] = 1 / product
        if s < shape.width - 1:
            by_age[SHARE, s + 1] -= by_age[DEVELOPED, s]
    return codes.OK


@kernel
def link_moments(
    batch: Triangles, rule: FactorRule, moments: Floats2D, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """The weight, mean, squares and count of each age's link ratios, as rows laid out like the given factors."""
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        for s in range(shape.ages - 1):
            count, before, after = _pairs(batch, t, shape, work, rule, s), 0.0, 0.0
            for i in range(count):
                if work.spare[FROM, i] > 0:
                    before, after = before + work.spare[FROM, i], after + work.spare[TO, i]
            if before > 0:
                i = rule.given.at[t] + s * rule.given.stride[t]
                moments[0, i], moments[1, i] = before, after / before
                moments[2, i], moments[3, i] = _spread(work.spare, count, False, after / before)
