"""The times of day in one column of periods, as its batches are read."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcred.core.errors import warn
from fastcred_kernels.arrays import Ints

from .clock_times import DAY, ClockTime, clock_time_in
from .dates import DAYS, Period
from .time_zones import UTC_NAMES, TimesNearMidnight, TimesOfDay, ZoneRule, clock_seconds, zone_of


class ColumnTimes:
    """`rule` is that of the file being read. `in_utc` has the times that were read in UTC with no zone named.

    `of_texts` has the time of each distinct text by its code, once any has had one. Its last entry serves the code -1.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self.rule = ZoneRule(None, None)
        self.in_utc = TimesNearMidnight()
        self.of_texts: TimesOfDay | None = None
        self._warned_of_moved_dates = False

    def dates_of(self, times: pl.Series) -> pl.Series:
        moved = self.rule.move_times(times)
        dates = moved.dt.date()
        if zone_of(moved.dtype) in UTC_NAMES:
            self._note_utc_times(clock_seconds(moved))
        elif zone_of(times.dtype) in UTC_NAMES:
            all_midnights = not (clock_seconds(times) % DAY).any()
            if all_midnights and (dates != times.dt.date()).any():
                self._warn_of_moved_dates()
        return dates

    def note_texts(self, labels: Sequence[str], periods: Sequence[Period | None], first_code: int) -> None:
        """Keep the times of some new labels, whose codes begin at `first_code`. Their periods have been moved."""
        timed = [(place, period.value, period.time) for place, period in enumerate(periods) if period and period.time]
        if not timed and self.of_texts is None:
            return
        earlier = self.of_texts or TimesOfDay.unknown(0)
        self.of_texts = earlier.padded(first_code + len(periods) + 1)
        utc_times = []
        for place, day, time in timed:
            self.of_texts.seconds[first_code + place] = time.seconds
            if time.offset is not None:
                self.of_texts.offsets[first_code + place] = time.offset
            if time.offset == 0:
                utc_times.append(day * DAY + time.seconds)
        if self.rule.target in (None, *UTC_NAMES):
            self._note_utc_times(np.array(utc_times, np.int64))
        elif timed and all(_is_midnight_moved_back(labels[place], time) for place, _, time in timed):
            self._warn_of_moved_dates()

    def _note_utc_times(self, instants: Ints) -> None:
        if self.rule.written_in is None:
            in_calendar = (instants >= DAYS.start * DAY) & (instants < DAYS.stop * DAY)
            self.in_utc.add(instants[in_calendar])

    def _warn_of_moved_dates(self) -> None:
        if not self._warned_of_moved_dates:
            self._warned_of_moved_dates = True
            warn(
                f"Column {self._name!r} holds only midnights in UTC, which fall on the day before in "
                f"{self.rule.target}. If they stand for plain dates, store them as dates."
            )


def _is_midnight_moved_back(label: str, moved: ClockTime) -> bool:
    """Whether a label says midnight in UTC, and has been moved to a clock that still shows the day before."""
    is_behind_utc = moved.offset is not None and moved.offset < 0
    return is_behind_utc and clock_time_in(label.strip().lower()) == ClockTime(0, 0)
