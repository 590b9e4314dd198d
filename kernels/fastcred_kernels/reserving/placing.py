"""Records become triangles. A slot is an origin and a time, as the data write them. An amount of NaN is a blank."""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats, Ints, Ints2D
from ..jit import inline, kernel
from ..records import Records, rows_of_run
from .triangles import Triangles, note_latest, stored_ages, zero_if_noise

ROWS, ZEROS = range(2)
FIRST_ORIGIN, LAST_ORIGIN, LAST_AGE = range(3)
NO_AGE, PASSED_OVER, BEFORE_ORIGIN = -1, -2, -3  # in place of a slot's age
BLANK = 1 << 30  # in a cell's count of rows: it has one without an amount, too
VALUED_EARLIER, FEWER_ROWS, PARTLY_BLANK, ENDS_EARLY, DOUBLED, COARSER, STALE = 1, 2, 4, 8, 16, 32, 64
LEAST_ORIGINS = 3


@inline
def _same_volume(volume: float, other: float) -> float:
    """Combine an origin's volumes. NaN means none yet, and infinity more than one."""
    return other if np.isnan(volume) else volume if np.isnan(other) or other == volume else np.inf


@kernel
def tally(records: Records, slots: Ints2D, largest: Floats) -> float:
    """Count the amounts per slot, and track each triangle's largest. Returns the sum of their sizes."""
    total = 0.0
    for run in range(len(records.codes)):
        top = own = 0.0
        for i in rows_of_run(records, run):
            amount, slot = abs(records.amounts[i]), np.uint64(records.slots[i])
            if amount > 0:
                slots[slot, ROWS] += 1
                top, own = max(top, amount), own + amount
            elif amount == 0:
                slots[slot, ROWS] += 1
                slots[slot, ZEROS] += 1
        code = np.uint64(records.codes[run])
        largest[code], total = max(largest[code], top), total + own
    return total


@kernel
def add_into_cells(records: Records, cells: Codes, amounts: Floats, rows: Codes, volume: Floats) -> None:
    """Add records into their cells."""
    for i in range(len(cells)):
        cell = cells[i]
        if len(records.volume):
            volume[cell] = _same_volume(volume[cell] if rows[cell] else np.nan, records.volume[i])
        amounts[cell] += records.amounts[i]
        rows[cell] += 1


class Places(NamedTuple):
    """The origin and age of each slot, and the run of each triangle among records that are grouped by triangle."""

    origin: Codes
    age: Codes
    run: Codes


@kernel
def extend(records: Records, places: Places, start: int, stop: int, extents: Ints2D) -> None:
    """Widen the extents of the triangles start..stop to hold their records."""
    for t in range(start, stop):
        first, last, oldest = extents[FIRST_ORIGIN, t], extents[LAST_ORIGIN, t], extents[LAST_AGE, t]
        for i in rows_of_run(records, places.run[t]):
            origin, age = places.origin[np.uint64(records.slots[i])], places.age[np.uint64(records.slots[i])]
            if age >= NO_AGE:
                first, last, oldest = min(first, origin), max(last, origin), max(oldest, age)
        extents[FIRST_ORIGIN, t], extents[LAST_ORIGIN, t], extents[LAST_AGE, t] = first, last, oldest


class Scratch(NamedTuple):
    """For one triangle: each cell's sum and number of rows, zero between uses, and where each origin starts."""

    sums: Floats
    counts: Codes
    starts: Ints


@inline
def _scatter(records: Records, places: Places, first: int, batch: Triangles, t: int, scratch: Scratch) -> None:
    at = 0
    for j in range(batch.origins[t]):
        scratch.starts[j], at = at, at + stored_ages(batch, t, j)
    for i in rows_of_run(records, places.run[t]):
        slot, amount = np.uint64(records.slots[i]), records.amounts[i]
        origin, age = np.uint64(places.origin[slot] - first), places.age[slot]
        if age >= 0:
            cell = np.uint64(scratch.starts[origin] + age)
            if np.isnan(amount):
                scratch.counts[cell] |= BLANK
            else:
                scratch.sums[cell] += amount
                scratch.counts[cell] += records.rows[i] if len(records.rows) else 1
        if len(records.volume) and age >= NO_AGE:
            row = np.uint64(batch.row_at[t]) + origin
            batch.volume[row] = _same_volume(batch.volume[row], records.volume[i])


