"""Summarise, for the models that need each risk's periods in order. Memory follows the cells."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np

from fastcred_kernels.arrays import Codes, Floats, edges_of, frozen, pieces
from fastcred_kernels.pricing import histories as kernels
from fastcred_kernels.pricing.histories import Histories
from fastcred_kernels.records import Records

from ..errors import InputError
from ..ingest.records import MOST_RECORDS, ONE_ROW_EACH, Store
from ..options import Options
from ..threads import ahead, in_blocks
from .blocks import RISKS_PER_BLOCK
from .book import Book, Rows
from .statistics import MOMENTS
from .summary import Summary
from .task import Task


def read_histories(task: Task) -> tuple[Histories, Floats]:
    """Read the book and close the task. Returns each risk's cells, and each portfolio's last period or NaN."""
    if task.columns.period is None:
        raise InputError(f"The {task.model.name} model needs the order of the observations. Name a period column.")
    book, store, most = task.book, Store(True), MOST_RECORDS
    with closing(ahead(book.feed.rows(book) if book.feed else book.rows(), task.options)) as batches:
        for rows in batches:
            if len(store) + len(rows.codes) > most:
                cells = store.cells(rows.risks)
                most = max(most, 4 * (_compact(store, rows.risks, task.options) if len(store) > 2 * cells else cells))
            store.add(_records(rows))
    if book.adjustments:
        store = _adjusted(store, book)
    book.check_steps()
    histories, last = _tidy(store, task.close()[-1].order, task.options)
    return histories, task.reduce(np.fmax, last, np.nan)


def _adjusted(store: Store, book: Book) -> Store:
    codes, edges, periods, ratio, _, weight = store.records()
    rows = Rows(codes.repeat(np.diff(edges)), len(book.keys), ratio.copy(), weight, periods, np.zeros((0, len(ratio))))
    [cells] = Summary(book, MOMENTS).observations([rows], book.adjustments)
    (adjusted := Store(True)).add(_records(cells))
    return adjusted


def _records(rows: Rows) -> Records:
    assert rows.periods is not None
    columns: Sequence[np.ndarray] = rows.codes, rows.periods, rows.ratio, rows.weight
    codes, periods, ratio, weight = columns if rows.weight.all() else (one[rows.weight > 0] for one in columns)
    changes = np.ones(len(codes) + 1, np.bool_)
    np.not_equal(codes[1:], codes[:-1], out=changes[1:-1])
    edges = np.flatnonzero(changes)
    return Records(codes[edges[:-1]], edges, periods, ratio, ONE_ROW_EACH, weight)


def _tidy(store: Store, order: Codes, options: Options) -> tuple[Histories, Floats]:
    records, run, ratio, weight = store.grouped(order, options)
    histories, last = (
        Histories(records.slots, ratio, weight, records.edges[run], records.edges[1:][run]),
        np.empty(len(run)),
    )
    tidy = partial(kernels.tidy, histories)
    in_blocks(lambda start, stop: tidy(start, stop, last), len(run), RISKS_PER_BLOCK, options)
    return histories, last


def _compact(store: Store, risks: int, options: Options) -> int:
    """Add up the rows of one risk and period, and return how many cells there are."""
    codes = np.arange(risks, dtype=np.int32)
    periods, ratio, weight, begin, end = _tidy(store, codes, options)[0]
    owner, place = pieces(end - begin)
    cells = begin[owner] + place
    store.add(Records(codes, edges_of(end - begin), periods[cells], frozen(ratio[cells]), ONE_ROW_EACH, weight[cells]))
    return len(cells)
