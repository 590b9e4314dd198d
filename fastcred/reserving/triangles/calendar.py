"""The calendar of a run: which origin and age a row belongs to, and what each is called.

Time is counted in months. Origins are numbered along the calendar. Development periods are numbered from the
valuation, which ends period 0, so that a valuation in mid-year gives whole diagonals at ages such as 6, 18 and 30.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.options import Ages
from fastcred.ingest.cleaning.dates import FIRST_YEAR, MONTHS, Form, from_value
from fastcred.ingest.cleaning.periods import PeriodColumn, months_of, period_names
from fastcred_kernels.arrays import Ints

GRAINS = {months: name for name, months in MONTHS.items()}
CHOICES = "'year', 'half-year', 'quarter' or 'month'"


class Spacing(NamedTuple):
    """Dates that all start a month, or all end one, stand for periods of this many months."""

    months: int
    year_end: int
    ends: bool


def grain_dividing(*months: int) -> int:
    return next(grain for grain in GRAINS if all(one % grain == 0 for one in months))


def spacing(column: PeriodColumn) -> Spacing | None:
    days = column.dates()
    for ends in (False, True) if len(days) else ():
        firsts = days + int(ends)
        if (firsts == firsts.astype("datetime64[M]")).all():
            starts = months_of(firsts)
            months = grain_dividing(int(np.gcd.reduce(starts - starts[0])))
            return Spacing(months, int(starts[0] % months) or 12, ends)
    return None


class Axis(NamedTuple):
    """How a column writes its periods. `ends` says that its dates are the last days of their months.

    `split` says that its years are written as 2023/24.
    """

    form: Form
    dtype: pl.DataType
    ends: bool = False
    split: bool = False


class StrayPeriods(NamedTuple):
    """The message that names the stray origins or valuations, and the first origin and last month that are sound.

    Either is None if no period strays at that end.
    """

    message: str
    first_origin: int | None
    last_month: int | None


@dataclass(frozen=True)
class Calendar:
    """`counter` says that origins are 1, 2, 3 rather than years. Age a ends (a + age_shift) * age_unit months in."""

    origins: Axis
    times: Axis
    counter: bool
    grain: int
    year_end: int
    development: int = 0
    as_of: int = 0
    ages: Ages | None = None
    age_unit: int = 1
    age_shift: int = 0
    strays: StrayPeriods | None = None

    @property
    def step(self) -> int:
        return self.grain // self.development

    def periods_in(self, years: int) -> int:
        return years * 12 // self.development

    def length(self, form: Form) -> int:
        """The months in a period of this form."""
        return (self.grain if self.counter else 12) if form == "number" else MONTHS.get(form, 1)

    def first_month(self, form: Form, values: Any) -> Any:
        """A fiscal year has the number of the year in which it ends."""
        return values * self.length(form) - -self.year_end % self.length(form) if form == "number" else values

    def last_month(self, form: Form, values: Any) -> Any:
        return self.first_month(form, values) + self.length(form) - 1

    def origin_at(self, month: Any) -> Any:
        return (month + -self.year_end % self.grain) // self.grain

    def start_of(self, origin: Any) -> Any:
        return origin * self.grain - -self.year_end % self.grain

    def period_at(self, month: Any) -> Any:
        return -((self.as_of - month) // self.development)

    def first_period(self, origin: Any) -> Any:
        return self.period_at(self.start_of(origin))

    def locate(self, origins: Ints, times: Ints) -> tuple[Ints, Ints, Ints]:
        """For origins and times as written: the origin's number, the month that it starts in, and the time's last."""
        start = self.first_month(self.origins.form, origins)
        origin = self.origin_at(start)
        if self.origins.form == "date":
            start = self.start_of(origin)
        if self.ages is None:
            return origin, start, self.last_month(self.times.form, times)
        return origin, start, start + (times + self.age_shift) * self.age_unit - 1

    def read(self, label: object, argument: str) -> tuple[int, int]:
        """The first and last month of a period that the user names."""
        period = from_value(label)
        if period is None or (self.counter != (period.form == "number" and period.value < FIRST_YEAR)):
            example = "a whole number, as the origins are" if self.counter else "2024, '2024Q2' or '2024-06-30'"
            raise InputError(
                f"{argument} has {label!r:.40}, which is not a period of the data. Write it like {example}."
            )
        value = int(months_of(np.array(period.value))) if period.form == "date" else period.value
        return self.first_month(period.form, value), self.last_month(period.form, value)

    def read_origin(self, label: object, argument: str) -> int:
        first, last = map(self.origin_at, self.read(label, argument))
        if first != last:
            raise InputError(f"{argument} has the origin {label!r:.40}, but origins are single {GRAINS[self.grain]}s.")
        return int(first)

    def read_age(self, label: object, argument: str) -> int:
        first, second = self.age_labels(np.arange(2))
        period = from_value(label)
        if period is None or period.value < first or (period.value - first) % (second - first):
            raise InputError(f"{argument} has the age {label!r:.40}, but ages run {first}, {second} and so on.")
        return int((period.value - first) // (second - first))

    def age_months(self, ages: Ints) -> Ints:
        """The months from the start of an origin to the end of these ages."""
        return (self.as_of - self.start_of(0)) % self.development + 1 + ages * self.development  # type: ignore[no-any-return]

    @property
    def elapsed(self) -> int:
        """The months of the last origin up to the valuation."""
        return int(self.as_of - self.start_of(0)) % self.grain + 1

    def age_labels(self, ages: Ints) -> pl.Series:
        """As the data count them. Where they have valuations instead, in months, or from 1 if there are no months."""
        if self.ages in ("from-0", "from-1") and self.age_unit == self.development:
            return pl.Series(ages + 1 - self.age_shift)
        if self.counter and self.ages is None:
            return pl.Series(ages + 1)
        return pl.Series(self.age_months(ages) - (self.age_shift if self.ages == "months" else 0))

    def origin_labels(self, origins: Ints) -> pl.Series:
        return self._labels(self.origins, self.start_of(origins), self.grain)

    def period_labels(self, periods: Ints) -> pl.Series:
        axis = self.origins if self.ages else self.times
        start = self.as_of + 1 + (periods - 1) * self.development
        whole = self.development == self.grain and (self.as_of + 1 - self.start_of(0)) % self.grain == 0
        if self.counter and not whole:
            return pl.Series((start + self.development - self.start_of(0)) / self.grain - 1)
        if axis.form == "date" or not (whole or (self.ages is None and self.development == self.length(axis.form))):
            axis = Axis("date", axis.dtype if axis.form == "date" else pl.Date(), True)
        return self._labels(axis._replace(ends=True), start, self.development)

    def _labels(self, axis: Axis, start: Ints, length: int) -> pl.Series:
        """Labels for periods of `length` months, written as the column writes its own."""
        if axis.form == "date":
            days = (start + length * axis.ends - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")
            dates = pl.Series(days - int(axis.ends))
            if axis.dtype.is_numeric():
                return dates.dt.strftime("%Y%m%d").cast(pl.Int64)
            return dates.cast(axis.dtype) if axis.dtype == pl.Datetime and axis.dtype.time_zone is None else dates  # type: ignore[attr-defined]
        if axis.form == "number" or length == 12:
            numbers = pl.Series((start + length - 1) // length)
            if axis.split:
                return (numbers - 1).cast(pl.String) + "/" + (numbers % 100).cast(pl.String).str.zfill(2)
            own = numbers.cast(axis.dtype, strict=False) if axis.dtype.is_integer() else numbers
            return numbers if own.null_count() else own
        if axis.dtype.is_numeric() and (length == 1 or (start % length).any()):
            return pl.Series(100 * (start // 12) + start % 12 + 1)
        return period_names(start, length)

    def name_of(self, month: int) -> str | float:
        """A valuation, in a form that as_of takes."""
        if not self.counter:
            return str(np.datetime64(month + 1 - 12 * 1970, "M").astype("datetime64[D]") - 1)
        number = (month + 1 - self.start_of(0)) / self.grain - 1
        return int(number) if number == int(number) else float(number)

    def settings(self) -> dict[str, Any]:
        return {
            "grain": GRAINS[self.grain],
            "development_grain": GRAINS[self.development],
            "year_end": self.year_end,
            "as_of": self.name_of(self.as_of),
            "ages": self.ages,
        }
