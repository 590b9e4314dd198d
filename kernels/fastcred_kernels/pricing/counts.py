"""Ivanova's claim counts with overlapping components: autocovariances, and the best linear forecast.

A weight is a number of units at risk, of which two periods share as many as the smaller has.
"""

import numpy as np

from ..arrays import Floats, Floats2D, Floats3D, Ints
from ..jit import inline, kernel
from . import status as codes
from .histories import HistoryArrays

WEIGHT, MEAN, COMPLEMENT, PREMIUM, MSE = range(5)
TOTAL_WEIGHT, LOSSES, FIRST = range(3)


@kernel
def add_up(histories: HistoryArrays, edges: Ints, start: int, stop: int, out: Floats2D) -> None:
    """The weight, the claims and the first period of the groups of risks start..stop."""
    periods, ratio, weight, begin, end = histories
    for p in range(start, stop):
        total, losses, first = 0.0, 0.0, np.inf
        for j in range(edges[p], edges[p + 1]):
            first = min(first, periods[begin[j]]) if end[j] > begin[j] else first
            for i in range(np.uint64(begin[j]), np.uint64(end[j])):
                total, losses = total + weight[i], losses + weight[i] * ratio[i]
        out[p, TOTAL_WEIGHT], out[p, LOSSES], out[p, FIRST] = total, losses, first


@kernel
def lagged_moments(histories: HistoryArrays, means: Floats, edges: Ints, start: int, stop: int, out: Floats3D) -> None:
    """By lag: the sum of the products of the counts' departures from the mean, and the weight that the pairs share."""
    periods, ratio, weight, begin, end = histories
    for p in range(start, stop):
        for j in range(edges[p], edges[p + 1]):
            for cell in range(begin[j], end[j]):
                i = np.uint64(cell)
                gap = weight[i] * (ratio[i] - means[p])
                for other in range(cell, begin[j] - 1, -1):
                    k = np.uint64(other)
                    lag = np.uint64(periods[i] - periods[k])
                    if lag >= out.shape[2]:
                        break
                    out[p, 0, lag] += gap * weight[k] * (ratio[k] - means[p])
                    out[p, 1, lag] += min(weight[i], weight[k])


@kernel
def levinson(autocovariance: Floats2D, at: Ints, coefficients: Floats, errors: Floats, status: Ints) -> None:
    """Levinson's recursion. Portfolio p gets its coefficients, oldest first, from at[p] up to at[p + 1]."""
    for p in range(len(errors)):
        q, c = autocovariance[p], coefficients[at[p] : at[p + 1]]
        error, size = q[0], len(c)
        for n in range(size if error > 0 else 0):
            own, gap = c[size - n :], q[n + 1] if n + 1 < len(q) else 0.0
            for i in range(min(n, len(q) - 1)):
                gap -= q[i + 1] * own[i]
            step = gap / error
            for i in range((n + 1) // 2):
                own[i], own[n - 1 - i] = own[i] - step * own[n - 1 - i], own[n - 1 - i] - step * own[i]
            c[size - n - 1], error = step, error - gap * step
            if not error > 1e-12 * q[0]:
                status[p] = max(status[p], codes.NOT_DEFINITE)
                break
        errors[p] = error


@inline
def _coefficients(
    histories: HistoryArrays, first: int, size: int, q: Floats, target: float, units: float, band: Floats
) -> float:
    """The normal equations of one history, by a banded Cholesky factor. Returns the error per unit of weight.

    Row i of `band` has the factor from its diagonal leftward, and last the coefficient of the count.
    """
    periods, weight, lags = histories.periods[first:], histories.weight[first:], len(q)
    error = q[0] / units
    for i in range(size):
        lag = target - periods[i]
        rest = q[int(lag)] * min(weight[i] / units, 1.0) if lag < lags else 0.0
        for back in range(min(i, lags - 1), -1, -1):
            k = i - back
            lag = periods[i] - periods[k]
            entry = q[int(lag)] * min(weight[i], weight[k]) if lag < lags else 0.0
            for further in range(back + 1, min(i, lags - 1) + 1):
                entry -= band[i, further] * band[k, further - back]
            band[i, back] = entry / band[k, 0] if back else np.sqrt(entry)
            rest -= band[i, back] * band[k, lags] if back else 0.0
        band[i, lags] = rest / band[i, 0]
        error -= band[i, lags] ** 2
    for i in range(size - 1, -1, -1):
        band[i, lags] /= band[i, 0]
        for back in range(1, min(i, lags - 1) + 1):
            band[i - back, lags] -= band[i, back] * band[i, lags]
    return float(error)


@kernel
def forecast(
    histories: HistoryArrays,
    edges: Ints,
    means: Floats,
    autocovariance: Floats2D,
    targets: Floats,
    floors: Floats,
    band: Floats2D,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Price the risks start..stop, of portfolio `first` on. Equal periods and weights share one solve.

    The period to forecast has the risk's latest weight, or its portfolio's floor if that is more.
    """
    periods, ratio, weight, begin, end = histories
    for p in range(first, len(means)):
        if edges[p] >= stop:
            break
        q, solved, known, error = autocovariance[p], np.uint64(0), 0, 0.0
        for j in range(max(start, edges[p]), min(stop, edges[p + 1])):
            at, size = np.uint64(begin[j]), end[j] - begin[j]
            units = max(weight[end[j] - 1], floors[p]) if size else floors[p]
            telling = size > 0 and q[0] > 0 and targets[p] - periods[end[j] - 1] < len(q)
            same = size == known
            for i in range(np.uint64(size if same else 0)):
                same &= (periods[at + i] == periods[solved + i]) & (weight[at + i] == weight[solved + i])
            if telling and not same:
                solved, known, error = at, size, _coefficients(histories, begin[j], size, q, targets[p], units, band)
            total, losses, premium = 0.0, 0.0, means[p]
            for i in range(np.uint64(size)):
                total, losses = total + weight[at + i], losses + weight[at + i] * ratio[at + i]
                premium += band[i, len(q)] * weight[at + i] * (ratio[at + i] - means[p]) if telling else 0.0
            out[WEIGHT, j], out[MEAN, j], out[COMPLEMENT, j], out[PREMIUM, j] = total, losses / total, means[p], premium
            out[MSE, j] = error if telling else q[0] / units
