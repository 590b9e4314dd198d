"""A batch of triangles, and the workspace into which every method loads one of them.

Origin j of a triangle reaches age s in the period j * step + s, counted from the start of its first origin.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats, Floats2D, Ints
from ..jit import inline, kernel
from . import status as codes

RESERVE = 0  # the first figure of every method, by origin and by triangle
FIGURES = 8
FROM_TRIANGLE, FROM_POOL, FROM_ACTUARY = range(3)  # where the development at an age comes from
IMPLIED_TAIL, IMPLIED_LOSS_RATIO, IMPLIED_GROWTH, CURVE_INTERCEPT, CURVE_SLOPE, IMPLIED = range(6)


class Triangles(NamedTuple):
    """Triangles of different sizes in one array, in the form in which they were given. NaN is unknown.

    From `cell_at[t]` on, triangle t stores origin after origin: at most `stored[t]` ages each, and none after the
    period `span[t]`. Increments at later ages are zero.
    Its origins have their entries of `volume`, `last` (the latest known age) and `latest` from `row_at[t]` on.
    `reach` is the period of its valuation, and amounts up to `noise` are what rounding leaves of zero.
    """

    cells: Floats
    cell_at: Ints
    stored: Ints
    span: Ints
    origins: Ints
    ages: Ints
    reach: Ints
    noise: Floats
    row_at: Ints
    volume: Floats
    last: Codes
    latest: Floats
    total: Floats
    note: Ints
    step: int
    cumulative: bool


class Projection(NamedTuple):
    """A row of figures per triangle; unless empty, also per origin, age and period, and every cell's fit.

    `width` is the number of ages projected, which a tail or a given pattern makes more than those observed.
    `implied` has what each triangle's own data show of the things that a default assumes, and the line of its
    tail curve; or NaN. `notes` has a bit for every status that applies.
    """

    status: Ints
    notes: Ints
    width: Ints
    implied: Floats2D
    by_triangle: Floats2D
    by_origin: Floats2D
    by_age: Floats2D
    age_at: Ints
    by_period: Floats2D
    period_at: Ints
    fitted: Floats
    fitted_at: Ints


class GivenByAge(NamedTuple):
    """Numbers by age from outside: `length[t]` of them, `stride[t]` apart, from `at[t]` on.

    NaN asks for an estimate, and a length of -1 says that triangle t should have had numbers and has none.
    """

    values: Floats
    at: Ints
    stride: Ints
    length: Ints


class Shape(NamedTuple):
    origins: int
    ages: int
    width: int
    reach: int
    step: int
    noise: float
    note: int


class Workspace(NamedTuple):
    """Room for any one triangle of a block. The by_ arrays have a row per figure, and `notes` has one entry."""

    cells: Floats2D
    last: Ints
    latest: Floats
    volume: Floats
    source: Ints
    notes: Ints
    implied: Floats
    fitted: Floats2D
    by_triangle: Floats
    by_origin: Floats2D
    by_age: Floats2D
    by_period: Floats2D
    spare: Floats2D


@inline
def zero_if_noise(amount: float, noise: float) -> float:
    return 0.0 if abs(amount) <= noise else amount


@inline
def graver(work: Workspace, status: int, other: int) -> int:
    """The graver of two statuses. Both are noted, so that it does not hide the other."""
    work.notes[0] |= (1 << status) | (1 << other)
    return max(status, other)


@inline
def given_at(given: GivenByAge, t: int, age: int) -> float:
    return given.values[given.at[t] + age * given.stride[t]] if age < given.length[t] else np.nan


@inline
def periods(shape: Shape) -> int:
    """From the first origin's first to the last that has a cell, past or projected."""
    return max((shape.origins - 1) * shape.step + shape.width, shape.reach + 1)


@inline
def observed(shape: Shape, origin: int) -> int:
    """How many of an origin's ages lie in the past."""
    return min(shape.reach - origin * shape.step + 1, shape.ages)


@inline
def shape_of(batch: Triangles, t: int, width: int) -> Shape:
    return Shape(batch.origins[t], batch.ages[t], width, batch.reach[t], batch.step, batch.noise[t], batch.note[t])


@inline
def stored_ages(batch: Triangles, t: int, origin: int) -> int:
    """How many ages of an origin are stored."""
    return int(min(batch.stored[t], batch.span[t] - origin * batch.step + 1))


