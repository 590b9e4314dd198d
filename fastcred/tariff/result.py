"""The result of a GLM."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from fastcred.core.arguments import check_choice
from fastcred.core.errors import InputError, warn
from fastcred.core.options import Options, Unseen
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table, with_columns
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import Prior
from fastcred.results.display import render
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import nullable

from .prior import TariffPrior
from .scoring import Scorer

if TYPE_CHECKING:
    from .checks import TariffChecks

POWERS = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Tariff(Result):
    """A fitted GLM: its relativities, and the rate of any row."""

    _kind = "tariff"

    coefficients = StoredTable(
        "A row per term and level: coefficient, std_error, p_value, relativity, weight, intervals and status."
    )
    summary = StoredTable("One row: deviance, null_deviance, dispersion, df_residual, aic, iterations and status.")
    findings = StoredTable(
        "The levels that need a look: without claims, aliased, unbounded, or with nearly all the weight."
    )

    @property
    def credibility(self) -> pa.Table | None:
        """A row per level of the credibility term, if there is one: weight, mean, z and relativity."""
        return self._tables.get("credibility")

    def predict(self, rows: Data, *, unseen: Unseen | None = None, into: str = "rate") -> pa.Table:
        """The rows, in their order, with each one's rate per unit of weight in the column `into`.

        Parameters
        ----------
        unseen
            What an unseen or missing level gets, in place of the tariff's own setting: "error", "base" or "null".
        """
        unseen = self.settings["unseen"] if unseen is None else unseen
        check_choice("unseen", unseen, Unseen)
        scorer = Scorer(self.settings, self._tables)
        frame = read_table(rows, WantedColumns(numbers=scorer.spec.numbers, others=scorer.columns, rest="keep"), [into])
        rates = nullable(scorer.rates(frame, unseen, lambda row: f"row {row + 1:,}"))
        if rates.null_count():
            row = rates.is_null().arg_true()[0] + 1
            if unseen != "null":
                raise InputError(
                    f"The terms of row {row:,} give a rate that a {scorer.spec.family} mean cannot be. "
                    "Use the default link, or set unseen to 'null'."
                )
            warn(f"{rates.null_count():,} of {len(rates):,} rows get no rate, the first being row {row:,}.")
        return with_columns(rows, frame, {into: rates})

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
        from .checks import check

        return check(
            self.settings, data, {"exposure": exposure, "claims": claims, "amount": amount}, period, powers, options
        )

    def _as_prior(self, power: float | None) -> Prior:
        return TariffPrior(self.settings, self._tables, power)

    def __repr__(self) -> str:
        shown = ["term", "level", "coefficient", "std_error", "p_value", "relativity", "weight", "status"]
        title = f"{self.settings['family']} GLM, link {self.settings['link']}\n{self.rows}"
        tables = [render(self.summary), render(self.coefficients.select(shown), 60)]
        return "\n\n".join([title, *tables, *([] if self.credibility is None else [render(self.credibility)])])
