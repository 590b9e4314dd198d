"""The result of Hachemeister's model."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.ingest.keys.lookup import checked_numbers, find_rows, first_rows
from fastcred.pricing.engine import plausibility
from fastcred.pricing.engine.fit import Fit, columns_of, look_up
from fastcred.results.result import StoredTable
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats

from .terms import RegressionTerms


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    _kind = "regression"
    _no_premium = "a key, period or regressor is missing, or the portfolio has no fit"

    coefficients = StoredTable(
        "A row per risk and term: the credibility coefficient, the risk's own, the collective's, and z."
    )

    def _check_predictions(self, premium: pl.Series, rows: pl.DataFrame, risks: pl.Series) -> None:
        by, weight, mean = self.settings["by"], *(self._by_risk(name).to_numpy() for name in ("weight", "mean"))
        firsts = first_rows(columns_of(self.premiums, by)).to_numpy()
        level, costs = plausibility.level_of(weight, mean, lambda own: np.add.reduceat(own, firsts))
        owner = find_rows(columns_of(self.structure, by), rows, by).fill_null(0).to_numpy()[: rows.height]
        figures = premium.to_numpy(), nullable(mean).gather(risks).to_numpy(), level[owner]
        negative = plausibility.negative(*figures, costs[owner])
        for flags, what, remedy in (
            (negative, "a negative premium", plausibility.NEGATIVE),
            (plausibility.too_large(*figures) & ~negative, "a premium out of all scale", plausibility.TOO_LARGE),
        ):
            if flags.any():
                row = int(flags.argmax())
                warn(
                    f"{flags.sum():,} of {len(flags):,} rows get {what}, such as {premium[row]:.4g} in row "
                    f"{row + 1:,}. {remedy}"
                )

    def _fluctuation_loading(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        """The error is known only at the point that was priced, so a row elsewhere has none."""
        settings, elsewhere = self.settings, np.zeros(rows.height, np.bool_)
        if settings["degree"]:
            elsewhere |= self._periods(rows) != self._axis.read_all(self._of_portfolio("at", rows), "at")
        for place, name in enumerate(settings["regressors"]):
            priced = self._of_portfolio("at_regressors", rows).list.get(place).to_numpy()
            elsewhere |= checked_numbers(rows, name, "the rows") != priced if name in rows.columns else False
        if elsewhere.any():
            warn(
                f"{elsewhere.sum():,} rows are not at the point that was priced, and get no loaded premium. "
                "Set at to theirs."
            )
        return super()._fluctuation_loading(rows, risks).set(pl.Series(elsewhere), None)

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        settings = self.settings
        design = RegressionTerms(settings["period"], settings["degree"], tuple(settings["regressors"]))
        by = settings["by"]
        points = np.empty((rows.height, len(design.variables)))
        for place, name in enumerate(design.variables):
            if design.degree and place == 0:
                points[:, place] = self._periods(rows)
            elif name in rows.columns:
                points[:, place] = checked_numbers(rows, name, "the rows")
            elif name in settings["at"]:
                points[:, place] = settings["at"][name]
            else:
                raise InputError(f"The rows have no column {name!r}. Add it, or give its value as at when fitting.")
        if design.variables:
            centres = look_up(self._tables.get("centres") or self.structure, self._ours("barycenter"), rows, by)
            points -= centres.list.to_array(len(design.variables)).to_numpy()
        table, size = self._tables.get("centred") or self.coefficients, len(design.terms)
        comm = first_rows(columns_of(self.premiums, by)).gather(find_rows(columns_of(self.structure, by), rows, by))

        def line(column: str, rows: pl.Series) -> Floats:
            own = np.vstack([table[self._ours(column)].to_numpy().reshape(-1, size), np.full(size, np.nan)])
            return np.asarray((own[rows.cast(pl.Int64).fill_null(-1).to_numpy()] * design.rows(points)).sum(1))

        return nullable(line("coefficient", risks)).fill_null(nullable(line("collective", comm)))
