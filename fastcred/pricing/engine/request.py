"""The engine: a call of any pricing model, from its arguments to its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.allreduce import SINGLE_SHARD, Communicator
from fastcred.core.arguments import check_named_once
from fastcred.core.errors import InputError
from fastcred.core.names import SharedNames
from fastcred.core.options import Options, checked_options
from fastcred.core.runner import execute
from fastcred.ingest.records import RecordStore
from fastcred.ingest.scan import AssignedPieces, EarlierScan
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import FileListing
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.histories import collect_histories
from fastcred.pricing.engine.book.prior import Prior, checked_prior
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import HISTORIES, Statistic
from fastcred.pricing.engine.book.summary import Summary, summarise
from fastcred.results import assumptions
from fastcred.results.status import report_failures
from fastcred.storage.lazy import LazyTables
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.pricing import status as codes

from .fit import Fit
from .given_structure import GivenStructure
from .holdout import warn_of_thin_last_period
from .loadings import LOADING_COLUMNS, Loading, add_loading, check_loading, loading_names
from .model import Model, Premiums, PremiumTable, Structure
from .plausibility import check_premiums
from .risks import Histories, Moments, Risks, risks_of
from .statuses import STATUSES
from .strays import check_periods
from .tables import COUNTS, PREMIUM_COLUMNS, STRUCTURE_COLUMNS, premium_table, structure_table

COLUMN_ARGUMENTS = ("by", "loss", "ratio", "weight", "period", "grain", "regressors")


@dataclass(frozen=True)
class PricingRequest:
    model: Model[Any]
    columns: BookColumns
    given: GivenStructure | None
    prior: Prior | None
    loading: Loading | None
    options: Options
    names: SharedNames

    @staticmethod
    def checked(model: Model[Any], arguments: Mapping[str, Any], prior: Prior | None) -> "PricingRequest":
        """From the arguments that all models share, by the names that `buhlmann_straub` gives them."""
        columns = BookColumns.checked(
            risk=arguments[model.key], **{name: arguments.get(name) for name in COLUMN_ARGUMENTS}
        )
        loading = arguments.get("loading")
        options = checked_options(arguments["options"])
        levels = model.level_variances
        if not isinstance(loading, Loading | None):
            raise InputError(f"loading takes VarianceLoading(alpha) or EsscherLoading(h), not {loading!r:.60}.")
        if loading:
            check_loading(loading, model)
        parameters = {**model.parameters, **(loading._parameters(levels) if loading and levels else {})}
        outputs = [*parameters, *model.structure_columns, *model.legend, *STRUCTURE_COLUMNS]
        outputs += loading_names(levels) if loading or levels else ()
        check_named_once(columns.keys)
        names = _shared_names(model, columns, outputs, loading, prior)
        source = arguments["structure"]
        given = None if source is None else GivenStructure(source, parameters, [*outputs, *LOADING_COLUMNS], columns.by)
        if given:
            given.check_meaning(model.legend, prior.power if prior else None, getattr(model, "robust", False))
        if prior:
            prior.check_unit(columns.weight is not None or columns.ratio is not None)
        model.check(given.shapes() if given else {}, prior)
        model.conditions(columns)  # which may refuse the columns
        if (model.uses_period_order or (model.statistic is HISTORIES and options.scheduler)) and columns.period is None:
            raise InputError(f"The {model.name} model needs the order of the observations. Name a period column.")
        return PricingRequest(model, columns, given, prior, loading, options, names)

    @property
    def statistic(self) -> Statistic:
        return (self.loading and self.loading._statistic) or self.model.statistic

    def run(self, data: Data) -> Fit:
        return self.fit(self.read(data))

    def read(self, data: Data) -> Any:
        """Summarise: read the rows, and return the risks."""
        book, statistic = self.open(data), self.statistic
        return self.risks(
            book, collect_histories(book, book.rows()) if statistic is HISTORIES else summarise(book, statistic)
        )

    def open(self, data: "Data | AssignedPieces | FileListing", earlier: EarlierScan | None = None) -> Book:
        """Find the files and check their columns. No row is read yet."""
        attribute = self.loading._attribute if self.loading else self.model.attribute
        book = Book(data, self.columns, self.options, prior=self.prior, attribute=attribute, earlier=earlier)
        book.conditions += self.model.conditions(self.columns)
        return book

    def risks(
        self,
        book: Book,
        summary: Summary | RecordStore,
        group: Communicator = SINGLE_SHARD,
        world: Communicator = SINGLE_SHARD,
    ) -> Any:
        """The risks of a book, whether its summary was made in one pass, merged on a cluster or kept from before."""
        if self.model.uses_period_order:
            book.check_steps()
        return risks_of(book, summary, group, world, self.names, keep_levels=self.model.needs_levels)

    def fit(self, risks: Risks) -> Fit:
        """Estimate and apply, and then add the loading, check the premiums and make the tables."""
        model, book = self.model, risks.book
        values: Mapping[str, Floats] = {}
        absent = np.zeros(risks.portfolio_count, np.bool_)
        used_tables = []
        if self.given:
            values, absent = self.given.values(risks.portfolios)
            self.given.name_unused_rows(risks.portfolios, risks.world)
            used_tables.append(assumptions.UsedTable("structure", None, self.given.as_table()))
        stray_periods = check_periods(model, risks)
        given = Structure(values, absent * np.int64(codes.NOT_GIVEN))
        structure = model.estimate(risks, given)
        structure = replace(structure, status=np.where(absent, codes.NOT_GIVEN, structure.status), given=list(given))
        _set_failures_aside(risks, structure)
        if model.prices_next_period and isinstance(risks, Histories) and not stray_periods:
            warn_of_thin_last_period(risks, ~structure.failed)

        premiums, names = model.apply(risks, structure), list(model.structure_columns)
        if isinstance(risks, Moments) and "weight" not in premiums.by_risk:
            premiums = premiums._replace(by_risk={"weight": risks.weight, "mean": risks.mean, **premiums.by_risk})
        if self.loading:
            premiums, added = add_loading(self.loading, risks, given, structure, premiums)
            names += added
        doubts = dict(model.doubts(risks, structure))
        if stray_periods:
            doubts[codes.STRAY_PERIOD] = model.reaches_beyond(risks, structure, stray_periods)
        doubts |= check_premiums(risks, premiums.by_risk, structure.status, model.extrapolates)
        if self.prior:
            self.prior.check_level(risks.world, premiums.by_risk["weight"], premiums.by_risk["mean"])

        kept_tables, kept_settings = assumptions.kept(used_tables)
        premiums = premiums._replace(common_tables={**premiums.common_tables, **kept_tables})
        tables = self._tables(risks, replace(structure, doubts=doubts), premiums, names)
        loading = self.loading and {"name": self.loading._name, **asdict(self.loading)}
        settings = {"model": model.name, **book.settings(), "grain": book.axis.grain, "loading": loading}
        settings |= model.settings(structure) | {"given": list(given), "options": asdict(self.options)}
        settings |= kept_settings | self.names.settings()
        return model.result(tables, risks.row_counts, settings, book.scan.inputs(), book.scan.skipped)

    def _tables(self, risks: Risks, structure: Structure, premiums: Premiums, names: Sequence[str]) -> LazyTables:
        """Of the shards of a cluster run, only the first that has a table's rows keeps them."""
        failed = structure.failed
        tables = {
            "premiums": premium_table(risks, PremiumTable(risks.labels, risks.edges, premiums.by_risk), failed),
            "structure": structure_table(risks, structure, premiums, names, self.model.legend),
            **{name: partial(premium_table, risks, one, failed) for name, one in premiums.other_premiums.items()},
            **premiums.tables,
        }
        for name in ("structure", *self.model.portfolio_tables) if risks.group.rank else ():
            tables.pop(name, None)
        if not risks.world.rank:
            tables |= {**premiums.common_tables, **(self.prior.tables() if self.prior else {})}
        return LazyTables({**tables, "rejected": risks.rejected})


