"""Terms earn whole days, but cover a claim up to the moment at which they end. Each such claim needs a cell too."""

import numpy as np

from fastcred.core.errors import warn
from fastcred.ingest.cleaning.periods import DAYS
from fastcred_kernels.arrays import Codes, Flags, Ints
from fastcred_kernels.earning import cells as kernels
from fastcred_kernels.earning.cells import Cells

from .calendar import EarningCalendar, as_date
from .matching import Matched


def give_claims_cells(cells: Cells, claims: Matched, calendar: EarningCalendar) -> tuple[Cells, Matched]:
    """A claim whose risk and group earn nothing in its period moves by a day to their exposure, or gets a new cell."""
    period_of_day = calendar.periods.of_day
    days = claims.days.copy()
    _, has_cell = _find(cells, claims.risks, claims.groups, period_of_day[days])
    for step in (-1, 1):
        rows = np.flatnonzero(~has_cell)
        other_days = np.clip(days[rows] + step, 0, len(DAYS) - 1)
        _, fits = _find(cells, claims.risks[rows], claims.groups[rows], period_of_day[other_days])
        days[rows[fits]] = other_days[fits]
        has_cell[rows[fits]] = True
    _warn_of_moved_claims(claims, days != claims.days)
    if not has_cell.all():
        keys = np.stack([claims.risks, claims.groups, period_of_day[days]])
        cells = _with_empty_cells(cells, *np.ascontiguousarray(np.unique(keys[:, ~has_cell], axis=1)))
    return cells, claims._replace(days=days)


def _find(cells: Cells, risks: Codes, groups: Codes, periods: Codes) -> tuple[Ints, Flags]:
    """Where each cell is or would be, and whether it is there."""
    places = np.empty(len(risks), np.int64)
    kernels.find_cells(cells, risks, groups, periods, places)
    at = np.minimum(places, len(cells.risk) - 1)
    return places, (cells.risk[at] == risks) & (cells.group[at] == groups) & (cells.period[at] == periods)


def _with_empty_cells(cells: Cells, risks: Codes, groups: Codes, periods: Codes) -> Cells:
    """The new cells must be distinct and in order."""
    places, _ = _find(cells, risks, groups, periods)
    return Cells(
        edges=cells.edges + np.searchsorted(risks, np.arange(len(cells.edges))),
        risk=np.insert(cells.risk, places, risks),
        group=np.insert(cells.group, places, groups),
        period=np.insert(cells.period, places, periods),
        exposure=np.insert(cells.exposure, places, 0),
        premium=np.insert(cells.premium, places, 0),
    )


def _warn_of_moved_claims(claims: Matched, moved: Flags) -> None:
    if moved.any():
        day = as_date(claims.days[moved].min() + DAYS.start)
        warn(
            f"{moved.sum():,} of {len(moved):,} claims, with amounts of {claims.amounts[moved].sum():,.2f}, fall in "
            f"the few hours that their term covers of a period in which it earns no day, as on {day}. They count "
            "with the term's exposure, in the neighbouring period."
        )
