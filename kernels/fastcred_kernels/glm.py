"""One pass of iteratively reweighted least squares, from integer codes. A row has one column of each term."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints
from .jit import inline, kernel

Columns = NDArray[np.uint16]
WEIGHT, LOSS, SHORTFALL = range(3)
FITTED, DEVIANCE, PEARSON, LEVERAGE = range(4)
CHUNK = 1024


class Rows(NamedTuple):
    """Term t puts row i into columns[t, i], with the value values[which[t], i], or 1 where which[t] is -1.

    Columns rise with the term. A row of weight 0 is passed over. `offset` may be empty.
    """

    columns: Columns
    which: Ints
    values: Floats
    ratio: Floats
    weight: Floats
    offset: Floats


class Law(NamedTuple):
    """The variance is the mean to `power`, and the link the mean to `link` (0 is the logarithm), unless flagged."""

    power: float
    binomial: bool
    link: float
    logit: bool


@inline
def _mean(law: Law, eta: float) -> tuple[float, float, float]:
    """The mean, NaN if there is none; its derivative; and 1 less the mean."""
    if law.logit:
        small = np.exp(-abs(eta))
        near, far = 1 / (1 + small), small / (1 + small)
        return (near, near * far, far) if eta > 0 else (far, near * far, near)
    if law.link == 0:
        mean = slope = np.exp(eta)
    elif law.link == 1:
        mean, slope = eta, 1.0
    else:
        mean = eta ** (1 / law.link) if eta > 0 else np.nan
        slope = mean / (law.link * eta)
    return mean, slope, 1 - mean


@inline
def _judge(law: Law, y: float, mean: float, rest: float) -> tuple[float, float]:
    """The variance function and the unit deviance, which is NaN for a mean that the family cannot have."""
    p = law.power
    if law.binomial:
        deviance = (y * np.log(y / mean) if y > 0 else 0.0) + ((1 - y) * np.log((1 - y) / rest) if y < 1 else 0.0)
        return mean * rest, 2 * deviance if mean > 0 and rest > 0 else np.nan
    if p == 0:
        return 1.0, (y - mean) ** 2
    if not mean > 0:
        return np.nan, np.nan
    if p == 1:
        return mean, 2 * (mean - y + (y * np.log(y / mean) if y > 0 else 0.0))
    if p == 2:
        return mean * mean, 2 * (y / mean - 1 - np.log(y / mean))
    if p == 3:
        return mean**3, (y - mean) ** 2 / (mean * mean * y)
    variance = mean * np.sqrt(mean) if p == 1.5 else mean**p
    own = y ** (2 - p) / ((1 - p) * (2 - p)) if y > 0 else 0.0
    return variance, 2 * (own + mean / variance * (mean / (2 - p) - y / (1 - p)))


@inline
def _predictor(rows: Rows, coefficients: Floats, i: int, columns: Ints, values: Floats) -> float:
    """The row's linear predictor. Its columns and values are left in the two arrays."""
    eta = rows.offset[i] if len(rows.offset) else 0.0
    for t in range(len(columns)):
        columns[t] = column = rows.columns[t, i]
        values[t] = value = rows.values[np.uint64(rows.which[t]), i] if rows.which[t] >= 0 else 1.0
        eta += coefficients[column] * value
    return float(eta)


@kernel
def recode(codes: Columns, table: Columns) -> None:
    for i in range(len(codes)):
        codes[i] = table[codes[i]]


@kernel
def totals(rows: Rows, start: int, stop: int, out: Floats) -> None:
    """Add to each column its rows' weight, their losses' size, and what their ratios fall short of 1."""
    for i in range(np.uint64(start), np.uint64(stop)):
        weight, ratio = rows.weight[i], rows.ratio[i]
        for t in range(len(rows.columns) if weight > 0 else 0):
            column = rows.columns[t, i]
            out[column, WEIGHT] += weight
            out[column, LOSS] += weight * abs(ratio)
            out[column, SHORTFALL] += weight * abs(1 - ratio)


