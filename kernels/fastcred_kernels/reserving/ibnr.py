"""Credibility IBNR: increments relative to a pattern per unit of volume, with a level per origin, or two ways."""

from typing import NamedTuple

import numpy as np

from .. import crossed
from ..arrays import Floats, Ints
from ..jit import inline, kernel, subroutine
from ..pricing.buhlmann import pseudo_between
from . import status as codes
from .storing import store
from .triangles import (
    FROM_ACTUARY,
    GivenByAge,
    Projection,
    Shape,
    Triangles,
    Workspace,
    given_at,
    graver,
    load,
    observed,
    periods,
    screen_volumes,
    zero_if_noise,
)

SHARE, RATE, POWER, PAID, EXPOSED, KNOWN = range(6)  # rows of by_age
LEVEL, Z = 1, 2  # of by_origin
INDEX, CALENDAR_EFFECT = range(2)  # of by_period
WITHIN, BETWEEN, BETWEEN_CALENDAR, BETWEEN_RAW, BETWEEN_CALENDAR_RAW, ITERATIONS = range(1, 7)  # of by_triangle
WEIGHT, MEAN = range(2)  # of spare
PLAN = np.array([[2, 0, 1], [0, 0, -1], [1, -1, 1]])  # the groupings are origin, calendar period, and all
PLAN_FOR_KNOWN_WITHIN = PLAN[1:].copy()
NEARLY_FREE = 1e9  # a variance, over that of a cell of mean weight, at which effects are no longer shrunk


class Assumptions(NamedTuple):
    """Triangle t has its prices from `prices_at[t]` on, unless there are none. Variances of NaN are estimated."""

    alpha: float
    pattern: GivenByAge
    pattern_weight: float
    prices: Floats
    prices_at: Ints
    within: float
    between: float
    between_calendar: float


@inline
def _pattern(t: int, shape: Shape, work: Workspace, basis: Assumptions) -> int:
    """Deflate the cells to the valuation's prices, and find each age's increment per unit of volume."""
    by_age, index, status, total = work.by_age, work.by_period[INDEX], screen_volumes(shape, work), 0.0
    if basis.pattern.length[t] < 0 or status >= codes.FAILED:
        return status or codes.NOT_GIVEN
    at = basis.prices_at[t]
    for i in range(periods(shape)):
        index[i] = basis.prices[at + i] / basis.prices[at + shape.reach] if len(basis.prices) else 1.0
    for s in range(shape.width):
        by_age[PAID, s] = by_age[EXPOSED, s] = by_age[KNOWN, s] = 0
    first_open = shape.width
    for j in range(shape.origins):
        first_open = min(first_open, work.last[j] + 1) if work.volume[j] > 0 else first_open
        for s in range(observed(shape, j)):
            if len(basis.prices):
                work.cells[j, s] /= index[j * shape.step + s]
            if not np.isnan(work.cells[j, s]):
                by_age[PAID, s] += work.cells[j, s]
                by_age[EXPOSED, s] += work.volume[j]
                by_age[KNOWN, s] = 1
    for s in range(shape.width):
        own, prior = zero_if_noise(by_age[PAID, s], shape.noise) / by_age[EXPOSED, s], given_at(basis.pattern, t, s)
        rate = own if np.isnan(prior) else prior if np.isnan(own) else own + basis.pattern_weight * (prior - own)
        if not np.isnan(prior) and (basis.pattern_weight >= 0.5 or np.isnan(own)):
            work.source[s] = FROM_ACTUARY
        if np.isnan(rate) and s >= first_open:
            if not by_age[KNOWN, s]:
                return codes.NO_PATTERN
            rate, status = 0.0, codes.NO_EXPERIENCE
        power = rate if basis.alpha == 1 else rate * rate if basis.alpha == 2 else abs(rate) ** basis.alpha
        by_age[RATE, s], by_age[POWER, s] = rate, power if rate > 0 else 0.0
        total += rate
    for s in range(shape.width):
        by_age[SHARE, s] = by_age[RATE, s] / total
    return status


