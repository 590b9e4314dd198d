"""Records of (triangle, slot, amount) become triangles. A slot is an origin and a time, as the data write them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats, Ints
from ..jit import inline, kernel
from .triangles import Triangles, snap

ROWS, NONZERO = range(2)
FIRST_ORIGIN, LAST_ORIGIN, LAST_AGE = range(3)
NO_AGE, PASSED_OVER, BEFORE_ORIGIN = -1, -2, -3  # in place of a slot's age
BLANK = 1 << 30  # in a cell's count of rows: it has one without an amount, too
VALUED_EARLIER, FEWER_ROWS, PARTLY_BLANK = 1, 2, 4
LEAST_ORIGINS = 3


class Records(NamedTuple):
    """Run i of triangle codes[i] has the records from edges[i] up to edges[i + 1]. An amount of NaN is a blank.

    `rows` is how many rows each record stands for, or empty if one. `volume` may be empty too.
    """

    codes: Codes
    edges: Ints
    slots: Codes
    amounts: Floats
    rows: Codes
    volume: Floats


@inline
def _run(records: Records, run: int) -> range:
    return range(np.uint64(records.edges[run]), np.uint64(records.edges[run + 1]))


@inline
def _agree(volume: float, other: float) -> float:
    """NaN is no volume yet, and infinity more than one."""
    return other if np.isnan(volume) else volume if np.isnan(other) or other == volume else np.inf


@kernel
def tally(records: Records, slots: Ints, largest: Floats) -> float:
    """Count the amounts per slot, and track each triangle's largest. Returns the sum of their sizes."""
    total = 0.0
    for run in range(len(records.codes)):
        top = own = 0.0
        for i in _run(records, run):
            amount, slot = abs(records.amounts[i]), np.uint64(records.slots[i])
            if amount >= 0:
                slots[slot, ROWS] += 1
                slots[slot, NONZERO] += amount > 0
                top, own = max(top, amount), own + amount
        code = np.uint64(records.codes[run])
        largest[code], total = max(largest[code], top), total + own
    return total


@kernel
def fold(records: Records, cells: Codes, amounts: Floats, rows: Codes, volume: Floats) -> None:
    """Add records into their cells."""
    for i in range(len(cells)):
        cell = cells[i]
        if len(records.volume):
            volume[cell] = _agree(volume[cell] if rows[cell] else np.nan, records.volume[i])
        amounts[cell] += records.amounts[i]
        rows[cell] += 1


@kernel
def extend(records: Records, origin: Codes, age: Codes, start: int, stop: int, extents: Ints) -> None:
    """Widen the extents of the triangles with codes start..stop to hold the records."""
    for run in range(len(records.codes)):
        code = records.codes[run]
        if start <= code < stop:
            first, last, oldest = extents[code, FIRST_ORIGIN], extents[code, LAST_ORIGIN], extents[code, LAST_AGE]
            for i in _run(records, run):
                slot = np.uint64(records.slots[i])
                if age[slot] >= NO_AGE:
                    first, last, oldest = min(first, origin[slot]), max(last, origin[slot]), max(oldest, age[slot])
            extents[code, FIRST_ORIGIN], extents[code, LAST_ORIGIN], extents[code, LAST_AGE] = first, last, oldest


@kernel
def scatter(
    records: Records,
    origin: Codes,
    age: Codes,
    start: int,
    stop: int,
    rank: Ints,
    first: Ints,
    batch: Triangles,
    counts: Codes,
) -> None:
    """Add the records of codes start..stop into their cells. The code's triangle is rank[code]."""
    for run in range(len(records.codes)):
        if not start <= records.codes[run] < stop:
            continue
        t = rank[records.codes[run]]
        stored = batch.stored[t]
        corner, top = batch.cell_at[t] - first[t] * stored, batch.row_at[t] - first[t]
        for i in _run(records, run):
            slot, amount = np.uint64(records.slots[i]), records.amounts[i]
            if age[slot] >= 0:
                cell = np.uint64(corner + origin[slot] * stored + age[slot])
                if np.isnan(amount):
                    counts[cell] |= BLANK
                else:
                    batch.cells[cell] += amount
                    counts[cell] += records.rows[i] if len(records.rows) else 1
            if len(records.volume) and age[slot] >= NO_AGE:
                row = np.uint64(top + origin[slot])
                batch.volume[row] = _agree(batch.volume[row], records.volume[i])


@inline
def _whole(filled: int, origins: int, ages: int, reach: int, step: int) -> bool:
    """Whether every past cell of this shape has an amount. Such data are a triangle, not a list of payments."""
    for j in range(origins):
        filled -= min(reach - j * step + 1, ages)
    return filled == 0 and origins >= LEAST_ORIGINS


@kernel
def settle(
    batch: Triangles, counts: Codes, dated: bool, blank_is_zero: bool, start: int, stop: int, flags: Ints
) -> None:
    """Mark the unknown cells, and fix each triangle's valuation and ages. `dated` says the valuation was given."""
    step = batch.step
    for t in range(start, stop):
        stored, noise, flag = batch.stored[t], batch.noise[t], 0
        filled = origins = ages = own = 0
        exposed = False
        for j in range(batch.origins[t]):
            at, rows, seen = batch.cell_at[t] + j * stored, 0, False
            for s in range(min(stored, batch.reach[t] - j * step + 1)):
                cell = np.uint64(at + s)
                count = counts[cell]
                seen |= count != 0
                if count & ~BLANK:
                    batch.cells[cell] = snap(batch.cells[cell], noise)
                    flag |= PARTLY_BLANK * (count > BLANK) | FEWER_ROWS * (count & ~BLANK < rows)
                    filled, origins, ages, own = filled + 1, j + 1, max(ages, s + 1), max(own, j * step + s)
                    rows = count & ~BLANK
                elif (not blank_is_zero) if count else batch.cumulative:
                    batch.cells[cell] = np.nan
            if len(batch.volume):
                row = batch.row_at[t] + j
                if not seen and np.isnan(batch.volume[row]):
                    batch.volume[row] = 0
                exposed |= batch.volume[row] > 0
        reach = batch.reach[t]
        if filled and not dated and own < reach:
            if batch.cumulative:
                reach = own
            elif own < origins * step and _whole(filled, origins, ages, own, step):
                reach, flag = own, flag | VALUED_EARLIER
        cut = batch.cumulative or (ages + 2 * step <= reach + 1 and _whole(filled, origins, ages, reach, step))
        batch.origins[t] = min(batch.origins[t], reach // step + 1) if filled or exposed else 0
        batch.ages[t] = 0 if batch.origins[t] == 0 else ages if filled and cut else reach + 1
        batch.reach[t], flags[t] = reach, flag
