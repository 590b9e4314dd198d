"""Weighted quantiles and histograms of a column that is seen only block by block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Floats

Reducer = Callable[[Callable[[Any, Any], Any], Callable[[Floats, Floats], Any]], Any]  # reduces work(values, weights)
CANDIDATES, MOST_POINTS = 1 << 12, 100


def extremes(over: Reducer) -> tuple[float, float]:
    least = over(np.minimum, lambda x, _: np.array([x.min(initial=np.inf), -x.max(initial=-np.inf)]))
    return float(least[0]), -float(least[1])


def weighted_quantiles(over: Reducer, bands: int) -> Floats:
    """The ends of all bands but the last. Each is the least value at or below which its share of the weight lies.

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
    return high


def equal_weight_cuts(over: Reducer, bands: int) -> list[float]:
    """The distinct quantiles. A cut starts a band, so the least value of all gives way to the next."""
    high = weighted_quantiles(over, bands)
    least = over(np.minimum, lambda values, _: values.min(initial=np.inf))
    high[high == least] = over(np.minimum, lambda values, _: values[values > least].min(initial=np.inf))
    return [float(cut) for cut in np.unique(high[high < np.inf])]


def round_points(lowest: float, highest: float) -> tuple[Floats, float]:
    """Round values over a range, with its own two ends as the first and the last; and the step between them."""
    power = 10.0 ** np.floor(np.log10((highest - lowest) / MOST_POINTS))
    step = next(one * power for one in (1, 2, 5, 10, 20) if (highest - lowest) / (one * power) <= MOST_POINTS)
    multiples = np.arange(np.rint(lowest / step), np.rint(highest / step) + 1)
    points = np.array([float(f"{one:.15g}") for one in multiples * step])
    points[[0, -1]] = lowest, highest
    return points, float(step)


def histogram(over: Reducer, lowest: float, highest: float) -> tuple[Floats, Floats]:
    """Round values over a column's range, and the weight of the rows that are nearest to each."""
    points, step = round_points(lowest, highest)

    def weights(values: Floats, weight: Floats) -> Floats:
        places = (np.rint(values / step) - np.rint(lowest / step)).astype(np.intp)
        return np.asarray(np.bincount(places, weight, len(points)), np.float64)

    return points, over(np.add, weights)


def _thinned(most: int, values: Floats) -> Floats:
    return values[:: 1 + len(values) // most]


def _united(most: int, ours: Floats, theirs: Floats) -> Floats:
    return _thinned(most, np.union1d(ours, theirs))


def _between(most: int, low: Floats, high: Floats, values: Floats, _: Floats) -> Floats:
    return _thinned(most, np.unique(values[values > np.append(low, np.inf)[np.searchsorted(high, values, "right")]]))


def _weights(tried: Floats, values: Floats, weight: Floats) -> Floats:
    return np.asarray(np.bincount(np.searchsorted(tried, values), weight, len(tried)), np.float64)
