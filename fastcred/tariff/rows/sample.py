"""The rows of a GLM, and what is known of them as a whole: levels, bands, knots and scales."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from fastcred.core.allreduce import SINGLE_SHARD, Communicator
from fastcred.core.errors import InputError, quote_all
from fastcred.core.labels import as_text
from fastcred.core.progress import progress_bar
from fastcred.core.threads import map_in_order, thread_count
from fastcred.ingest.keys.encoding import ColumnCoder, KeyType
from fastcred.ingest.keys.lookup import as_numbers, find_rows
from fastcred.ingest.keys.spelling import DECIMAL_COMMA, with_decimal_point
from fastcred.tariff.spec import Spec, band_labels, band_numbers, check_size
from fastcred_kernels.arrays import Flags, Floats, Ints

from .bands import Reducer, equal_weight_cuts, extremes
from .reader import Block, BlockReader
from .splines import Spline
from .strays import warn_of_stray_years

T = TypeVar("T")
NO_WEIGHT = "No row has weight, so there is nothing to fit. Check the weight column."


class Sample:
    """The rows of a GLM. On a cluster, every sum here is taken over all shards through `comm`.

    Numeric columns are standardised, by the mean and spread in `scales`. With `by`, only the samples of the portfolios
    have bands, splines and scales.
    """

    def __init__(self, reader: BlockReader, spec: Spec, comm: Communicator = SINGLE_SHARD) -> None:
        self.blocks, self.options, self.comm, self._reader = reader.blocks(), reader.options, comm, reader
        self.rows, self.rejected = reader.account.close(comm)
        self.inputs, self.skipped, self.spec = reader.scan.inputs(), reader.scan.skipped, spec
        self.left_out = reader.left_out
        self.after_pass: Callable[[int], object] = int
        if self.rows.used == 0:
            raise InputError(NO_WEIGHT)
        self.labels: dict[str, pl.Series] = {}
        self._ranks: dict[str, Ints] = {}
        for name, coder in reader.coders.items():
            self.labels[name], ranks = comm.allreduce(partial(_levels, name, coder.kind), coder.values())
            self._ranks[name] = np.append(0, ranks[comm.rank])  # a missing key has the rank 0, even of no levels
        check_size({name: len(self.labels[name]) for name in spec.factors if name in self.labels})
        for name in (name for name in dict.fromkeys([*spec.order, *spec.monotone, *spec.fused]) if name in self.labels):
            self._keep_levels(name, _in_order(self.labels[name], spec.order.get(name)))
        if not spec.by:
            self._describe()

    def _keep_levels(self, name: str, places: Ints) -> None:
        ranks = np.zeros(len(self.labels[name]), np.int64)
        ranks[places] = np.arange(len(places))
        self.labels[name], self._ranks[name] = self.labels[name][places], ranks[self._ranks[name]]

    def _describe(self) -> None:
        spec = self.spec
        bases = spec.base if isinstance(spec.base, dict) else dict.fromkeys(spec.splines, spec.base)
        self.splines = {
            name: Spline.of(name, wanted, bases.get(name, "largest"), self.over(name))
            for name, wanted in spec.splines.items()
        }
        self.spec = replace(
            spec,
            bands={name: self._band(name, cuts) for name, cuts in spec.bands.items()},
            splines={name: one.knots[1:-1].tolist() for name, one in self.splines.items()},
        )
        self.ranges = {name: extremes(self.over(name)) for name in spec.numeric}
        for name, (lowest, highest) in self.ranges.items():
            warn_of_stray_years(name, lowest, highest, self.over(name))
        self.scales = {name: self._scale(name) for name in spec.numeric}

    def rearranged(self, blocks: list[Block]) -> "Sample":
        """The same rows in other blocks."""
        own = copy(self)
        own.blocks = blocks
        return own

    def portfolio(self, blocks: list[Block]) -> "Sample":
        """Some of the rows, as if they had been read alone."""
        own = self.rearranged(blocks)
        own.labels, own._ranks, own.spec = dict(self.labels), dict(self._ranks), replace(self.spec, by=[])
        own.options = replace(self.options, progress=False)
        counts = own.reduce(np.add, lambda block: np.array([len(block.weight()), np.count_nonzero(block.weight())]))
        own.rows = self.rows._replace(read=int(counts[0]), used=int(counts[1]))
        if own.rows.used == 0:
            raise InputError(NO_WEIGHT)
        for name in (name for name in self._ranks if name not in self.spec.by):
            own._keep_levels(name, own.reduce(np.union1d, partial(own._present, name)))
        own._describe()
        return own

    def _present(self, name: str, block: Block) -> Ints:
        codes = np.unique(block.codes[name]())
        return np.unique(self._ranks[name][codes[codes > 0]])

    def each(self, work: Callable[[Any], T], items: Sequence[Any] | None = None) -> Any:
        """What `work` makes of each block here, or of each item, in order."""
        items = self.blocks if items is None else items
        threads = min(thread_count(self.options), len(items))
        return map_in_order(work, (item for item in items), threads) if threads > 1 else map(work, items)

    def reduce(
        self, how: Callable[[Any, Any], Any], work: Callable[[Any], Any], items: Sequence[Any] | None = None
    ) -> Any:
        return self.comm.reduce(how, reduce(how, self.each(work, items)))

    def over(self, name: str) -> Reducer:
        """Reduces what some work makes of a numeric column's values and weights, in the rows that have weight."""

        def used(block: Block) -> tuple[Floats, Floats]:
            values, weight = block.numbers[name](), block.weight()
            return (values, weight) if weight.min(initial=1) > 0 else (values[weight > 0], weight[weight > 0])

        return lambda how, work: self.reduce(how, lambda block: work(*used(block)))

    @contextmanager
    def counting_passes(self, label: str) -> Iterator[None]:
        """Show a bar that moves with each pass over the rows, if they prove long."""
        with progress_bar(label, lambda: None, self.options) as self.after_pass:
            yield
        self.after_pass = int

    def gathered(self, work: Callable[[Any], np.ndarray], items: Sequence[Any] | None = None) -> np.ndarray:
        """A figure for every row here, in memory."""
        return np.concatenate(list(self.each(work, items)), -1)

    def coded(self, block: Block, name: str) -> tuple[np.ndarray, Ints]:
        """A code for each row, and the place in `labels` of each code."""
        if name in self._ranks:
            return block.codes[name](), self._ranks[name]
        cuts = self.spec.bands[name]
        return np.asarray(band_numbers(cuts, block.numbers[name]()), np.uint16), np.arange(len(cuts) + 1)

    def levels(self, block: Block, name: str) -> Ints:
        codes, places = self.coded(block, name)
        return places.take(codes)

    def weighted_levels(self, name: str) -> Flags:
        """Which of a column's levels have a row with weight."""
        seen = np.zeros(len(self.labels[name]), np.bool_)
        for block in self.blocks:
            seen[self.levels(block, name)[block.weight() > 0]] = True
        return np.asarray(self.comm.reduce(np.logical_or, seen))

    def standardised(self, block: Block, name: str) -> Floats:
        mean, spread = self.scales[name]
        return np.asarray((block.numbers[name]() - mean) / spread * (block.weight() > 0))

    def _band(self, name: str, cuts: int | list[float]) -> list[float]:
        cuts = equal_weight_cuts(self.over(name), cuts) if isinstance(cuts, int) else cuts
        self.labels[name] = pl.Series(name, band_labels(cuts))
        return cuts

    def _scale(self, name: str) -> tuple[float, float]:
        over, (lowest, highest) = self.over(name), self.ranges[name]
        if lowest == highest:
            return lowest, 1.0
        mean = float(over(np.add, lambda x, _: x.sum()) / self.rows.used)
        return mean, float(np.sqrt(over(np.add, lambda x, _: np.square(x - mean).sum()) / self.rows.used))