@inline
def _fullness(filled: int, origins: int, ages: int, reach: int, step: int) -> float:
    """The share of this shape's past cells with an amount. At 1 the data are a triangle, not a list of payments."""
    cells = 0
    for j in range(origins):
        cells += min(reach - j * step + 1, ages)
    return filled / cells if origins >= LEAST_ORIGINS else 0.0


@inline
def _store_cells(batch: Triangles, t: int, scratch: Scratch, dated: bool, blank_is_zero: bool) -> int:
    """Store the cells, unknown ones as NaN, and fix the triangle's valuation and ages. Returns its flags."""
    step, noise, corner, flag, exposed = batch.step, batch.noise[t], np.uint64(batch.cell_at[t]), 0, False
    filled = origins = ages = own = doubled = between = 0
    for j in range(batch.origins[t]):
        rows, before, seen, last, at = 0, 0, False, -1, scratch.starts[j]
        for s in range(stored_ages(batch, t, j)):
            cell = np.uint64(at + s)
            count, amount = scratch.counts[cell], zero_if_noise(scratch.sums[cell], noise)
            scratch.counts[cell], scratch.sums[cell] = 0, 0
            if not (0 < count < BLANK and count >= rows):
                seen |= count != 0
                if count & ~BLANK == 0:
                    unknown = (not blank_is_zero) if count else batch.cumulative
                    batch.cells[corner + cell] = np.nan if unknown else 0.0
                    continue
                flag |= PARTLY_BLANK * (count > BLANK) | FEWER_ROWS * (count & ~BLANK < rows)
            batch.cells[corner + cell], filled, last, before, rows = amount, filled + 1, s, rows, count & ~BLANK
            if step > 1:
                between += (batch.span[t] - s) % step != 0
        if last >= 0:
            origins, ages, own = j + 1, max(ages, last + 1), max(own, j * step + last)
            doubled += rows == 2 * before
        if len(batch.volume):
            row = batch.row_at[t] + j
            if last < 0 and not seen and np.isnan(batch.volume[row]):
                batch.volume[row] = 0
            exposed |= batch.volume[row] > 0
    reach = batch.span[t]
    if filled and not dated and own < reach:
        if batch.cumulative:
            reach = own
        elif own < origins * step:
            fullness = _fullness(filled, origins, ages, own, step)
            reach, flag = (
                (own, flag | VALUED_EARLIER) if fullness == 1 else (reach, flag | ENDS_EARLY * (fullness > 0.8))
            )
    flag |= DOUBLED * (doubled >= max(origins - 1, 2)) | COARSER * (step > 1 and between == 0 and filled > 5)
    cut = batch.cumulative or (ages + 2 * step <= reach + 1 and _fullness(filled, origins, ages, reach, step) == 1)
    batch.origins[t] = min(batch.origins[t], reach // step + 1) if filled or exposed else 0
    batch.ages[t] = 0 if batch.origins[t] == 0 else ages if filled and cut else reach + 1
    batch.reach[t] = reach
    return flag


@kernel
def fill(
    records: Records,
    places: Places,
    first: Ints,
    batch: Triangles,
    dated: bool,
    blank_is_zero: bool,
    scratch: Scratch,
    start: int,
    stop: int,
    flags: Ints,
) -> None:
    """Build the triangles start..stop. A triangle's cells may lie on its own records. `dated`: as_of was given."""
    for t in range(start, stop):
        _scatter(records, places, first[t], batch, t, scratch)
        flags[t] = _store_cells(batch, t, scratch, dated, blank_is_zero)
        flags[t] |= STALE * note_latest(batch, t)
