"""What the name and the first values of a column say about it, for `fastcred init`."""

import re
from functools import cached_property

import numpy as np
import polars as pl

from fastcred.core.labels import as_text
from fastcred.ingest.cleaning.dates import from_value
from fastcred.ingest.cleaning.header import fold_name
from fastcred.ingest.keys.spelling import with_decimal_point
from fastcred_kernels.arrays import Floats

WORD_BREAK = r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[\W_]+"
NUMBER = r"^\W*\d[\d.,' ]*([eE][+-]?\d+)?\W*$"
DATE = r"^(\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d\d?[ -]?[A-Za-z]{3,9}[ -]?\d{2,4})([ T].*)?$"
FLAGS = ("true", "false", "yes", "no", "y", "n", "0", "1")


class Column:
    def __init__(self, values: pl.Series) -> None:
        self.name, self.values = values.name, values
        self._text = as_text(values).str.strip_chars().replace("", None)
        self._filled = self._text.drop_nulls()
        self.distinct = self._filled.n_unique()
        self._words = fold_name(re.sub(WORD_BREAK, " ", self.name.replace("#", " no")))

    def is_named(self, pattern: str) -> bool:
        """Whether the whole name matches, in lower case and with `LossDate` as `loss date`."""
        return any(re.fullmatch(pattern, name) for name in (self._words, fold_name(self.name)))

    def has_word(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self._words.split())

    def _mostly(self, pattern: str) -> bool:
        return bool(self._filled.str.contains(pattern).sum() > len(self._filled) / 2)

    @cached_property
    def holds_dates(self) -> bool:
        if isinstance(self.values.dtype, pl.Date | pl.Datetime) or self._mostly(DATE):
            return True
        return self.has_word("date") and self._mostly(r"^(19|20)\d\d[01]\d[0-3]\d$")

    @cached_property
    def holds_numbers(self) -> bool:
        return not self.holds_dates and (self.values.dtype.is_numeric() or self._mostly(NUMBER))

    @cached_property
    def numbers(self) -> Floats:
        """A number for each row, or NaN. A mark for thousands may be misread, which is good enough for a guess."""
        if self.values.dtype.is_numeric():
            return self.values.cast(pl.Float64).to_numpy()
        text = self._text.str.replace_all(r"[^\d.,eE+-]", "")
        if text.str.contains(r",\d\d?$").any():
            text = with_decimal_point(text)
        return text.str.replace_all(",", "").cast(pl.Float64, strict=False).to_numpy()

    @cached_property
    def known_numbers(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @cached_property
    def holds_whole_numbers(self) -> bool:
        return self.holds_numbers and len(self.known_numbers) > 0 and bool((self.known_numbers % 1 == 0).all())

    @cached_property
    def holds_years(self) -> bool:
        if not self.holds_whole_numbers:
            return False
        return bool(np.mean((self.known_numbers >= 1900) & (self.known_numbers <= 2100)) > 0.95)

    @cached_property
    def holds_periods(self) -> bool:
        """Whether the values are dates, years, labels such as 2024Q1, or periods that are counted."""
        if self.holds_dates or self.holds_whole_numbers:
            return True
        return self.distinct > 0 and all(from_value(label) for label in self._filled.head(3))

    @cached_property
    def is_flag(self) -> bool:
        return self.distinct <= 2 and bool(self._filled.str.to_lowercase().str.strip_suffix(".0").is_in(FLAGS).all())

    @cached_property
    def holds_labels(self) -> bool:
        return self.distinct > 0 and not self.holds_dates and (self.holds_whole_numbers or not self.holds_numbers)

    @cached_property
    def is_serial(self) -> bool:
        """Whether the values number the rows, as those of an identifier do."""
        count = len(self._filled)
        if not (self.holds_whole_numbers and count >= 10 and self.distinct == count):
            return False
        return bool(np.ptp(self.known_numbers) < 2 * count or (np.diff(self.known_numbers) > 0).all())

    @cached_property
    def times(self) -> Floats:
        """Numbers that sort the rows by time. A date is its year and a fraction."""
        if self.holds_numbers:
            return self.numbers
        text = self._text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}").str.replace(r"[ T]\d\d?:.*", "")
        text = text.str.replace_all(r"[./ ]", "-")
        layouts = ("%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y") if self._mostly(r"\d{4}$") else ("%Y-%m-%d",)
        dates = max((text.str.to_date(layout, strict=False) for layout in layouts), key=pl.Series.count)
        if dates.count():
            return (dates.dt.year() + (dates.dt.ordinal_day() - 1) / 366).to_numpy()
        return text.rank("dense").cast(pl.Float64).to_numpy()


def combinations_of(columns: list[Column]) -> int:
    """The number of distinct combinations of the columns' values."""
    return pl.DataFrame([column.values for column in columns]).n_unique()
