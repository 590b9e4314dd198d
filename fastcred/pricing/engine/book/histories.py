"""Summarise, for the models that need each risk's periods in order. Memory grows with the risk-periods."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from fastcred.core.options import Options
from fastcred.core.portfolios import RISKS_PER_BLOCK
from fastcred.core.threads import read_ahead, run_in_blocks
from fastcred.ingest.records import MOST_RECORDS, ONE_ROW_EACH, RecordStore
from fastcred_kernels.arrays import Codes, Floats, edges_of, read_only, segment_index
from fastcred_kernels.pricing import histories as kernels
from fastcred_kernels.pricing.histories import HistoryArrays
from fastcred_kernels.records import Records

from .columns import Observations
from .reader import Book
from .statistics import MOMENTS
from .summary import Summary


def collect_histories(book: Book, source: Generator[Observations, None, None]) -> RecordStore:
    """The observations of all risks, with the book's adjustments added."""
    store, most = RecordStore(True), MOST_RECORDS
    with closing(read_ahead(source, book.options)) as batches:
        for rows in batches:
            if rows.periods is not None and len(store) + len(rows.codes) > most:
                cells = store.cells(len(store))
                most = max(most, 4 * (_compact(store, rows.risks, book.options) if len(store) > 2 * cells else cells))
            if rows.periods is None:  # each row is then an observation, and its number stands for its period
                rows = rows._replace(periods=len(store) + np.cumsum(rows.weight > 0, dtype=np.int32))
            store.add(_records(rows))
    return _adjusted(store, book) if book.adjustments else store


def _adjusted(store: RecordStore, book: Book) -> RecordStore:
    codes, edges, periods, ratio, _, weight = store.records()
    rows = Observations(
        codes.repeat(np.diff(edges)), len(book.keys), ratio.copy(), weight, periods, np.zeros((0, len(ratio)))
    )
    [cells] = Summary(book, MOMENTS).observations([rows], book.adjustments)
    (adjusted := RecordStore(True)).add(_records(cells))
    return adjusted


def _records(rows: Observations) -> Records:
    assert rows.periods is not None
    columns: Sequence[np.ndarray] = rows.codes, rows.periods, rows.ratio, rows.weight
    codes, periods, ratio, weight = columns if rows.weight.all() else (one[rows.weight > 0] for one in columns)
    changes = np.ones(len(codes) + 1, np.bool_)
    np.not_equal(codes[1:], codes[:-1], out=changes[1:-1])
    edges = np.flatnonzero(changes)
    return Records(codes[edges[:-1]], edges, periods, ratio, ONE_ROW_EACH, weight)


def sort_histories(store: RecordStore, order: Codes, options: Options) -> tuple[HistoryArrays, Floats]:
    """The cells of each risk in `order`, one per period and oldest first, and each risk's last period."""
    records, run, ratio, weight = store.grouped(order, options)
    histories = HistoryArrays(records.slots, ratio, weight, records.edges[run], records.edges[1:][run])
    last = np.empty(len(run))
    sort = partial(kernels.sort_and_add, histories)
    run_in_blocks(lambda start, stop: sort(start, stop, last), len(run), RISKS_PER_BLOCK, options)
    return histories, last


def _compact(store: RecordStore, risks: int, options: Options) -> int:
    """Add up the rows of one risk and period, and return how many cells there are."""
    codes = np.arange(risks, dtype=np.int32)
    periods, ratio, weight, begin, end = sort_histories(store, codes, options)[0]
    owner, place = segment_index(end - begin)
    cells = begin[owner] + place
    store.add(
        Records(codes, edges_of(end - begin), periods[cells], read_only(ratio[cells]), ONE_ROW_EACH, weight[cells])
    )
    return len(cells)
