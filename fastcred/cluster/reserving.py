"""A reserve run on a cluster. The caller learns the keys and the calendar, and the shards have whole triangles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.core.allreduce import Communicator
from fastcred.core.errors import collect_warnings
from fastcred.core.names import SharedNames
from fastcred.core.options import Options
from fastcred.ingest import records as stored
from fastcred.ingest.keys.encoding import KeyType
from fastcred.ingest.scan import AssignedPieces
from fastcred.ingest.source import Data
from fastcred.ingest.sources.pieces import Piece
from fastcred.reserving.methods.method import Method
from fastcred.reserving.projection import project
from fastcred.reserving.request import ReserveRequest
from fastcred.reserving.run import Run
from fastcred.reserving.triangles import layout
from fastcred.reserving.triangles.claims import ClaimReader, ClaimsOverview, RowCheck
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.layout import LayoutPlan
from fastcred.reserving.valuing import Valuing
from fastcred_kernels.arrays import Codes, Floats, Ints, edges_of, group_indices, grown
from fastcred_kernels.records import Records

from . import coordinator
from .connection import connected, for_workers
from .reading import ReadReport, merge_reports, shard_count, spool_tables


@dataclass(frozen=True)
class _PieceReader:
    columns: TriangleColumns
    volume: str | None
    options: Options
    kinds: Mapping[str, KeyType]

    def _claims(self, piece: Piece) -> ClaimReader:
        return ClaimReader(AssignedPieces([piece], self.kinds), self.columns, self.volume, self.options)

    def read(self, piece: Piece) -> tuple[tuple[ReadReport, ClaimsOverview, Ints], list[Records]]:
        with collect_warnings(silent=True) as collected:
            claims = self._claims(piece).read()
        for store in claims.stores:
            store.shrink(len(store))
        records = [store.records() for store in claims.stores]
        sizes = np.bincount(records[0].codes, np.diff(records[0].edges), len(claims.keys)).astype(np.int64)
        return (ReadReport.of(claims.scan, claims.account, collected), claims.overview(), sizes), records

    def reject(self, piece: Piece, ranks: Codes, slots: Codes, row_check: RowCheck) -> ReadReport:
        with collect_warnings(silent=True):
            claims = self._claims(piece)
            claims.reject(lambda codes, own, amounts: row_check(ranks[codes], slots[own], amounts))
        return ReadReport.of(claims.scan, claims.account, [])


def _cut(ranks: Codes, slots: Codes, edges: Ints, read: tuple[Any, list[Records]]) -> dict[int, list[Records]]:
    """For each shard, its records of every column of amounts."""
    parts: dict[int, list[Records]] = {}
    for own in read[1]:
        records = own._replace(codes=ranks[own.codes], slots=slots[own.slots])
        for shard, runs in group_indices(np.searchsorted(edges, records.codes, "right") - 1).items():
            parts.setdefault(shard, []).append(stored.runs_of(records, runs))
    return parts


class _TriangleRange(NamedTuple):
    """The triangles of a shard, from number `first` on."""

    first: int
    labels: pl.DataFrame
    largest: Floats


def _reserve(
    plan: LayoutPlan,
    methods: Mapping[str, Method],
    valuing: Valuing,
    names: SharedNames,
    own: _TriangleRange,
    _: Communicator,
    world: Communicator,
    parts: list[list[Records]],
) -> Callable[[], Any]:
    order, grouped = np.arange(len(own.largest), dtype=np.int32), []
    for column in range(1 + len(plan.columns.further)):
        records, amounts, volume = stored.join_records([part[column] for part in parts])
        records = records._replace(codes=records.codes - np.int32(own.first))
        grouped.append(stored.group_records(records, amounts, volume, order, plan.options))
    runoff, overlaid = layout.build(plan, grouped, own.labels, own.largest, world)
    tables = project(runoff, methods, valuing, names)
    return lambda: (overlaid + (own.first << 32), {name: build() for name, build in tables.items()})


def reserve(request: ReserveRequest, data: Data) -> Run:
    claims = request.open(data)
    reader = _PieceReader(claims.columns, claims.volume, for_workers(claims.options), claims.scan.key_types)
    with connected(claims.options) as cluster:
        pieces = claims.scan.pieces()
        reads = [cluster.submit("read", partial(reader.read, piece)) for piece in pieces]
        reports, renumbered, sizes = [], [], np.zeros(0, np.int64)
        for report, overview, own in cluster.results([cluster.submit("report", itemgetter(0), one) for one in reads]):
            codes, slots = claims.absorb(overview)
            reports.append(report)
            renumbered.append((codes, slots))
            sizes = grown(sizes, len(claims.keys))
            sizes[codes] += own
        claims.account = merge_reports(claims.scan, pieces, reports)

        plan, level = layout.plan_of(claims, request.volume_table)
        rank = np.argsort(level.order).astype(np.int32)
        edges, largest = _edges(grown(sizes, len(rank))[level.order]), grown(claims.largest, len(rank))[level.order]
        cuts = [
            cluster.submit("cut", partial(_cut, rank[codes], slots, edges), one)
            for (codes, slots), one in zip(renumbered, reads, strict=True)
        ]
        parts = cluster.shuffle(cuts)
        del reads, cuts  # so that the workers drop them

        program = partial(
            _reserve, plan._replace(options=reader.options), request.methods_with_tables, request.valuing, request.names
        )
        shards = [
            coordinator.Shard(
                partial(program, _TriangleRange(int(a), level.labels[a:b], largest[a:b])), [parts.get(at, [])]
            )
            for at, (a, b) in enumerate(pairwise(edges))
        ]
        overlaid, tables = spool_tables(coordinator.run_shards(cluster, shards))
        if row_check := layout.late_row_check(claims, plan, np.concatenate(overlaid)):
            again = [
                cluster.submit("reject", partial(reader.reject, piece, rank[codes], slots, row_check))
                for piece, (codes, slots) in zip(pieces, renumbered, strict=True)
            ]
            claims.account = merge_reports(claims.scan, pieces, list(cluster.results(again)))
        layout.count_empty_rows(claims, plan)
    return request.result(claims, claims.account.close(), plan.calendar, tables)


def _edges(sizes: Ints) -> Ints:
    """Where the shards begin among the triangles, so that each has about as many records."""
    below = edges_of(sizes + 1)
    return np.unique(np.searchsorted(below, np.linspace(0, below[-1], 1 + shard_count(8 * int(below[-1])))))
