"""Taylor's separation: an increment per unit of volume is its age's rate times its calendar period's index."""

import numpy as np

from ..arrays import Floats
from ..jit import inline, kernel
from ..lines import log_line
from . import status as codes
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, load, observed, periods, screen_volumes

LOG_LINEAR, MEAN_GROWTH, GIVEN_GROWTH = range(3)
SHARE, RATE, INDEX, GROWTH = 0, 1, 0, 1  # of by_age, by_age, by_period and by_triangle
COLUMN, DIAGONAL, IN_COLUMN, IN_DIAGONAL, OTHERS = range(5)  # rows of spare
TOLERANCE, MOST_ITERATIONS = 1e-13, 100_000


@inline
def _margins(shape: Shape, work: Workspace, ages: int, geometric: bool) -> tuple[int, bool]:
    """Sum the cells by age and by period. Returns a status, and whether no cell of the calendar is left out."""
    spare, whole = work.spare, shape.origins == shape.reach + 1
    for i in range(periods(shape)):
        spare[COLUMN, i] = spare[DIAGONAL, i] = spare[IN_COLUMN, i] = spare[IN_DIAGONAL, i] = 0
    for j in range(shape.origins):
        for s in range(min(observed(shape, j), ages)):
            work.cells[j, s] = amount = work.cells[j, s] / work.volume[j]
            if np.isnan(amount):
                whole = False
                continue
            if geometric and amount <= 0:
                return codes.CELL_NOT_POSITIVE, False
            amount = np.log(amount) if geometric else amount
            spare[COLUMN, s], spare[IN_COLUMN, s] = spare[COLUMN, s] + amount, spare[IN_COLUMN, s] + 1
            spare[DIAGONAL, j + s] += amount
            spare[IN_DIAGONAL, j + s] += 1
    return codes.OK, whole


@inline
def _recur(shape: Shape, spare: Floats, ages: int, geometric: bool, rate: Floats, index: Floats) -> None:
    """Solve the separation from the last period back, which needs every cell."""
    rates = indices = 0.0
    for t in range(shape.reach, -1, -1):
        if geometric:
            index[t] = (spare[DIAGONAL, t] + rates) / spare[IN_DIAGONAL, t]
        else:
            index[t] = spare[DIAGONAL, t] / (1 - rates) if spare[DIAGONAL, t] else 0.0
        indices += index[t]
        if t < ages:
            rate[t] = (spare[COLUMN, t] - indices) / spare[IN_COLUMN, t] if geometric else spare[COLUMN, t] / indices
            rates += rate[t]


@inline
def _balance(
    shape: Shape, work: Workspace, ages: int, geometric: bool, by_age: bool, own: Floats, other: Floats
) -> float:
    """Match the sums by age, or by period, given the other side. Returns the largest change."""
    sums, counts = (COLUMN, IN_COLUMN) if by_age else (DIAGONAL, IN_DIAGONAL)
    size, others, change, largest = ages if by_age else shape.reach + 1, work.spare[OTHERS], 0.0, 1.0 * geometric
    for i in range(size):
        others[i] = 0
    for j in range(shape.origins):
        for s in range(min(observed(shape, j), ages)):
            if not np.isnan(work.cells[j, s]):
                others[s if by_age else j + s] += other[j + s if by_age else s]
    for i in range(size):
        total, count = work.spare[sums, i], work.spare[counts, i]
        new = (
            np.nan if count == 0 else (total - others[i]) / count if geometric else total / others[i] if total else 0.0
        )
        if count:
            change, largest = max(change, abs(new - own[i])), max(largest, abs(new))
        own[i] = new
    return change / largest


@inline
def _linked(shape: Shape, work: Workspace, ages: int) -> bool:
    """Whether shared ages tie together all the periods that have cells."""
    period_linked, age_linked, spreading, seeded = work.spare[OTHERS], work.spare[OTHERS + 1], True, False
    for i in range(periods(shape)):
        period_linked[i] = age_linked[i] = 0
    while spreading:
        spreading = False
        for j in range(shape.origins):
            for s in range(min(observed(shape, j), ages)):
                if (period_linked[j + s] != age_linked[s] or not seeded) and not np.isnan(work.cells[j, s]):
                    period_linked[j + s], age_linked[s], spreading, seeded = 1, 1, True, True
    for t in range(shape.reach + 1):
        if work.spare[IN_DIAGONAL, t] and not period_linked[t]:
            return False
    return seeded


