"""Limited fluctuation: a standard for full credibility, and the square-root rule."""

import numpy as np

from ..arrays import Floats, Floats2D, Ints
from ..jit import kernel
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from . import status as codes
from .buhlmann import find_within, totals_of

COLLECTIVE, WITHIN, STANDARD, RISKS, TOTAL_WEIGHT = range(5)
NAMES = ("collective", "within", "standard", "risks", "weight")


@kernel
def estimate(
    moments: Floats2D,
    edges: Ints,
    claims: float,
    poisson: bool,
    comm: int,
    start: int,
    stop: int,
    out: Floats2D,
    status: Ints,
) -> None:
    """Fill in the parameters that are NaN. `claims` is the standard for a Poisson count."""
    for p in range(start, stop):
        a, b, own = edges[p], edges[p + 1], out[p]
        weight = moments[WEIGHT][a:b]
        own[RISKS], own[TOTAL_WEIGHT], overall, _ = totals_of(weight, moments[MEAN][a:b], comm)
        mean = own[COLLECTIVE] = overall if np.isnan(own[COLLECTIVE]) else own[COLLECTIVE]
        found, own[WITHIN] = find_within(
            weight, moments[SQUARES][a:b], moments[COUNT][a:b], mean, poisson, own[WITHIN], comm
        )
        if np.isnan(own[STANDARD]):
            own[STANDARD] = claims * (own[WITHIN] / mean) / mean
            status[p] = found or codes.ZERO_MEAN * (mean == 0) or codes.OVERFLOW * (not np.isfinite(own[STANDARD]))
        if np.isnan(mean):
            status[p] = codes.NO_DATA


@kernel
def apply(
    moments: Floats2D,
    edges: Ints,
    parameters: Floats2D,
    manual: Floats,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Fill rows z and premium of `out` for the risks start..stop, from portfolio `first` on."""
    weight, mean = moments[WEIGHT], moments[MEAN]
    for p in range(first, len(parameters)):
        if edges[p] >= stop:
            break
        standard = parameters[p, STANDARD]
        for j in range(np.uint64(max(start, edges[p])), np.uint64(min(stop, edges[p + 1]))):
            z = min(np.sqrt(weight[j] / standard), 1.0) if weight[j] > 0 else 0.0
            out[0, j], out[1, j] = z, z * mean[j] + (1 - z) * manual[j]
