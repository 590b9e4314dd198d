"""A GLM on a cluster. Each shard keeps the rows that it has read, and all solve the same sums."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..ingest.pieces import pieces_of
from ..ingest.scan import Assigned
from ..ingest.sources import Data
from ..options import Options
from ..peers import Peers
from ..results.lazy import LazyTables
from ..tariff.glm import tariff_of
from ..tariff.result import Tariff
from ..tariff.sample import Sample, reader_of
from ..tariff.spec import Spec
from . import exchange
from .connection import connected, for_workers
from .reading import note_found, spooled

MOST_SHARDS = 256


def _fit(data: Assigned, spec: Spec, options: Options, _: Peers, everyone: Peers) -> Callable[[], Any]:
    reader = reader_of(data, spec, options)
    tariff = tariff_of(Sample(reader, spec, everyone))
    tables = {"rejected": tariff.rejected} if everyone.rank else dict(tariff._tables)
    return lambda: ((tariff.rows, tariff.settings, [part.input.found for part in reader.scan.parts]), tables)


def glm(data: Data, spec: Spec, options: Options) -> Tariff:
    with connected(options) as cluster:
        scan = reader_of(data, spec, options).scan
        pieces = pieces_of(scan)
        runs = np.array_split(np.arange(len(pieces)), min(len(pieces), MOST_SHARDS))
        assigned = [Assigned([pieces[at] for at in run], scan.key_types) for run in runs]
        shards = [exchange.Shard(partial(_fit, own, spec, for_workers(options))) for own in assigned]
        notes, tables = spooled(exchange.run(cluster, shards))
    note_found(scan, pieces, [found for _, _, found in notes])
    rows, settings, _ = notes[0]
    return Tariff(LazyTables(tables), rows, {**settings, "options": asdict(options)}, scan.inputs(), scan.skipped)
