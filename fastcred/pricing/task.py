"""The steps around every pricing model: check the call, read the book, and turn arrays into a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, reduced
from fastcred_kernels.pricing import status as codes

from ..errors import InputError
from ..ingest.keys import Level, TableMaker, bounds
from ..ingest.scan import check_keys
from ..ingest.sources import Data
from ..options import Options, resolve
from ..peers import ALL, ALONE, SOME
from ..results.lazy import LazyTables, Pieces, Sliced
from ..results.status import NO_KEYS, nullable, report_failures, status_column
from . import plausibility
from .book import Book, Columns, Feed, Trait
from .fit import Fit
from .given import Given, Parameter, Structure
from .prior import Prior
from .statuses import STATUSES

F = TypeVar("F", bound=Fit)
C = TypeVar("C", bound=Callable[..., Fit])
Tables = Mapping[str, "pa.Table | Callable[[], pa.Table]"]
PREMIUMS = ("weight", "mean", "z", "complement", "premium", "mse")
COMMON = ("risks", "weight", "estimator", "iterations", "status")
RISKS_PER_PIECE = 1 << 17


def distributed(depth: int = 1 << 30) -> Callable[[C], C]:
    """Send a model's call to the scheduler, if it has one. Shards may part at the first `depth` columns of a risk."""

    def decorate(function: C) -> C:
        @wraps(function)
        def routed(data: Data, **arguments: Any) -> Fit:
            options = resolve(arguments.get("options"))
            if options.scheduler is None or isinstance(data, Feed):
                return function(data, **arguments)
            from ..cluster.pricing import price

            return price(routed, data, arguments, options, depth)

        return cast(C, routed)

    return decorate


class Model(NamedTuple):
    """Its name, what may be given, and its other columns by portfolio and by risk, which keys may not be called.

    `legend` has columns of text that say what the parameters stand for. A given structure must agree with them.
    `summaries` names its tables by portfolio.
    """

    name: str
    parameters: Mapping[str, Parameter]
    by_portfolio: Sequence[str] = ()
    by_risk: Sequence[str] = ()
    legend: Mapping[str, str] = {}
    summaries: Sequence[str] = ("structure",)
    extrapolates: bool = False


