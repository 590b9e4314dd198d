"""Origins and valuations that lie apart from all the others, and the triangles that they disturb."""

import numpy as np

from fastcred.ingest.cleaning.strays import Strays, describe, find_strays
from fastcred_kernels.arrays import Flags, Ints

from .calendar import Calendar, StrayPeriods
from .columns import TriangleColumns
from .runoff import Runoff


def _among(periods: Ints, rows: Ints) -> Strays | None:
    distinct, places = np.unique(periods, return_inverse=True)
    return find_strays(distinct, np.bincount(places, rows).astype(np.int64), thin_start=False)


def stray_periods(
    columns: TriangleColumns, calendar: Calendar, origins: Ints, months: Ints, rows: Ints
) -> StrayPeriods | None:
    """The arrays have an entry per slot: its origin, the last month of its valuation, and its number of rows."""
    used = months <= calendar.as_of
    messages = []
    first_origin = None
    last_month = None
    strays = _among(origins[used], rows[used])
    if strays:
        *names, first, last = calendar.origin_labels(np.array([*strays.periods, strays.first, strays.last]))
        messages.append(describe(columns.origin, names, strays.rows, first, last))
        if strays.periods[0] < strays.first:
            first_origin = strays.first
        if strays.periods[-1] > strays.last:
            last_month = int(calendar.start_of(strays.periods[-1])) - 1
        used &= (origins >= strays.first) & (origins <= strays.last)

    # An early valuation is only an early cell of its origin, but a late one becomes the date of the whole run.
    strays = _among(calendar.period_at(months[used]), rows[used]) if columns.valuation else None
    if strays and strays.periods[-1] > strays.last:
        late = [period for period in strays.periods if period > strays.last]
        late_rows = int(rows[used & (calendar.period_at(months) > strays.last)].sum())
        *names, first, last = calendar.period_labels(np.array([*late, strays.first, strays.last]))
        messages.append(describe(columns.time, names, late_rows, first, last))
        last_month = calendar.as_of + strays.last * calendar.development
    if not messages:
        return None
    return StrayPeriods(" ".join(messages), first_origin, last_month)


def disturbed(runoff: Runoff) -> Flags:
    """The triangles that begin at a stray origin, or that a stray period has given too late a valuation."""
    calendar = runoff.calendar
    flags = np.zeros(len(runoff), np.bool_)
    if calendar.strays is None:
        return flags
    if calendar.strays.first_origin is not None:
        flags |= runoff.first < calendar.strays.first_origin
    if calendar.strays.last_month is not None:
        flags |= runoff.first_period + runoff.triangles.reach > calendar.period_at(calendar.strays.last_month)
    return flags
