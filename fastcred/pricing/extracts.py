"""The summary of a piece of a book, in a form that can be split by risk, sent elsewhere and merged."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes, Floats, Ints, frozen, grown, members_of
from fastcred_kernels.pricing import traits

from ..ingest.keys import Level
from .adjustments import Adjustments
from .book import Book, Rows
from .statistics import MOMENTS, Statistic
from .summary import Summary, summary_of


class Cells(NamedTuple):
    codes: Codes
    periods: Codes
    figures: Floats  # rows of weight, ratio and the regressors


class Extract(NamedTuple):
    """`records` and `traits` have a row for each of the `keys`, or no columns.

    With a period there are `cells` in place of records, since another piece may have more rows of the same ones,
    and the table of `adjustments`, which wait for those too.
    """

    keys: pl.DataFrame
    records: Floats
    traits: Floats
    cells: Cells | None
    adjustments: pl.DataFrame


def extract(book: Book, statistic: Statistic) -> Extract:
    cells = None
    if book.periods is None:
        summary = summary_of(book, book.rows, statistic)
    else:
        summary = Summary(book, statistic)
        cells = _joined(summary.observations(list(book.rows())), len(book.columns.regressors))
    keys = book.keys.listing()
    records, own = (
        grown(one, keys.height)[: keys.height] if len(one) else np.zeros((keys.height, 0))
        for one in (summary.moments, summary.trait_records)
    )
    whole = Extract(keys, records, own, cells, book.adjustments.table)
    if any(kind.as_text for kind in book.keys.kinds.values()):  # sorting it would cost more than it saves
        return whole
    return _sorted(whole, book.keys.levels()[-1])


def _sorted(whole: Extract, complete: Level) -> Extract:
    """By key, so that a shard's part is a slice and no copy, and is merged without cache misses."""
    if (complete.order[:-1] < complete.order[1:]).all():
        return whole
    rows, cells, adjustments = np.arange(whole.keys.height), whole.cells, whole.adjustments
    rows[: len(complete)] = complete.order
    if cells is not None:
        codes = np.empty(len(rows), np.int32)
        codes[rows] = np.arange(len(rows), dtype=np.int32)
        cells, adjustments = cells._replace(codes=codes.take(cells.codes)), _recoded(adjustments, codes)
    keys = pl.concat([complete.labels, whole.keys[len(complete) :]])
    return Extract(keys, whole.records.take(rows, 0), whole.traits.take(rows, 0), cells, adjustments)


def _recoded(adjustments: pl.DataFrame, codes: Codes) -> pl.DataFrame:
    return adjustments.with_columns(risk=codes.take(adjustments["risk"].to_numpy()))


def _joined(batches: Sequence[Rows], regressors: int) -> Cells:
    own = [Cells(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((2 + regressors, 0)))]
    for rows in batches:
        assert rows.periods is not None
        cells = Cells(rows.codes, rows.periods, np.vstack([rows.weight, rows.ratio, rows.regressors]))
        own.append(cells if rows.weight.all() else Cells(*(one.compress(rows.weight > 0, -1) for one in cells)))
    return Cells(*(np.concatenate(columns, -1) for columns in zip(*own, strict=True)))


def _picked(array: np.ndarray, places: Ints, axis: int) -> np.ndarray:
    """At ascending places. Neighbours are a view."""
    if places[-1] - places[0] >= len(places):
        return array.take(places, axis)
    return np.split(array, [places[0], places[-1] + 1], axis)[1]


def split(whole: Extract, shards: Ints) -> dict[int, Extract]:
    """By the shard of each key."""
    parts, codes = {}, np.empty(len(shards), np.int32)
    cells_by_shard = {} if whole.cells is None else members_of(shards.take(whole.cells.codes))
    adjusted = shards.take(whole.adjustments["risk"].to_numpy())
    for shard, rows in members_of(shards).items():
        cells, codes[rows] = None, np.arange(len(rows))
        if whole.cells is not None and shard in cells_by_shard:
            cells = Cells._make(_picked(one, cells_by_shard[shard], -1) for one in whole.cells)
            cells = cells._replace(codes=codes.take(cells.codes))
        records, traits = (_picked(one, rows, 0) for one in (whole.records, whole.traits))
        adjustments = _recoded(whole.adjustments.filter(adjusted == shard), codes)
        parts[shard] = Extract(whole.keys[rows], records, traits, cells, adjustments)
    return parts


def adjusted(book: Book, extracts: Sequence[Extract]) -> tuple[list[Rows], Adjustments]:
    """The cells of all the extracts, and their adjustments, which have been judged and added."""
    adjustments = Adjustments([_recoded(own.adjustments, book.keys.absorb(own.keys)) for own in extracts])
    return Summary(book, MOMENTS).observations(list(_cells_of(book, extracts)), adjustments), adjustments


def cells_of(book: Book, extracts: Sequence[Extract]) -> Generator[Rows, None, None]:
    """Takes in all keys, with cells or without."""
    waiting = any(own.adjustments.height for own in extracts)
    yield from adjusted(book, extracts)[0] if waiting else _cells_of(book, extracts)


def _cells_of(book: Book, extracts: Sequence[Extract]) -> Generator[Rows, None, None]:
    for own in extracts:
        codes = book.keys.absorb(own.keys)
        if own.cells is not None:
            figures, periods = own.cells.figures, own.cells.periods.copy()
            ratio, regressors = figures[1].copy(), figures[2:].copy()
            yield Rows(codes[own.cells.codes], len(book.keys), ratio, frozen(figures[0]), periods, regressors)


def merged(book: Book, statistic: Statistic, extracts: Sequence[Extract]) -> Summary:
    summary = (
        summary_of(book, lambda: cells_of(book, extracts), statistic) if book.periods else Summary(book, statistic)
    )
    for own in (one for one in extracts if one.records.size or one.traits.size or not book.periods):
        codes = book.keys.absorb(own.keys)
        if own.records.size:
            summary.moments = grown(summary.moments, len(book.keys))
            statistic.merge(codes, own.records.copy(), summary.moments)
        if own.traits.size:
            summary.trait_records = grown(summary.trait_records, len(book.keys))
            traits.merge(codes, own.traits.copy(), summary.trait_records)
    return summary
