"""Each risk's observations in order of period."""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats, Ints
from ..jit import kernel


class HistoryArrays(NamedTuple):
    """Risk j has the cells from begin[j] up to end[j]."""

    periods: Codes
    ratio: Floats
    weight: Floats
    begin: Ints
    end: Ints


@kernel
def sort_and_add(histories: HistoryArrays, start: int, stop: int, last: Floats) -> None:
    """Sort the cells of the risks start..stop, and add those of one period. `last` is NaN for a risk with none."""
    periods, ratio, weight, begin, end = histories
    for j in range(start, stop):
        done = min(begin[j] + 1, end[j])
        while done < end[j] and periods[np.uint64(done)] > periods[np.uint64(done - 1)]:
            done += 1
        for i in range(done, end[j]):
            period, x, w, place = periods[i], ratio[i], weight[i], done
            while place > begin[j] and periods[np.uint64(place - 1)] >= period:
                place -= 1
            if place < done and periods[place] == period:
                weight[place] += w
                ratio[place] += (x - ratio[place]) * (w / weight[place])
                continue
            for k in range(done, place, -1):
                to, at = np.uint64(k), np.uint64(k - 1)
                periods[to], ratio[to], weight[to] = periods[at], ratio[at], weight[at]
            periods[place], ratio[place], weight[place], done = period, x, w, done + 1
        end[j], last[j] = done, periods[done - 1] if done > begin[j] else np.nan
