"""The result of Hachemeister's model."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats

from ..errors import InputError
from ..ingest.lookup import find_rows, first_rows, numbers
from ..results.status import nullable
from .design import Design
from .fit import Fit, columns_of, look_up


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    _kind = "regression"
    _no_premium = "a key, period or regressor is missing, or the portfolio has no fit"

    @property
    def coefficients(self) -> pa.Table:
        """A row per risk and term: the credibility coefficient, the risk's own, the collective's, and z."""
        return self._tables["coefficients"]

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        settings = self.settings
        design, by = Design(settings["period"], settings["degree"], tuple(settings["regressors"])), settings["by"]
        points = np.empty((rows.height, len(design.variables)))
        for place, name in enumerate(design.variables):
            if design.degree and place == 0:
                points[:, place] = self._periods(rows)
            elif name in rows.columns:
                points[:, place] = numbers(rows, name, "the rows")
            elif name in settings["at"]:
                points[:, place] = settings["at"][name]
            else:
                raise InputError(f"The rows have no column {name!r}. Add it, or give its value as at when fitting.")
        if design.variables:
            centres = look_up(self._tables.get("centres") or self.structure, "barycenter", rows, by)
            points -= centres.list.to_array(len(design.variables)).to_numpy()
        table, size = self._tables.get("centred") or self.coefficients, len(design.terms)
        peers = first_rows(columns_of(self.premiums, by)).gather(find_rows(columns_of(self.structure, by), rows, by))

        def line(column: str, rows: pl.Series) -> Floats:
            own = np.vstack([table[column].to_numpy().reshape(-1, size), np.full(size, np.nan)])
            return np.asarray((own[rows.cast(pl.Int64).fill_null(-1).to_numpy()] * design.rows(points)).sum(1))

        return nullable(line("coefficient", risks)).fill_null(nullable(line("collective", peers)))
