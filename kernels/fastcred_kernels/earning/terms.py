"""Policy terms, grouped by risk and put in order. Days count from the first that the calendar has."""

from typing import NamedTuple

from ..arrays import Bytes, Codes, Codes2D, Flags, Floats2D, Ints, ReadOnlyCodes, ReadOnlyFloats
from ..jit import inline, kernel, subroutine
from ..memory import address, prefetch

START, END, LAPSE, GROUP = range(4)  # LAPSE is the first day without cover, and GROUP the code of the kept columns
PREMIUM, UNITS = range(2)
OPEN = 1 << 30  # as an end or a lapse: none
INCLUSIVE, EXCLUSIVE, CLOSED = range(3)
OVERLAP, REFUND = 1, 2
NO_UNITS = 1e-9  # a sum of units below this is the rounding of nothing
AHEAD = 16


class Terms(NamedTuple):
    """Risk r has the terms edges[r]..edges[r + 1], each a row of `days` and of `amounts`."""

    edges: Ints
    days: Codes2D
    amounts: Floats2D


class Rows(NamedTuple):
    """A batch of terms as they were read. Any of the last four columns may be empty."""

    risk: Codes
    start: ReadOnlyCodes
    end: ReadOnlyCodes
    lapse: ReadOnlyCodes
    group: Codes
    premium: ReadOnlyFloats
    units: ReadOnlyFloats


@kernel
def count(risks: Codes, sizes: Ints) -> None:
    for i in range(len(risks)):
        prefetch(address(sizes) + 8 * risks[min(i + AHEAD, len(risks) - 1)])
        sizes[risks[i]] += 1


@kernel
def place(rows: Rows, first_day: int, start: int, stop: int, cursor: Ints, terms: Terms) -> None:
    """Copy the rows of the risks start..stop to where `cursor` says."""
    last, days, amounts = len(rows.risk) - 1, terms.days, terms.amounts
    for i in range(len(rows.risk)):
        prefetch(address(cursor) + 8 * rows.risk[min(i + 2 * AHEAD, last)])
        soon = cursor[min(max(rows.risk[min(i + AHEAD, last)], start), stop - 1)]
        prefetch(address(days) + 16 * soon)
        prefetch(address(amounts) + 16 * soon)
        if start <= rows.risk[i] < stop:
            to = cursor[rows.risk[i]]
            cursor[rows.risk[i]] += 1
            days[to, START] = rows.start[i] - first_day
            days[to, END] = min(rows.end[i] - first_day, OPEN)
            days[to, LAPSE] = min(rows.lapse[i] - first_day, OPEN) if len(rows.lapse) else OPEN
            days[to, GROUP] = rows.group[i] if len(rows.group) else 0
            amounts[to, PREMIUM] = rows.premium[i] if len(rows.premium) else 0.0
            amounts[to, UNITS] = rows.units[i] if len(rows.units) else 1.0


@subroutine
def _breaks_tie(terms: Terms, i: int, j: int) -> bool:
    """Of two terms with one start, a reversal comes first, and a refund after the term that it belongs to."""
    days, amounts = terms.days, terms.amounts
    if amounts[i, UNITS] != amounts[j, UNITS]:
        return bool(amounts[i, UNITS] < amounts[j, UNITS])
    if amounts[i, PREMIUM] != amounts[j, PREMIUM]:
        return bool(amounts[i, PREMIUM] > amounts[j, PREMIUM])
    for column in range(END, GROUP + 1):
        if days[i, column] != days[j, column]:
            return bool(days[i, column] < days[j, column])
    return False


@inline
def _precedes(terms: Terms, by_group: bool, i: int, j: int) -> bool:
    days = terms.days
    if by_group and days[i, GROUP] != days[j, GROUP]:
        return bool(days[i, GROUP] < days[j, GROUP])
    if days[i, START] != days[j, START]:
        return bool(days[i, START] < days[j, START])
    return _breaks_tie(terms, i, j)