@inline
def _project(shape: Shape, work: Workspace, calendar: bool) -> None:
    for j in range(shape.origins):
        for s in range(shape.width):
            i = np.uint64(j * shape.step + s)
            level = work.by_origin[LEVEL, j] + (work.by_period[CALENDAR_EFFECT, i] if calendar else 0.0)
            expected = work.volume[j] * work.by_age[RATE, s] if work.volume[j] else 0.0
            work.fitted[j, s] = expected * level * work.by_period[INDEX, i]


@inline
def _one_way(shape: Shape, work: Workspace, basis: Assumptions) -> int:
    weight, mean, power, rate = work.spare[WEIGHT], work.spare[MEAN], work.by_age[POWER], work.by_age[RATE]
    cells = origins = squares = spread = total = 0.0
    for j in range(shape.origins):
        own = summed = known = 0.0
        for s in range(observed(shape, j) if work.volume[j] > 0 else 0):
            if not np.isnan(work.cells[j, s]):
                known += 1
                if power[s] > 0:
                    work.cells[j, s] /= work.volume[j] * rate[s]
                    own, summed = own + power[s], summed + power[s] * work.cells[j, s]
        weight[j], mean[j] = own * work.volume[j], summed / own if own else 1.0
        for s in range(observed(shape, j) if own else 0):
            if power[s] > 0 and not np.isnan(work.cells[j, s]):
                squares += work.volume[j] * power[s] * (work.cells[j, s] - mean[j]) ** 2
        cells, origins = cells + known, origins + (known > 0)
        spread, total = spread + weight[j] * (mean[j] - 1) ** 2, total + weight[j]
    within = squares / (cells - origins) if np.isnan(basis.within) and cells > origins else basis.within
    between, iterations = basis.between, 0
    if np.isnan(between):
        between = 0.0
        if spread > origins * within:
            own_weight, own_mean = weight[: shape.origins], mean[: shape.origins]
            between = (spread - origins * within) / total
            between, iterations = pseudo_between(own_weight, own_mean, 1.0, False, origins, within, between, 0)
    work.by_triangle[WITHIN], work.by_triangle[BETWEEN] = within, between
    for j in range(shape.origins):
        signal = weight[j] * between
        work.by_origin[Z, j] = z = signal / (signal + within) if signal > 0 and within >= 0 else 0.0
        work.by_origin[LEVEL, j] = 1 + z * (mean[j] - 1)
    _project(shape, work, False)
    return codes.NO_CONVERGENCE if iterations < 0 else codes.NO_CREDIBILITY if np.isnan(within) else codes.OK


@kernel
def de_vylder(batch: Triangles, basis: Assumptions, work: Workspace, start: int, stop: int, out: Projection) -> None:
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        status = _pattern(t, shape, work, basis)
        if status < codes.FAILED:
            status = graver(work, status, _one_way(shape, work, basis))
        store(batch, t, shape, work, status, True, out)


