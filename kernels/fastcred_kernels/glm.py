"""One pass of iteratively reweighted least squares, from integer codes. A row has one column of each term."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import elementary
from .arrays import Floats, Ints
from .jit import inline, kernel, reordering_kernel

Columns = NDArray[np.uint16]
WEIGHT, LOSS, SHORTFALL, SIGNED = range(4)
FITTED, DEVIANCE, PEARSON, LEVERAGE = range(4)
ETA, WEIGHTS, PULLS, UNITS, SQUARES, SCALED, SPARE = range(7)  # the rows of a chunk's figures, and how many
INFORMATION, COUNTS, NO_MATRIX = range(3)  # what a pass adds up, besides the deviance
CHUNK = 1024


class DesignRows(NamedTuple):
    """Term t puts row i into columns[t, i], with the value values[which[t], i], or 1 where which[t] is -1.

    Columns rise with the term. A row of weight 0 is passed over. `offset` may be empty.
    """

    columns: Columns
    which: Ints
    values: Floats
    ratio: Floats
    weight: Floats
    offset: Floats


class Distribution(NamedTuple):
    """The variance is the mean to `power`, and the link the mean to `link` (0 is the logarithm), unless flagged."""

    power: float
    binomial: bool
    link: float
    logit: bool


@inline
def _mean(law: Distribution, eta: float) -> tuple[float, float, float]:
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
def _variance_and_deviance(law: Distribution, y: float, mean: float, rest: float) -> tuple[float, float]:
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
def _predictor(rows: DesignRows, coefficients: Floats, i: int, columns: Ints, values: Floats) -> float:
    """The row's linear predictor. Its columns and values are left in the two arrays."""
    eta = rows.offset[i] if len(rows.offset) else 0.0
    for t in range(len(columns)):
        columns[t] = column = rows.columns[t, i]
        values[t] = value = rows.values[np.uint64(rows.which[t]), i] if rows.which[t] >= 0 else 1.0
        eta += coefficients[column] * value
    return float(eta)


@kernel
def add_codes(codes: Columns, table: Columns, out: Columns) -> None:
    for i in range(len(codes)):
        out[i] += table[codes[i]]


@kernel
def totals(rows: DesignRows, out: Floats) -> None:
    """Add to each column its rows' weight, their losses' size, what their ratios fall short of 1, and their losses."""
    flat = out.reshape(-1)
    for t in range(len(rows.columns)):
        own = rows.columns[t]
        for i in range(len(own)):
            weight, ratio, at = rows.weight[i], rows.ratio[i], own[i] * np.uint64(4)
            flat[at] += weight
            flat[at + np.uint64(LOSS)] += weight * abs(ratio)
            flat[at + np.uint64(SHORTFALL)] += weight * abs(1 - ratio)
            flat[at + np.uint64(SIGNED)] += weight * ratio


@inline
def _scatter(rows: DesignRows, first: np.uint64, size: int, spare: Floats, out: Floats) -> None:
    """Add rows to the information by pairs of terms, so that each loop works on one small block of the matrix."""
    flat, width, one = out.reshape(-1), np.uint64(out.shape[1]), np.uint64(1)
    weights, pulls = spare[WEIGHTS], spare[PULLS]
    for s in range(len(rows.columns)):
        own, scaled = rows.columns[s, first:], weights
        if rows.which[s] < 0:
            for i in range(size):
                end = own[i] * width + width - one
                diagonal, score = flat[end - one] + weights[i], flat[end] + pulls[i]
                flat[end - one], flat[end] = diagonal, score
        else:
            values, scaled = rows.values[rows.which[s], first:], spare[SCALED]
            for i in range(size):
                end, scaled[i] = own[i] * width + width - one, weights[i] * values[i]
                diagonal, score = flat[end - one] + scaled[i] * values[i], flat[end] + pulls[i] * values[i]
                flat[end - one], flat[end] = diagonal, score
        for t in range(s):
            other = rows.columns[t, first:]
            if rows.which[t] < 0:
                for i in range(size):
                    flat[own[i] * width + other[i]] += scaled[i]
            else:
                values = rows.values[rows.which[t], first:]
                for i in range(size):
                    flat[own[i] * width + other[i]] += scaled[i] * values[i]


