"""The best linear forecast under any means and covariances.

Risks are solved side by side in lanes, which vectorise. A shorter history is padded with observations of nothing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2D, Floats3D, Ints, Ints2D
from ..jit import inline, kernel
from .histories import HistoryArrays

WEIGHT, MEAN, Z, COMPLEMENT, PREMIUM, MSE = range(6)
LANES = 32


class Covariances(NamedTuple):
    """For each portfolio: its periods in order, the last being the one to price; their means and covariances."""

    periods: Floats2D
    means: Floats2D
    covariance: Floats3D
    within: Floats


class Scratch(NamedTuple):
    """For histories of up to n cells: `factor` is (n + 1, n, LANES), and `places` and `noise` are (n, LANES)."""

    factor: Floats3D
    places: Ints2D
    noise: Floats2D


@inline
def _take(out: Floats, one: Floats, other: Floats) -> None:
    for lane in range(len(out)):
        out[lane] -= one[lane] * other[lane]


@inline
def _solve(scratch: Scratch, covariance: Floats, size: int) -> None:
    """The coefficients, in row `size` of the factor. The row of the target is eliminated along with the others."""
    factor, places, noise = scratch
    target = len(covariance) - 1
    for k in range(size):
        for i in range(k, size + 1):
            entry = factor[i, k]
            for lane in range(LANES):
                row, column = places[i, lane] if i < size else target, places[k, lane]
                entry[lane] = covariance[np.uint64(row), np.uint64(column)] if min(row, column) >= 0 else 0.0
            for m in range(k):
                _take(entry, factor[i, m], factor[k, m])
            pivot = noise[k]  # becomes one over the factor's diagonal
            if i == k:
                for lane in range(len(entry)):
                    pivot[lane] = 1 / np.sqrt(entry[lane] + pivot[lane])
            for lane in range(len(entry)):
                entry[lane] *= pivot[lane]
    for k in range(size - 1, -1, -1):
        entry, pivot = factor[size, k], noise[k]
        for i in range(k + 1, size):
            _take(entry, factor[i, k], factor[size, i])
        for lane in range(len(entry)):
            entry[lane] *= pivot[lane]


@kernel
def forecast(
    histories: HistoryArrays,
    edges: Ints,
    law: Covariances,
    scratch: Scratch,
    coefficients: Floats,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Price the risks start..stop. One with a period that the law lacks gets the weight NaN.

    `coefficients` has a place per cell, or none. Lanes whose equations have not changed keep their solution.
    """
    periods, ratio, weight, begin, end = histories
    (factor, places, noise), target = scratch, law.periods.shape[1] - 1
    for p in range(first, len(edges) - 1):
        if edges[p] >= stop:
            break
        listed, means, covariance, within = law.periods[p], law.means[p], law.covariance[p], law.within[p]
        solved, last = -1, min(stop, edges[p + 1])
        for group in range(max(start, edges[p]), last, LANES):
            size = 0
            for risk in range(group, min(group + LANES, last)):
                size = max(size, end[risk] - begin[risk])
            same = size == solved and within == 0
            for lane in range(LANES):
                j, place = np.uint64(min(group + lane, last - 1)), 0
                for i in range(size):
                    cell, found = np.uint64(begin[j] + i), -1
                    if begin[j] + i < end[j]:
                        while place < target and listed[np.uint64(place)] != periods[cell]:
                            place += 1
                        found, place = place if place < target else -1, place + 1
                    same &= places[i, lane] == found
                    places[i, lane], noise[i, lane] = found, within / weight[cell] if found >= 0 else 1.0
            if not same:
                _solve(scratch, covariance, size)
                solved = size
            for lane in range(min(LANES, last - group)):
                j = np.uint64(group + lane)
                total, loss, z, premium, error = 0.0, 0.0, 0.0, means[target], covariance[target, target]
                for i in range(end[j] - begin[j]):
                    cell, own, at = np.uint64(begin[j] + i), factor[size, i, lane], np.uint64(max(places[i, lane], 0))
                    total += weight[cell] if places[i, lane] >= 0 else np.nan
                    loss, z = loss + weight[cell] * ratio[cell], z + own
                    premium, error = premium + own * (ratio[cell] - means[at]), error - own * covariance[target, at]
                    if len(coefficients):
                        coefficients[cell] = own
                out[WEIGHT, j], out[MEAN, j], out[Z, j] = total, loss / total, z
                out[COMPLEMENT, j], out[PREMIUM, j], out[MSE, j] = means[target], premium, max(error, 0.0)
