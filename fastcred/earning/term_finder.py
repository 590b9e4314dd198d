"""Finding the term in force: by the instant where a claim and the terms have times of day, and else by the day."""

from functools import partial

import numpy as np

from fastcred.core.errors import warn
from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks
from fastcred.ingest.cleaning.clock_times import DAY, HOUR
from fastcred.ingest.cleaning.periods import DAYS
from fastcred.ingest.cleaning.time_zones import (
    NAME_THE_ZONE,
    NO_OFFSET,
    NO_TIME,
    OFFSETS_IN_USE,
    TimesOfDay,
    warn_of_unnamed_zone,
)
from fastcred_kernels.arrays import Codes, Ints
from fastcred_kernels.earning import cells as kernels
from fastcred_kernels.earning.terms import Cover, Terms

from .calendar import EarningCalendar
from .instants import LONGEST_CLOCK_CHANGE, CoverByInstant, moments_of
from .zone import BookZone

CLAIMS_PER_BLOCK = 1 << 16


class TermFinder:
    """Claims are given by their risks, their days since 1970, and their times of day if they have any."""

    def __init__(
        self,
        terms: Terms,
        cover: Cover,
        by_instant: CoverByInstant | None,
        zone: BookZone,
        calendar: EarningCalendar,
        options: Options,
    ) -> None:
        self.terms, self._cover, self._by_instant = terms, cover, by_instant
        self._zone, self._calendar, self._options = zone, calendar, options

    def groups(self, risks: Codes, days: Codes, times: TimesOfDay | None) -> Codes:
        """For each claim the group of its term, or the kernel's code for why it has none."""
        groups = self._find(self.terms, self._cover, risks, days - np.int32(DAYS.start))
        if times is None or self._by_instant is None:
            return groups
        moments = moments_of(days, times.seconds)
        zoned = np.flatnonzero(times.offsets != NO_OFFSET)
        if len(zoned):
            # In one zone, two clocks differ only in the hour that is repeated when summer time ends.
            within = None if self._zone.name is None else LONGEST_CLOCK_CHANGE
            instants = moments[zoned] - times.offsets[zoned]
            offsets = self._by_instant.offsets_near(risks[zoned], instants, within)
            moments[zoned] = np.where(offsets == NO_OFFSET, moments[zoned], instants + offsets)
        exact = self._find(self._by_instant.terms, self._by_instant.cover, risks, self._by_instant.ranks(moments))
        # Midnight often stands for a time that is not known, so it is no reason to leave a claim without a term.
        by_day = (times.seconds == NO_TIME) | ((times.seconds == 0) & (exact < 0))
        return np.where(by_day, groups, exact)

    def _find(self, terms: Terms, cover: Cover, risks: Codes, positions: Codes) -> Codes:
        groups = np.empty(len(risks), np.int32)
        find = partial(kernels.find_terms, terms, cover)
        run_in_blocks(
            lambda a, b: find(risks[a:b], positions[a:b], groups[a:b]), len(risks), CLAIMS_PER_BLOCK, self._options
        )
        return groups

    def on_clock_of_terms(self, column: str, risks: Codes, days: Codes, times: TimesOfDay) -> tuple[Codes, TimesOfDay]:
        """Where the terms have offsets but no one zone, a claim in UTC takes that of its risk's nearest term."""
        in_utc = np.flatnonzero((times.offsets == 0) & (times.seconds > 0))
        if self._zone.name is not None or self._by_instant is None or len(in_utc) == 0:
            return days, times
        instants = moments_of(days[in_utc], times.seconds[in_utc])
        offsets = self._by_instant.offsets_near(risks[in_utc], instants)
        is_local = (offsets != NO_OFFSET) & (offsets != 0)
        moved, instants, offsets = in_utc[is_local], instants[is_local], offsets[is_local]
        moments = instants + offsets
        is_guessed = self._by_instant.offsets_near(risks[moved], instants, DAY) == NO_OFFSET
        self._warn_of_summer_time(column, moments[is_guessed])
        days = days.copy()
        times = TimesOfDay(times.seconds.copy(), times.offsets.copy())
        days[moved] = np.clip(moments // DAY, DAYS.start, DAYS.stop - 1)
        times.seconds[moved] = moments % DAY
        times.offsets[moved] = offsets
        return days, times

    def _warn_of_summer_time(self, column: str, moments: Ints) -> None:
        period_of = self._calendar.period_or_future
        if (period_of((moments - HOUR) // DAY) != period_of((moments + HOUR) // DAY)).any():
            warn(
                f"Column {column!r} holds times in UTC, and the terms have offsets but no time zone. Some claims are "
                f"within an hour of another period, so summer time decides where they count. {NAME_THE_ZONE}"
            )

    def warn_of_claims_in_utc(self, column: str, risks: Codes, days: Codes, times: TimesOfDay) -> None:
        """Warn if no zone is named, and another than UTC would give a claim another period or another term."""
        in_utc = np.flatnonzero((times.offsets == 0) & (times.seconds > 0))
        if not self._zone.is_in_doubt or len(in_utc) == 0:
            return
        risks, days = risks[in_utc], days[in_utc]
        times = times.take(in_utc)
        instants = moments_of(days, times.seconds)
        periods = self._calendar.period_or_future(days)
        groups = self.groups(risks, days, times)
        other_period, other_term = np.zeros((2, len(risks)), np.bool_)
        for offset in OFFSETS_IN_USE:
            moments = instants + offset
            other_days = (moments // DAY).astype(np.int32)
            other_period |= self._calendar.period_or_future(other_days) != periods
            if self._zone.name is None:  # or else the terms are in UTC too, and would move with the claims
                other_times = TimesOfDay((moments % DAY).astype(np.int32), np.full(len(risks), offset, np.int32))
                other_term |= self.groups(risks, other_days, other_times) != groups
        if other_period.any():
            warn_of_unnamed_zone(column, instants[other_period])
        else:
            warn_of_unnamed_zone(column, instants[other_term], "in another term, or in none")
