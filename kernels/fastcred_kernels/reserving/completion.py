"""From a method's fitted cells: the completed triangle, and how well it fits."""

import numpy as np

from ..arrays import Codes2D, Floats, Floats2D, Floats3D, Ints
from ..jit import inline, kernel
from .triangles import Projection, Triangles, Workspace, load, observed

INCREMENT, CUMULATIVE = range(2)
STATE, TRIANGLE, ORIGIN, AGE, PERIOD, PLACES = range(6)
OBSERVED, UNKNOWN, FUTURE = range(3)


@inline
def period_of(batch: Triangles, t: int, origin: int, age: int) -> int:
    """The period of a cell. What lies beyond the observed ages falls no earlier than the period after the valuation."""
    period = origin * batch.step + age
    return int(max(period, batch.reach[t] + 1) if age >= batch.ages[t] else period)


@kernel
def complete(
    batch: Triangles, cells: Floats2D, places: Codes2D, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Fill the rows of `cells` with the data and then the projection, and those of `places` with where each cell lies.

    Each row is laid out like `out.fitted`.
    """
    for t in range(start, stop):
        for row in range(2):
            shape = load(batch, t, row == CUMULATIVE, work, out)
            for j in range(shape.origins):
                at, amount = out.fitted_at[t] + j * shape.width, work.latest[j]
                for s in range(shape.width):
                    i = np.uint64(at + s)
                    if s > work.last[j]:
                        amount += out.fitted[i]
                        cells[row, i] = amount if row == CUMULATIVE else out.fitted[i]
                    else:
                        cells[row, i] = work.cells[j, s]
                    if (row == CUMULATIVE) == batch.cumulative:
                        past = s < observed(shape, j)
                        places[STATE, i] = FUTURE if not past else UNKNOWN if np.isnan(work.cells[j, s]) else OBSERVED
                        places[TRIANGLE, i], places[ORIGIN, i], places[AGE, i] = t, j, s
                        places[PERIOD, i] = period_of(batch, t, j, s)


@kernel
def running_totals(
    batch: Triangles, at: Ints, cells: Floats, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Write each triangle's cumulative past from at[t] on, with room for all its ages in every origin."""
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        for j in range(shape.origins):
            for s in range(observed(shape, j)):
                cells[at[t] + j * shape.ages + s] = work.cells[j, s]


@kernel
def compare(
    batch: Triangles,
    before: Triangles,
    foreseen: Projection,
    held: Floats3D,
    fit: Floats,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Hold `out` against the past, and `foreseen`, made from the triangles as they stood `before`, against the rest.

    fit[t] gets the root mean squared error of the past. held[:, row, k] gets the actual and the predicted
    increment of an origin in the k-th period held out, where there are both.
    """
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        squares = count = 0.0
        for j in range(shape.origins):
            for s in range(observed(shape, j)):
                actual, k = work.cells[j, s], j * shape.step + s - before.reach[t] - 1
                if np.isnan(actual):
                    continue
                squares, count = squares + (actual - out.fitted[out.fitted_at[t] + j * shape.width + s]) ** 2, count + 1
                if k >= 0 and j < before.origins[t] and s < before.ages[t]:
                    held[0, batch.row_at[t] + j, k] = actual
                    held[1, batch.row_at[t] + j, k] = foreseen.fitted[foreseen.fitted_at[t] + j * foreseen.width[t] + s]
        fit[t] = np.sqrt(squares / count)
