"""The result of a pricing model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import warn
from fastcred.core.names import giving_way
from fastcred.ingest.keys.lookup import check_unseen, checked_numbers, find_rows
from fastcred.ingest.keys.spelling import is_blank
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table, with_columns
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.period_axis import PeriodAxis
from fastcred.pricing.engine.book.prior import Prior, stored_prior
from fastcred.results.display import render
from fastcred.results.doubtful import OTHER_STATUSES
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import nullable, status_lines
from fastcred.results.working_names import names_of, working_table
from fastcred_kernels.arrays import Floats

LEAST_NEW_ROWS, LEAST_NEW_SHARE = 10, 0.05  # for a warning of the rows that are priced as new risks


def columns_of(table: "pa.Table | pl.DataFrame", names: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(name, table[name]) for name in names])


def look_up(table: "pa.Table | pl.DataFrame", name: str, rows: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """A column of the table for each of the rows, or null."""
    return pl.Series(table[name]).gather(find_rows(columns_of(table, keys), rows, keys))


def _rates_of(prior: Prior, rows: pl.DataFrame) -> pl.Series:
    rates = prior.rates(rows, lambda row: f"row {row + 1:,}")
    return nullable(np.where(rates > 0, rates, np.nan))


def _warn_of_new_risks(keys: pl.DataFrame, new: pl.Series) -> None:
    """Some new business is what a credibility fit is for. Much of it may be a fault in the keys."""
    if new.sum() >= max(LEAST_NEW_ROWS, LEAST_NEW_SHARE * len(new)):
        row = new.arg_true()[0]
        example = " / ".join(f"{key!r:.40}" for key in keys.row(row))
        message = (
            f"{new.sum():,} of {len(new):,} rows have a risk that the fit has not seen, such as {example} in row "
            f"{row + 1:,}. They are priced as new, without experience of their own. If they are not new, check their "
            "keys."
        )
        warn(message)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A premium for every risk, and the structure parameters behind them."""

    _kind, _main = "pricing", "premiums"
    _no_premium = "a key is missing, or the portfolio has no fit"

    premiums = StoredTable("A row per risk, sorted by its keys: weight, mean, z, complement, premium and mse.")
    structure = StoredTable("A row per portfolio: its parameters, and a status.")

    def predict(self, rows: Data, *, into: str = "premium") -> pa.Table:
        """The rows, in their order, with each one's premium per unit of weight in the column `into`.

        An unseen risk gets what its portfolio, ancestors or factors say, with a warning if there are many. A row with a
        missing key, or whose portfolio is unknown or was not fitted, gets null, under one warning.

        With a prior, the premium is the row's own rate times its relativity, which is added too. With a loading,
        `loaded_` and that name has the loaded premium. After a job with caps, `capped_` goes before the name of the
        premium that is charged. If the fit itself uses a column "premium", such as its weight, the new one is
        "fastcred_premium".
        """
        keys = [*self.settings["by"], *self.settings["risk"]]
        prior = self._prior
        if into == "premium":
            # Any other column of that name is refused, as it may hold an earlier premium that would pass for this one.
            roles = [self.settings[role] for role in ("weight", "period")]
            if prior:
                roles += prior.columns
            into = giving_way(into, [*keys, *roles])
        loaded = [f"loaded_{into}"] if self.settings["loading"] else []
        charged, uncapped = [into, *loaded][-1], "loaded_" * bool(loaded) + self._priced
        capped = [f"capped_{charged}"] * (self._ours(f"capped_{uncapped}") in self.premiums.column_names[len(keys) :])
        frame = read_table(rows, self._wanted(keys, prior), [into, *loaded, *capped])
        known = columns_of(self.premiums, keys)
        risks = find_rows(known, frame, keys)
        misspelt = check_unseen(known, columns_of(frame, keys).filter(risks.is_null()), frame.height)
        premium = self._rates(frame, risks) if frame.height else pl.Series([], dtype=pl.Float64)
        for name in keys if risks.null_count() else ():
            premium = premium.set(is_blank(frame[name]), None)
        if not misspelt:
            _warn_of_new_risks(columns_of(frame, keys), risks.is_null() & premium.is_not_null())
        self._check_predictions(premium, frame, risks)
        columns, rates = {}, 1.0 if prior is None else _rates_of(prior, frame)
        if prior and into != "relativity":
            columns[giving_way("relativity", frame.columns)] = premium
        level = self.settings.get("rate_level", 1.0)  # a job sets it to meet the target of [rebalance]
        columns[into] = premium * rates * level
        for name in loaded:
            scale = rates ** (2 - prior.power) if prior else 1.0
            columns[name] = (premium + self._loading(frame, risks, scale)) * rates * level if frame.height else premium
        for name in capped:  # each row moves as the caps moved its risk
            factor = self._by_risk(f"capped_{uncapped}") / self._by_risk(uncapped)
            columns[name] = columns[charged] * factor.gather(risks).fill_nan(1).fill_null(1)
        premium = columns[into]
        if premium.null_count():
            warn(
                f"{premium.null_count():,} of {len(premium):,} rows get no premium, the first being row "
                f"{premium.is_null().arg_true()[0] + 1:,}: "
                f"{'there is no prior rate, or ' * bool(prior)}{self._no_premium}."
            )
        return with_columns(rows, frame, columns)

    def _ours(self, name: str) -> str:
        """The name that a column of ours has in this fit, where a key may have taken its usual one."""
        return names_of(self.settings).ours(name)

    def _by_risk(self, name: str) -> pl.Series:
        return pl.Series(name, self.premiums[self._ours(name)])

    def _of_portfolio(self, name: str, rows: pl.DataFrame) -> pl.Series:
        """A column of the structure for each of the rows, or null."""
        return look_up(self.structure, self._ours(name), rows, self.settings["by"])

    def _check_predictions(self, premium: pl.Series, rows: pl.DataFrame, risks: pl.Series) -> None:
        """Warn of implausible predictions, for the models whose premium depends on the row."""

    def _wanted(self, keys: Sequence[str], prior: Prior | None) -> WantedColumns:
        """The columns to read from the rows: the keys, the prior's, and any others that set a premium."""
        own, loading = self.settings, self.settings["loading"] or {}
        weight = loading.get("name") == "variance" and (loading["next_weight"] or own["weight"])
        figures = [name for name in (weight, own.get("manual"), *own.get("regressors", ())) if isinstance(name, str)]
        periods = [own["period"]] if own.get("period") else []
        needed, rated = (prior.columns, prior.numbers) if prior else ([], [])
        optional = {*figures, *periods} - {*keys, *needed}
        return WantedColumns(
            keys=keys, numbers=[*rated, *figures], periods=periods, others=needed, optional=optional, rest="keep"
        )

    @property
    def _prior(self) -> Prior | None:
        return stored_prior(self.settings, self._tables)

    @property
    def _priced(self) -> str:
        return "premium" if self.settings["prior"] is None else "relativity"

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        """Each row's premium or relativity. `risks` has the row's place in `premiums`, or null."""
        return self._figure(self._priced, rows, risks)

    def _figure(self, name: str, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        values = self._by_risk(name).gather(risks)
        return values.zip_with(risks.is_not_null(), self._inherited(name, rows)) if risks.null_count() else values

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        """What an unseen risk has for a column of `premiums`."""
        own = self._of_portfolio("collective" if name == self._priced else name, rows)
        robust = name == self._priced and self.settings.get("robust")
        return own + self._of_portfolio("excess", rows) if robust else own

    def _loading(self, rows: pl.DataFrame, risks: pl.Series, scale: "pl.Series | float") -> pl.Series:
        """Each row's loading. The variance principle takes the rows' own weights, times `scale`, if they have any."""
        process, fluctuation = self._figure("process_loading", rows, risks), self._fluctuation_loading(rows, risks)
        own = self.settings["loading"]
        name = own["name"] == "variance" and (own["next_weight"] or self.settings["weight"])
        if name in rows.columns:
            weight = checked_numbers(rows, name, "the rows")
            if not (positive := weight > 0).all():
                warn(f"{(~positive).sum():,} rows have no {name!r} above 0, and get no loaded premium.")
            weights = nullable(np.where(positive, weight, np.nan)) * scale
            process = own["alpha"] * self._figure("variance", rows, risks) / weights
        return process + fluctuation

    def _fluctuation_loading(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        return self._figure("fluctuation_loading", rows, risks)

    @property
    def _axis(self) -> PeriodAxis:
        return PeriodAxis(self.settings["grain"])

    def _periods(self, rows: pl.DataFrame) -> Floats:
        """Each row's own period if the rows have that column, and else the one that was priced."""
        name = self.settings["period"]
        labels = rows[name] if name in rows.columns else self._of_portfolio("at", rows)
        return self._axis.read_all(labels, f"Column {name!r} of the rows")

    def __repr__(self) -> str:
        structure = self.structure
        title = f"{self.settings['model']}: {self.premiums.num_rows:,} risks"
        if structure.num_rows > 1:
            title += f" in {structure.num_rows:,} portfolios"
        statuses = status_lines(
            working_table("structure", pl.DataFrame(structure), names_of(self.settings)), "portfolios"
        )
        heading = "\n".join([title, str(self.rows), *statuses])
        others = self._ours(OTHER_STATUSES)
        if others in structure.column_names and structure[others].null_count == structure.num_rows:
            structure = structure.drop_columns(others)
        return f"{heading}\n\n{render(structure)}\n\n{render(self.premiums)}"


@dataclass(frozen=True, eq=False, repr=False)
class ForecastFit(Fit):
    """A fit whose premiums hold for one period alone."""

    _no_premium = "a key is missing, the period is not the one that was priced, or the portfolio has no fit"

    coefficients = StoredTable("What each past period counts for in the forecast, oldest first.")

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        target = self._axis.read_all(self._of_portfolio("at", rows), "at")
        return super()._rates(rows, risks).set(pl.Series((self._periods(rows) != target) & ~np.isnan(target)), None)
