"""A GLM on a cluster. Each shard keeps the rows that it has read, and all solve the same sums."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.allreduce import Communicator
from fastcred.core.options import Options
from fastcred.ingest.scan import AssignedPieces
from fastcred.ingest.source import Data
from fastcred.storage.lazy import LazyTables
from fastcred.tariff.request import GlmRequest, tariff_of
from fastcred.tariff.result import Tariff
from fastcred.tariff.rows.reader import BlockReader
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.spec import Spec

from . import coordinator
from .connection import connected, for_workers
from .reading import note_found, spool_tables

MOST_SHARDS = 256


def _fit(data: AssignedPieces, spec: Spec, options: Options, _: Communicator, world: Communicator) -> Callable[[], Any]:
    reader = BlockReader(data, spec, options)
    tariff = tariff_of(Sample(reader, spec, world))
    tables = {"rejected": tariff.rejected} if world.rank else dict(tariff._tables)
    return lambda: ((tariff.rows, tariff.settings, [part.input.found for part in reader.scan.parts]), tables)


def glm(request: GlmRequest, data: Data) -> Tariff:
    spec, options = request.spec, request.options
    with connected(options) as cluster:
        scan = BlockReader(data, spec, options).scan
        pieces = scan.pieces()
        runs = np.array_split(np.arange(len(pieces)), min(len(pieces), MOST_SHARDS))
        assigned = [AssignedPieces([pieces[at] for at in run], scan.key_types) for run in runs]
        shards = [coordinator.Shard(partial(_fit, own, spec, for_workers(options))) for own in assigned]
        notes, tables = spool_tables(coordinator.run_shards(cluster, shards))
    note_found(scan, pieces, [found for _, _, found in notes])
    rows, settings, _ = notes[0]
    return Tariff(LazyTables(tables), rows, {**settings, "options": asdict(options)}, scan.inputs(), scan.skipped)
