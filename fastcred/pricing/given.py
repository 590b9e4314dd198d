"""Structure parameters that the user supplies in place of estimates."""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Flags, Floats

from ..errors import InputError, first_line, listed, suggest
from ..ingest.lookup import find_rows, read_whole
from ..ingest.sources import Data
from ..results import store
from ..results.folder import read_manifest
from ..results.result import Result

Structure: TypeAlias = "Mapping[str, object] | Data"


class Given:
    """Some or all of a model's parameters: one set for every portfolio, or a row for each.

    `others` are the columns of a structure table that are no parameters, and are passed over.
    """

    def __init__(
        self, structure: Structure, parameters: Sequence[str], others: Collection[str], by: Sequence[str]
    ) -> None:
        table = _table(structure)
        self.names = [name for name in parameters if name in table.columns]
        self._keys = [name for name in by if name in table.columns]
        for name in table.columns:
            if name not in (*parameters, *others, *by):
                raise InputError(
                    f"structure has {name!r}, which is neither a parameter nor one of the by columns. "
                    + suggest(name, [*parameters, *by])
                )
        if not self.names:
            raise InputError(f"structure gives no parameter. Give any of {listed(parameters)}.")
        if table.height == 0 or (table[self._keys].is_duplicated().any() if self._keys else table.height > 1):
            raise InputError("structure must have one row, or one row for each portfolio with its by columns.")
        self._table = table.with_columns(_checked(table[name]) for name in self.names)

    def values(self, portfolios: pl.DataFrame) -> tuple[dict[str, Floats], Flags]:
        """Each parameter for every portfolio, and which portfolios the table lacks or leaves blank."""
        rows = find_rows(self._table, portfolios, self._keys)
        values = {name: self._table[name].cast(pl.Float64).gather(rows).to_numpy() for name in self.names}
        return values, np.logical_or.reduce([np.isnan(one) for one in values.values()])


def _table(structure: Structure) -> pl.DataFrame:
    if isinstance(structure, Result):
        structure = getattr(structure, "structure", structure)
    if isinstance(structure, str | Path):
        path = Path(structure)
        folder = path.parent if path.name == "structure.csv" else path  # read with its types, and without guards
        if "structure" in (read_manifest(folder) or {}).get("tables", ()):
            return pl.DataFrame(store.read(folder, ["structure"])[1]["structure"])
    if not isinstance(structure, Mapping):
        return read_whole(structure, ())
    try:
        return pl.DataFrame(dict(structure), strict=False)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"structure must map names to numbers: {first_line(error)}.") from error


def _checked(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String and values.cast(pl.Float64, strict=False).null_count() == values.null_count():
        values = values.cast(pl.Float64)
    variance = values.name != "collective"
    for value in values.drop_nulls().cast(pl.Float64 if values.dtype.is_numeric() else values.dtype):
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not math.isfinite(value)
            or (variance and value < 0)
        ):
            need = "a variance, from 0 up" if variance else "a finite number"
            raise InputError(f"In structure, {values.name!r} is {value!r:.40}, but it must be {need}.")
    return values
