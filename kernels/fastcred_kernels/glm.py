"""One pass of iteratively reweighted least squares, from integer codes. A row has one column of each term."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import elementary
from .arrays import (
    Columns,
    Flags,
    Floats,
    Floats2D,
    Floats3D,
    Ints,
    ReadOnlyColumns,
    ReadOnlyColumns2D,
    ReadOnlyFloats,
    ReadOnlyFloats2D,
    zeros,
)
from .jit import inline, kernel, reordering_subroutine
from .matrices import dot
from .memory import address
from .vectors import add_four

WEIGHT, LOSS, SHORTFALL, SIGNED = range(4)
FITTED, DEVIANCE, PEARSON, LEVERAGE = range(4)
ETA, WEIGHTS, PULLS, UNITS, SQUARES, SCALED, FOURS = range(7)  # the rows of a chunk's figures; FOURS takes four
SPARE = FOURS + 4
INFORMATION, COUNTS, NO_MATRIX, SQUARED_SCORES, SCORE = range(5)  # what a pass adds up, besides the deviance
CHUNK = 1024


class DesignRows(NamedTuple):
    """Term t puts row i into columns[t, i], with the value values[which[t], i], or 1 where which[t] is -1.

    Columns rise with the term, and `single` flags the terms that have only one. A row of weight 0 is passed over.
    `offset` may be empty.
    """

    columns: ReadOnlyColumns2D
    which: Ints
    single: Flags
    values: ReadOnlyFloats2D
    ratio: ReadOnlyFloats
    weight: ReadOnlyFloats
    offset: ReadOnlyFloats


class Distribution(NamedTuple):
    """The variance is the mean to `power`, and the link the mean to `link` (0 is the logarithm), unless flagged.

    `contagion` is 1 over the shape of a negative binomial, and otherwise 0.
    """

    power: float
    binomial: bool
    link: float
    logit: bool
    contagion: float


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
def _variance_and_deviance(law: Distribution, weight: float, y: float, mean: float, rest: float) -> tuple[float, float]:
    """The variance function and the unit deviance, which is NaN for a mean that the family cannot have."""
    p = law.power
    if law.binomial:
        deviance = (y * np.log(y / mean) if y > 0 else 0.0) + ((1 - y) * np.log((1 - y) / rest) if y < 1 else 0.0)
        return mean * rest, 2 * deviance if mean > 0 and rest > 0 else np.nan
    if p == 0:
        return 1.0, (y - mean) ** 2
    if not mean > 0:
        return np.nan, np.nan
    if law.contagion > 0:  # it is the count, weight times y, that is negative binomial
        k = law.contagion * weight
        own = y * np.log(y / mean) if y > 0 else 0.0
        return mean * (1 + k * mean), 2 * (own - (y + 1 / k) * np.log1p(k * (y - mean) / (1 + k * mean)))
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
def add_codes(codes: ReadOnlyColumns, table: Columns, out: Columns) -> None:
    for i in range(len(codes)):
        out[i] += table[codes[i]]


@kernel
def totals(rows: DesignRows, out: Floats2D) -> None:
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
def _add_by_level(rows: DesignRows, first: np.uint64, size: int, spare: Floats, by_level: Floats) -> None:
    """Add each row's weight, pull, and weight times every plain slope's value, to its column of each term of levels.

    by_level[g, column] has the figures 4g to 4g + 3, which one instruction adds.
    """
    fours, term = spare[FOURS:].reshape(-1), _next_slope(rows, 0)
    for group in range(len(by_level)):
        for place in range(4):
            if group == 0 and place < 2:
                own = spare[PULLS if place else WEIGHTS]
                for i in range(np.uint64(size)):
                    fours[4 * i + place] = own[i]
            elif term < len(rows.which):
                own, term = rows.values[rows.which[term], first:], _next_slope(rows, term + 1)
                for i in range(np.uint64(size)):
                    fours[4 * i + place] = spare[WEIGHTS, i] * own[i]
        sums, source = address(by_level[group]), address(fours)
        for t in range(len(rows.columns)):
            columns = rows.columns[t, first:]
            for i in range(size if rows.which[t] < 0 else 0):
                add_four(sums + 32 * np.int64(columns[i]), source + 32 * i)


@inline
def _next_slope(rows: DesignRows, term: int) -> int:
    """The first numeric term of one column from this term on, or the number of terms."""
    while term < len(rows.which) and not (rows.which[term] >= 0 and rows.single[term]):
        term += 1
    return term


@inline
def _move_by_level(rows: DesignRows, by_level: Floats, out: Floats) -> None:
    for column in range(by_level.shape[1]):
        out[column, -2] += by_level[0, column, 0]
        out[column, -1] += by_level[0, column, 1]
        figure, term = 2, _next_slope(rows, 0)
        while term < len(rows.which):
            out[rows.columns[term, 0], column] += by_level[figure // 4, column, figure % 4]
            figure, term = figure + 1, _next_slope(rows, term + 1)


@inline
def _scatter(rows: DesignRows, first: np.uint64, size: int, spare: Floats, out: Floats) -> None:
    """Add the rest of the information by pairs of terms, so that each loop works on one small block of the matrix."""
    flat, width, one = out.reshape(-1), np.uint64(out.shape[1]), np.uint64(1)
    weights, pulls = spare[WEIGHTS], spare[PULLS]
    for s in range(len(rows.columns)):
        own, scaled, slope = rows.columns[s, first:], weights, rows.which[s] >= 0 and rows.single[s]
        if rows.which[s] >= 0:
            values, scaled = rows.values[rows.which[s], first:], spare[SCALED]
            for i in range(size):
                scaled[i] = weights[i] * values[i]
            if slope:
                out[own[0], -2] += dot(scaled, values, size)
                out[own[0], -1] += dot(pulls, values, size)
            for i in range(0 if slope else size):
                end = own[i] * width + width - one
                diagonal, score = flat[end - one] + scaled[i] * values[i], flat[end] + pulls[i] * values[i]
                flat[end - one], flat[end] = diagonal, score
        for t in range(s):
            other = rows.columns[t, first:]
            if rows.which[t] < 0:
                for i in range(0 if slope else size):
                    flat[own[i] * width + other[i]] += scaled[i]
            elif slope and rows.single[t]:
                out[own[0], other[0]] += dot(scaled, rows.values[rows.which[t], first:], size)
            else:
                values = rows.values[rows.which[t], first:]
                for i in range(size):
                    flat[own[i] * width + other[i]] += scaled[i] * values[i]


@inline
def _add_score(rows: DesignRows, first: np.uint64, size: int, pulls: Floats, out: Floats) -> None:
    """Add the score alone, to an `out` of two columns."""
    flat, one = out.reshape(-1), np.uint64(1)
    for t in range(len(rows.columns)):
        own = rows.columns[t, first:]
        if rows.which[t] < 0:
            for i in range(size):
                flat[own[i] * np.uint64(2) + one] += pulls[i]
        elif rows.single[t]:
            out[own[0], 1] += dot(pulls, rows.values[rows.which[t], first:], size)
        else:
            values = rows.values[rows.which[t], first:]
            for i in range(size):
                flat[own[i] * np.uint64(2) + one] += pulls[i] * values[i]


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
    if law.link == 0 and 1 <= law.power <= 2 and not (law.binomial or counting or law.contagion > 0):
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
        variance, unit = _variance_and_deviance(law, w, y, mean, rest)
        precision = w / variance
        spare[WEIGHTS, i], spare[PULLS, i] = precision * slope * slope, precision * slope * (y - mean)
        spare[UNITS, i], spare[SQUARES, i] = w * unit, precision * (y - mean) ** 2


@reordering_subroutine
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def accumulate(
    rows: DesignRows,
    law: Distribution,
    coefficients: Floats,
    wanted: int,
    spare: Floats2D,
    by_level: Floats3D,
    out: Floats2D,
) -> None:
    """Add to the information below its diagonal, and to the diagonal and the score in the two columns after it.

    The last row gets the deviance and Pearson's statistic. For COUNTS, every row has the working weight 1, and for
    SQUARED_SCORES the square of its pull. For NO_MATRIX, `out` needs only that last row, and for SCORE
    only the last two columns. `by_level` is from `room_by_level`.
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
            elif rows.single[t]:
                values, slope = rows.values[rows.which[t], first:], coefficients[own[0]]
                for i in range(size):
                    eta[i] += slope * values[i]
            else:
                values = rows.values[rows.which[t], first:]
                for i in range(size):
                    eta[i] += coefficients[own[i]] * values[i]
        _working_values(law, wanted == COUNTS, rows.ratio[at : at + size], rows.weight[at : at + size], spare)
        for i in range(size if wanted == SQUARED_SCORES else 0):
            spare[WEIGHTS, i] = spare[PULLS, i] ** 2
        if wanted == SCORE:
            _add_score(rows, first, size, spare[PULLS], out)
        elif wanted != NO_MATRIX:
            _add_by_level(rows, first, size, spare, by_level)
            _scatter(rows, first, size, spare, out)
        out[-1, 0] += _total(spare[UNITS][:size])
        out[-1, 1] += _total(spare[SQUARES][:size])
    if len(rows.ratio) and wanted != NO_MATRIX and wanted != SCORE:
        _move_by_level(rows, by_level, out)