@inline
def _iterate(shape: Shape, work: Workspace, ages: int, geometric: bool, rate: Floats, index: Floats) -> int:
    """Solve the separation by turns, where cells are missing."""
    if not _linked(shape, work, ages):
        return codes.NOT_CONNECTED
    for t in range(shape.reach + 1):
        index[t] = 0.0 if geometric else 1.0
    for s in range(ages):
        rate[s] = 0
    for _ in range(MOST_ITERATIONS):
        change = _balance(shape, work, ages, geometric, True, rate, index)
        if not change + _balance(shape, work, ages, geometric, False, index, rate) > TOLERANCE:
            break
    else:
        return codes.NO_CONVERGENCE
    total = count = 0.0
    for s in range(ages):
        if work.spare[IN_COLUMN, s]:
            total, count = total + rate[s], count + 1
    for s in range(ages):
        rate[s] = rate[s] - total / count if geometric else rate[s] / total
    for t in range(shape.reach + 1):
        index[t] = index[t] + total / count if geometric else index[t] * total
    return codes.OK


@inline
def _extend(shape: Shape, work: Workspace, trend: int, growth: float) -> int:
    """Carry the index on from the last period that has one."""
    index, first, last = work.by_period[INDEX], -1, -1
    for t in range(shape.reach + 1):
        if work.spare[IN_DIAGONAL, t]:
            if trend != GIVEN_GROWTH and not index[t] > 0:
                return codes.INDEX_NOT_POSITIVE
            first, last = t if first < 0 else first, t
    level = index[last]
    if trend != GIVEN_GROWTH and first == last:
        growth = 0.0
    elif trend == LOG_LINEAR:
        intercept, slope = log_line(index, last + 1, 0.0, 0.0, False)
        level, growth = np.exp(intercept + slope * (last + 1)), np.expm1(slope)
    elif trend == MEAN_GROWTH:
        total = count = 0.0
        for t in range(first, last):
            if not np.isnan(index[t + 1] / index[t]):
                total, count = total + index[t + 1] / index[t] - 1, count + 1
        growth = total / count
    work.by_triangle[GROWTH] = growth
    for t in range(last + 1, periods(shape)):
        index[t] = level = level * (1 + growth)
    return codes.OK


@inline
def _fit(shape: Shape, work: Workspace, geometric: bool, trend: int, growth: float) -> int:
    rate, index, ages, exposed = work.by_age[RATE], work.by_period[INDEX], 0, 0
    for j in range(shape.origins):
        for s in range(observed(shape, j) if work.volume[j] > 0 else 0):
            exposed = max(exposed, s + 1)
            ages = max(ages, s + 1) if work.cells[j, s] != 0 else ages  # the rate of later ages is zero
    for t in range(periods(shape)):
        index[t] = np.nan
    status, whole = _margins(shape, work, ages, geometric)
    if status < codes.FAILED and ages:
        if whole:
            _recur(shape, work.spare, ages, geometric, rate, index)
        else:
            status = _iterate(shape, work, ages, geometric, rate, index)
        for t in range(shape.reach + 1 if geometric else 0):
            index[t] = np.exp(index[t])
        status = status or _extend(shape, work, trend, growth)
    if status >= codes.FAILED:
        return status
    total = 0.0
    for s in range(shape.ages):
        rate[s] = 0.0 if s >= ages else np.exp(rate[s]) if geometric else rate[s]
        total += rate[s]
    for s in range(shape.ages):
        work.by_age[SHARE, s] = rate[s] / total
    for j in range(shape.origins):
        for s in range(shape.ages):
            work.fitted[j, s] = work.volume[j] * rate[s] * index[j + s] if work.volume[j] and rate[s] else 0.0
            if s > work.last[j] and not np.isfinite(work.fitted[j, s]):
                return codes.NO_PATTERN
    return codes.NO_EXPERIENCE if exposed < shape.ages else codes.OK


@kernel
def separation(
    batch: Triangles,
    geometric: bool,
    trend: int,
    growth: float,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Project triangles start..stop by separation. Origins and ages must have one grain."""
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        store(
            batch, t, shape, work, screen_volumes(shape, work) or _fit(shape, work, geometric, trend, growth), True, out
        )
