"""Weighted moments per code. A record is (weight, mean, centred sum of squares, count): half a cache line."""

import numpy as np

from .arrays import Codes, Flags, Floats, Ints
from .jit import inline, kernel
from .memory import prefetch

WEIGHT, MEAN, SQUARES, COUNT = range(4)
AHEAD = 24


@kernel
def screen(amount: Floats, weight: Floats, is_loss: bool, ratio_out: Floats, weight_out: Floats) -> int:
    """Work out each row's ratio. A row that is no observation gets weight and ratio 0; returns how many."""
    unused = 0
    for i in range(len(amount)):
        w = weight[i]
        ratio = amount[i] / w if is_loss else amount[i]
        usable = (w > 0) & (w < np.inf) & (abs(ratio) < np.inf)
        ratio_out[i] = ratio if usable else 0.0
        weight_out[i] = w if usable else 0.0
        unused += not usable
    return unused


@kernel
def absolute_loss(ratio: Floats, weight: Floats) -> float:
    a = b = c = d = 0.0  # four chains, so that the additions overlap
    whole = len(ratio) & -4
    for i in range(0, whole, 4):
        a += abs(ratio[np.uint64(i)]) * weight[np.uint64(i)]
        b += abs(ratio[np.uint64(i + 1)]) * weight[np.uint64(i + 1)]
        c += abs(ratio[np.uint64(i + 2)]) * weight[np.uint64(i + 2)]
        d += abs(ratio[np.uint64(i + 3)]) * weight[np.uint64(i + 3)]
    for i in range(whole, len(ratio)):
        a += abs(ratio[i]) * weight[i]
    return a + b + c + d


@inline
def _add(moments: Floats, code: np.uint64, weight: float, mean: float, squares: float, count: float) -> None:
    before = moments[code, WEIGHT]
    gap = mean - moments[code, MEAN]
    step = gap * (weight / (before + weight))
    moments[code, WEIGHT] = before + weight
    moments[code, MEAN] += step
    moments[code, SQUARES] += squares + before * step * gap
    moments[code, COUNT] += count


@kernel
def accumulate(codes: Codes, ratio: Floats, weight: Floats, moments: Floats) -> None:
    """Add rows one by one, in order: a code's moments then depend on its own rows alone, to the bit."""
    base, last = np.intp(moments.ctypes.data), len(codes) - 1
    for i in range(len(codes)):
        prefetch(base + 32 * codes[np.uint64(min(i + AHEAD, last))])
        if weight[i] > 0 and codes[i] >= 0:
            _add(moments, np.uint64(codes[i]), weight[i], ratio[i], 0.0, 1.0)


@kernel
def merge(codes: Codes, others: Floats, moments: Floats) -> None:
    for i in range(len(codes)):
        if others[i, WEIGHT] > 0:
            weight, mean = others[i, WEIGHT], others[i, MEAN]
            _add(moments, np.uint64(codes[i]), weight, mean, others[i, SQUARES], others[i, COUNT])


@kernel
def mark_periods(codes: Codes, periods: Codes, weight: Floats, seen: Ints, repeated: Flags) -> int:
    """Set a bit per code and period, modulo the width of `seen`, and flag the codes that had it already."""
    words = seen.shape[1]
    base, last, repeats = np.intp(seen.ctypes.data), len(codes) - 1, 0
    for i in range(len(codes)):
        prefetch(base + 8 * words * codes[np.uint64(min(i + AHEAD, last))])
        if weight[i] > 0 and codes[i] >= 0:
            code, word = np.uint64(codes[i]), np.uint64((periods[i] >> 6) & (words - 1))
            bit = np.int64(1) << (periods[i] & 63)
            if seen[code, word] & bit:
                repeated[code] = True
                repeats += 1
            seen[code, word] |= bit
    return repeats


@kernel
def to_columns(moments: Floats, order: Codes, start: int, stop: int, out: Floats) -> None:
    """Gather records into one row of `out` per moment."""
    base = np.intp(moments.ctypes.data)
    for row in range(start, stop):
        prefetch(base + 32 * order[np.uint64(min(row + AHEAD, stop - 1))])
        i = np.uint64(row)
        for moment in range(4):
            out[moment, i] = moments[np.uint64(order[i]), moment]
