"""A pricing model on a cluster.

The model's own function is called three times, with a stand-in for the data. In the caller's process it checks the
arguments and opens the files. For each piece of the data it summarises. For each shard of the risks it starts from
their merged statistics, and estimates and applies.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn

import numpy as np
import polars as pl

from ..errors import InputError, listening
from ..ingest.keys import KeyType
from ..ingest.ledger import Tally, combined
from ..ingest.parts import Wanted
from ..ingest.periods import Findings
from ..ingest.pieces import Piece, pieces_of
from ..ingest.scan import Assigned, Scan
from ..ingest.sources import Data
from ..ingest.spelling import check_labels, for_checking, integers_if_lossless
from ..options import Options
from ..peers import Peers
from ..pricing import extracts, given
from ..pricing.book import Book, Feed, Rows
from ..pricing.extracts import Extract
from ..pricing.fit import Fit
from ..pricing.statistics import MOMENTS, Statistic
from ..pricing.summary import Summary
from ..results.lazy import LazyTables
from ..results.status import NO_KEYS
from . import exchange
from .connection import connected, for_workers
from .ranges import Ranges
from .reading import Receipt, settle, shard_count, spooled

Call = Callable[[Feed], Fit]
SAMPLE = 1000


class _Halted(Exception):
    """Carries the book and its statistic out of the model."""


class _Halting(Feed):
    """Stops the model where it would read."""

    def __init__(self, data: "Data | Assigned") -> None:
        self._data = data

    def scan(self, wanted: Wanted, options: Options) -> Scan:
        return Scan(self._data, wanted, options)

    def summarise(self, book: Book, statistic: Statistic) -> NoReturn:
        raise _Halted(book, statistic)

    def rows(self, book: Book) -> NoReturn:
        self.summarise(book, MOMENTS)


def _opened(call: Call, data: "Data | Assigned") -> tuple[Book, Statistic]:
    try:
        call(_Halting(data))
    except _Halted as halted:
        return halted.args
    raise AssertionError("every model reads its data")


class _Report(NamedTuple):
    """`labels` has some of each key column that came as text without a type, and `numeric` says if all are integers."""

    receipt: Receipt
    periods: Findings | None
    items: int
    adjustments: int
    sample: pl.DataFrame
    labels: dict[str, pl.Series]
    numeric: dict[str, bool]


def _read(call: Call, piece: Piece, kinds: Mapping[str, KeyType]) -> tuple[_Report, Extract]:
    with listening(silent=True) as heard:
        book, statistic = _opened(call, Assigned([piece], kinds))
        extract = extracts.extract(book, statistic)
    rows = np.arange(len(book.keys))
    if len(rows) > SAMPLE:
        rows = np.random.default_rng(0).choice(len(rows), SAMPLE, replace=False)
    doubtful = [name for name, kind in kinds.items() if kind.untyped or kind.mixed]
    texts = {name: extract.keys[name].drop_nulls().unique(maintain_order=True) for name in doubtful}
    report = _Report(
        Receipt.of(book.scan, book.ledger, heard),
        book.periods.findings() if book.periods else None,
        len(book.keys) + (0 if extract.cells is None else len(extract.cells.codes)),
        extract.adjustments.height,
        extract.keys[rows],
        {name: for_checking(text) for name, text in texts.items()},
        {name: integers_if_lossless(text).dtype == pl.Int64 for name, text in texts.items()},
    )
    return report, extract


def _settled_types(kinds: Mapping[str, KeyType], reports: Sequence[_Report]) -> dict[str, KeyType]:
    """Whether text is integers depends on all labels, so no shard may decide it."""
    settled = dict(kinds)
    for name in reports[0].labels:
        kind, labels = kinds[name], pl.concat(one.labels[name] for one in reports).unique(maintain_order=True)
        if kind.untyped and all(one.numeric[name] for one in reports):
            labels = integers_if_lossless(labels)
        if labels.dtype == pl.String:
            check_labels(name, labels, kind.mixed, kind.keep_totals)
        settled[name] = replace(kind, dtype=labels.dtype, untyped=False, mixed=False)
    return settled


def _typed(keys: pl.DataFrame, kinds: Mapping[str, KeyType]) -> pl.DataFrame:
    numbers = [one for one in keys if one.dtype == pl.String and kinds[one.name].dtype == pl.Int64]
    return keys.with_columns(one.str.strip_suffix(".0").cast(pl.Int64) for one in numbers)


def _cut(ranges: Ranges, kinds: Mapping[str, KeyType], by: int, read: tuple[_Report, Extract]) -> dict[int, Extract]:
    extract = read[1]._replace(keys=_typed(read[1].keys, kinds))
    shards = ranges.shards_of(extract.keys)
    if by:
        shards[extract.keys[:, by - 1].is_null().to_numpy()] = -1  # not even a portfolio
    return extracts.split(extract, shards)


class _Merging(Feed):
    def __init__(self, kinds: Mapping[str, KeyType], periods: Findings | None, own: Sequence[Extract]) -> None:
        self._kinds, self._periods, self._own = kinds, periods, own

    def scan(self, wanted: Wanted, options: Options) -> Scan:
        return Scan(Assigned([], self._kinds), wanted, options)

    def _resumed(self, book: Book) -> Book:
        if book.periods and self._periods:
            book.periods.absorb(self._periods)
        return book

    def summarise(self, book: Book, statistic: Statistic) -> Summary:
        return extracts.merged(self._resumed(book), statistic, self._own)

    def rows(self, book: Book) -> Generator[Rows, None, None]:
        return extracts.cells_of(self._resumed(book), self._own)


def _judge(call: Call, kinds: Mapping[str, KeyType], own: list[Extract]) -> Tally:
    """What becomes of a shard's adjustments, so that all rows are accounted for before anything is fitted."""
    with listening(silent=True):
        return extracts.adjusted(_opened(call, Assigned([], kinds))[0], own)[1].tally()


