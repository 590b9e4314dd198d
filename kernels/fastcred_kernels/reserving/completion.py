"""From a method's fitted cells: the completed triangle, its payments by calendar period, and how well it fits."""

import numpy as np

from ..arrays import Codes2D, Floats, Floats2D, Floats3D, Ints
from ..jit import inline, kernel
from .status import FAILED
from .triangles import RESERVE, Projection, Triangles, Workspace, load, observed

INCREMENT, CUMULATIVE = range(2)
STATE, TRIANGLE, ORIGIN, AGE, PERIOD, PLACES = range(6)
OBSERVED, UNKNOWN, FUTURE = range(3)


@inline
def _period(batch: Triangles, t: int, origin: int, age: int) -> int:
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
                        places[PERIOD, i] = _period(batch, t, j, s)


@kernel
def cash_flows(
    batch: Triangles, at: Ints, payments: Floats, due: Ints, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Add each projected cell to payments[at[t] + its period], and count it in `due`."""
    for t in range(start, stop):
        for j in range(batch.origins[t]):
            for s in range(batch.last[batch.row_at[t] + j] + 1, out.width[t]):
                period = _period(batch, t, j, s)
                payments[at[t] + period] += out.fitted[out.fitted_at[t] + j * out.width[t] + s]
                due[at[t] + period] += 1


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
def spread(
    batch: Triangles, shares: Floats, share_at: Ints, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Spread each origin's reserve over its future ages, by the positive shares of a pattern.

    It is spread evenly where the pattern is unknown, and falls in the next age where nothing of the pattern is left.
    """
    for t in range(start, stop):
        width, known = out.width[t], share_at[t + 1] - share_at[t]
        for j in range(batch.origins[t]):
            row, at, total = batch.row_at[t] + j, out.fitted_at[t] + j * width, 0.0
            for s in range(width):
                share = shares[share_at[t] + s] if s < known else 0.0
                share = 1.0 if np.isnan(share) else max(share, 0.0)
                out.fitted[at + s] = share if s > batch.last[row] else np.nan
                total += share if s > batch.last[row] else 0.0
            for s in range(batch.last[row] + 1, width):
                at_once = 1.0 if s == batch.last[row] + 1 else 0.0
                share = out.fitted[at + s] / total if 0 < total < np.inf else at_once
                out.fitted[at + s] = share * out.by_origin[row, RESERVE]


@kernel
def discount(
    batch: Triangles, factors: Floats, values: Floats, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Each origin's projected cells, each times the factor for its number of periods after the valuation."""
    for t in range(start, stop):
        for j in range(batch.origins[t]):
            row = batch.row_at[t] + j
            values[row] = 0.0 if out.status[t] < FAILED else np.nan
            for s in range(batch.last[row] + 1, out.width[t]):
                ahead = max(_period(batch, t, j, s) - batch.reach[t], 0)
                values[row] += factors[ahead] * out.fitted[out.fitted_at[t] + j * out.width[t] + s]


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