def _levels(name: str, kind: KeyType, shards: Sequence[pl.Series]) -> tuple[pl.Series, list[Ints]]:
    """The labels in order, and for each shard the place of each of its own."""
    coder = ColumnCoder(name, kind)
    codes = [coder.encode(values.rechunk()) for values in shards]
    labels, order = coder.sorted()
    places = np.argsort(order)
    return labels.alias(name), [places[own] for own in codes]


def _in_order(labels: pl.Series, given: list[Any] | None) -> Ints:
    """The places of an ordered factor's levels, from the lowest. Text has an order only as numbers or ISO dates."""
    name, text = labels.name, as_text(labels)
    if given is not None:
        places = find_rows(pl.DataFrame({name: given}, strict=False), labels.to_frame(), [name])
        if places.null_count():
            raise InputError(
                f"order lacks {quote_all(text.filter(places.is_null()), 5)} for {name!r}. Name every level."
            )
        return np.argsort(places.to_numpy())
    if labels.dtype not in (pl.String, pl.Categorical, pl.Binary):
        return np.arange(len(labels))
    remedy = f"List them from the lowest, as in order={{{name!r}: [...]}}, or with --order."
    if text.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        return text.arg_sort().to_numpy().astype(np.int64)
    if np.isnan(numbers := as_numbers(text)).any():
        raise InputError(
            f"The levels of {name!r}, such as {quote_all(text, 3)}, have no order, so they cannot be monotone or "
            f"fused. {remedy}"
        )
    order, thousands = (np.argsort(one, kind="stable") for one in (numbers, as_numbers(with_decimal_point(text))))
    if text.str.contains(DECIMAL_COMMA).all() and (order != thousands).any():
        raise InputError(
            f"The order of the levels of {name!r}, such as {quote_all(text, 3)}, depends on whether their points stand "
            f"between thousands. {remedy}"
        )
    return order
