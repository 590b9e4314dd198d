"""Conjugate pairs. A unit of weight with the mean x has the variance v[0] + v[1] x + v[2] x^2."""

import numpy as np

from ..arrays import Flags, Floats, Floats2D, Ints, ReadOnlyFloats
from ..jit import inline, kernel
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from . import status as codes
from .buhlmann import find_within, pooled_mean, squares_between, totals_of

COLLECTIVE, WITHIN, BETWEEN, BETWEEN_RAW, K, RISKS, TOTAL_WEIGHT = range(7)
NAMES = ("collective", "within", "between", "between_raw", "k", "risks", "weight")


@kernel
def outside(ratio: Floats, weight: ReadOnlyFloats, least: float, most: float, whole: bool, out: Flags) -> None:
    """Flag the ratios out of range, and if `whole` the losses that are no counts. NaN is not flagged."""
    for i in range(len(ratio)):
        loss = ratio[i] * weight[i]
        out[i] = (ratio[i] < least) | (ratio[i] > most) | (whole & (abs(loss - np.rint(loss)) > 1e-6 * (1 + loss)))


@inline
def _fit(moments: Floats, own: slice, linear: float, square: float, comm: int, out: Floats) -> int:
    """Only the normal has neither a linear nor a square term, and its constant one is `within`."""
    weight, mean, constant, status = moments[WEIGHT][own], moments[MEAN][own], 0.0, codes.OK
    risks, total, overall, cross = totals_of(weight, mean, comm)
    out[RISKS], out[TOTAL_WEIGHT], collective, raw, k = risks, total, out[COLLECTIVE], out[BETWEEN], out[K]
    if linear == square == 0:
        status, constant = find_within(
            weight, moments[SQUARES][own], moments[COUNT][own], 0.0, False, out[WITHIN], comm
        )
    free, stated = np.isnan(raw) and np.isnan(k), not np.isnan(raw)
    if risks == 0 and (free or np.isnan(collective)):
        return codes.NO_DATA
    if status or (free and risks < 2):
        return status or codes.ONE_RISK
    usual = constant + overall * (linear + square * overall)
    if free:
        span = 2 * cross / total + (risks - 1) * square
        if not span > 1e-9 * total:
            return codes.NO_PRIOR
        raw = (squares_between(weight, mean, overall, comm) - (risks - 1) * usual) / span
    if np.isnan(k):
        k = usual / raw + square if raw > 0 else np.inf
    if np.isnan(collective):
        collective = pooled_mean(weight, mean, overall, k, 1.0, comm)[0] if 0 <= k < np.inf else overall
    unit = constant + collective * (linear + square * collective)
    if stated and raw > 0:
        k = unit / raw + square
    between = raw if stated else 0.0 if k == np.inf else np.inf if k <= square else unit / (k - square) if unit else raw
    out[COLLECTIVE], out[BETWEEN], out[K], out[BETWEEN_RAW] = collective, between, k, raw if free else between
    out[WITHIN] = unit + (square * between if square else 0.0)
    if np.isnan(k + collective + between):
        return codes.OVERFLOW
    if unit < 0 or ((linear or square) and between > 0 and not (k > 0 and unit > 0 and (collective > 0))):
        return codes.NO_PRIOR
    return codes.OK if between > 0 else codes.NO_BETWEEN


@kernel
def estimate(
    moments: Floats2D,
    edges: Ints,
    linear: float,
    square: float,
    comm: int,
    start: int,
    stop: int,
    out: Floats2D,
    status: Ints,
) -> None:
    """Fill in by moments the parameters that are NaN. K is within over between."""
    for p in range(start, stop):
        status[p] = _fit(moments, slice(edges[p], edges[p + 1]), linear, square, comm, out[p])