@kernel
def sort(terms: Terms, by_group: bool, start: int, stop: int) -> None:
    """Shell-sort each risk's terms by start, or by group and start. Every column counts, so row order does not."""
    days, amounts = terms.days, terms.amounts
    for risk in range(start, stop):
        first, last, gap = terms.edges[risk], terms.edges[risk + 1], 1
        while 9 * gap < last - first:
            gap = 3 * gap + 1
        while gap:
            for newest in range(first + gap, last):
                i = newest
                while i - gap >= first and _precedes(terms, by_group, i, i - gap):
                    for column in range(4):
                        days[i, column], days[i - gap, column] = days[i - gap, column], days[i, column]
                    for column in range(2):
                        amounts[i, column], amounts[i - gap, column] = amounts[i - gap, column], amounts[i, column]
                    i -= gap
            gap //= 3


@kernel
def count_conventions(terms: Terms, day_of_month: Codes, start: int, stop: int, counts: Ints) -> None:
    """Count the terms that run for whole months, or up to their renewal, if the end is a day of cover and if not."""
    days = terms.days
    for risk in range(start, stop):
        for i in range(terms.edges[risk], terms.edges[risk + 1]):
            first, end = days[i, START], days[i, END]
            if end < len(day_of_month) - 1:
                renewal = days[i + 1, START] if i + 1 < terms.edges[risk + 1] and days[i + 1, START] > first else -1
                counts[INCLUSIVE] += renewal == end + 1 or day_of_month[end + 1] == day_of_month[first]
                counts[EXCLUSIVE] += renewal == end or (end > first and day_of_month[end] == day_of_month[first])
                counts[CLOSED] += 1


@subroutine
def units_in_force(terms: Terms, reach: Codes, first: int, last: int, day: int, group: int) -> float:
    """The net units on a day of the terms from `first` to `last`, which have all begun. The group -1 is any."""
    total, i = 0.0, last
    while i >= first and reach[i] > day:
        if terms.days[i, LAPSE] > day and (group < 0 or terms.days[i, GROUP] == group):
            total += terms.amounts[i, UNITS]
        i -= 1
    return total


class Cover(NamedTuple):
    """For each term, the last lapse up to it and whether it overlaps; for each risk, whether any units are negative."""

    reach: Codes
    overlaps: Bytes
    reversed: Flags


@kernel
def settle(
    terms: Terms, shift: int, open_from: int, limit: int, has_units: bool, start: int, stop: int, cover: Cover
) -> None:
    """Make each END the first day after the term, and each LAPSE a day within it; then find the overlaps.

    An end from `open_from` on is none, and such a term runs to its lapse or else to `limit`.
    """
    days, amounts = terms.days, terms.amounts
    for risk in range(start, stop):
        first, reach = terms.edges[risk], 0
        for i in range(first, terms.edges[risk + 1]):
            begin, end, lapse = days[i, START], days[i, END] + shift, days[i, LAPSE]
            if days[i, END] >= open_from:
                end = max(lapse, begin) if lapse < open_from else max(limit, begin + 1)
            if end == begin:  # a premium for no days is earned at once
                end, lapse, amounts[i, UNITS] = begin + 1, OPEN, 0.0
            days[i, END], days[i, LAPSE] = end, max(begin, min(lapse, end))
            if amounts[i, UNITS] < 0:
                cover.reversed[risk] = True
            elif amounts[i, UNITS] > 0 and days[i, LAPSE] > begin and reach > begin:
                if not has_units and amounts[i, PREMIUM] < 0:
                    cover.overlaps[i], amounts[i, UNITS] = REFUND, 0.0
                elif not cover.reversed[risk] or units_in_force(terms, cover.reach, first, i - 1, begin, -1) > NO_UNITS:
                    cover.overlaps[i] = OVERLAP
            if amounts[i, UNITS] != 0:
                reach = max(reach, days[i, LAPSE])
            cover.reach[i] = reach
