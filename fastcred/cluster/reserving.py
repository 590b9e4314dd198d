"""A reserve run on a cluster. The caller learns the keys and the calendar, and the shards have whole triangles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes, Floats, Ints, edges_of, grown, members_of
from fastcred_kernels.records import Records

from ..errors import listening
from ..ingest import records as stored
from ..ingest.keys import KeyType
from ..ingest.pieces import Piece, pieces_of
from ..ingest.scan import Assigned
from ..options import Options
from ..peers import Peers
from ..reserving import layout
from ..reserving.calendar import Calendar
from ..reserving.claims import Claims, Judge, Overview
from ..reserving.columns import Columns
from ..reserving.layout import Plan
from ..reserving.method import Method
from ..reserving.projection import project
from ..reserving.volume import VolumeTable
from ..results.spool import Spool
from . import exchange
from .connection import connected, for_workers
from .reading import Receipt, settle, shard_count, spooled


@dataclass(frozen=True)
class _Reader:
    columns: Columns
    volume: str | None
    options: Options
    kinds: Mapping[str, KeyType]

    def _claims(self, piece: Piece) -> Claims:
        return Claims(Assigned([piece], self.kinds), self.columns, self.volume, self.options)

    def read(self, piece: Piece) -> tuple[tuple[Receipt, Overview, Ints], Records]:
        with listening(silent=True) as heard:
            claims = self._claims(piece).read()
        claims.store.shrink(len(claims.keys))
        records = claims.store.records()
        sizes = np.bincount(records.codes, np.diff(records.edges), len(claims.keys)).astype(np.int64)
        return (Receipt.of(claims.scan, claims.ledger, heard), claims.overview(), sizes), records

    def reject(self, piece: Piece, ranks: Codes, slots: Codes, judge: Judge) -> Receipt:
        with listening(silent=True):
            claims = self._claims(piece)
            claims.reject(lambda codes, own, amounts: judge(ranks[codes], slots[own], amounts))
        return Receipt.of(claims.scan, claims.ledger, [])


def _cut(ranks: Codes, slots: Codes, edges: Ints, read: tuple[Any, Records]) -> dict[int, Records]:
    records = read[1]._replace(codes=ranks[read[1].codes], slots=slots[read[1].slots])
    shards = members_of(np.searchsorted(edges, records.codes, "right") - 1)
    return {shard: stored.runs_of(records, runs) for shard, runs in shards.items()}


class _Stretch(NamedTuple):
    """The triangles of a shard, from number `first` on."""

    first: int
    labels: pl.DataFrame
    largest: Floats


def _reserve(
    plan: Plan, methods: Mapping[str, Method], own: _Stretch, _: Peers, everyone: Peers, parts: list[Records]
) -> Callable[[], Any]:
    records, amounts, volume = stored.joined(parts)
    records, order = (
        records._replace(codes=records.codes - np.int32(own.first)),
        np.arange(len(own.largest), dtype=np.int32),
    )
    grouped = stored.grouped(records, amounts, volume, order, plan.options)
    runoff, overlaid = layout.build(plan, grouped, own.labels, own.largest, everyone)
    tables = project(runoff, methods)
    return lambda: (overlaid + (own.first << 32), {name: build() for name, build in tables.items()})


def reserve(
    claims: Claims, table: VolumeTable | None, methods: Mapping[str, Method]
) -> tuple[Calendar, dict[str, Spool]]:
    """Leaves `claims` with the ledger of all rows."""
    reader = _Reader(claims.columns, claims.volume, for_workers(claims.options), claims.scan.key_types)
    methods = {label: one._with_tables(claims.columns) for label, one in methods.items()}
    with connected(claims.options) as cluster:
        pieces = pieces_of(claims.scan)
        reads = [cluster.submit("read", partial(reader.read, piece)) for piece in pieces]
        receipts, renumbered, sizes = [], [], np.zeros(0, np.int64)
        for receipt, overview, own in cluster.results([cluster.submit("report", itemgetter(0), one) for one in reads]):
            codes, slots = claims.absorb(overview)
            receipts.append(receipt)
            renumbered.append((codes, slots))
            sizes = grown(sizes, len(claims.keys))
            sizes[codes] += own
        claims.ledger = settle(claims.scan, pieces, receipts)

        plan, level = layout.plan_of(claims, table)
        rank = np.argsort(level.order).astype(np.int32)
        edges, largest = _edges(grown(sizes, len(rank))[level.order]), grown(claims.largest, len(rank))[level.order]
        cuts = [
            cluster.submit("cut", partial(_cut, rank[codes], slots, edges), one)
            for (codes, slots), one in zip(renumbered, reads, strict=True)
        ]
        parts = cluster.deal(cuts)
        del reads, cuts  # so that the workers drop them

        program = partial(_reserve, plan._replace(options=reader.options), methods)
        shards = [
            exchange.Shard(partial(program, _Stretch(int(a), level.labels[a:b], largest[a:b])), [parts.get(at, [])])
            for at, (a, b) in enumerate(pairwise(edges))
        ]
        overlaid, tables = spooled(exchange.run(cluster, shards))
        if judge := layout.judge_of(claims, plan, np.concatenate(overlaid)):
            again = [
                cluster.submit("reject", partial(reader.reject, piece, rank[codes], slots, judge))
                for piece, (codes, slots) in zip(pieces, renumbered, strict=True)
            ]
            claims.ledger = settle(claims.scan, pieces, list(cluster.results(again)))
        layout.pass_over(claims, plan)
    return plan.calendar, tables


def _edges(sizes: Ints) -> Ints:
    """Of shards with about as many records each."""
    below = edges_of(sizes + 1)
    return np.unique(np.searchsorted(below, np.linspace(0, below[-1], 1 + shard_count(8 * int(below[-1])))))