def stored_before(batch: Triangles, t: Ints, origin: Ints) -> Ints:
    """The sum of `stored_ages` over the earlier origins."""
    stored, first = batch.stored[t], batch.span[t] + 1
    full = np.clip((first - stored) // batch.step + 1, 0, origin)
    return np.asarray(full * stored + (origin - full) * (2 * first - batch.step * (origin + full - 1)) // 2)


@inline
def note_latest(batch: Triangles, t: int) -> bool:
    """Fill in `last`, `latest`, its `total`, and `note`. An origin without a known cell has had no losses yet.

    Returns whether some origin's running totals stop before the last diagonal.
    """
    stale = False
    shape, note, claims, total, at = shape_of(batch, t, 0), codes.OK, False, 0.0, batch.cell_at[t]
    for j in range(shape.origins):
        last, latest, count = -1, 0.0, min(observed(shape, j), batch.stored[t])
        for s in range(count - 1 if batch.cumulative else -1, -1, -1):
            amount = batch.cells[np.uint64(at + s)]
            claims |= abs(amount) > 0
            if last < 0 and not np.isnan(amount):
                last, latest = s, amount
            if claims and last >= 0:
                break
        for s in range(0 if batch.cumulative else count):
            amount = batch.cells[np.uint64(at + s)]
            claims |= abs(amount) > 0
            note, latest = (
                (codes.GAPS, latest) if np.isnan(amount) else (note, zero_if_noise(latest + amount, shape.noise))
            )
        stale |= 0 <= last < observed(shape, j) - 1
        if last < 0:
            last, note = observed(shape, j) - 1, codes.EMPTY_ORIGIN if batch.cumulative else note
        batch.last[batch.row_at[t] + j], batch.latest[batch.row_at[t] + j] = last, latest
        total, at = total + latest, at + stored_ages(batch, t, j)
    batch.total[t] = total if shape.origins else np.nan
    note = max(note, codes.STALE * stale) if claims else codes.NO_CLAIMS
    batch.note[t] = note if shape.origins else codes.NO_DATA
    return stale and claims


@kernel
def find_latest(batch: Triangles, start: int, stop: int) -> None:
    for t in range(start, stop):
        note_latest(batch, t)


def spans(batch: Triangles, width: Ints, rows: slice = slice(None)) -> Ints:
    """`periods` for many triangles."""
    return np.asarray(np.maximum((batch.origins[rows] - 1) * batch.step + width[rows], batch.reach[rows] + 1).clip(0))


def workspace(batch: Triangles, start: int, stop: int, out: Projection) -> Workspace:
    rows, figures = slice(start, stop), max(FIGURES, out.by_triangle.shape[1])
    origins, width, span = (
        one.max(initial=1) for one in (batch.origins[rows], out.width[rows], spans(batch, out.width, rows))
    )
    return Workspace(
        cells=np.empty((origins, width)),
        last=np.empty(origins, np.int64),
        latest=np.empty(origins),
        volume=np.empty(origins),
        source=np.empty(width, np.int64),
        notes=np.empty(1, np.int64),
        implied=np.empty(IMPLIED),
        fitted=np.empty((origins, width)),
        by_triangle=np.empty(figures),
        by_origin=np.empty((figures, origins)),
        by_age=np.empty((FIGURES, width)),
        by_period=np.empty((FIGURES, span)),
        spare=np.empty((FIGURES, span)),
    )


@inline
def load(batch: Triangles, t: int, cumulative: bool, work: Workspace, out: Projection) -> Shape:
    """Put the past cells of triangle t into `work`, as cumulative amounts or as increments."""
    shape, row, at = shape_of(batch, t, out.width[t]), batch.row_at[t], np.uint64(batch.cell_at[t])
    for j in range(shape.origins):
        work.last[j], work.latest[j] = batch.last[row + j], batch.latest[row + j]
        work.volume[j] = batch.volume[row + j] if len(batch.volume) else 1.0
        stored, before = np.uint64(stored_ages(batch, t, j)), 0.0
        for s in range(np.uint64(observed(shape, j))):
            amount = batch.cells[at + np.uint64(s)] if s < stored else np.nan if batch.cumulative else 0.0
            if cumulative and not batch.cumulative:
                before = amount = zero_if_noise(before + amount, shape.noise)
            elif batch.cumulative and not cumulative:
                before, amount = amount, zero_if_noise(amount - before, shape.noise)
            work.cells[np.uint64(j), s] = amount
        at += stored
    for figure in range(len(work.by_triangle)):
        work.by_triangle[figure] = np.nan
    for figure in range(IMPLIED):
        work.implied[figure] = np.nan
    for s in range(shape.width):
        work.source[s] = FROM_TRIANGLE
    work.notes[0] = 0
    return shape


@inline
def screen_volumes(shape: Shape, work: Workspace) -> int:
    """An origin with neither volume nor claims is passed over. Any other needs a positive volume."""
    for j in range(shape.origins):
        volume = work.volume[j]
        if np.isnan(volume):
            return codes.MISSING_VOLUME
        if np.isinf(volume):
            return codes.VARYING_VOLUME
        if volume < 0:
            return codes.NEGATIVE_VOLUME
        for s in range(observed(shape, j) if volume == 0 else 0):
            if abs(work.cells[j, s]) > 0:
                return codes.ZERO_VOLUME
    return codes.OK
