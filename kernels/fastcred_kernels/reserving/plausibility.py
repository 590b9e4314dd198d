"""The check of every method's reserve against the triangle's own data. docs/doubtful.md gives the rules.

An origin's size is the sum of its absolute increments so far. For a method that uses volume, that is a second size.
"""

import numpy as np

from ..arrays import Floats
from ..jit import inline, subroutine
from . import status as codes
from .triangles import (
    FROM_ACTUARY,
    FROM_POOL,
    FROM_TRIANGLE,
    IMPLIED_GROWTH,
    RESERVE,
    Shape,
    Triangles,
    Workspace,
    graver,
    observed,
    stored_ages,
)

SIZE, FIRST_AGE, LARGEST, EARLY, LATE, PASSED = range(6)  # rows of spare: the first two by origin, the rest by age
MOST_UNRESERVED = 0.02  # of the projected payments
MOST_MULTIPLE, ALLOWANCE = 3.0, 0.1
MOST_LEVERAGE, MOST_THIN_PAYMENTS, MOST_THIN_CELLS = 100.0, 0.25, 0.5


@inline
def _measure(batch: Triangles, t: int, shape: Shape, work: Workspace) -> None:
    """Each origin's size, each age's largest increment, and each age's sums over the earlier and later origins."""
    spare, at, half = work.spare, np.uint64(batch.cell_at[t]), shape.origins // 2
    for s in range(shape.ages):
        spare[LARGEST, s] = spare[EARLY, s] = spare[LATE, s] = 0
    for j in range(shape.origins):
        stored, before, size, row = stored_ages(batch, t, j), 0.0, 0.0, EARLY if j < half else LATE
        for s in range(np.uint64(min(observed(shape, j), stored))):
            amount = batch.cells[at + np.uint64(s)]
            moved, before = abs(amount - before), amount if batch.cumulative else 0.0
            if moved > 0:
                size, spare[LARGEST, s] = size + moved, max(spare[LARGEST, s], moved)
                spare[row, s] += moved
        spare[SIZE, j], at = max(size, abs(work.latest[j])), at + np.uint64(stored)


