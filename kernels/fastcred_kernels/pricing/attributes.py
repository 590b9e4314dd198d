"""A figure that belongs to a risk but comes with its rows, such as a manual rate."""

import numpy as np

from ..arrays import Codes, Floats, Floats2D, ReadOnlyFloats
from ..jit import kernel
from ..memory import address, prefetch

WEIGHT, SUM, LOWEST, HIGHEST, SEEN, WIDTH = range(6)
AHEAD = 64


@kernel
def accumulate(codes: Codes, values: ReadOnlyFloats, weight: ReadOnlyFloats, out: Floats2D) -> None:
    """Add rows to their risks' records. Rows without weight count toward the range alone."""
    last = len(codes) - 1
    for i in range(len(codes)):
        prefetch(address(out) + 8 * WIDTH * codes[np.uint64(min(i + AHEAD, last))])
        if codes[i] >= 0 and np.isfinite(values[i]):
            own, value = out[np.uint64(codes[i])], values[i]
            own[LOWEST] = min(own[LOWEST], value) if own[SEEN] else value
            own[HIGHEST] = max(own[HIGHEST], value) if own[SEEN] else value
            own[WEIGHT], own[SUM], own[SEEN] = own[WEIGHT] + weight[i], own[SUM] + weight[i] * value, 1.0


@kernel
def merge(codes: Codes, others: Floats2D, out: Floats2D) -> None:
    for i in range(len(codes)):
        own, theirs = out[codes[i]], others[i]
        if theirs[SEEN]:
            own[LOWEST] = min(own[LOWEST], theirs[LOWEST]) if own[SEEN] else theirs[LOWEST]
            own[HIGHEST] = max(own[HIGHEST], theirs[HIGHEST]) if own[SEEN] else theirs[HIGHEST]
            own[WEIGHT], own[SUM], own[SEEN] = own[WEIGHT] + theirs[WEIGHT], own[SUM] + theirs[SUM], 1.0


@kernel
def finish(records: Floats2D, order: Codes, out: Floats) -> int:
    """The weighted means, or without weight the middle of the range. Returns the first risk that varies, or -1."""
    varying = -1
    for j in range(len(order)):
        own = records[np.uint64(order[j])]
        mean = own[SUM] / own[WEIGHT] if own[WEIGHT] > 0 else (own[LOWEST] + own[HIGHEST]) / 2
        out[j] = min(max(mean, own[LOWEST]), own[HIGHEST]) if own[SEEN] else np.nan
        if varying < 0 and own[LOWEST] < own[HIGHEST]:
            varying = j
    return varying
