"""Stray periods, such as 2042 typed for 2024, which lie far from all the others or hold almost no rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fastcred_kernels import keys as kernels
from fastcred_kernels.arrays import Codes, Floats, Ints, read_only

MOST_STRAYS = 3  # at either end; more periods than that are a part of the history
LEAST_GAP = 5  # missing periods, which must also be half as many as the periods that there are
THIN = 0.01  # of a usual period's rows
NEARBY = 1 << 11  # periods either side of a batch's first that are counted in a table


class Strays(NamedTuple):
    """The stray periods in order, the rows that they hold, and the first and last of the other periods."""

    periods: list[int]
    rows: int
    first: int
    last: int


def count_rows(periods: Codes, weight: Floats) -> Counter[int]:
    """The rows with weight in each period."""
    if len(periods) == 0:
        return Counter()
    lowest = int(periods[np.argmax(weight > 0)]) - NEARBY
    counts = np.zeros(2 * NEARBY + 1, np.int64)
    kernels.count_weighted(read_only(periods), read_only(weight), lowest, counts)
    if counts[-1]:  # some periods lie outside the table
        distinct, counts = np.unique(periods[weight > 0], return_counts=True)
        return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
    return Counter({lowest + int(place): int(counts[place]) for place in np.flatnonzero(counts)})


def find_strays(periods: Ints, rows: Ints, thin_start: bool = True) -> Strays | None:
    """Among distinct periods in order. Without `thin_start`, the first ones may hold few rows, as old claims do."""
    if len(periods) < 3:
        return None
    steps = np.sort(np.diff(periods))
    usual_step = int(steps[(len(steps) - 1) // 2])
    early = _strays_at_start(periods, rows, usual_step, thin_start)
    late = _strays_at_start(-periods[::-1], rows[::-1], usual_step, thin_counts=True)
    stop = len(periods) - late
    if early + late == 0 or stop - early < 2:
        return None
    stray_periods = [*periods[:early].tolist(), *periods[stop:].tolist()]
    stray_rows = int(rows[:early].sum() + rows[stop:].sum())
    return Strays(stray_periods, stray_rows, int(periods[early]), int(periods[stop - 1]))


def _strays_at_start(periods: Ints, rows: Ints, usual_step: int, thin_counts: bool) -> int:
    """How many of the first periods a gap parts from the rest, being either far from them or nearly empty."""
    most = min(MOST_STRAYS, (len(periods) - 1) // 2)
    for count in range(most, 0, -1):
        missing = (periods[count] - periods[count - 1]) / usual_step - 1
        far = missing >= max(LEAST_GAP, (len(periods) - count) / 2)
        thin = missing >= 1 and rows[:count].sum() <= THIN * np.median(rows[count:])
        if far or (thin and thin_counts):
            return count
    return 0


def describe(column: str, names: list[object], rows: int, first: object, last: object) -> str:
    """The message that names stray periods, given as the user writes them."""
    shown = " and ".join(map(str, names))
    held = "1 row" if rows == 1 else f"{rows:,} rows"
    return (
        f"Column {column!r} has {shown} in {held}, apart from all other periods, which run from {first} to {last}. "
        "If that is mistyped, mend or remove those rows."
    )
