"""A time falls on a date only in a time zone. This moves times to the zone in use, and warns where none is named."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from fastcred.core.errors import ExampleWarning, warn
from fastcred_kernels.arrays import Codes, Flags, Ints

from .clock_times import DAY, HOUR, ClockTime, clock_time_of

NO_TIME = -1
NO_OFFSET = np.iinfo(np.int32).min
OFFSETS_IN_USE = (-12 * HOUR, 14 * HOUR)  # of the zones furthest behind and ahead of UTC
UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT")
NAME_THE_ZONE = "Set time_zone to the zone of the business, such as 'Europe/Berlin', or to 'UTC' if that is right."
EPOCH = dt.datetime(1970, 1, 1)

PeriodOfDay = Callable[[Ints], np.ndarray]


class TimesOfDay(NamedTuple):
    """For each row, the seconds since midnight or NO_TIME, and its clock's seconds ahead of UTC or NO_OFFSET."""

    seconds: Codes
    offsets: Codes

    @staticmethod
    def unknown(rows: int) -> "TimesOfDay":
        return TimesOfDay(np.full(rows, NO_TIME, np.int32), np.full(rows, NO_OFFSET, np.int32))

    def padded(self, rows: int) -> "TimesOfDay":
        """With unknown times added, if there are fewer rows than this."""
        if len(self.seconds) >= rows:
            return self
        more = TimesOfDay.unknown(rows - len(self.seconds))
        return TimesOfDay(np.append(self.seconds, more.seconds), np.append(self.offsets, more.offsets))

    def take(self, rows: Flags | Ints | Codes) -> "TimesOfDay":
        return TimesOfDay(self.seconds[rows], self.offsets[rows])


def zone_of(dtype: pl.DataType) -> str | None:
    return dtype.time_zone if isinstance(dtype, pl.Datetime) else None


def clock_seconds(times: pl.Series) -> Ints:
    """What the times' own clock shows, in seconds since 1970. A missing time is 0."""
    return _epoch_seconds(times.dt.replace_time_zone(None))


def _epoch_seconds(times: pl.Series) -> Ints:
    return times.dt.epoch("s").fill_null(0).to_numpy()


def times_of_day(times: pl.Series) -> TimesOfDay:
    shown = clock_seconds(times)
    seconds = (shown % DAY).astype(np.int32)
    offsets = np.full(len(times), NO_OFFSET, np.int32)
    if zone_of(times.dtype) is not None:
        offsets[:] = shown - _epoch_seconds(times)
    if times.null_count():
        missing = times.is_null().to_numpy()
        seconds[missing] = NO_TIME
        offsets[missing] = NO_OFFSET
    return TimesOfDay(seconds, offsets)


@dataclass(frozen=True)
class ZoneRule:
    """Times are moved to the zone `target`. Those without a zone are taken to be in `written_in`.

    Without a target every time stays on its own clock. Midnight without a zone is a plain date, and never moves.
    """

    target: str | None
    written_in: str | None

    def move_times(self, times: pl.Series) -> pl.Series:
        if self.target is None:
            return times
        if zone_of(times.dtype) is not None:
            return times.dt.convert_time_zone(self.target)
        if self.written_in in (None, self.target):
            return times
        zoned = times.dt.replace_time_zone(self.written_in, ambiguous="earliest", non_existent="null")
        moved = zoned.dt.convert_time_zone(self.target).dt.replace_time_zone(None)
        stays = moved.is_null() | pl.Series(clock_seconds(times) % DAY == 0)
        return times.zip_with(stays, moved)

    def move_time(self, day: int, time: ClockTime) -> tuple[int, ClockTime]:
        """The same for one time that was written as text. `day` counts from 1970."""
        if self.target is None:
            return day, time
        zone: dt.tzinfo
        try:
            if time.offset is not None:
                zone = dt.timezone(dt.timedelta(seconds=time.offset))
            elif self.written_in is not None and self.written_in != self.target and time.seconds:
                zone = ZoneInfo(self.written_in)
            else:
                return day, time
            written = EPOCH + dt.timedelta(day, time.seconds)
            moved = written.replace(tzinfo=zone).astimezone(ZoneInfo(self.target))
        except (OverflowError, ValueError):  # the last day of 9999 stands for "never" in every zone
            return day, time
        return (moved.date() - EPOCH.date()).days, clock_time_of(moved)


class TimesNearMidnight:
    """Times that were read in UTC with no zone named, and that have another date in some zone.

    For each midnight only the nearest time before it and after it are kept, in seconds since 1970. Midnight itself is
    how a plain date is stored in a timestamp, and is left out.
    """

    def __init__(self) -> None:
        self.instants: Ints = np.zeros(0, np.int64)

    def add(self, instants: Ints) -> None:
        added = instants[instants % DAY != 0]
        if len(added) == 0:
            return
        ordered = np.sort(np.concatenate([self.instants, added]))
        new_day = np.diff(ordered // DAY) > 0
        first_or_last_of_day = np.append(True, new_day) | np.append(new_day, True)
        self.instants = ordered[first_or_last_of_day]

    def changing(self, period_of: PeriodOfDay) -> Ints:
        """The times that would lie in another period in some zone."""
        period = period_of(self.instants // DAY)
        changes = np.zeros(len(self.instants), np.bool_)
        for offset in OFFSETS_IN_USE:
            changes |= period_of((self.instants + offset) // DAY) != period
        return self.instants[changes]


def warn_of_unnamed_zone(column: str, instants: Ints, effect: str = "in another period") -> None:
    """Warn of these times in UTC, if there are any. The example is the one that is nearest to midnight."""
    if len(instants) == 0:
        return
    from_midnight = np.minimum(instants % DAY, -instants % DAY)
    example = EPOCH + dt.timedelta(seconds=int(instants[from_midnight.argmin()]))
    message = (
        f"Column {column!r} holds times in UTC, and is read in that zone. In another zone some would fall {effect}, "
        f"such as {example} UTC. {NAME_THE_ZONE}"
    )
    warn(ExampleWarning(message).of(f"time zone of {column}"))