@inline
def _working_values_log_link(p: float, ratio: Floats, weight: Floats, spare: Floats) -> None:
    """Working values under the log link and a power from 1 to 2. `tilt` is the mean over its variance."""
    eta, weights, pulls, units, squares = spare[ETA], spare[WEIGHTS], spare[PULLS], spare[UNITS], spare[SQUARES]
    for i in range(len(ratio)):  # loops with short chains of steps keep the processor fuller than one long one
        linear = eta[i]
        eta[i] = linear if weight[i] > 0 else 0.0
    for i in range(len(ratio)):
        weights[i] = elementary.exp(eta[i])
    for i in range(len(ratio)):
        squares[i] = inverse = 1 / weights[i]
        units[i] = ratio[i] * inverse if p == 1 or p == 2 else ratio[i]
    for i in range(len(ratio)):
        units[i] = elementary.log(units[i])
    for i in range(0 if p == 1 or p == 2 else len(ratio)):
        pulls[i], units[i] = elementary.exp((1 - p) * eta[i]), elementary.exp((2 - p) * units[i])
    for i in range(len(ratio)):
        w, y, mean, inverse = weight[i], ratio[i], weights[i], squares[i]
        if p == 1:
            tilt, unit = 1.0, mean - y + y * units[i]
        elif p == 2:
            tilt, unit = inverse, y * inverse - 1 - units[i]
        else:
            tilt, own = pulls[i], units[i] if y > 0 else 0.0
            unit = own * (1 / ((1 - p) * (2 - p))) + tilt * (mean * (1 / (2 - p)) - y * (1 / (1 - p)))
        weights[i], pulls[i] = w * tilt * mean, w * tilt * (y - mean)
        units[i], squares[i] = 2 * w * unit, w * tilt * (y - mean) * (y - mean) * inverse


@inline
def _working_values(law: Distribution, counting: bool, ratio: Floats, weight: Floats, spare: Floats) -> None:
    """From each row's predictor to its working weight, its pull on the score, and its two squared residuals."""
    if law.link == 0 and 1 <= law.power <= 2 and not (law.binomial or counting):
        if law.power == 1:  # with constants, the branches go
            _working_values_log_link(1.0, ratio, weight, spare)
        elif law.power == 2:
            _working_values_log_link(2.0, ratio, weight, spare)
        else:
            _working_values_log_link(law.power, ratio, weight, spare)
        return
    for i in range(len(ratio)):
        w, y = weight[i], ratio[i]
        if counting or not w > 0:
            spare[WEIGHTS, i], spare[PULLS, i], spare[UNITS, i], spare[SQUARES, i] = w > 0, 0.0, 0.0, 0.0
            continue
        mean, slope, rest = _mean(law, spare[ETA, i])
        variance, unit = _variance_and_deviance(law, y, mean, rest)
        precision = w / variance
        spare[WEIGHTS, i], spare[PULLS, i] = precision * slope * slope, precision * slope * (y - mean)
        spare[UNITS, i], spare[SQUARES, i] = w * unit, precision * (y - mean) ** 2


@reordering_kernel
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def accumulate(
    rows: DesignRows, law: Distribution, coefficients: Floats, wanted: int, spare: Floats, out: Floats
) -> None:
    """Add to the information below its diagonal, and to the diagonal and the score in the two columns after it.

    The last row gets the deviance and Pearson's statistic. For COUNTS, every row has the working weight 1.
    """
    eta = spare[ETA]
    for at in range(0, len(rows.ratio), CHUNK):
        first, size = np.uint64(at), min(CHUNK, len(rows.ratio) - at)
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
        _working_values(law, wanted == COUNTS, rows.ratio[at : at + size], rows.weight[at : at + size], spare)
        if wanted != NO_MATRIX:
            _scatter(rows, first, size, spare, out)
        out[-1, 0] += _total(spare[UNITS][:size])
        out[-1, 1] += _total(spare[SQUARES][:size])


@kernel
def describe(
    rows: DesignRows,
    law: Distribution,
    coefficients: Floats,
    inverse: Floats,
    columns: Ints,
    values: Floats,
    out: Floats,
) -> None:
    """Each row's fitted mean; and unless the `inverse` information is empty, its two residuals and its leverage."""
    for i in range(len(rows.ratio)):
        mean, slope, rest = _mean(law, _predictor(rows, coefficients, i, columns, values))
        out[FITTED, i], weight, y = mean, rows.weight[i], rows.ratio[i]
        if len(inverse):
            variance, unit = _variance_and_deviance(law, y, mean, rest)
            spread = 0.0
            for s in range(len(columns)):
                for t in range(len(columns)):
                    spread += values[s] * values[t] * inverse[columns[s], columns[t]]
            out[DEVIANCE, i] = np.sign(y - mean) * np.sqrt(weight * max(unit, 0.0))
            out[PEARSON, i], out[LEVERAGE, i] = (
                (y - mean) * np.sqrt(weight / variance),
                spread * weight * slope**2 / variance,
            )
