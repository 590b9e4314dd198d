"""The rows of a GLM, and what is known of them as a whole: levels, bands and scales."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats, Ints

from ..errors import InputError
from ..ingest.keys import ColumnCoder, KeyType
from ..ingest.scan import Assigned, column_names
from ..ingest.sources import Data
from ..options import Options
from ..peers import ALONE, Peers
from ..threads import in_order, thread_count
from .bands import equal_weight_cuts
from .blocks import Block, Reader
from .spec import Spec, band_labels, check_size

T = TypeVar("T")


def reader_of(
    data: "Data | Assigned", spec: Spec, options: Options, factors: Sequence[str] = (), extra: Sequence[str] = ()
) -> Reader:
    keys = [*(name for name in spec.factors if name not in spec.bands), *factors]
    return Reader(
        data, spec, list(dict.fromkeys([*keys, *column_names("credibility", spec.credibility)])), extra, options
    )


class Sample:
    """`peers` have the other rows, and all that is summed here is summed over theirs too.

    Numeric columns are standardised, by the mean and spread in `scales`.
    """

    def __init__(self, reader: Reader, spec: Spec, peers: Peers = ALONE) -> None:
        self.blocks, self.options, self.peers, self._reader = reader.blocks(), reader.options, peers, reader
        self.rows, self.rejected = reader.ledger.close(peers)
        self.inputs, self.skipped = reader.scan.inputs(), reader.scan.skipped
        if self.rows.used == 0:
            raise InputError("No row has weight, so there is nothing to fit. Check the weight column.")
        self.labels: dict[str, pl.Series] = {}
        self._ranks: dict[str, Ints] = {}
        for name, coder in reader.coders.items():
            self.labels[name], ranks = peers.exchange(partial(_levels, name, coder.kind), coder.values())
            self._ranks[name] = np.append(ranks[peers.rank], 0)  # a missing key has the code 0, even of no levels
        check_size({name: len(labels) for name, labels in self.labels.items() if name != spec.credibility})
        self.spec = replace(spec, bands={name: self._band(name, cuts) for name, cuts in spec.bands.items()})
        self.scales = {name: self._scale(name) for name in spec.numeric}

    def each(self, work: Callable[[Any], T], items: Sequence[Any] | None = None) -> Any:
        """What `work` makes of each block here, or of each item, in order."""
        items = self.blocks if items is None else items
        threads = min(thread_count(self.options), len(items))
        return in_order(work, (item for item in items), threads) if threads > 1 else map(work, items)

    def reduce(
        self, how: Callable[[Any, Any], Any], work: Callable[[Any], Any], items: Sequence[Any] | None = None
    ) -> Any:
        return self.peers.reduce(how, reduce(how, self.each(work, items)))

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

        lowest = over(np.minimum, partial(np.min, initial=np.inf))
        if lowest == over(np.maximum, partial(np.max, initial=-np.inf)):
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