class Task:
    """After the rows are summarised, `close` sets out the portfolios; after the estimates, `judge` takes statuses.

    On a cluster it has a shard: whole portfolios, or a stretch of one whose rest is with its `group`.
    """

    portfolios: pl.DataFrame
    risks: pl.DataFrame
    order: Codes
    edges: Ints
    failed: Flags

    def __init__(
        self,
        model: Model,
        data: Data,
        columns: Columns,
        structure: "Structure | None",
        prior: Prior | None,
        options: Options | None,
        trait: Trait | None = None,
    ) -> None:
        self.model, self.columns, self.options = model, columns, resolve(options)
        outputs = [*model.parameters, *model.by_portfolio, *model.legend, *COMMON]
        check_keys(columns.keys, [*PREMIUMS, *model.by_risk, *["relativity"] * bool(prior)])
        check_keys(columns.by, outputs)
        self._given = None if structure is None else Given(structure, model.parameters, outputs, columns.by)
        if self._given:
            self._given.check_meaning(model.legend, prior.power if prior else None)
        if prior:
            prior.check_unit(columns.weight is not None or columns.ratio is not None)
        self.given = {name: self._given.shape(name) for name in self._given.names} if self._given else {}
        self.prior, self.book = prior, Book(data, columns, self.options, prior=prior, trait=trait)
        self.table: TableMaker = self.book.keys.table
        self.group, self._everyone = (data.group, data.everyone) if isinstance(data, Feed) else (ALONE, ALONE)
        self.peers = self.group.address

    def close(self) -> list[Level]:
        """Returns the levels of the keys, from the portfolios down to the risks."""
        self._rows, self._rejected = self.book.close()
        self.book.keys.close()
        levels = self.book.keys.levels()[len(self.columns.by) :]
        if not len(levels[-1]) and self._everyone is ALONE:
            raise InputError(NO_KEYS.format("portfolio"))
        self.order = levels[-1].order
        self.set_out(levels[0].labels, levels[-1].labels, bounds(levels, 0))
        return levels

    def set_out(self, portfolios: pl.DataFrame, risks: pl.DataFrame, edges: Ints) -> None:
        self.portfolios, self.risks, self.edges, self.size = portfolios, risks, edges, len(edges) - 1
        self._values, absent = self._given.values(portfolios) if self._given else ({}, np.zeros(self.size, np.bool_))
        self.status: Ints = absent * np.int64(codes.NOT_GIVEN)
        self._absent = absent

    def parameter(self, name: str, *shape: int, otherwise: Floats | None = None) -> Floats:
        """For each portfolio as it was given, or else NaN."""
        return self._values.get(name, np.full((self.size, *shape), np.nan) if otherwise is None else otherwise)

    def judge(self, status: Ints, *parameters: Floats) -> None:
        """Warn of the portfolios that failed, and blank their rows of these arrays."""
        self.status = np.where(self._absent, codes.NOT_GIVEN, status)
        own = slice(0 if self.group.rank else None)
        self._everyone.exchange(_report, (self.status[own], self.portfolios[own]))
        self.failed = self.status >= codes.FAILED
        for values in parameters:
            values[self.failed] = np.nan

    def premiums(
        self, weight: Floats, mean: Floats, where: tuple[pl.DataFrame, Ints] | None = None, **fitted: Floats
    ) -> pa.Table:
        """A table by risk, or by the labels and edges of `where`."""
        labels, edges = where or (self.risks, self.edges)
        if where is None:
            self._check_premiums(weight, mean, fitted["premium"])
            if self.prior:
                self.prior.check_level(self._everyone, weight, mean)
        blank = self.failed.repeat(np.diff(edges)) if self.failed.any() else None
        columns = {"weight": weight, "mean": mean if weight.all() else np.where(weight > 0, mean, np.nan)}
        columns |= {
            name: values if blank is None else np.where(blank, np.nan, values) for name, values in fitted.items()
        }
        priced = "relativity" if self.prior else "premium"
        return self.table(
            labels, {name.replace("premium", priced): nullable(values) for name, values in columns.items()}
        )

    def long_table(self, make: Callable[[slice], pa.Table]) -> Pieces:
        """A table with several rows for each risk, which is made for a slice of the risks at a time when written."""
        size = int(self.edges[-1])
        return Sliced(lambda own: make(slice(own.start, own.stop)), size, lambda: range(0, size, RISKS_PER_PIECE))

    def _check_premiums(self, weight: Floats, mean: Floats, premium: Floats) -> None:
        """Warn of premiums below zero and, if the model extrapolates, of huge ones. Their portfolios get a status."""
        below = above = np.zeros(0, np.bool_)
        if self.model.extrapolates or (self.reduce(np.fmin, premium, 0) < 0).any():
            sizes = np.diff(self.edges)
            level, costs = plausibility.level_of(weight, mean, lambda x: self.reduce(np.add, x, 0).repeat(sizes))
            premium = np.where(self.failed.repeat(sizes), np.nan, premium)
            below = plausibility.negative(premium, mean, level, costs)
            above = plausibility.too_large(premium, mean, level) & ~below & self.model.extrapolates
            for flags, code in ((below, codes.NEGATIVE_PREMIUMS), (above, codes.OUT_OF_SCALE)):
                self.status = np.maximum(self.status, code * (self.reduce(np.add, flags, 0) > 0))

        def text(flags: Flags, what: str, remedy: str) -> str:
            row = int(flags.argmax())
            example = f"{premium[row]:.4g} for {self.risks.row(row)!r:.80}"
            return f"{SOME} of {ALL} premiums are {what}, such as {example}. {remedy}"

        self.warn_of(int(below.sum()), partial(text, below, "negative", plausibility.NEGATIVE))
        what = f"over {plausibility.MOST_MULTIPLE:g} times both the risk's mean and its portfolio's"
        self.warn_of(int(above.sum()), partial(text, above, what, plausibility.TOO_LARGE))

    def warn_of(self, risks: int, text: Callable[[], str]) -> None:
        """Of so many risks, if there are any. SOME and ALL in the text stand for their number and that of all."""
        self._everyone.warn_of(risks, int(self.edges[-1]), text)

    def reduce(self, how: np.ufunc, values: np.ndarray, empty: float) -> Any:
        """From a figure per risk to one per portfolio."""
        return self.group.reduce(how, reduced(how, values, self.edges, empty))

    def count(self, weight: Floats) -> tuple[Floats, Floats]:
        """Each portfolio's risks with weight, and their weight."""
        return self.reduce(np.add, weight > 0, 0), self.reduce(np.add, weight, 0)

    def structure(
        self,
        figures: Mapping[str, "Floats | pl.Series"],
        counts: tuple[Floats, Floats],
        estimator: str,
        iterations: Floats,
        idle: Mapping[str, Floats] | None = None,
    ) -> pa.Table:
        """`idle` has variances by the status to show if that one is the first to be zero."""
        status = status_column(self.status, STATUSES)
        for text, between in list((idle or {}).items())[::-1]:
            status = status.set(pl.Series((between == 0) & (self.status == codes.NO_BETWEEN)), text)
        own = {name: values if isinstance(values, pl.Series) else nullable(values) for name, values in figures.items()}
        own |= {name: pl.repeat(text, self.size, eager=True) for name, text in self.model.legend.items()}
        steps = np.nan_to_num(iterations).clip(0).astype(np.int64)
        rest = counts[0].astype(np.int64), counts[1], pl.repeat(estimator, self.size, eager=True), steps, status
        return self.table(self.portfolios, own | dict(zip(COMMON, rest, strict=True)))

    def fit(self, kind: type[F], tables: Tables, *, common: Tables | None = None, **own: Any) -> F:
        """`common` are the tables that are the same whatever the portfolios."""
        settings = {"model": self.model.name, **self.book.settings(), "grain": self.book.clock.grain, "loading": None}
        settings |= own
        repeated = self.model.summaries if self.group.rank else ()
        tables = {name: table for name, table in tables.items() if name not in repeated}
        if not self._everyone.rank:
            tables = {**tables, **(common or {}), **(self.prior.tables() if self.prior else {})}
        settings |= {"given": list(self.given), "options": asdict(self.options)}
        return kind(
            LazyTables({**tables, "rejected": self._rejected}),
            self._rows,
            settings,
            self.book.scan.inputs(),
            self.book.scan.skipped,
        )


def _report(shards: Sequence[tuple[Ints, pl.DataFrame]]) -> None:
    statuses, labels = zip(*shards, strict=True)
    report_failures(np.concatenate(statuses), STATUSES, pl.concat(labels), "portfolio")