def room_by_level(rows: DesignRows, firsts: Sequence[int]) -> Floats:
    """Zeros for the sums by level. Term t begins at the column firsts[t], and the terms without values come first."""
    figures = 2 + int((rows.single & (rows.which >= 0)).sum())
    return zeros((-(-figures // 4), firsts[int((rows.which < 0).sum())], 4), np.float64)


@kernel
def describe(
    rows: DesignRows,
    law: Distribution,
    coefficients: Floats,
    inverse: Floats2D,
    columns: Ints,
    values: Floats,
    out: Floats2D,
) -> None:
    """Each row's fitted mean; and unless the `inverse` information is empty, its two residuals and its leverage."""
    for i in range(len(rows.ratio)):
        mean, slope, rest = _mean(law, _predictor(rows, coefficients, i, columns, values))
        out[FITTED, i], weight, y = mean, rows.weight[i], rows.ratio[i]
        if len(inverse):
            variance, unit = _variance_and_deviance(law, weight, y, mean, rest)
            spread = 0.0
            for s in range(len(columns)):
                for t in range(len(columns)):
                    spread += values[s] * values[t] * inverse[columns[s], columns[t]]
            out[DEVIANCE, i] = np.sign(y - mean) * np.sqrt(weight * max(unit, 0.0))
            out[PEARSON, i], out[LEVERAGE, i] = (
                (y - mean) * np.sqrt(weight / variance),
                spread * weight * slope**2 / variance,
            )


@kernel
def deviance(law: Distribution, ratio: ReadOnlyFloats, weight: ReadOnlyFloats, mean: ReadOnlyFloats) -> float:
    """The deviance of given means."""
    total = 0.0
    for i in range(len(ratio)):
        total += weight[i] * _variance_and_deviance(law, weight[i], ratio[i], mean[i], 1 - mean[i])[1]
    return total


@kernel
def pulls(law: Distribution, ratio: ReadOnlyFloats, weight: ReadOnlyFloats, mean: ReadOnlyFloats, out: Floats) -> None:
    """Each row's pull on the score: the derivative of its log-likelihood by its predictor, times the dispersion."""
    for i in range(len(ratio)):
        own = mean[i]
        slope = own * (1 - own) if law.logit else own ** (1 - law.link) / (law.link if law.link != 0 else 1.0)
        variance = _variance_and_deviance(law, weight[i], ratio[i], own, 1 - own)[0]
        out[i] = weight[i] * slope * (ratio[i] - own) / variance if weight[i] > 0 else 0.0