def _shared_names(
    model: Model[Any],
    columns: BookColumns,
    structure_columns: Sequence[str],
    loading: Loading | None,
    prior: Prior | None,
) -> SharedNames:
    """Any key meets the columns of the tables by risk, but only the by columns meet those of the structure."""
    ours = [*PREMIUM_COLUMNS, *model.risk_columns]
    if loading:
        ours += LOADING_COLUMNS
    if prior:
        ours += [name.replace("premium", "relativity") for name in ours]
    ours += [name for name in (*structure_columns, *model.portfolio_columns) if name in columns.by]
    return SharedNames.between(columns.keys, ours)


def _set_failures_aside(risks: Risks, structure: Structure) -> None:
    """Warn of the portfolios that could not be fitted, and blank their parameters."""
    own = slice(0 if risks.group.rank else None)
    risks.world.allreduce(_report, (structure.status[own], risks.portfolios[own]))
    failed = np.flatnonzero(structure.failed)
    for name in structure.keys() - COUNTS:
        structure[name][failed] = np.nan


def _report(shards: Sequence[tuple[Ints, pl.DataFrame]]) -> None:
    statuses, labels = zip(*shards, strict=True)
    report_failures(np.concatenate(statuses), STATUSES, pl.concat(labels), "portfolio")


def price(model: Model[Any], arguments: Mapping[str, Any]) -> Fit:
    """Fit a model. `arguments` are those of its public function, the data included."""
    prior = checked_prior(arguments["prior"], arguments["variance_power"])
    return execute(PricingRequest.checked(model, arguments, prior), arguments["data"])
