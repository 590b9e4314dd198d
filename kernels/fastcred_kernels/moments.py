"""Weighted moments per code. A record is (weight, mean, centred sum of squares, count): half a cache line.

Some records go on with the centred sum of cubes, or with figures of a model's own.
"""

import numpy as np

from .arrays import Codes, Flags, Floats, Floats2D, Ints2D, ReadOnlyFloats
from .jit import inline, kernel, reordering_kernel
from .memory import address, prefetch

WEIGHT, MEAN, SQUARES, COUNT, CUBES = range(5)
AHEAD = 128


@reordering_kernel
def screen(amount: ReadOnlyFloats, weight: ReadOnlyFloats, is_loss: bool, out: Floats) -> tuple[int, float]:
    """Fill in each row's ratio, NaN if it is no observation. Returns how many are none, and the rest's |loss|."""
    unused, total = 0, 0.0
    for i in range(len(amount)):
        w = weight[i]
        ratio = amount[i] / w if is_loss else amount[i]
        usable = (w > 0) & (w < np.inf) & (abs(ratio) < np.inf)
        out[i] = ratio if usable else np.nan
        total += abs(ratio * w) if usable else 0.0
        unused += not usable
    return unused, total


@inline
def _add(weight: float, mean: float, squares: float, more: float, ratio: float) -> tuple[float, float, float]:
    """West's update: nothing is squared before it is centred, and no term is negative."""
    gap = ratio - mean
    step = gap * (more / (weight + more))
    return weight + more, mean + step, squares + weight * step * gap


@inline
def _more_cubes(weight: float, mean: float, squares: float, more: float, ratio: float) -> float:
    """What the same step adds to the centred sum of cubes."""
    gap = ratio - mean
    step = gap * (more / (weight + more))
    return step * (weight * gap * (gap - 2 * step) - 3 * squares)


@inline
def _accumulate(codes: Codes, ratio: Floats, weight: Floats, moments: Floats, with_cubes: bool) -> None:
    flat, base, one, width = moments.reshape(-1), address(moments), np.uint64(1), moments.shape[1]
    i, rows = np.uint64(0), np.uint64(len(codes))
    while i < rows:
        code = codes[i]
        if code < 0:
            i += one
            continue
        soon = base + 8 * width * np.intp(codes[min(i + np.uint64(AHEAD), rows - one)])
        prefetch(soon)
        if with_cubes:
            prefetch(soon + 8 * CUBES)
        at, cubes = width * np.intp(code), 0.0
        total, mean, squares, count = flat[at + WEIGHT], flat[at + MEAN], flat[at + SQUARES], flat[at + COUNT]
        if with_cubes:
            cubes = flat[at + CUBES]
        while i < rows and codes[i] == code:  # a run stays in registers
            if weight[i] > 0:
                cubes += _more_cubes(total, mean, squares, weight[i], ratio[i])
                total, mean, squares = _add(total, mean, squares, weight[i], ratio[i])
                count += 1
            i += one
        flat[at + WEIGHT], flat[at + MEAN], flat[at + SQUARES], flat[at + COUNT] = total, mean, squares, count
        if with_cubes:
            flat[at + CUBES] = cubes


@kernel
def accumulate(codes: Codes, ratio: Floats, weight: ReadOnlyFloats, moments: Floats2D) -> None:
    """Add rows one by one, in order: a code's moments then depend on its own rows alone, to the bit."""
    _accumulate(codes, ratio, weight, moments, False)


@kernel
def accumulate_cubes(codes: Codes, ratio: Floats, weight: ReadOnlyFloats, moments: Floats2D) -> None:
    _accumulate(codes, ratio, weight, moments, True)


@kernel
def merge_cubes(codes: Codes, others: Floats2D, moments: Floats2D) -> None:
    """Merge the sums of cubes alone, which must be done before the other moments are merged."""
    for i in range(len(codes)):
        ours, theirs = moments[codes[i]], others[i]
        if theirs[WEIGHT] > 0:
            rest = (theirs[MEAN] - ours[MEAN]) * ours[WEIGHT] / (ours[WEIGHT] + theirs[WEIGHT])
            ours[CUBES] += _more_cubes(ours[WEIGHT], ours[MEAN], ours[SQUARES], theirs[WEIGHT], theirs[MEAN])
            ours[CUBES] += theirs[CUBES] + 3 * rest * theirs[SQUARES]


@kernel
def merge(codes: Codes, others: Floats2D, moments: Floats2D) -> None:
    for i in range(len(codes)):
        ours, theirs = moments[codes[i]], others[i]
        if theirs[WEIGHT] > 0:
            squares = ours[SQUARES] + theirs[SQUARES]
            ours[WEIGHT], ours[MEAN], ours[SQUARES] = _add(
                ours[WEIGHT], ours[MEAN], squares, theirs[WEIGHT], theirs[MEAN]
            )
            ours[COUNT] += theirs[COUNT]


@kernel
def mark_periods(codes: Codes, periods: Codes, weight: ReadOnlyFloats, seen: Ints2D, repeated: Flags) -> int:
    """Set a bit per code and period, modulo the width of `seen`, and flag the codes that had it already."""
    words = seen.shape[1]
    base, last, repeats = address(seen), len(codes) - 1, 0
    for i in range(len(codes)):
        prefetch(base + 8 * words * np.intp(codes[np.uint64(min(i + AHEAD, last))]))
        if weight[i] > 0 and codes[i] >= 0:
            code, word = np.uint64(codes[i]), np.uint64((periods[i] >> 6) & (words - 1))
            bit = np.int64(1) << (periods[i] & 63)
            if seen[code, word] & bit:
                repeated[code] = True
                repeats += 1
            seen[code, word] |= bit
    return repeats


@kernel
def to_columns(moments: Floats2D, order: Codes, start: int, stop: int, out: Floats2D) -> None:
    """Gather records into one row of `out` per moment."""
    base, width = address(moments), moments.shape[1]
    for row in range(start, stop):
        prefetch(base + 8 * width * np.intp(order[np.uint64(min(row + AHEAD, stop - 1))]))
        i = np.uint64(row)
        for moment in range(width):
            out[moment, i] = moments[np.uint64(order[i]), moment]