@inline
def _growth(shape: Shape, work: Workspace) -> float:
    """How large the later half of the origins is against the earlier, at the ages that both have passed."""
    half, late, expected = shape.origins // 2, 0.0, 0.0
    for s in range(observed(shape, half) if half > 1 else 0):
        origins = min(shape.origins, (shape.reach - s) // shape.step + 1) - half
        late, expected = late + work.spare[LATE, s], expected + work.spare[EARLY, s] / half * origins
    return late / expected if expected > 0 else np.nan


@inline
def _first_thin_age(shape: Shape, work: Workspace, sizes: Floats) -> int:
    """The first age at which the origins that have passed it are tiny beside those still to come, or `ages`."""
    passed, total = work.spare[PASSED], 0.0
    for s in range(shape.ages):
        passed[s] = 0
    for j in range(shape.origins):
        passed[max(work.last[j], 0)] += sizes[j]
        total += sizes[j]
    behind = 0.0
    for s in range(shape.ages - 1, 0, -1):
        behind += passed[s]
        if total - behind <= MOST_LEVERAGE * behind:
            return s + 1
    return 1


@inline
def _is_thin(shape: Shape, work: Workspace, first: int, status: int) -> bool:
    """Whether the ages from `first` on hold much of the projection. A method's own word on its data stands."""
    payments = cells = thin_payments = thin_cells = 0.0
    for j in range(shape.origins):
        for s in range(work.last[j] + 1, shape.ages):
            payment, thin = abs(work.fitted[j, s]), s >= first and work.source[s] == FROM_TRIANGLE
            payments, cells = payments + payment, cells + 1
            thin_payments, thin_cells = thin_payments + payment * thin, thin_cells + thin
    return thin_payments > MOST_THIN_PAYMENTS * payments or (
        thin_cells > MOST_THIN_CELLS * cells and status < codes.NO_EXPERIENCE
    )


@inline
def _is_out_of_scale(shape: Shape, work: Workspace, by_volume: bool) -> bool:
    """Whether the reserve is far more than if every future cell were the largest that its age has seen."""
    spare, reserve, yardstick, allowance = work.spare, 0.0, 0.0, shape.noise
    for j in range(shape.origins):
        allowance += ALLOWANCE * spare[SIZE, j]
        for age in range(work.last[j] + 1, shape.ages):
            s = np.uint64(age)
            if work.source[s] != FROM_ACTUARY:
                reserve, yardstick = reserve + work.fitted[j, s], yardstick + spare[LARGEST, s]
    if abs(reserve) <= MOST_MULTIPLE * yardstick + allowance:
        return False
    for age in range(shape.ages):  # an origin that is larger than all those before it may pay that much more
        size = volume = 0.0
        for j in range(shape.origins):
            if work.last[j] >= age:
                size, volume = max(size, spare[SIZE, j]), max(volume, work.volume[j])
        for j in range(shape.origins if work.source[age] != FROM_ACTUARY and size > 0 else 0):
            if work.last[j] < age:
                growth = max(spare[SIZE, j] / size, work.volume[j] / volume if by_volume else 1.0, 1.0)
                yardstick += spare[LARGEST, age] * (growth - 1)
    return abs(reserve) > MOST_MULTIPLE * yardstick + allowance


@inline
def _find_first_ages(batch: Triangles, t: int, shape: Shape, work: Workspace) -> None:
    """Each origin's first age with an amount, or `ages` if it has none."""
    at = batch.cell_at[t]
    for j in range(shape.origins):
        stored = stored_ages(batch, t, j)
        work.spare[FIRST_AGE, j] = shape.ages
        for s in range(min(observed(shape, j), stored)):
            if abs(batch.cells[at + s]) > shape.noise:
                work.spare[FIRST_AGE, j] = s
                break
        at += stored


@inline
def _is_unreserved(shape: Shape, work: Workspace, j: int) -> bool:
    """Whether an origin has nothing so far and gets no reserve, though it has ages to come."""
    if work.spare[SIZE, j] != 0 or work.by_origin[RESERVE, j] != 0:
        return False
    if work.volume[j] <= 0:  # no business was written; without volumes every origin has 1
        return False
    return bool(work.last[j] < shape.ages - 1)


@inline
def _misses_late_starters(batch: Triangles, t: int, shape: Shape, work: Workspace) -> bool:
    """Whether origins with nothing so far get no reserve, though others with nothing at their age went on to pay."""
    unreserved = 0
    for j in range(shape.origins):
        unreserved += _is_unreserved(shape, work, j)
    if unreserved == 0:
        return False
    _find_first_ages(batch, t, shape, work)
    missed = 0.0
    reserves = 0.0
    for j in range(shape.origins):
        reserves += abs(work.by_origin[RESERVE, j])
        if not _is_unreserved(shape, work, j):
            continue
        late_starters = 0
        paid_since = 0.0
        for k in range(shape.origins):
            if work.last[k] > work.last[j] and work.spare[FIRST_AGE, k] > work.last[j]:
                late_starters += 1
                paid_since += abs(work.latest[k])
        if late_starters > 0:
            missed += paid_since / late_starters
    return missed > MOST_UNRESERVED * reserves


@subroutine
def check(batch: Triangles, t: int, shape: Shape, work: Workspace, by_volume: bool, status: int) -> int:
    """The method's status, or a graver one if the projection in `work.fitted` deserves it."""
    _measure(batch, t, shape, work)
    first = _first_thin_age(shape, work, work.spare[SIZE])
    if by_volume:
        first = min(first, _first_thin_age(shape, work, work.volume))
        work.implied[IMPLIED_GROWTH] = _growth(shape, work)
    for s in range(first, shape.ages):  # the triangle itself has no say on what it borrows there
        work.source[s] = FROM_ACTUARY if work.source[s] == FROM_POOL else work.source[s]
    if first < shape.ages and _is_thin(shape, work, first, status):
        status = graver(work, status, codes.THIN_DATA)
    if _is_out_of_scale(shape, work, by_volume):
        status = graver(work, status, codes.OUT_OF_SCALE)
    if _misses_late_starters(batch, t, shape, work):
        status = graver(work, status, codes.UNRESERVED_ORIGIN)
    return status
