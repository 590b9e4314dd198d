"""Bornhuetter-Ferguson, Benktander and Cape Cod: an expected loss, spread over the chain ladder's pattern."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..jit import inline, kernel
from . import status as codes
from .links import DEVELOPED, FACTOR, IDLE, SHARE, FactorRule, select_factors
from .storing import store
from .triangles import IMPLIED_LOSS_RATIO, Projection, Shape, Triangles, Workspace, load, screen_volumes

LOSS_RATIO = 2  # of by_triangle
OWN_RATIO, TRENDED_RATIO = 1, 2  # rows of by_origin


class Expectation(NamedTuple):
    """The loss ratio of each origin if `ratios` has any, or else `loss_ratio`, or with NaN Cape Cod's.

    `growth` is the trend factor, and `decay` the weight, from one origin to the next.
    """

    loss_ratio: float
    ratios: Floats
    growth: float
    decay: float
    iterations: int


@inline
def _generalised_cape_cod(shape: Shape, work: Workspace, growth: float, decay: float) -> None:
    """Gluck's ratio for each origin: of trended losses to used volume, with weights that fall with the distance."""
    for j in range(shape.origins):
        paid = used = 0.0
        for k in range(shape.origins):
            if work.volume[k] > 0:
                weight = decay ** abs(j - k)
                paid += weight * work.latest[k] * growth ** (shape.origins - 1 - k)
                used += weight * work.volume[k] * work.by_age[DEVELOPED, work.last[k]]
        work.by_origin[TRENDED_RATIO, j] = paid / used if paid else 0.0
        work.by_origin[OWN_RATIO, j] = work.by_origin[TRENDED_RATIO, j] / growth ** (shape.origins - 1 - j)


@inline
def _blend(shape: Shape, work: Workspace, expected: Expectation, row: int) -> int:
    status, paid, used, loss_ratio = codes.OK, 0.0, 0.0, expected.loss_ratio
    for j in range(shape.origins):
        if work.volume[j] > 0:
            for s in range(work.last[j], shape.width - 1):
                if not work.by_age[FACTOR, s] > 0:
                    return codes.NO_FACTOR if np.isnan(work.by_age[FACTOR, s]) else codes.NO_PATTERN
                if work.by_age[IDLE, s]:
                    status = codes.NO_EXPERIENCE
            paid, used = paid + work.latest[j], used + work.volume[j] * work.by_age[DEVELOPED, work.last[j]]
    work.implied[IMPLIED_LOSS_RATIO] = paid / used if paid else 0.0
    if np.isnan(loss_ratio):
        loss_ratio = work.implied[IMPLIED_LOSS_RATIO]
    elif status == codes.NO_EXPERIENCE and shape.note == codes.NO_CLAIMS:
        return codes.NO_PATTERN
    for j in range(shape.origins):
        work.by_origin[OWN_RATIO, j] = expected.ratios[row + j] if len(expected.ratios) else loss_ratio
        if len(expected.ratios) and np.isnan(expected.ratios[row + j]) and work.volume[j] > 0:
            return codes.NO_LOSS_RATIO
    if expected.growth != 1 or expected.decay != 1:
        _generalised_cape_cod(shape, work, expected.growth, expected.decay)
    elif len(expected.ratios) == 0:
        work.by_triangle[LOSS_RATIO] = loss_ratio
    for j in range(shape.origins):
        ultimate = work.by_origin[OWN_RATIO, j] * work.volume[j] if work.volume[j] > 0 else 0.0
        for _ in range(expected.iterations - 1 if work.volume[j] > 0 else 0):
            ultimate = work.latest[j] + (1 - work.by_age[DEVELOPED, work.last[j]]) * ultimate
        for s in range(shape.width):
            work.fitted[j, s] = ultimate * work.by_age[SHARE, s] if ultimate else 0.0
    return status if np.isfinite(loss_ratio) else codes.NO_PATTERN


@kernel
def expected_loss(
    batch: Triangles, rule: FactorRule, expected: Expectation, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Bornhuetter-Ferguson with one iteration, and Benktander with more."""
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        status = max(screen_volumes(shape, work), select_factors(batch, t, shape, work, rule, False))
        if status < codes.FAILED:
            status = _blend(shape, work, expected, batch.row_at[t])
        store(batch, t, shape, work, status, True, out)
