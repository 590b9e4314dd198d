"""Converting between the periods that a user writes and the numbers that the models use."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.cleaning.dates import MONTHS, from_value
from fastcred.ingest.cleaning.periods import months_of
from fastcred.ingest.keys.lookup import map_distinct
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats


class PeriodAxis(NamedTuple):
    """The numbering of periods. Without a grain they are plain numbers; with one, they count from the year 0."""

    grain: str | None

    @property
    def months(self) -> int:
        return MONTHS[self.grain or "year"]

    @property
    def counts(self) -> bool:
        """Whether a period is its own number."""
        return self.months == 12

    def read(self, label: object, argument: str, whole: bool = False) -> float:
        """The number of a period. Unless `whole`, a plain number may lie between two periods."""
        period = from_value(label)
        if period is not None and period.form == "number" and self.counts:
            return period.value
        if period is not None and period.form != "number" and self.grain and MONTHS.get(period.form, 1) <= self.months:
            return int(months_of(np.array(period.value)) if period.form == "date" else period.value) // self.months
        if period is None and self.counts and not whole and str(label).lstrip("-").replace(".", "", 1).isdecimal():
            return float(str(label))
        example = self.labels(np.array([2025 * 12 / self.months]))[0]
        raise InputError(f"{argument} has {label!r:.40}, which is not a period of the data. Write it like {example!r}.")

    def read_all(self, labels: pl.Series, argument: str) -> Floats:
        """The numbers of a column of periods, with NaN where one is missing."""
        labels = labels.fill_nan(None) if labels.dtype.is_float() else labels
        return map_distinct(labels, lambda one: math.nan if one is None else self.read(one, argument)).astype(
            np.float64
        )

    def labels(self, periods: Floats) -> pl.Series:
        numbers = nullable(periods)
        if self.counts:
            return numbers.cast(pl.Int64) if (numbers == numbers.round()).all() else numbers
        year, part = numbers.cast(pl.Int64) // (12 // self.months), numbers.cast(pl.Int64) % (12 // self.months) + 1
        mark = {6: "H", 3: "Q", 1: "-"}[self.months]
        return year.cast(pl.String) + mark + part.cast(pl.String).str.zfill(2 if self.months == 1 else 1)