@inline
def _scatter(rows: Rows, first: np.uint64, size: int, weights: Floats, pulls: Floats, out: Floats) -> None:
    """Pair by pair of terms, so that each loop works on one small block of the matrix."""
    flat, width = out.reshape(-1), np.uint64(out.shape[1])
    for s in range(len(rows.columns)):
        own, scaled = rows.columns[s, first:], weights[1]
        for i in range(size):
            value = rows.values[np.uint64(rows.which[s]), first + np.uint64(i)] if rows.which[s] >= 0 else 1.0
            scaled[i] = weights[0, i] * value
            flat[own[i] * width + width - np.uint64(1)] += pulls[i] * value
            flat[own[i] * width + own[i]] += scaled[i] * value
        for t in range(s):
            other = rows.columns[t, first:]
            if rows.which[t] < 0:
                for i in range(size):
                    flat[own[i] * width + other[i]] += scaled[i]
            else:
                values = rows.values[rows.which[t], first:]
                for i in range(size):
                    flat[own[i] * width + other[i]] += scaled[i] * values[i]


@kernel
def accumulate(
    rows: Rows, law: Law, coefficients: Floats, counting: bool, start: int, stop: int, spare: Floats, out: Floats
) -> tuple[float, float]:
    """Add to the lower triangle of the information, and to the score in the column after it.

    Returns the deviance and Pearson's statistic. `counting` gives every row the working weight 1.
    """
    deviance = pearson = 0.0
    eta, pulls, weights = spare[0], spare[1], spare[2:]
    for at in range(start, stop, CHUNK):
        first, size, own_deviance, own_pearson = np.uint64(at), min(CHUNK, stop - at), 0.0, 0.0
        for i in range(size):
            eta[i] = rows.offset[first + np.uint64(i)] if len(rows.offset) else 0.0
        for t in range(len(rows.columns)):
            own = rows.columns[t, first:]
            if rows.which[t] < 0:
                for i in range(size):
                    eta[i] += coefficients[own[i]]
            else:
                values = rows.values[rows.which[t], first:]
                for i in range(size):
                    eta[i] += coefficients[own[i]] * values[i]
        for i in range(size):
            weight, y = rows.weight[first + np.uint64(i)], rows.ratio[first + np.uint64(i)]
            if counting or not weight > 0:
                weights[0, i], pulls[i] = weight > 0, 0.0
                continue
            mean, slope, rest = _mean(law, eta[i])
            variance, unit = _judge(law, y, mean, rest)
            precision = weight / variance
            weights[0, i], pulls[i] = precision * slope * slope, precision * slope * (y - mean)
            own_deviance, own_pearson = own_deviance + weight * unit, own_pearson + precision * (y - mean) ** 2
        _scatter(rows, first, size, weights, pulls, out)
        deviance, pearson = deviance + own_deviance, pearson + own_pearson
    return deviance, pearson


@kernel
def describe(
    rows: Rows,
    law: Law,
    coefficients: Floats,
    inverse: Floats,
    columns: Ints,
    values: Floats,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """Each row's fitted mean; and unless the `inverse` information is empty, its two residuals and its leverage."""
    for i in range(np.uint64(start), np.uint64(stop)):
        mean, slope, rest = _mean(law, _predictor(rows, coefficients, i, columns, values))
        out[FITTED, i], weight, y = mean, rows.weight[i], rows.ratio[i]
        if len(inverse):
            variance, unit = _judge(law, y, mean, rest)
            spread = 0.0
            for s in range(len(columns)):
                for t in range(len(columns)):
                    spread += values[s] * values[t] * inverse[columns[s], columns[t]]
            out[DEVIANCE, i] = np.sign(y - mean) * np.sqrt(weight * max(unit, 0.0))
            out[PEARSON, i], out[LEVERAGE, i] = (
                (y - mean) * np.sqrt(weight / variance),
                spread * weight * slope**2 / variance,
            )
