"""The time zone in which the days of an experience are counted, and the warnings where none is named."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastcred.ingest.cleaning.clock_times import DAY, HOUR, MINUTE
from fastcred.ingest.cleaning.periods import DateColumn
from fastcred.ingest.cleaning.time_zones import UTC_NAMES, warn_of_unnamed_zone, zone_of
from fastcred.ingest.scan import Scan

from .calendar import EarningCalendar

NOON = 12 * HOUR


class BookZone(NamedTuple):
    """Without a `name`, each time is read on its own clock. `is_given` is false for a zone that the terms carry."""

    name: str | None
    is_given: bool

    @property
    def is_in_doubt(self) -> bool:
        """UTC is how many formats store all times, so it says nothing of where the business is."""
        return not self.is_given and self.name in (None, *UTC_NAMES)


def choose_zone(given: str | None, policies: Scan, claims: Scan) -> BookZone:
    """The first of: the argument, the policies' source, a local zone of the terms, the claims' source, and UTC."""
    given = given or _zone_of_sources(policies)
    if given is not None:
        return BookZone(given, True)
    zones = {zone_of(part.schema[name]) for part in policies.parts for name in policies.wanted.periods} - {None}
    local_zones = zones - set(UTC_NAMES)
    if len(local_zones) == 1:
        return BookZone(local_zones.pop(), False)
    if local_zones:
        return BookZone(None, False)
    given = _zone_of_sources(claims)
    if given is not None:
        return BookZone(given, True)
    return BookZone("UTC" if zones else None, False)


def _zone_of_sources(scan: Scan) -> str | None:
    zones = [part.input.source.time_zone for part in scan.parts]
    return next(filter(None, zones), None)


def warn_of_terms_in_utc(columns: Iterable[DateColumn], calendar: EarningCalendar) -> None:
    """Terms are earned by day, so a start or an end on another day moves exposure between periods.

    Noon is on the same day almost everywhere, and the last minute of a day stands for that whole day.
    """
    for column in columns:
        instants = column.utc_times.instants
        seconds = instants % DAY
        in_doubt = (seconds != NOON) | np.isin(instants, column.utc_times.changing(calendar.period_or_future))
        in_doubt &= seconds < DAY - MINUTE
        if in_doubt.any():
            warn_of_unnamed_zone(column.name, instants[in_doubt], "on another day, and so earn in another period")
            return


def warn_of_bookings_in_utc(valuation: DateColumn, calendar: EarningCalendar) -> None:
    instants = valuation.utc_times.changing(lambda days: days < calendar.limit)
    warn_of_unnamed_zone(valuation.name, instants, "on the other side of as_of")
