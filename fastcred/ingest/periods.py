"""Periods as people write them become integers, on which neighbouring periods differ by one."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes

from ..errors import InputError
from .coders import IntCoder, TextCoder
from .keys import is_text
from .scan import Batch

When = int | str | dt.date
Form = Literal["number", "date", "month", "quarter", "half-year"]

MONTHS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
UNREADABLE = np.iinfo(np.int32).min
LARGEST = 1 << 30
FIRST_MONTH, LAST_YEAR = 1900_01, 2199
EPOCH = dt.date(1970, 1, 1).toordinal()

_WHOLE = re.compile(r"[+-]?\d{1,10}(\.0*)?")
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)([T ]\d\d:\d\d.*)?")
_MONTH = re.compile(r"(\d{4})-(\d\d)")
_PART = re.compile(r"(\d{4})[- ]?(?:Q([1-4])|H([12]))", re.IGNORECASE)


@dataclass(frozen=True)
class Period:
    """A number as it stands, a date as days since 1970, or else the first month, as 12 * year + month - 1."""

    form: Form
    value: int


def _date(year: int, month: int, day: int) -> Period | None:
    try:
        return Period("date", dt.date(year, month, day).toordinal() - EPOCH)
    except ValueError:
        return None


def _month(year: int, month: int) -> Period | None:
    return Period("month", 12 * year + month - 1) if 1 <= month <= 12 else None


def from_number(number: int) -> Period | None:
    """202403 and 20240331 are a month and a date: read as numbers, December would be far from January."""
    calendar = None
    if FIRST_MONTH <= number <= 2199_12:
        calendar = _month(*divmod(number, 100))
    elif 1900_01_01 <= number <= 2199_12_31:
        calendar = _date(number // 10_000, number // 100 % 100, number % 100)
    return calendar or (Period("number", number) if abs(number) < LARGEST else None)


def from_text(text: str) -> Period | None:
    text = text.strip()
    if _WHOLE.fullmatch(text):
        return from_number(int(text.partition(".")[0]))
    if match := _DATE.fullmatch(text):
        return _date(*map(int, match.groups()[:3]))
    if match := _MONTH.fullmatch(text):
        return _month(int(match[1]), int(match[2]))
    if match := _PART.fullmatch(text):
        form: Form = "quarter" if match[2] else "half-year"
        return Period(form, 12 * int(match[1]) + MONTHS[form] * (int(match[2] or match[3]) - 1))
    return None


def from_value(value: object) -> Period | None:
    """A period as an argument or a small table has it."""
    if isinstance(value, dt.date):
        return _date(value.year, value.month, value.day)
    return None if value is None or isinstance(value, bool) else from_text(str(value))


def months_of(days: np.ndarray) -> np.ndarray:
    """The month of each date, as 12 * year + month - 1."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


class PeriodColumn:
    """Reads a column of periods, parsing each distinct value once. All must have one form."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.form: Form | None = None
        self._first = ""
        self._coders: dict[str, IntCoder | TextCoder] = {
            "text": TextCoder(),
            "date": IntCoder(),
            "number": IntCoder(),
        }
        # The last entry serves the code -1.
        self._tables = {source: np.array([UNREADABLE], np.int32) for source in self._coders}

    def read(self, batch: Batch) -> Codes:
        """Each row's `Period.value`, or UNREADABLE."""
        raw = batch.raw(self.name)
        if self.form in ("number", None) and raw.dtype.is_integer() and not raw.null_count():
            numbers = raw.to_numpy()
            if 0 <= int(np.bitwise_or.reduce(numbers)) < FIRST_MONTH:  # years and ages need no parsing
                self._parse("number", int(numbers[0]), batch)
                return numbers.astype(np.int32, copy=False)
        source, values = self._prepare(batch)
        coder, table = self._coders[source], self._tables[source]
        codes = coder.encode(values)
        if len(coder) >= len(table):
            new = [self._parse(source, label, batch) for label in coder.values()[len(table) - 1 :]]
            table = self._tables[source] = np.concatenate([table[:-1], np.array([*new, UNREADABLE], np.int32)])
        return table.take(codes)

    def _prepare(self, batch: Batch) -> tuple[str, pl.Series]:
        values = batch.raw(self.name)
        dtype = values.dtype
        if is_text(dtype) or dtype == pl.Null:
            return "text", values.cast(pl.String)
        if dtype in (pl.Date, pl.Datetime):
            return "date", values.dt.date().to_physical().cast(pl.Int64)
        if not dtype.is_numeric():
            raise InputError(f"Column {self.name!r} of {batch.part.name} holds {dtype}, not periods or dates.")
        whole = values.cast(pl.Int64, strict=False)
        return "number", whole if dtype.is_integer() else whole.set((whole != values).fill_null(False), None)

    def _parse(self, source: str, label: str | int, batch: Batch) -> int:
        if isinstance(label, str):
            period = from_text(label)
        else:
            period = from_number(int(label)) if source == "number" else Period("date", int(label))
        if period is None:
            return int(UNREADABLE)
        if period.form != self.form:
            seen = f"{'a date' if source == 'date' else repr(str(label))} in {batch.part.name}"
            if self.form is not None:
                raise InputError(
                    f"Column {self.name!r} mixes {self.form}s ({self._first}) with {period.form}s ({seen}). "
                    "Write all its periods in one way."
                )
            self.form, self._first = period.form, seen
        return period.value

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
        values = self.in_months(values)
        return np.where(values != UNREADABLE, values // months, values.dtype.type(UNREADABLE))

    def in_months(self, values: Codes) -> Codes:
        """Dates become their months, and all else stays."""
        readable = values != UNREADABLE if self.form == "date" else None
        if readable is None or not readable.any():
            return values
        # Converting every day of the range once is far quicker than converting every row.
        before = int(values.min(where=readable, initial=LARGEST)) - 1
        calendar = months_of(np.arange(before, int(values.max()) + 1)).astype(np.int32)
        calendar[0] = UNREADABLE
        return calendar.take(np.maximum(values, before) - before)

    def dates(self) -> np.ndarray:
        """The distinct dates read so far, in order."""
        days = np.unique(np.concatenate(list(self._tables.values())))
        return np.array(days[(days != UNREADABLE) & (self.form == "date")], "datetime64[D]")
