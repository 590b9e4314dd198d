"""Weighted means and centred cross-products per code, of the powers of time, the regressors and the ratio.

A record is weight, count, pivot, last period, the means, and the lower triangle of the cross-products row by row.
Time is counted from the pivot, the code's first period read, so that high powers of years lose no digits.
"""

import numpy as np

from ..arrays import Codes, Floats, Floats2D, ReadOnlyFloats
from ..jit import inline, kernel
from ..memory import address, prefetch, vector

WEIGHT, COUNT, PIVOT, LAST, MEANS = range(5)
AHEAD = 64


def record_width(terms: int) -> int:
    return MEANS + terms + terms * (terms + 1) // 2


@inline
def _add(record: Floats, size: int, weight: float, gap: Floats) -> None:
    """West's update, for a point that lies `gap` from the means."""
    share, at = weight / (record[WEIGHT] + weight), MEANS + size
    for i in range(size):
        step = gap[i] * share
        record[MEANS + i] += step
        for k in range(i + 1):
            record[at + k] += record[WEIGHT] * step * gap[k]
        at += i + 1
    record[WEIGHT] += weight


@inline
def _accumulate(
    codes: Codes, ratio: Floats, weight: Floats, periods: Codes, regressors: Floats, degree: int, size: int, out: Floats
) -> None:
    gap, last = vector(), len(codes) - 1
    for row in range(len(codes)):
        soon = address(out) + 8 * out.shape[1] * codes[np.uint64(min(row + AHEAD, last))]
        prefetch(soon)
        prefetch(soon + 64)
        if codes[row] < 0 or not weight[row] > 0:
            continue
        record, period, power = out[np.uint64(codes[row])], float(periods[row]) if len(periods) else 0.0, 1.0
        if record[COUNT] == 0:
            record[PIVOT] = record[LAST] = period
        for i in range(size - 1):
            power *= period - record[PIVOT]
            gap[i] = (power if i < degree else regressors[i - degree, row]) - record[MEANS + i]
        gap[size - 1] = ratio[row] - record[MEANS + size - 1]
        record[COUNT], record[LAST] = record[COUNT] + 1, max(record[LAST], period)
        _add(record, size, weight[row], gap)


@kernel
def accumulate(
    codes: Codes,
    ratio: Floats,
    weight: ReadOnlyFloats,
    periods: Codes,
    regressors: Floats2D,
    degree: int,
    out: Floats2D,
) -> None:
    """`periods` may be empty, and `regressors` has a row each."""
    if degree == 1 and len(regressors) == 0:  # with constants, the loops unroll
        _accumulate(codes, ratio, weight, periods, regressors, 1, 2, out)
    else:
        _accumulate(codes, ratio, weight, periods, regressors, degree, degree + len(regressors) + 1, out)


@kernel
def merge(codes: Codes, others: Floats2D, size: int, out: Floats2D) -> None:
    """Records without periods. Those with them merge as cells."""
    gap = vector()
    for row in range(len(codes)):
        ours, theirs = out[codes[row]], others[row]
        if theirs[WEIGHT] > 0:
            for i in range(size):
                gap[i] = theirs[MEANS + i] - ours[MEANS + i]
            _add(ours, size, theirs[WEIGHT], gap)
            ours[COUNT] += theirs[COUNT]
            for i in range(MEANS + size, len(ours)):
                ours[i] += theirs[i]
