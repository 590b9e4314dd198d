"""The summary of a piece of a book, in a form that can be split by risk, sent elsewhere and merged."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.ingest.keys.encoding import KeyLevel
from fastcred.pricing.engine.book.adjustments import Adjustments
from fastcred.pricing.engine.book.columns import Observations
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import MOMENTS, Statistic
from fastcred.pricing.engine.book.summary import Summary, summary_of
from fastcred_kernels.arrays import Codes, Floats, Ints, group_indices, grown, read_only
from fastcred_kernels.pricing import attributes


class Cells(NamedTuple):
    codes: Codes
    periods: Codes
    figures: Floats  # rows of weight, ratio and the regressors


class PieceSummary(NamedTuple):
    """`records` and `attribute_records` have a row for each of the `keys`, or no columns.

    With a period there are `cells` in place of records, since another piece may have more rows of the same ones,
    and the table of `adjustments`, which wait for those too.
    """

    keys: pl.DataFrame
    records: Floats
    attribute_records: Floats
    cells: Cells | None
    adjustments: pl.DataFrame


def summarise_piece(book: Book, statistic: Statistic) -> PieceSummary:
    cells = None
    if book.periods is None:
        summary = summary_of(book, book.rows, statistic)
    else:
        summary = Summary(book, statistic)
        cells = _joined(summary.observations(list(book.rows())), len(book.columns.regressors))
    keys = book.keys.listing()
    records, own = (
        grown(one, keys.height)[: keys.height] if len(one) else np.zeros((keys.height, 0))
        for one in (summary.moments, summary.attribute_records)
    )
    piece = PieceSummary(keys, records, own, cells, book.adjustments.table)
    if any(kind.as_text for kind in book.keys.kinds.values()):  # sorting it would cost more than it saves
        return piece
    return _sorted(piece, book.keys.levels()[-1])


def _sorted(piece: PieceSummary, complete: KeyLevel) -> PieceSummary:
    """The summary sorted by key, so that a shard's part is a slice and is merged without cache misses."""
    if (complete.order[:-1] < complete.order[1:]).all():
        return piece
    rows, cells, adjustments = np.arange(piece.keys.height), piece.cells, piece.adjustments
    rows[: len(complete)] = complete.order
    if cells is not None:
        codes = np.empty(len(rows), np.int32)
        codes[rows] = np.arange(len(rows), dtype=np.int32)
        cells, adjustments = cells._replace(codes=codes.take(cells.codes)), _recoded(adjustments, codes)
    keys = pl.concat([complete.labels, piece.keys[len(complete) :]])
    return PieceSummary(keys, piece.records.take(rows, 0), piece.attribute_records.take(rows, 0), cells, adjustments)


def _recoded(adjustments: pl.DataFrame, codes: Codes) -> pl.DataFrame:
    return adjustments.with_columns(risk=codes.take(adjustments["risk"].to_numpy()))


def _joined(batches: Sequence[Observations], regressors: int) -> Cells:
    own = [Cells(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((2 + regressors, 0)))]
    for rows in batches:
        assert rows.periods is not None
        cells = Cells(rows.codes, rows.periods, np.vstack([rows.weight, rows.ratio, rows.regressors]))
        own.append(cells if rows.weight.all() else Cells(*(one.compress(rows.weight > 0, -1) for one in cells)))
    return Cells(*(np.concatenate(columns, -1) for columns in zip(*own, strict=True)))


def _picked(array: np.ndarray, places: Ints, axis: int) -> np.ndarray:
    """The array's entries at ascending places: a view if they are adjacent."""
    if places[-1] - places[0] >= len(places):
        return array.take(places, axis)
    return np.split(array, [places[0], places[-1] + 1], axis)[1]


def split_by_shard(piece: PieceSummary, shards: Ints) -> dict[int, PieceSummary]:
    """Split a summary, given the shard of each key."""
    parts, codes = {}, np.empty(len(shards), np.int32)
    cells_by_shard = {} if piece.cells is None else group_indices(shards.take(piece.cells.codes))
    adjusted = shards.take(piece.adjustments["risk"].to_numpy())
    for shard, rows in group_indices(shards).items():
        cells, codes[rows] = None, np.arange(len(rows))
        if piece.cells is not None and shard in cells_by_shard:
            cells = Cells._make(_picked(one, cells_by_shard[shard], -1) for one in piece.cells)
            cells = cells._replace(codes=codes.take(cells.codes))
        records, attribute_records = (_picked(one, rows, 0) for one in (piece.records, piece.attribute_records))
        adjustments = _recoded(piece.adjustments.filter(adjusted == shard), codes)
        parts[shard] = PieceSummary(piece.keys[rows], records, attribute_records, cells, adjustments)
    return parts


def adjusted(book: Book, pieces: Sequence[PieceSummary]) -> tuple[list[Observations], Adjustments]:
    """The cells of all the pieces with their adjustments added, and those adjustments marked as used or not."""
    adjustments = Adjustments([_recoded(own.adjustments, book.keys.absorb(own.keys)) for own in pieces])
    return Summary(book, MOMENTS).observations(list(_unadjusted(book, pieces)), adjustments), adjustments


def observations_of(book: Book, pieces: Sequence[PieceSummary]) -> Generator[Observations, None, None]:
    """The cells of all the pieces. Every key is coded, whether it has cells or not."""
    waiting = any(own.adjustments.height for own in pieces)
    yield from adjusted(book, pieces)[0] if waiting else _unadjusted(book, pieces)


def _unadjusted(book: Book, pieces: Sequence[PieceSummary]) -> Generator[Observations, None, None]:
    for own in pieces:
        codes = book.keys.absorb(own.keys)
        if own.cells is not None:
            figures, periods = own.cells.figures, own.cells.periods.copy()
            ratio, regressors = figures[1].copy(), figures[2:].copy()
            yield Observations(
                codes[own.cells.codes], len(book.keys), ratio, read_only(figures[0]), periods, regressors
            )


def merge_summaries(book: Book, statistic: Statistic, pieces: Sequence[PieceSummary]) -> Summary:
    summary = (
        summary_of(book, lambda: observations_of(book, pieces), statistic) if book.periods else Summary(book, statistic)
    )
    for own in (one for one in pieces if one.records.size or one.attribute_records.size or not book.periods):
        codes = book.keys.absorb(own.keys)
        if own.records.size:
            summary.moments = grown(summary.moments, len(book.keys))
            statistic.merge(codes, own.records.copy(), summary.moments)
        if own.attribute_records.size:
            summary.attribute_records = grown(summary.attribute_records, len(book.keys))
            attributes.merge(codes, own.attribute_records.copy(), summary.attribute_records)
    return summary
