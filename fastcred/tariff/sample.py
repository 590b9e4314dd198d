"""The rows of a GLM, and what is known of them as a whole: levels, bands and scales."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from fastcred.core.allreduce import SINGLE_SHARD, Communicator
from fastcred.core.arguments import column_names
from fastcred.core.errors import InputError
from fastcred.core.options import Options
from fastcred.core.threads import map_in_order, thread_count
from fastcred.ingest.keys.encoding import ColumnCoder, KeyType
from fastcred.ingest.scan import AssignedPieces
from fastcred.ingest.source import Data
from fastcred_kernels.arrays import Floats, Ints

from .bands import equal_weight_cuts
from .reader import Block, BlockReader
from .spec import Spec, band_labels, check_size

T = TypeVar("T")


def reader_of(
    data: "Data | AssignedPieces", spec: Spec, options: Options, factors: Sequence[str] = (), extra: Sequence[str] = ()
) -> BlockReader:
    keys = [*(name for name in spec.factors if name not in spec.bands), *factors]
    return BlockReader(
        data, spec, list(dict.fromkeys([*keys, *column_names("credibility", spec.credibility)])), extra, options
    )


class Sample:
    """The rows of a GLM. On a cluster, every sum here is taken over all shards through `comm`.

    Numeric columns are standardised, by the mean and spread in `scales`.
    """

    def __init__(self, reader: BlockReader, spec: Spec, comm: Communicator = SINGLE_SHARD) -> None:
        self.blocks, self.options, self.comm, self._reader = reader.blocks(), reader.options, comm, reader
        self.rows, self.rejected = reader.account.close(comm)
        self.inputs, self.skipped = reader.scan.inputs(), reader.scan.skipped
        if self.rows.used == 0:
            raise InputError("No row has weight, so there is nothing to fit. Check the weight column.")
        self.labels: dict[str, pl.Series] = {}
        self._ranks: dict[str, Ints] = {}
        for name, coder in reader.coders.items():
            self.labels[name], ranks = comm.allreduce(partial(_levels, name, coder.kind), coder.values())
            self._ranks[name] = np.append(ranks[comm.rank], 0)  # a missing key has the code 0, even of no levels
        check_size({name: len(labels) for name, labels in self.labels.items() if name != spec.credibility})
        self.spec = replace(spec, bands={name: self._band(name, cuts) for name, cuts in spec.bands.items()})
        self.scales = {name: self._scale(name) for name in spec.numeric}

    def each(self, work: Callable[[Any], T], items: Sequence[Any] | None = None) -> Any:
        """What `work` makes of each block here, or of each item, in order."""
        items = self.blocks if items is None else items
        threads = min(thread_count(self.options), len(items))
        return map_in_order(work, (item for item in items), threads) if threads > 1 else map(work, items)

    def reduce(
        self, how: Callable[[Any, Any], Any], work: Callable[[Any], Any], items: Sequence[Any] | None = None
    ) -> Any:
        return self.comm.reduce(how, reduce(how, self.each(work, items)))

    def gathered(self, work: Callable[[Any], np.ndarray], items: Sequence[Any] | None = None) -> np.ndarray:
        """A figure for every row here, in memory."""
        return np.concatenate(list(self.each(work, items)), -1)

    def coded(self, block: Block, name: str) -> tuple[np.ndarray, Ints]:
        """A code for each row, and the place in `labels` of each code."""
        if name in self._ranks:
            return block.codes[name](), self._ranks[name]
        cuts = self.spec.bands[name]
        return np.asarray(np.searchsorted(cuts, block.numbers[name](), "right"), np.uint16), np.arange(len(cuts) + 1)

    def levels(self, block: Block, name: str) -> Ints:
        codes, places = self.coded(block, name)
        return places.take(codes)

    def standardised(self, block: Block, name: str) -> Floats:
        mean, spread = self.scales[name]
        return np.asarray((block.numbers[name]() - mean) / spread * (block.weight() > 0))

    def _used(self, name: str, block: Block) -> tuple[Floats, Floats]:
        values, weight = block.numbers[name](), block.weight()
        return (values, weight) if weight.min(initial=1) > 0 else (values[weight > 0], weight[weight > 0])

    def _band(self, name: str, cuts: int | list[float]) -> list[float]:
        if isinstance(cuts, int):
            cuts = equal_weight_cuts(lambda how, work: self.reduce(how, lambda one: work(*self._used(name, one))), cuts)
        self.labels[name] = pl.Series(name, band_labels(cuts))
        return cuts

    def _scale(self, name: str) -> tuple[float, float]:
        def over(how: np.ufunc, work: Callable[[Floats], Any]) -> Any:
            return self.reduce(how, lambda block: work(self._used(name, block)[0]))

        lowest, less_highest = over(np.minimum, lambda x: np.array([x.min(initial=np.inf), -x.max(initial=-np.inf)]))
        if lowest == -less_highest:
            return float(lowest), 1.0
        mean = float(over(np.add, np.sum) / self.rows.used)
        return mean, float(np.sqrt(over(np.add, lambda x: np.square(x - mean).sum()) / self.rows.used))


def _levels(name: str, kind: KeyType, shards: Sequence[pl.Series]) -> tuple[pl.Series, list[Ints]]:
    """The labels in order, and for each shard the place of each of its own."""
    coder = ColumnCoder(name, kind)
    codes = [coder.encode(values.rechunk()) for values in shards]
    labels, order = coder.sorted()
    places = np.argsort(order)
    return labels.alias(name), [places[own] for own in codes]
