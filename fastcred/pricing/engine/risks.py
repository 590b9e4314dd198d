"""What a model sees of a book: its risks, sorted by key and grouped into portfolios, with their statistics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.allreduce import SINGLE_SHARD, Communicator
from fastcred.core.errors import InputError
from fastcred.core.names import SharedNames
from fastcred.core.options import Options
from fastcred.core.portfolios import by_portfolio, by_risk
from fastcred.core.row_counts import RowCounts
from fastcred.ingest.keys.encoding import KeyLevel, TableMaker, level_edges
from fastcred.ingest.records import RecordStore
from fastcred.pricing.engine.book.columns import Observations
from fastcred.pricing.engine.book.histories import sort_histories
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import Statistic
from fastcred.pricing.engine.book.summary import Summary
from fastcred.results.status import NO_KEYS
from fastcred.storage.lazy import PiecewiseTable, SlicedTable
from fastcred_kernels import moments as kernels
from fastcred_kernels.arrays import Codes, Floats, Ints, read_only, reduce_segments, segment_index
from fastcred_kernels.pricing.histories import HistoryArrays

RISKS_PER_PIECE = 1 << 17


@dataclass(frozen=True, eq=False)
class Risks:
    """Portfolio p has the risks edges[p]..edges[p + 1]. `portfolios` and `labels` hold the keys of each.

    `levels` has the tree of the keys, for the models that need it.

    On a cluster these may be some of a portfolio's risks. `group` then joins the shards of that portfolio, and `world`
    all shards. The methods here sum across them, so a model that uses these methods needs to know nothing of it.
    """

    book: Book
    row_counts: RowCounts
    rejected: pa.Table
    portfolios: pl.DataFrame
    labels: pl.DataFrame
    edges: Ints
    table: TableMaker
    group: Communicator
    world: Communicator
    levels: Sequence[KeyLevel]

    def __len__(self) -> int:
        return int(self.edges[-1])

    @property
    def portfolio_count(self) -> int:
        return len(self.edges) - 1

    @property
    def options(self) -> Options:
        return self.book.options

    @property
    def comm(self) -> int:
        """What a kernel needs to sum across the shards of a portfolio."""
        return self.group.address

    def reduce(self, how: np.ufunc, values: np.ndarray, empty: float) -> Any:
        """Reduce a figure per risk to one per portfolio. A portfolio without risks gets `empty`."""
        return self.group.reduce(how, reduce_segments(how, values, self.edges, empty))

    def total(self, values: np.ndarray) -> Any:
        """Sum a figure per risk over each portfolio."""
        return self.reduce(np.add, values, 0)

    def spread(self, values: np.ndarray) -> Any:
        """Repeat a figure per portfolio for each of its risks."""
        return values.repeat(np.diff(self.edges))

    def each_portfolio(self, kernel: Callable[..., object], *outputs: Any, cost: int = 1) -> None:
        """Call kernel(start, stop, *outputs) over the portfolios, on all threads."""
        by_portfolio(lambda start, stop: kernel(start, stop, *outputs), self.edges, self.options, cost)

    def each_risk(self, kernel: Callable[..., object], *outputs: Any) -> None:
        """Call kernel(portfolio of the first, start, stop, *outputs) over the risks, on all threads."""
        by_risk(lambda first, start, stop: kernel(first, start, stop, *outputs), self.edges, self.options)

    def warn_of(self, count: int, text: Callable[[], str]) -> None:
        """Warn if `count` is above 0. In the text, SOME stands for that count and ALL for the number of risks."""
        self.world.warn_of(count, len(self), text)

    def long_table(self, make: Callable[[slice], pa.Table]) -> PiecewiseTable:
        """A table with several rows per risk. When written, it is made for a slice of the risks at a time."""
        size = len(self)
        return SlicedTable(lambda own: make(slice(own.start, own.stop)), size, lambda: range(0, size, RISKS_PER_PIECE))


@dataclass(frozen=True, eq=False)
class Moments(Risks):
    """Risks with the sums that the model's statistic keeps. `order` has each risk's code in the summary."""

    summary: Summary
    order: Codes

    @cached_property
    def moments(self) -> Floats:
        """A row for each figure of the statistic, and a column per risk, as the kernels take them."""
        return self.summary.columns(self.order, self.options)

    @property
    def weight(self) -> Floats:
        return np.asarray(self.moments[kernels.WEIGHT])

    @property
    def mean(self) -> Floats:
        """The weighted mean of each risk's ratios, or 0 where it has no weight."""
        return np.asarray(self.moments[kernels.MEAN])


@dataclass(frozen=True, eq=False)
class Histories(Risks):
    """Risks with their observations by period. `last` is each portfolio's last period, or NaN."""

    cells: HistoryArrays
    last: Floats

    @property
    def counts(self) -> Ints:
        """Each risk's number of observations."""
        return self.cells.end - self.cells.begin

    @property
    def first(self) -> Floats:
        """Each portfolio's first period, or NaN."""
        observed = self.counts > 0
        firsts = np.full(len(self), np.nan)
        firsts[observed] = self.cells.periods[self.cells.begin[observed]]
        return np.asarray(self.reduce(np.fmin, firsts, np.nan))

    def summed(self, statistic: Statistic) -> Moments:
        """The same risks for a model that keeps this statistic in place of the histories."""
        (periods, ratio, weight, begin, _), (owner, place) = self.cells, segment_index(self.counts)
        cells, summary = begin[owner] + place, Summary(self.book, statistic)
        figures = ratio[cells], read_only(weight[cells]), periods[cells], np.zeros((0, len(cells)))
        summary.add(Observations(owner.astype(np.int32), len(self), *figures))
        common = {one.name: getattr(self, one.name) for one in fields(Risks)}
        return Moments(**common, summary=summary, order=np.arange(len(self), dtype=np.int32))


def with_our_names(make_table: TableMaker, names: SharedNames) -> TableMaker:
    """A maker of tables whose columns give way to the keys of the same name."""

    def table(labels: pl.DataFrame, columns: Mapping[str, Any]) -> pa.Table:
        return make_table(labels, {names.ours(name): values for name, values in columns.items()})

    return table


def risks_of(
    book: Book,
    summary: Summary | RecordStore,
    group: Communicator,
    world: Communicator,
    names: SharedNames,
    keep_levels: bool,
) -> Any:
    """Close a book that has been read, and sort its risks by key."""
    counts, rejected = book.close()
    levels = book.keys.close()[len(book.columns.by) :]
    if not len(levels[-1]) and world is SINGLE_SHARD:
        raise InputError(NO_KEYS.format("portfolio"))
    edges, order = level_edges(levels, 0), levels[-1].order
    common = (
        book,
        counts,
        rejected,
        levels[0].labels,
        levels[-1].labels,
        edges,
        with_our_names(book.keys.table, names),
        group,
        world,
        levels if keep_levels else (),
    )
    if isinstance(summary, Summary):
        return Moments(*common, summary, order)
    cells, last = sort_histories(summary, order, book.options)
    return Histories(*common, cells, Risks(*common).reduce(np.fmax, last, np.nan))
