"""A mistyped year in a numeric column, where one row can bend the whole trend."""

from collections import Counter
from operator import add

import numpy as np

from fastcred.core.errors import warn
from fastcred.ingest.cleaning.strays import describe, find_strays
from fastcred_kernels.arrays import Floats

from .bands import Reducer

FOUR_DIGITS = range(1000, 10_000)
USUAL_YEARS = range(1950, 2100)


def _rows_by_value(values: Floats, _: Floats) -> Counter[float]:
    distinct, rows = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), rows.tolist(), strict=True)))


def warn_of_stray_years(name: str, lowest: float, highest: float, over: Reducer) -> None:
    """Only a column of whole numbers that are mostly recent years is checked."""
    if not (lowest in FOUR_DIGITS and highest in FOUR_DIGITS and lowest < USUAL_YEARS.stop):
        return
    counts = over(add, _rows_by_value)
    years = np.array(sorted(counts))
    rows = np.array([counts[year] for year in years], np.int64)
    usual = (years >= USUAL_YEARS.start) & (years < USUAL_YEARS.stop)
    if (years % 1 != 0).any() or rows[usual].sum() < 0.9 * rows.sum():
        return
    strays = find_strays(years.astype(np.int64), rows, thin_start=False)
    if strays:
        message = describe(name, list(strays.periods), strays.rows, strays.first, strays.last)
        warn(f"{message} The column has a slope, so those rows can move every rate.")
