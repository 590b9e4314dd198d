"""A pricing model on a cluster.

Workers summarise pieces of the data. The summaries are split by key into shards and merged, and each shard then
estimates and applies, with its sums added to those of the others.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.core.allreduce import Communicator
from fastcred.core.errors import InputError, collect_warnings
from fastcred.ingest.cleaning.accounting import RowTally, add_tallies
from fastcred.ingest.cleaning.periods import PeriodFindings
from fastcred.ingest.keys.encoding import KeyType
from fastcred.ingest.keys.spelling import check_labels, integers_if_lossless, sample_labels
from fastcred.ingest.scan import AssignedPieces
from fastcred.ingest.source import Data
from fastcred.ingest.sources.pieces import Piece
from fastcred.pricing.engine.book.histories import collect_histories
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.fit import Fit
from fastcred.pricing.engine.request import PricingRequest
from fastcred.results.status import NO_KEYS
from fastcred.storage.lazy import LazyTables

from . import coordinator, summaries
from .connection import connected, for_workers
from .ranges import KeyRanges
from .reading import ReadReport, merge_reports, shard_count, spool_tables
from .summaries import PieceSummary

SAMPLE = 1000


class _PieceReport(NamedTuple):
    """What a worker found in a piece. `labels` samples each untyped key, and `numeric` says if all are integers."""

    read: ReadReport
    periods: PeriodFindings | None
    period_rows: Counter[int]
    items: int
    adjustments: int
    sample: pl.DataFrame
    labels: dict[str, pl.Series]
    numeric: dict[str, bool]


def _read(request: PricingRequest, piece: Piece, kinds: Mapping[str, KeyType]) -> tuple[_PieceReport, PieceSummary]:
    with collect_warnings(silent=True) as collected:
        book = request.open(AssignedPieces([piece], kinds))
        summary = summaries.summarise_piece(book, request.statistic)
    rows = np.arange(len(book.keys))
    if len(rows) > SAMPLE:
        rows = np.random.default_rng(0).choice(len(rows), SAMPLE, replace=False)
    doubtful = [name for name, kind in kinds.items() if kind.untyped or kind.mixed]
    texts = {name: summary.keys[name].drop_nulls().unique(maintain_order=True) for name in doubtful}
    report = _PieceReport(
        ReadReport.of(book.scan, book.account, collected),
        book.periods.findings() if book.periods else None,
        book.period_rows,
        len(book.keys) + (0 if summary.cells is None else len(summary.cells.codes)),
        summary.adjustments.height,
        summary.keys[rows],
        {name: sample_labels(text) for name, text in texts.items()},
        {name: integers_if_lossless(text).dtype == pl.Int64 for name, text in texts.items()},
    )
    return report, summary


def _settled_types(kinds: Mapping[str, KeyType], reports: Sequence[_PieceReport]) -> dict[str, KeyType]:
    """The keys' types in the whole book. Whether text is integers depends on all labels, so no shard may decide it."""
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


def _cut(
    ranges: KeyRanges, kinds: Mapping[str, KeyType], by: int, read: tuple[_PieceReport, PieceSummary]
) -> dict[int, PieceSummary]:
    summary = read[1]._replace(keys=_typed(read[1].keys, kinds))
    shards = ranges.shards_of(summary.keys)
    if by:
        shards[summary.keys[:, by - 1].is_null().to_numpy()] = -1  # not even a portfolio
    return summaries.split_by_shard(summary, shards)


def _tally_adjustments(request: PricingRequest, kinds: Mapping[str, KeyType], own: list[PieceSummary]) -> RowTally:
    """What becomes of a shard's adjustments, so that all rows are accounted for before anything is fitted."""
    with collect_warnings(silent=True):
        return summaries.adjusted(request.open(AssignedPieces([], kinds)), own)[1].tally()


def _price(
    request: PricingRequest,
    kinds: Mapping[str, KeyType],
    periods: PeriodFindings | None,
    period_rows: Counter[int],
    group: Communicator,
    world: Communicator,
    own: list[PieceSummary],
) -> Callable[[], Any]:
    book = request.open(AssignedPieces([], kinds))
    if book.periods and periods:
        book.periods.absorb(periods)
    if request.statistic is HISTORIES:
        risks = request.risks(book, collect_histories(book, summaries.observations_of(book, own)), group, world)
    else:
        risks = request.risks(book, summaries.merge_summaries(book, request.statistic, own), group, world)
    book.period_rows = period_rows
    fit = request.fit(risks)
    return lambda: ((type(fit), fit.settings), dict(fit._tables))


def price(request: PricingRequest, data: Data) -> Fit:
    options, by, depth = request.options, request.columns.by, request.model.shard_depth
    with connected(options) as cluster:
        book = request.open(data)
        request, pieces = replace(request, options=for_workers(options)), book.scan.pieces()
        reads = [cluster.submit("read", partial(_read, request, piece, book.scan.key_types)) for piece in pieces]
        reports = list(cluster.results([cluster.submit("report", itemgetter(0), one) for one in reads]))
        for report in reports if book.periods else ():
            book.periods.absorb(report.periods)  # type: ignore[union-attr]
        account = merge_reports(book.scan, pieces, [one.read for one in reports], book.remedies)

        kinds = _settled_types(book.scan.key_types, reports)
        sample = _typed(pl.concat(one.sample for one in reports), kinds)
        if sample.is_empty():
            account.close()
            raise InputError(NO_KEYS.format("portfolio"))
        weight = np.concatenate([np.full(len(one.sample), one.items / max(len(one.sample), 1)) for one in reports])
        ranges = KeyRanges.even(sample, weight, by, len(book.columns.risk[:depth]), shard_count(int(weight.sum())))
        parts = cluster.shuffle([cluster.submit("cut", partial(_cut, ranges, kinds, len(by)), one) for one in reads])
        del reads  # so that the workers drop them
        if any(one.adjustments for one in reports):
            tallies = [
                cluster.submit("tally", partial(_tally_adjustments, request, kinds), own) for own in parts.values()
            ]
            account.add_late(add_tallies(list(cluster.results(tallies))))
        rows, rejected = account.close()

        period_rows = sum((report.period_rows for report in reports), Counter[int]())
        program = partial(_price, request, kinds, book.periods.findings() if book.periods else None, period_rows)
        groups = ranges.groups()
        shards = [coordinator.Shard(program, [own], groups[number]) for number, own in parts.items()]
        heads, spools = spool_tables(coordinator.run_shards(cluster, shards))
    kind, settings = heads[0]
    tables = LazyTables({**spools, "rejected": rejected})
    fit: Fit = kind(tables, rows, {**settings, "options": asdict(options)}, book.scan.inputs(), book.scan.skipped)
    return fit
