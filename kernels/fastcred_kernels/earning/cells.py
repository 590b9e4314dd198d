"""Settled terms become cells of risk, group and period, and claims find their term and their cell."""

from typing import NamedTuple

from ..arrays import Codes, Floats, Ints
from ..jit import kernel
from ..memory import address, prefetch
from .terms import AHEAD, END, GROUP, LAPSE, NO_UNITS, PREMIUM, START, UNITS, Cover, Terms, units_in_force

UNEARNED, RETURNED = range(2)
BEFORE_COVER, AFTER_COVER, GAP_IN_COVER = -1, -2, -3


class Periods(NamedTuple):
    """The period of each day; and for each period its first day, and the days of its year."""

    of_day: Codes
    first_day: Ints
    year_days: Floats


class Cells(NamedTuple):
    """Risk r has the cells edges[r]..edges[r + 1], in order of group and period."""

    edges: Ints
    risk: Codes
    group: Codes
    period: Codes
    exposure: Floats
    premium: Floats


@kernel
def earn(terms: Terms, periods: Periods, limit: int, start: int, stop: int, cells: Cells, rest: Floats) -> None:
    """Earn the days before `limit`, of terms in order of group and start. `rest` gets the premium that is not earned.

    If `rest` is empty, each risk's cells are only counted, into the edge that follows it.
    """
    days, amounts, counting = terms.days, terms.amounts, len(rest) == 0
    for risk in range(start, stop):
        first = 0 if counting else cells.edges[risk]
        free, group, latest, most_units = first, -1, -1, 0.0
        for i in range(terms.edges[risk], terms.edges[risk + 1]):
            begin, lapse, premium, units = days[i, START], days[i, LAPSE], amounts[i, PREMIUM], amounts[i, UNITS]
            end, length = max(begin, min(lapse, limit)), days[i, END] - begin
            if not counting:
                rest[UNEARNED] += premium * ((lapse - end) / length)
                rest[RETURNED] += premium * ((days[i, END] - lapse) / length)
            if end == begin or (premium == 0 and units == 0):
                continue
            if days[i, GROUP] != group:
                group, latest = days[i, GROUP], -1
            most_units = max(most_units, abs(units))
            for period in range(periods.of_day[begin], periods.of_day[end - 1] + 1):
                if period > latest:
                    free, latest = free + 1, period
                if not counting:
                    cell = free - 1 - (latest - period)  # an earlier term began no later, so it left no gap
                    covered = min(end, periods.first_day[period + 1]) - max(begin, periods.first_day[period])
                    cells.risk[cell], cells.group[cell], cells.period[cell] = risk, group, period
                    cells.exposure[cell] += units * covered
                    cells.premium[cell] += premium * (covered / length)
        if counting:
            cells.edges[risk + 1] = free
            continue
        for cell in range(first, free):
            cancelled = abs(cells.exposure[cell]) < NO_UNITS * most_units
            cells.exposure[cell] = 0.0 if cancelled else cells.exposure[cell] / periods.year_days[cells.period[cell]]


@kernel
def add_by_period(cells: Cells, exposure: Floats, premium: Floats) -> None:
    for cell in range(len(cells.period)):
        exposure[cells.period[cell]] += cells.exposure[cell]
        premium[cells.period[cell]] += cells.premium[cell]


@kernel
def find_terms(terms: Terms, cover: Cover, risks: Codes, dates: Codes, groups: Codes) -> None:
    """For each claim the group of the term in force, the latest to start if there are several; or why there is none."""
    days, last_claim = terms.days, len(risks) - 1
    for claim in range(len(risks)):
        prefetch(address(terms.edges) + 8 * risks[min(claim + 2 * AHEAD, last_claim)])
        soon = terms.edges[risks[min(claim + AHEAD, last_claim)]]
        prefetch(address(days) + 16 * soon)
        prefetch(address(terms.amounts) + 16 * soon)
        prefetch(address(cover.reach) + 4 * soon)
        risk, day = risks[claim], dates[claim]
        first, stop = terms.edges[risk], terms.edges[risk + 1]
        low, high = first, stop
        while low < high:
            middle = (low + high) // 2
            if days[middle, START] <= day:
                low = middle + 1
            else:
                high = middle
        last = i = low - 1
        groups[claim] = BEFORE_COVER if low == first else AFTER_COVER if cover.reach[stop - 1] <= day else GAP_IN_COVER
        netted = cover.reversed[risk]
        if netted and units_in_force(terms, cover.reach, first, last, day, -1) <= NO_UNITS:
            continue
        while i >= first and cover.reach[i] > day:
            covers = terms.amounts[i, UNITS] > 0 and days[i, LAPSE] > day
            if covers and (
                not netted or units_in_force(terms, cover.reach, first, last, day, days[i, GROUP]) > NO_UNITS
            ):
                groups[claim] = days[i, GROUP]
                break
            i -= 1


@kernel
def find_cells(cells: Cells, risks: Codes, groups: Codes, periods: Codes, places: Ints) -> None:
    """The cell of each claim that has a term, and so has a cell."""
    last_claim = len(risks) - 1
    for claim in range(len(risks)):
        prefetch(address(cells.edges) + 8 * risks[min(claim + 2 * AHEAD, last_claim)])
        soon = cells.edges[risks[min(claim + AHEAD, last_claim)]]
        prefetch(address(cells.group) + 4 * soon)
        prefetch(address(cells.period) + 4 * soon)
        low, high = cells.edges[risks[claim]], cells.edges[risks[claim] + 1]
        while low < high:
            middle = (low + high) // 2
            same = cells.group[middle] == groups[claim]
            if cells.period[middle] < periods[claim] if same else cells.group[middle] < groups[claim]:
                low = middle + 1
            else:
                high = middle
        places[claim] = low
