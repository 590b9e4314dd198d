"""A column of periods becomes integers, on which neighbouring periods differ by one."""

import datetime as dt
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.core.labels import is_text
from fastcred.ingest.keys.coders import IntCoder, TextCoder
from fastcred_kernels import keys as kernels
from fastcred_kernels.arrays import Codes, Ints, read_only

from .batch import Batch
from .column_times import ColumnTimes
from .dates import DAYS as DAYS
from .dates import FIRST_YEAR, LARGEST, LAST_YEAR, MONTHS, DateParser, Form, Period, from_number
from .time_zones import TimesNearMidnight, TimesOfDay, times_of_day, warn_of_unnamed_zone

PeriodLabel = int | str | dt.date

UNREADABLE = np.iinfo(np.int32).min
PLAIN = 1 << 12  # years and ages lie below this, and need no parsing
MISTYPED = 10_000
NEVER = (99_991_231, 29_991_231, 2_958_465)  # 9999-12-31 and 2999-12-31 as numbers, and the first as Excel's serial


def months_of(days: np.ndarray) -> np.ndarray:
    """The month of each date, as 12 * year + month - 1."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def _span_of(values: Codes) -> range:
    """From the least readable value to the greatest."""
    least, most = int(values.min(initial=LARGEST)), int(values.max(initial=UNREADABLE))
    if least == UNREADABLE:
        least = int(values.min(where=values != UNREADABLE, initial=LARGEST))
    return range(least, most + 1)


class PeriodFindings(NamedTuple):
    """What reading some of a column has shown. `first` says where its form was first seen.

    `utc_times` has some of the times that were read in UTC with no zone named, and would be in another month elsewhere.
    """

    form: Form | None
    first: str = "in the files read before"
    written: frozenset[str] = frozenset()
    values: frozenset[int] = frozenset()
    utc_times: frozenset[int] = frozenset()


class PeriodColumn:
    """Reads a column of periods, parsing each distinct value once. All must have one form.

    A time is on the date that it has in `zone`, or else in the zone of its source, or else on its own clock.
    """

    def __init__(self, name: str, zone: str | None = None) -> None:
        self.name, self._zone = name, zone
        self._times = ColumnTimes(name)
        self._warned_of_zone = False
        self.form: Form | None = None
        self.written: set[str] = set()
        self._first = ""
        self._values: set[int] = set()
        self._dates: DateParser | None = None
        self._days, self._months = np.zeros(len(DAYS) + 1, np.bool_), (range(0), np.zeros(0, np.int64))
        self._forget()

    @property
    def utc_times(self) -> TimesNearMidnight:
        return self._times.in_utc

    def findings(self) -> PeriodFindings:
        utc_times = frozenset(self.utc_times.changing(months_of).tolist())
        return PeriodFindings(self.form, self._first, frozenset(self.written), frozenset(self._all_values()), utc_times)

    def _all_values(self) -> set[int]:
        return self._values.union((np.flatnonzero(self._days[:-1]) + DAYS.start).tolist())

    def absorb(self, other: PeriodFindings) -> None:
        if other.form is not None:
            self._settle_form(other.form, other.first)
            self.written |= other.written
            self._values |= other.values
            self.utc_times.add(np.fromiter(other.utc_times, np.int64))
            if self._mistyped():
                raise InputError(f"Column {self.name!r} holds years, and also {max(self._values)}. Mend those rows.")

    def _forget(self) -> None:
        self._coders: dict[str, IntCoder | TextCoder] = {"text": TextCoder(), "date": IntCoder(), "number": IntCoder()}
        # The last entry serves the code -1.
        self._tables = {source: np.array([UNREADABLE], np.int32) for source in self._coders}
        self._times.of_texts = None

    def read(self, batch: Batch) -> Codes:
        """Each row's `Period.value`, or UNREADABLE."""
        raw, dates = batch.raw(self.name), batch.dates
        if self.form in ("number", None) and raw.dtype.is_integer() and not raw.null_count():
            numbers = raw.to_numpy()
            if 0 <= int(np.bitwise_or.reduce(numbers)) < PLAIN and not dates.local:
                self._admit(Period("number", int(numbers[0])), numbers[0], batch)
                return numbers.astype(np.int32, copy=False)
        zone_rule = dates.zone_rule(self._zone)
        if zone_rule != self._times.rule:
            self._times.rule = zone_rule
            self._forget()
        if raw.dtype == pl.Datetime:
            raw = self._times.dates_of(raw)
        if raw.dtype == pl.Date and (days := self._read_days(raw, batch)) is not None:
            return days
        if self._dates not in (None, dates) and any(one and one.local for one in (self._dates, dates)):
            self._forget()
        self._dates = dates
        source, values = self._prepare(raw, batch)
        coder, table = self._coders[source], self._tables[source]
        codes = coder.encode(values)
        if unseen := len(coder) >= len(table):
            labels = list(coder.values()[len(table) - 1 :])
            parsed = self._parse(source, labels, dates)
            if source == "text":
                self._times.note_texts(labels, parsed, len(table) - 1)
            new = [self._admit(*pair, batch) for pair in zip(parsed, labels, strict=True)]
            table = self._tables[source] = np.concatenate([table[:-1], np.array([*new, UNREADABLE], np.int32)])
        periods = table.take(codes)
        if unseen:
            self._check_years(periods, batch)
        return periods

    def check_time_zone(self, period_of_month: Callable[[Ints], Ints]) -> None:
        """Warn once if times were read in UTC with no zone named, and another zone would change the period of some."""
        if len(self.utc_times.instants) and not self._warned_of_zone:
            instants = self.utc_times.changing(lambda days: period_of_month(months_of(days)))
            self._warned_of_zone = len(instants) > 0
            warn_of_unnamed_zone(self.name, instants)

    def _read_days(self, dates: pl.Series, batch: Batch) -> Codes | None:
        """Typed dates are their own numbers, and need only be noted. None if some lie outside DAYS."""
        numbers = dates.to_physical()
        days = (numbers.fill_null(UNREADABLE) if numbers.null_count() else numbers).to_numpy()
        if not (span := _span_of(days)) or span.start not in DAYS or span[-1] not in DAYS:
            return None
        kernels.mark_present(read_only(days), DAYS.start, self._days)
        self._admit(Period("date", span.start), span.start, batch)
        return days

    def _prepare(self, values: pl.Series, batch: Batch) -> tuple[str, pl.Series]:
        dtype = values.dtype
        if is_text(dtype) or dtype == pl.Null:
            return "text", values.cast(pl.String)
        if dtype == pl.Date:
            return "date", values.to_physical().cast(pl.Int64)
        if not dtype.is_numeric():
            raise InputError(f"Column {self.name!r} of {batch.part.name} holds {dtype}, not periods or dates.")
        whole = values.cast(pl.Int64, strict=False)
        if not dtype.is_integer() and (whole != values).any():  # serials with the time of day, or no periods
            return "text", values.cast(pl.String)
        return "number", whole

    def _parse(self, source: str, labels: list[Any], dates: DateParser) -> list[Period | None]:
        if source == "date":
            return [Period("date", int(label)) for label in labels]
        if source == "number" and not dates.local:
            return [from_number(int(label)) for label in labels]
        return dates.read(self.name, list(map(str, labels)), self._zone)

    def _admit(self, period: Period | None, label: object, batch: Batch) -> int:
        if period is None:
            return int(UNREADABLE)
        if period.form != self.form:
            raw = batch.raw(self.name)
            typed = raw.dtype.is_temporal()
            same = raw.cast(pl.String) == str(label) if batch.part.joined and not typed else pl.Series([True])
            file = batch.file_name(same.arg_max() or 0)
            self._settle_form(period.form, f"{'a date' if typed else repr(str(label))} in {file}")
        self.written.add(period.written)
        self._values.add(period.value)
        return period.value

    def _settle_form(self, form: Form, seen: str) -> None:
        if self.form is None:
            self.form, self._first = form, seen
        elif form != self.form:
            raise InputError(
                f"Column {self.name!r} mixes {self.form}s ({self._first}) with {form}s ({seen}). "
                "Write all its periods in one way."
            )

    def _mistyped(self) -> bool:
        """Find a mistyped period, such as 20224 beside 2024, by the gap that it leaves."""
        if self.form != "number":
            return False
        beyond = min((one for one in self._values if one > LAST_YEAR), default=0)
        return beyond >= MISTYPED and any(FIRST_YEAR <= one <= LAST_YEAR for one in self._values)

    def _check_years(self, values: Codes, batch: Batch) -> None:
        if values.max() >= MISTYPED and self._mistyped():
            raise InputError(
                f"Column {self.name!r} holds years, and {values.max()} in {batch.place(int(values.argmax()))}. "
                "Mend that row."
            )

    def group(self, values: Codes, grain: str | None) -> Codes:
        """Calendar periods of the grain; without one, of the column's own."""
        form = self.form
        years = grain == "year" and values.max(initial=0) <= LAST_YEAR
        if form is None or (form == "number" and (grain is None or years)):
            return values.copy()
        if form == "number":
            raise InputError(
                f"Column {self.name!r} holds plain numbers ({self._first}), which cannot be grouped by {grain}. "
                "Leave grain out, or use a column of dates."
            )
        if form == "date" and grain is None:
            raise InputError(
                f"Column {self.name!r} holds dates. Say which periods they form with grain: "
                "'year', 'half-year', 'quarter' or 'month'."
            )
        months = MONTHS[grain or form]
        if form != "date" and months < MONTHS[form]:
            raise InputError(f"Column {self.name!r} holds {form}s, which cannot be split by {grain}. Leave grain out.")
        if form == "date":
            self.check_time_zone(lambda month: month // months)
            return self.in_months(values, lambda month: month // months)
        return np.where(values != UNREADABLE, values // months, values.dtype.type(UNREADABLE))

    def calendar_periods(self) -> list[int]:
        """The distinct months, quarters or half-years read so far, in order, even if they are written like 20241."""
        return sorted(self._values) if self.form in MONTHS or self._year_and_part() else []

    def _year_and_part(self) -> list[tuple[int, int]]:
        """Each period's year and last digits, if all could be quarters or half-years written like 20241 or 202401."""
        if self.form == "month":
            found = [(one // 12, one % 12 + 1) for one in self._values]
        else:
            found = [divmod(one, 10) for one in self._values if self.form == "number"]
        return found if all(FIRST_YEAR <= year <= LAST_YEAR and 1 <= part <= 4 for year, part in found) else []

    def check_quarters_in_digits(self, grain: str | None) -> None:
        """Find quarters or half-years written in digits alone, which would leave a gap at the end of every year."""
        found = self._year_and_part()
        if len({year for year, _ in found}) < 2 or len({part for _, part in found}) < 2:
            return
        year, part = max(found)
        if self.form == "number":
            raise InputError(
                f"Column {self.name!r} holds numbers such as {year}{part}, which would put a gap between the last "
                "period of one year and the first of the next. Write them like 2024Q1 or 2024H1, or count them from 1."
            )
        if grain not in ("month", "year"):
            warn(
                f"Column {self.name!r} is read as months, such as {year}-{part:02}, and no year has one after April. "
                "If they are quarters or half-years, write them like 2024Q1 or 2024H1. If they are months, set grain "
                "to 'month'."
            )

    def check_steps(self, grain: str | None) -> None:
        """Refuse year ends written as months, for the models in which the distance between periods counts."""
        self.check_quarters_in_digits(grain)
        if grain is None and self.form in MONTHS:
            step = int(np.gcd.reduce(np.diff(self.calendar_periods()).astype(np.int64))) * MONTHS[self.form]
            wider = [name for name, own in MONTHS.items() if step and own > MONTHS[self.form] and step % own == 0]
            if widest := max(wider, key=MONTHS.__getitem__, default=None):
                raise InputError(
                    f"Column {self.name!r} holds {self.form}s that are all a {widest} or more apart. Set grain to "
                    f"{widest!r} if each stands for one, or to {self.form!r} if those between just have no rows."
                )

    def in_months(self, values: Codes, then: Callable[[Ints], Ints] = np.asarray) -> Codes:
        """Dates become their months, or what `then` makes of those. All else stays."""
        if self.form != "date" or not (span := _span_of(values)):
            return values
        # Converting every day of the range once is far quicker than converting every row.
        if span.start not in self._months[0] or span[-1] not in self._months[0]:
            wider = range(span.start - 400, span.stop + 400)
            self._months = wider, months_of(np.arange(wider.start, wider.stop))
        span, months = self._months
        table = np.append(then(months), UNREADABLE).astype(np.int32)
        kernels.look_up(read_only(values), span.start, table, out := np.empty(len(values), np.int32))
        return out

    def dates(self) -> np.ndarray:
        """The distinct dates read so far, in order."""
        return np.array(sorted(self._all_values()) if self.form == "date" else [], "datetime64[D]")


class DateColumn(PeriodColumn):
    """Reads a column of days. A month, a year or any other number is unreadable."""

    def __init__(self, name: str, zone: str | None = None) -> None:
        super().__init__(name, zone)
        self.form = "date"

    def times(self, batch: Batch) -> TimesOfDay | None:
        """The times of day of the batch that was read last, or None if it has plain dates."""
        raw = batch.raw(self.name)
        if raw.dtype == pl.Datetime:
            return times_of_day(self._times.rule.move_times(raw))
        if raw.dtype == pl.Date or self._times.of_texts is None:
            return None
        source, values = self._prepare(raw, batch)
        if source != "text":
            return None
        return self._times.of_texts.take(self._coders[source].encode(values))

    def _admit(self, period: Period | None, label: object, batch: Batch) -> int:
        if period is not None and period.form == "number" and period.value in NEVER:
            return LARGEST
        return period.value if period is not None and period.form == "date" else int(UNREADABLE)


def period_names(start: Ints, length: int) -> pl.Series:
    """Names for periods of under a year, from their first months: 2024Q1 or 2024H1 if they are those, else 2024-02."""
    year, month = np.divmod(start, 12)
    if length > 1 and not (month % length).any():
        mark = "Q" if length == 3 else "H"
        return pl.Series([f"{y}{mark}{m // length + 1}" for y, m in zip(year, month, strict=True)], dtype=pl.String)
    return pl.Series([f"{y}-{m + 1:02}" for y, m in zip(year, month, strict=True)], dtype=pl.String)
