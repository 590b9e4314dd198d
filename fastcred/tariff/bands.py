"""Weighted quantiles of a column that is seen only block by block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Floats

Reducer = Callable[[Callable[[Any, Any], Any], Callable[[Floats, Floats], Any]], Any]  # reduces work(values, weights)
CANDIDATES = 1 << 12


def equal_weight_cuts(over: Reducer, bands: int) -> list[float]:
    """Each cut is the least value at or below which its share of the weight lies, but none is the least of all.

    It is known to lie in (low, high]. Every round tries some of the values between, until none is left.
    """
    shares = np.arange(1, bands) / bands * (1 - 1e-12)  # ties must not hang on rounding
    most = max(CANDIDATES, 32 * bands)
    low, high = np.full(bands - 1, -np.inf), np.full(bands - 1, np.inf)
    while len(inside := over(partial(_united, most), partial(_between, most, low, high))):
        tried = np.unique(np.concatenate([low, inside, high, [-np.inf, np.inf]]))
        below = np.cumsum(over(np.add, partial(_weights, tried)))
        places = np.searchsorted(below, shares * below[-1])
        low, high = tried[places - 1], tried[places]
    least = over(np.minimum, lambda values, _: values.min(initial=np.inf))
    high[high == least] = over(np.minimum, lambda values, _: values[values > least].min(initial=np.inf))
    return [float(cut) for cut in np.unique(high[high < np.inf])]


def _thinned(most: int, values: Floats) -> Floats:
    return values[:: 1 + len(values) // most]


def _united(most: int, ours: Floats, theirs: Floats) -> Floats:
    return _thinned(most, np.union1d(ours, theirs))


def _between(most: int, low: Floats, high: Floats, values: Floats, _: Floats) -> Floats:
    return _thinned(most, np.unique(values[values > np.append(low, np.inf)[np.searchsorted(high, values, "right")]]))


def _weights(tried: Floats, values: Floats, weight: Floats) -> Floats:
    return np.asarray(np.bincount(np.searchsorted(tried, values), weight, len(tried)), np.float64)
