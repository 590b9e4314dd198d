"""The last step of every method: add up a triangle's reserve, check it, and copy its figures out of the workspace."""

import numpy as np

from ..arrays import Floats
from ..jit import inline
from . import status as codes
from .plausibility import check
from .triangles import IMPLIED, RESERVE, Projection, Shape, Triangles, Workspace, graver, observed, periods


@inline
def _copy_out(figures: Floats, count: int, fitted: bool, out: Floats, at: int) -> None:
    for figure in range(out.shape[1]):
        for i in range(count):
            out[np.uint64(at + i), figure] = figures[figure, i] if fitted else np.nan


@inline
def _has_stale_origin(shape: Shape, work: Workspace) -> bool:
    stale = False
    for j in range(shape.origins):
        if work.last[j] < observed(shape, j) - 1:
            stale = True
    return stale


@inline
def store(
    batch: Triangles, t: int, shape: Shape, work: Workspace, status: int, by_volume: bool, out: Projection
) -> None:
    """An origin's reserve is the sum of its fitted increments after the latest known age.

    `by_volume` says that the method uses the volumes.
    """
    total = 0.0
    for j in range(shape.origins if status < codes.FAILED else 0):
        reserve = 0.0
        for s in range(work.last[j] + 1, shape.width):
            reserve += work.fitted[j, np.uint64(s)]
        work.by_origin[RESERVE, j] = reserve
        total += reserve
    work.by_triangle[RESERVE] = total
    if not np.isfinite(total):
        status = codes.OVERFLOW
    if status < codes.FAILED:
        status = check(batch, t, shape, work, by_volume, status)
    if shape.origins == 1 and total == 0:
        status = graver(work, status, codes.ONE_ORIGIN)
    if shape.note == codes.EMPTY_ORIGIN and _has_stale_origin(shape, work):  # the triangle's note holds one of the two
        status = graver(work, status, codes.STALE)
    out.status[t] = graver(work, status, shape.note)
    out.notes[t] = work.notes[0]
    fitted = out.status[t] < codes.FAILED
    for figure in range(out.by_triangle.shape[1]):
        out.by_triangle[t, figure] = work.by_triangle[figure] if fitted else np.nan
    for figure in range(IMPLIED):
        out.implied[t, figure] = work.implied[figure] if fitted else np.nan
    if len(out.by_origin):
        _copy_out(work.by_origin, shape.origins, fitted, out.by_origin, batch.row_at[t])
    if len(out.fitted_at) == 1:  # no detail was asked for
        return
    _copy_out(work.by_age, shape.width, fitted, out.by_age, out.age_at[t])
    _copy_out(work.by_period, periods(shape), fitted, out.by_period, out.period_at[t])
    for j in range(shape.origins):
        for s in range(shape.width):
            out.fitted[out.fitted_at[t] + j * shape.width + s] = work.fitted[j, s] if fitted else np.nan
