"""The result of a GLM."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_choice, check_number, check_single
from fastcred.core.errors import InputError, warn
from fastcred.core.names import giving_way
from fastcred.core.options import Options, PremiumUnit, Unseen, local_options
from fastcred.core.row_counts import RowCounts
from fastcred.ingest.cleaning.accounting import REJECTED
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table, with_columns
from fastcred.ingest.source import Data, Source
from fastcred.pricing.engine.book.prior import Prior
from fastcred.results.display import printable, render
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import nullable

from .derived import derived_tables, scaled_tables, warn_of_unfitted
from .family import Family
from .prior import TariffPrior
from .rating import product, sql, table
from .rating.claims_account import rating_per_claim
from .rating.rebalancing import rebalancing_factor
from .rating.scoring import Scorer
from .rating.sql_dialects import checked_dialect
from .rating.table_reader import read_rating
from .rating.terms import Rating
from .review.doubts import tariff_doubts

if TYPE_CHECKING:
    from .review.checks import TariffChecks
    from .review.validation import TariffValidation

POWERS = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Tariff(Result):
    """A GLM's relativities, and the rate of any row. Two tariffs multiply into one, as in `frequency * severity`."""

    _kind, _main = "tariff", "coefficients"

    coefficients = StoredTable(
        "A row per term and level: coefficient, std_error, p_value, relativity, weight, intervals and status."
    )
    summary = StoredTable(
        "A row per portfolio: deviance, null_deviance, dispersion, df_residual, aic, iterations and status."
    )
    findings = StoredTable(
        "The levels that need a look: without claims, aliased, unbounded, or with nearly all the weight."
    )

    @property
    def credibility(self) -> pa.Table | None:
        """A row per level of the credibility term, if there is one: weight, mean, z and relativity."""
        return self._tables.get("credibility")

    @property
    def curves(self) -> pa.Table | None:
        """Each spline and slope at round values of its column: the weight, and the relativity with its interval."""
        return self._tables.get("curves")

    @property
    def path(self) -> pa.Table | None:
        """After cross-validation: each strength tried, the deviance of the held-out rows, and which was chosen."""
        return self._tables.get("path")

    def predict(self, rows: Data, *, unseen: Unseen | None = None, into: str = "rate") -> pa.Table:
        """The rows, in their order, with each one's rate per unit of weight in the column `into`.

        Parameters
        ----------
        unseen
            What an unseen or missing level gets, in place of the tariff's own setting: "error", "base" or "null".
            Under "base", an unseen value of an ordered term gets its neighbour's rate. A warning counts all such rows.
        into
            The new column. If the tariff itself has a column "rate", such as its weight, that one is "fastcred_rate".
        """
        unseen, scorer = self._unseen(unseen), Scorer(self.settings, self._tables)
        wanted = WantedColumns(numbers=scorer.numbers, others=scorer.columns, rest="keep")
        model_columns = [*scorer.columns, *(self.settings.get(role) for role in ("loss", "ratio", "weight"))]
        # Any other column named rate is refused, as it may hold an earlier prediction that would be taken for this one.
        gives_way = into == "rate" and into in model_columns
        frame = read_table(rows, wanted, [] if gives_way else [into])
        rates = nullable(scorer.rates(frame, unseen, lambda row: f"row {row + 1:,}"))
        without_rate = ""
        if rates.null_count():
            row = rates.is_null().arg_true()[0] + 1
            if unseen != "null":
                raise InputError(
                    f"The terms of row {row:,} give a rate that a {scorer.family.name} mean cannot be. "
                    "Use the default link, or set unseen to 'null'."
                )
            without_rate = f"{rates.null_count():,} of {len(rates):,} rows get no rate, the first being row {row:,}."
        scorer.unseen_rows.warn(without_rate)
        return with_columns(rows, frame, {giving_way(into, frame.columns): rates})

    def check(
        self,
        data: Data,
        *,
        exposure: str | None = None,
        claims: str | None = None,
        amount: str | None = None,
        period: str | None = None,
        powers: Sequence[float] = POWERS,
        options: Options | None = None,
    ) -> "TariffChecks":
        """Fit this model to the data, usually those that it came from, and return what an actuary checks.

        Parameters
        ----------
        exposure, claims, amount
            The columns for frequency and severity, where the model's own are not those.
        period
            The column over which to follow each factor.
        powers
            The links of the Box-Cox profile.
        """
        from .review.checks import check

        return check(
            self.settings, data, {"exposure": exposure, "claims": claims, "amount": amount}, period, powers, options
        )

    def validate(
        self,
        data: Data,
        *,
        against: "Tariff | str | None" = None,
        against_per: PremiumUnit | None = None,
        columns: str | Sequence[str] | None = None,
        bands: int = 10,
        loss: str | None = None,
        ratio: str | None = None,
        weight: str | None = None,
        options: Options | None = None,
    ) -> "TariffValidation":
        """Rate rows that the tariff was not fitted to, and compare the rates with what happened.

        Parameters
        ----------
        against
            Another tariff, or a column of today's premiums, for the double lift and the spread of changes.
        against_per
            Whether that column holds a premium per unit of "weight", or that of the whole "row". It is inferred where
            the data leave no doubt.
        columns
            Columns to show actual against expected for, besides those of the tariff.
        bands
            The number of bands of equal weight in the lift and the double lift.
        loss, ratio, weight
            The columns of these rows, where they are not the tariff's own.
        """
        from .review.validation import validate

        if not isinstance(other := getattr(against, "glm", None) or against, Tariff | str | None):
            raise InputError(f"against takes a tariff, or the name of a column of premiums, not {against!r:.60}.")
        if not (loss or ratio or self.settings["loss"] or self.settings["ratio"]):
            raise InputError("This tariff does not know its column of losses. Name it with loss.")
        self._warn_if_weight_is_unknown(weight)
        amounts = {"loss": loss, "ratio": ratio, "weight": weight}
        return validate(self, data, other, against_per, columns, bands, amounts, options)

    def __mul__(self, other: "Tariff | float") -> "Tariff":
        """The tariff whose rate is the product of two tariffs' rates, or this one's times a number."""
        if isinstance(other, Real):
            check_number("A tariff's factor", other, "above 0", lambda x: x > 0)
            self._check_log_link("be scaled")
            settings = {**self.settings, "scaled_by": self.settings.get("scaled_by", 1) * float(other)}
            return replace(self, _tables=scaled_tables(self._tables, self._by, float(other)), settings=settings)
        if not isinstance(other, Tariff):
            return NotImplemented
        first, second = (self, other) if product.frequency_first(self.settings, other.settings) else (other, self)
        severity = rating_per_claim(first, second, second._log_rating("be multiplied"))
        rating = product.multiplied(first._log_rating("be multiplied"), severity)
        settings = {**product.product_settings(first.settings, second.settings), "made_from": "two tariffs"}
        inputs = [*first.inputs, *(one for one in second.inputs if one not in first.inputs)]
        own = Tariff._of(rating, settings, first.rows, first.rejected, inputs)
        warn_of_unfitted(own.findings, own._by)
        return own

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "Tariff":
        """The tariff whose rate is this one's over a number, such as a target loss ratio."""
        check_number("A tariff's divisor", number, "above 0", lambda x: x > 0)
        return self * (1 / number)

    def rebalance(
        self, data: Data, *, total: float | str | None = None, weight: str | None = None, options: Options | None = None
    ) -> "Tariff":
        """The tariff with its base rate scaled, so that rate times weight adds up to a total over the rows.

        Parameters
        ----------
        total
            An amount, or a column whose sum it is; by default the tariff's own column of losses.
        weight
            The column of these rows' weights, where it is not the tariff's own.
        """
        self._check_log_link("be rebalanced")
        check_single(weight=weight)
        scorer, own = Scorer(self.settings, self._tables), local_options(options, "Rebalancing")
        goal = self.settings["loss"] if total is None else total
        if goal is None:
            raise InputError("This tariff does not know its column of losses. Give total: an amount, or a column.")
        self._warn_if_weight_is_unknown(weight)
        return self * rebalancing_factor(scorer, data, goal, weight or self.settings["weight"], own)

    @property
    def rating_table(self) -> pa.Table:
        """The base rate and every relativity, as `write_table` writes them and `from_table` reads them."""
        return table.rating_table(self._log_rating("have a rating table"), self.settings)

    def write_table(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the rating table as .xlsx or .csv. An existing file may have been edited, so it needs `overwrite`."""
        table.write_table(self.rating_table, Path(path).expanduser(), overwrite)

    @staticmethod
    def from_table(path: Data) -> "Tariff":
        """The tariff in a rating table, which may have been edited: a workbook, a CSV file, a frame or a Source."""
        file = path.path if isinstance(path, Source) else path
        name = os.fspath(file) if isinstance(file, str | os.PathLike) else None
        data = replace(path, keep_totals=True) if isinstance(path, Source) else Source(path, keep_totals=True)
        rating, settings = read_rating(
            data if name else path, guarded=name is not None and name.lower().endswith(".csv")
        )
        size = sum(term.table.height for terms in rating.portfolios for term in terms)
        rejected, inputs = pl.DataFrame(schema=REJECTED).to_arrow(), [] if name is None else [{"file": name}]
        return Tariff._of(
            rating, {**settings, "made_from": "a rating table"}, RowCounts(size, size, 0, 0), rejected, inputs
        )

    def to_sql(
        self,
        *,
        dialect: str | None = None,
        table: str | None = None,
        unseen: Unseen | None = None,
        exact_names: bool = False,
    ) -> str:
        """An expression in SQL for a row's rate. It is NULL wherever `predict` gives null or an error.

        Parameters
        ----------
        dialect
            The database, by SQLGlot's name for it, such as "postgres", "spark", "snowflake" or "tsql". By default the
            expression is standard SQL.
        table
            A table's name or alias, to put before each column.
        unseen
            As in `predict`.
        exact_names
            Keep the case of names, for a table whose columns were created in quotes. Otherwise a dialect writes
            `VehAge` as its database stores that name: `vehage` in PostgreSQL, and `VEHAGE` in Snowflake.
        """
        spelling = checked_dialect(dialect, exact_names)
        check_single(table=table)
        rating = Rating.stored(self.settings, self._tables)
        return sql.expression(rating, Family.stored(self.settings), self._unseen(unseen), table, spelling)

    @staticmethod
    def _of(
        rating: Rating, settings: Mapping[str, Any], rows: RowCounts, rejected: pa.Table, inputs: list[Any]
    ) -> "Tariff":
        listed, tables = rating.to_store()
        return Tariff(
            {**derived_tables(rating), **tables, "rejected": rejected},
            rows,
            {"model": "glm", **settings, **listed},
            inputs,
        )

    @property
    def _by(self) -> list[str]:
        return list(self.settings.get("by", ()))

    def _warn_if_weight_is_unknown(self, weight: str | None) -> None:
        if weight is None and product.knows_no_columns(self.settings):
            warn("This tariff does not know its column of exposure, so each row counts as 1. Name it with weight.")

    def _unseen(self, given: Unseen | None) -> Unseen:
        check_choice("unseen", unseen := self.settings["unseen"] if given is None else given, Unseen)
        return unseen

    def _check_log_link(self, purpose: str) -> None:
        if (link := self.settings["link"]) != "log":
            raise InputError(
                f"Only a product of relativities can {purpose}, and this tariff has the link {link}. "
                "Fit it with the link 'log'."
            )

    def _log_rating(self, purpose: str) -> Rating:
        self._check_log_link(purpose)
        return Rating.stored(self.settings, self._tables)

    def _as_prior(self, power: float | None) -> Prior:
        return TariffPrior(self.settings, self._tables, power)

    def __repr__(self) -> str:
        settings = self.settings
        scale = f", base rate scaled by {settings['scaled_by']:.6g}" if "scaled_by" in settings else ""
        if "made_from" in settings:
            lines = [f"tariff from {settings['made_from']}{scale}"]
            shown = ["term", "level", "relativity", "status"]
            tables = []
        else:
            lines = [f"{settings['family']} GLM, link {settings['link']}{scale}", str(self.rows)]
            shown = ["term", "level", "coefficient", "std_error", "p_value", "relativity", "weight", "status"]
            tables = [render(self.summary)]
        doubts = tariff_doubts(pl.DataFrame(self.summary), pl.DataFrame(self.findings), self._by)
        lines += map(printable, doubts)
        tables.append(
            render(self.coefficients.select([*self._by, *(giving_way(name, self._by) for name in shown)]), 60)
        )
        if self.credibility is not None:
            tables.append(render(self.credibility))
        return "\n\n".join(["\n".join(lines), *tables])
