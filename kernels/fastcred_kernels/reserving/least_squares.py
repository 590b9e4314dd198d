"""De Vylder's least squares: an increment is its origin's level times its age's share."""

import numpy as np

from ..arrays import Floats
from ..jit import inline, kernel
from . import status as codes
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, load, observed

LEVEL, SHARE, ITERATIONS = 1, 0, 1  # of by_origin, by_age and by_triangle
PRODUCTS, SQUARES, STEP, ORIGIN_LINKED, AGE_LINKED = range(5)  # rows of spare
TOLERANCE, LEAST_SHARE, MOST_ITERATIONS = 1e-12, 1e-9, 10_000


@inline
def _connected(shape: Shape, work: Workspace) -> bool:
    """Whether known cells link every origin that has a future to every age in it."""
    origin_linked, age_linked = work.spare[ORIGIN_LINKED], work.spare[AGE_LINKED]
    for s in range(shape.ages):
        age_linked[s] = 0
    for j in range(shape.origins):
        origin_linked[j] = 0
    age_linked[shape.ages - 1], spreading = 1, True
    while spreading:
        spreading = False
        for j in range(shape.origins):
            for s in range(observed(shape, j)):
                if origin_linked[j] != age_linked[s] and not np.isnan(work.cells[j, s]):
                    origin_linked[j], age_linked[s], spreading = 1, 1, True
    for j in range(shape.origins):
        empty = shape.note != codes.GAPS and work.latest[j] == 0
        for s in range(work.last[j] + 1, shape.ages):
            if not (age_linked[s] and origin_linked[j]) and not empty:
                return False
    return True


@inline
def _sweep(shape: Shape, work: Workspace, share: Floats, level: Floats) -> float:
    """The levels for these shares, and the sums that give the next. Returns the least share that a level rests on."""
    products, squares, least = work.spare[PRODUCTS], work.spare[SQUARES], 1.0
    for s in range(shape.ages):
        products[s] = squares[s] = 0
    for j in range(shape.origins):
        top = bottom = 0.0
        for s in range(observed(shape, j)):
            top, bottom = top + work.cells[j, s] * share[s], bottom + work.fitted[j, s] * share[s] * share[s]
        level[j] = own = top / bottom if bottom > 0 else 0.0
        least = min(least, bottom) if top != 0 else least
        for s in range(observed(shape, j)):
            products[s] += work.cells[j, s] * own
            squares[s] += work.fitted[j, s] * own * own
    return float(np.sqrt(least))


@inline
def _alternate(shape: Shape, work: Workspace) -> int:
    """The number of sweeps, or -1. Once steps shrink by a steady ratio, all the rest of them are taken at once."""
    share, level, step = work.by_age[SHARE], work.by_origin[LEVEL], work.spare[STEP]
    products, squares = work.spare[PRODUCTS], work.spare[SQUARES]
    for s in range(shape.ages):
        share[s], step[s] = 1.0, 0.0
    previous_size = previous_ratio = np.nan
    for iteration in range(1, MOST_ITERATIONS + 1):
        least = _sweep(shape, work, share, level)
        norm = change = size = along = 0.0
        for s in range(shape.ages):
            products[s] = products[s] / squares[s] if squares[s] > 0 else 0.0
            norm += abs(products[s])
        if norm == 0:  # every origin adds up to nothing, so start from the largest cells instead
            for j in range(shape.origins):
                for s in range(observed(shape, j)):
                    products[s] = max(products[s], work.cells[j, s])
                    norm = max(norm, products[s])
        for s in range(shape.ages):
            moved = products[s] / norm - share[s]
            change, size, along = max(change, abs(moved)), size + moved * moved, along + moved * step[s]
            share[s], step[s] = share[s] + moved, moved
        # Without a minimum, early shares creep toward zero and levels grow for ever. So steps count against those.
        if least < LEAST_SHARE:
            return -1
        if not change > TOLERANCE * min(100 * least, 1.0):
            _sweep(shape, work, share, level)
            return iteration
        ratio = along / previous_size
        if 0 < ratio < 1 and abs(ratio - previous_ratio) < 0.1 * (1 - ratio):
            for s in range(shape.ages):
                share[s] += step[s] * ratio / (1 - ratio)
            size = np.nan
        previous_size, previous_ratio = size, ratio
    return -1


@inline
def _fit(shape: Shape, work: Workspace) -> int:
    share, level, gaps = work.by_age[SHARE], work.by_origin[LEVEL], False
    for j in range(shape.origins):
        for s in range(observed(shape, j)):
            gaps |= np.isnan(work.cells[j, s])
    if gaps and not _connected(shape, work):
        return codes.NOT_CONNECTED
    claims = False
    for j in range(shape.origins):  # while sweeping, `fitted` says which cells are known
        for s in range(observed(shape, j)):
            known = not np.isnan(work.cells[j, s])
            work.fitted[j, s], work.cells[j, s] = known, work.cells[j, s] if known else 0.0
            claims |= work.cells[j, s] != 0
    work.by_triangle[ITERATIONS] = iterations = _alternate(shape, work) if claims else 0
    if iterations < 0:
        return codes.NO_CONVERGENCE
    total, status = 0.0, codes.OK
    for s in range(shape.ages):
        share[s] = share[s] if claims else 0.0
        total += share[s]
    for j in range(shape.origins):
        level[j] = level[j] if claims else 0.0
        for s in range(shape.ages):
            work.fitted[j, s] = level[j] * share[s]
            if s > work.last[j] and level[j] != 0 and work.spare[SQUARES, s] == 0:
                status = codes.NO_EXPERIENCE
        level[j] *= total
    for s in range(shape.ages):
        share[s] /= total
    return status


@kernel
def least_squares(batch: Triangles, work: Workspace, start: int, stop: int, out: Projection) -> None:
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        store(batch, t, shape, work, _fit(shape, work), False, out)