@inline
def _cross(shape: Shape, work: Workspace, table: crossed.Table) -> int:
    """List the cells with weight by origin and calendar period, and count them."""
    cells, at = 0, table.at
    at[0], at[1], at[2], at[3] = 0, shape.origins, shape.origins + shape.reach + 1, shape.origins + shape.reach + 2
    for s in range(shape.ages):  # age by age, so that no sum waits for the one before
        for j in range(min(shape.origins, (shape.reach - s) // shape.step + 1)):
            weight, c = work.volume[j] * work.by_age[POWER, s], np.uint64(cells)
            if weight > 0 and not np.isnan(work.cells[j, s]):
                table.weight[c], table.mean[c] = weight, work.cells[j, s] / (work.volume[j] * work.by_age[RATE, s])
                table.groups[0, c], table.groups[1, c], table.groups[2, c] = j, at[1] + j * shape.step + s, at[2]
                cells += 1
    return cells


@subroutine
def _solve(table: crossed.Table, cells: int, between_origin: float, between_calendar: float, within: float) -> int:
    return crossed.solve_effects(table, cells, (between_origin, between_calendar), 0.0, within, 1.0)


@subroutine
def _moments(table: crossed.Table, cells: int, plan: Ints, within: float, raw: Floats) -> bool:
    return crossed.estimate_variances(table, cells, plan, False, within, raw)


@inline
def _residual_variance(table: crossed.Table, cells: int) -> float:
    """The mean square that is left when every origin and period has a free effect. NaN if no cell is to spare."""
    weight = squares = spread = 0.0
    freedom = cells + 1
    for group in range(table.at[2]):
        freedom -= table.by_group[crossed.WEIGHT, group] > 0
    for c in range(cells):
        weight += table.weight[c]
    _solve(table, cells, NEARLY_FREE, NEARLY_FREE, weight / cells)
    effects = table.by_group[crossed.EFFECT]
    for c in range(cells):
        squares += (
            table.weight[c] * (table.mean[c] - 1 - effects[table.groups[0, c]] - effects[table.groups[1, c]]) ** 2
        )
        spread += table.weight[c] * (table.mean[c] - 1) ** 2
    return max(squares, spread / NEARLY_FREE) / freedom if freedom > 0 else np.nan


@inline
def _estimate(table: crossed.Table, cells: int, raw: Floats) -> bool:
    """The three variances by moments. Where that leaves none within, it comes from the residuals, as in Henderson's
    third method, and the other two follow from it.
    """
    if not (cells and _moments(table, cells, PLAN, np.nan, raw)):
        return False
    if raw[2] > 0 or max(raw[0], 0.0) + max(raw[1], 0.0) < 1e-20:
        return True
    within = _residual_variance(table, cells)
    raw[0] = raw[1] = raw[2] = np.nan
    return within > 0 and _moments(table, cells, PLAN_FOR_KNOWN_WITHIN, within, raw)


@inline
def _two_way(shape: Shape, work: Workspace, basis: Assumptions, table: crossed.Table, raw: Floats) -> int:
    cells, figures, status = _cross(shape, work, table), work.by_triangle, codes.OK
    raw[0], raw[1], raw[2] = basis.between, basis.between_calendar, basis.within
    if np.isnan(basis.within) and not _estimate(table, cells, raw):
        status = codes.NO_CREDIBILITY
    variances = max(raw[0], 0.0), max(raw[1], 0.0)
    flat = status != codes.OK or variances[0] + variances[1] < 1e-20  # rounding, where the pattern fits exactly
    iterations = 0 if flat else _solve(table, cells, variances[0], variances[1], raw[2])
    figures[WITHIN], figures[BETWEEN], figures[BETWEEN_CALENDAR] = raw[2], variances[0], variances[1]
    figures[BETWEEN_RAW], figures[BETWEEN_CALENDAR_RAW], figures[ITERATIONS] = raw[0], raw[1], iterations
    effects = table.by_group[crossed.EFFECT]
    for j in range(shape.origins):
        work.by_origin[LEVEL, j] = 1.0 if flat else 1 + effects[j]
    for i in range(periods(shape)):
        work.by_period[CALENDAR_EFFECT, i] = 0.0 if flat or i > shape.reach else effects[shape.origins + i]
    _project(shape, work, True)
    return codes.NO_CONVERGENCE if iterations < 0 else status


def scratch(work: Workspace) -> tuple[crossed.Table, Floats]:
    groups = len(work.last) + work.spare.shape[1] + 1
    return crossed.empty_table(work.cells.size, 3, groups, len(PLAN)), np.empty(3)


@kernel
def two_way(
    batch: Triangles,
    basis: Assumptions,
    scratch: tuple[crossed.Table, Floats],
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    table, raw = scratch
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        status = _pattern(t, shape, work, basis)
        if status < codes.FAILED:
            status = graver(work, status, _two_way(shape, work, basis, table, raw))
        store(batch, t, shape, work, status, True, out)
