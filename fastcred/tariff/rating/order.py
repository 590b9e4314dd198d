"""Ordered factors. A value that such a factor has not seen takes the rate of the level before it, or of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastcred.core.labels import as_text
from fastcred.ingest.keys.lookup import as_numbers, find_rows, union_of_keys
from fastcred.tariff.spec import band_numbers
from fastcred_kernels.arrays import Floats

from .terms import LEVEL, RatingTerm, Role


def _microseconds(values: pl.Series) -> Floats:
    """Dates and times, typed or in ISO form, as numbers. Anything else is NaN."""
    if isinstance(values.dtype, pl.Date | pl.Datetime):
        times = values.cast(pl.Datetime("us")).to_physical()
    else:
        text = as_text(values).str.replace("T", " ").str.replace(r"^(\d{4}-\d\d-\d\d)$", "${1} 00:00:00")
        text = text.str.replace(r"^(.{10} [\d:.]+)$", "${1}+00:00")
        times = text.str.to_datetime("%Y-%m-%d %H:%M:%S%.f%:z", time_unit="us", strict=False).to_physical()
    return times.cast(pl.Float64).to_numpy()


def rows_of(levels: pl.Series, values: pl.Series) -> pl.Series:
    """The row of each value among a column's levels, or null."""
    return find_rows(levels.to_frame(), values.to_frame(levels.name), [levels.name])


@dataclass(frozen=True, eq=False)
class ValueOrder:
    """Levels that are numbers or times. `rising` has their rows from the lowest, and `values` what they stand for."""

    levels: pl.Series
    rising: pl.Series
    values: Floats
    are_times: bool

    def neighbours(self, unseen: pl.Series) -> pl.Series:
        """For each value, the row of the level whose rate it takes, or null."""
        values = _microseconds(unseen) if self.are_times else as_numbers(unseen)
        rows = self.rising.gather(band_numbers(self.values[1:].tolist(), values))
        return rows.set(pl.Series(np.isnan(values)), None)


@dataclass(frozen=True, eq=False)
class ListedOrder:
    """Levels in an order that was listed. Each label in `absent` had no data, and follows its row in `followed`."""

    levels: pl.Series
    absent: pl.Series
    followed: pl.Series

    def neighbours(self, unseen: pl.Series) -> pl.Series:
        """For each value, the row of the level whose rate it takes, or null."""
        return self.followed.gather(rows_of(self.absent, unseen))


Order = ValueOrder | ListedOrder


def _order_by_value(levels: pl.Series) -> ValueOrder | None:
    values = as_numbers(as_text(levels))  # as text, a 32-bit 0.1 is 0.1
    are_times = bool(np.isnan(values).all())
    if are_times:
        values = _microseconds(levels)
    placed = int(np.isfinite(values).sum())  # a level such as 'unknown' may have been added to a rating table
    if not placed:
        return None
    rising = np.argsort(values, kind="stable")[:placed]
    return ValueOrder(levels, pl.Series(rising, dtype=pl.UInt32), values[rising], are_times)


def _order_of(levels: pl.Series, listed: Sequence[str]) -> Order | None:
    if not listed:
        return _order_by_value(levels)
    labels = pl.Series(levels.name, listed, pl.String).unique(maintain_order=True)
    if by_value := _order_by_value(labels):
        rising = by_value.rising.to_list()
        if rising in (list(range(len(labels))), list(range(len(labels)))[::-1]):
            return _order_by_value(levels)  # a list of numbers in their own order also places those that it lacks
    rows = rows_of(levels, labels)
    followed = rows.forward_fill().backward_fill()
    return ListedOrder(levels, labels.filter(rows.is_null()), followed.filter(rows.is_null()))


def orders_of(terms: Sequence[RatingTerm], ordered: Mapping[str, Sequence[str]]) -> dict[str, Order]:
    """The order of each of a portfolio's ordered factors. `ordered` is as in `Rating`."""
    orders = {}
    for term in terms:
        if term.only(LEVEL) and term.name in ordered:
            order = _order_of(term.levels(0).alias(term.name), ordered[term.name])
            if order is not None:
                orders[term.name] = order
    return orders


def nearest_rows(order: Order, values: pl.Series) -> pl.Series:
    """For each value, the row of its own level, or else of its neighbour, or null."""
    return rows_of(order.levels, values).fill_null(order.neighbours(values))


def with_levels(term: RatingTerm, order: Order, labels: pl.Series) -> RatingTerm:
    """The term with rows for more levels of an ordered factor. They copy their neighbours', and are not `fitted`."""
    role = Role(order.levels.name, LEVEL)
    if role not in term.keys or not rows_of(order.levels, labels).has_nulls():
        return term
    united, known_rows, _ = union_of_keys(order.levels.to_frame(), labels.to_frame(role.column))
    levels = united.to_series()
    sources = pl.DataFrame({"source": nearest_rows(order, levels), "label": levels, "known": known_rows.is_not_null()})
    key = f"level_{term.keys.index(role)}"
    table = term.table.with_columns(source=rows_of(order.levels, term.table[key]))
    if table["source"].has_nulls():  # an interaction that was written by hand, with levels of its own
        return term
    table = table.join(sources, "source", maintain_order="left_right")
    table = table.with_columns(pl.col("label").alias(key), pl.col("fitted") & pl.col("known"))
    return replace(term, table=table.select(term.table.columns))