def _price(
    call: Call,
    kinds: Mapping[str, KeyType],
    periods: Findings | None,
    group: Peers,
    everyone: Peers,
    own: list[Extract],
) -> Callable[[], Any]:
    feed = _Merging(kinds, periods, own)
    feed.group, feed.everyone = group, everyone
    fit = call(feed)
    return lambda: ((type(fit), fit.settings), dict(fit._tables))


def price(function: Callable[..., Fit], data: Data, arguments: dict[str, Any], options: Options, depth: int) -> Fit:
    """A portfolio may be cut between the labels of its first `depth` key columns."""
    arguments = arguments | {"options": for_workers(options)}
    with connected(options) as cluster:
        book, _ = _opened(partial(function, **arguments), data)
        if arguments.get("structure") is not None:
            arguments["structure"] = given.read(arguments["structure"], book.columns.by)
        call, by, pieces = partial(function, **arguments), book.columns.by, pieces_of(book.scan)
        reads = [cluster.submit("read", partial(_read, call, piece, book.scan.key_types)) for piece in pieces]
        reports = list(cluster.results([cluster.submit("report", itemgetter(0), one) for one in reads]))
        for report in reports if book.periods else ():
            book.periods.absorb(report.periods)  # type: ignore[union-attr]
        ledger = settle(book.scan, pieces, [one.receipt for one in reports], book.remedies)

        kinds = _settled_types(book.scan.key_types, reports)
        sample = _typed(pl.concat(one.sample for one in reports), kinds)
        if sample.is_empty():
            ledger.close()
            raise InputError(NO_KEYS.format("portfolio"))
        weight = np.concatenate([np.full(len(one.sample), one.items / max(len(one.sample), 1)) for one in reports])
        ranges = Ranges.even(sample, weight, by, min(depth, len(book.columns.risk)), shard_count(int(weight.sum())))
        parts = cluster.deal([cluster.submit("cut", partial(_cut, ranges, kinds, len(by)), one) for one in reads])
        del reads  # so that the workers drop them
        if any(one.adjustments for one in reports):
            judged = [cluster.submit("judge", partial(_judge, call, kinds), own) for own in parts.values()]
            ledger.add_late(combined(list(cluster.results(judged))))
        rows, rejected = ledger.close()

        program, groups = (
            partial(_price, call, kinds, book.periods.findings() if book.periods else None),
            ranges.groups(),
        )
        shards = [exchange.Shard(program, [own], groups[number]) for number, own in parts.items()]
        heads, spools = spooled(exchange.run(cluster, shards))
    kind, settings = heads[0]
    tables = LazyTables({**spools, "rejected": rejected})
    fit: Fit = kind(tables, rows, {**settings, "options": asdict(options)}, book.scan.inputs(), book.scan.skipped)
    return fit
