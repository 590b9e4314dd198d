"""The periods that terms are split over. Kernels count days from the first of DAYS, and periods from 1899."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.cleaning.dates import FIRST_YEAR, MONTHS, from_value
from fastcred.ingest.cleaning.periods import DAYS, months_of, period_names
from fastcred_kernels.arrays import Codes, Ints
from fastcred_kernels.earning.cells import Periods

OPEN_FROM = 47_117  # 2099-01-01, in days since 1970. Systems write "no end" as a day from then on


def first_days(months: Ints) -> Ints:
    """The first day of each month, since 1970."""
    return (months - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def as_date(day: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(int(day))


def days_of_month() -> Codes:
    days = np.arange(DAYS.start, DAYS.stop)
    return (days - first_days(months_of(days))).astype(np.int32)


def last_day(argument: str, label: object, year_end: int) -> int:
    """A date since 1970, or the last day of a year, quarter or month."""
    period = from_value(label)
    if period is not None and period.form == "number":
        day = int(first_days(np.array(12 * period.value + year_end))) - 1
    elif period is not None:
        day = (
            period.value if period.form == "date" else int(first_days(np.array(period.value + MONTHS[period.form]))) - 1
        )
    if period is None or not DAYS.start <= day < OPEN_FROM:
        raise InputError(
            f"{argument} has {label!r:.40}, which is no date from 1900 to 2098. Write it like '2025-12-31'."
        )
    return day


@dataclass(frozen=True)
class EarningCalendar:
    """`as_of` is the last day that counts, since 1970. A fiscal year has the number of the year in which it ends."""

    grain: str
    year_end: int
    as_of: int | None

    @property
    def months(self) -> int:
        return MONTHS[self.grain]

    @property
    def limit(self) -> int:
        """The first day that does not count, since 1970."""
        return OPEN_FROM if self.as_of is None else self.as_of + 1

    @cached_property
    def first_months(self) -> Ints:
        return np.arange(12 * (FIRST_YEAR - 1) + self.year_end, months_of(np.array(DAYS.stop)) + 24, self.months)

    @cached_property
    def periods(self) -> Periods:
        starts, years = self.first_months, self.first_months - (self.first_months - self.year_end) % 12
        first = first_days(starts) - DAYS.start
        of_day = np.searchsorted(first, np.arange(len(DAYS)), "right") - 1
        return Periods(of_day.astype(np.int32), first, (first_days(years + 12) - first_days(years)).astype(np.float64))

    def period_or_future(self, days: Ints | Codes) -> Codes:
        """The period of each day since 1970, and -1 for the days after as_of."""
        periods = self.periods.of_day.take(days - DAYS.start, mode="clip")
        return np.where(days < self.limit, periods, np.int32(-1))

    def labels(self, periods: range) -> pl.Series:
        starts = self.first_months[periods]
        return pl.Series((starts + 11) // 12) if self.months == 12 else period_names(starts, self.months)

    def spans(self, periods: range) -> tuple[Ints, Ints, Ints]:
        """Each period's first day since 1970, its days that count, and all its days."""
        first, stop = (first_days(self.first_months[periods] + ahead) for ahead in (0, self.months))
        return first, np.minimum(stop, self.limit) - first, stop - first
