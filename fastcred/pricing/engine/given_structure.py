"""Structure parameters that the user supplies in place of estimates."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from fastcred.core.allreduce import Communicator
from fastcred.core.errors import InputError, first_line, quote_all, suggest
from fastcred.core.names import PREFIX, giving_way
from fastcred.ingest.assumptions import name_rows_unused_by_all
from fastcred.ingest.cleaning.header import fold_name
from fastcred.ingest.keys.lookup import find_rows, is_remark
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import paths_of
from fastcred.results import store
from fastcred.results.result import Result
from fastcred.results.status import nullable
from fastcred.storage.manifest import read_manifest
from fastcred_kernels.arrays import Flags, Floats

StructureSource: TypeAlias = "Mapping[str, object] | Result | Data"


class Parameter(NamedTuple):
    """The range and shape of a parameter, which `need` says in words. A length of -1 is any.

    An `optional` parameter that is null counts as not given.
    """

    need: str
    least: float = -math.inf
    most: float = math.inf
    shape: tuple[int, ...] = ()
    optional: bool = False


NUMBER, VARIANCE = Parameter("a finite number"), Parameter("a variance, from 0 up", 0)


class GivenStructure:
    """Some or all of a model's parameters: one set for every portfolio, or a row for each.

    `others` are the columns of a structure table that are no parameters, and are passed over.
    """

    def __init__(
        self,
        structure: StructureSource,
        parameters: Mapping[str, Parameter],
        others: Collection[str],
        by: Sequence[str],
    ) -> None:
        columns, self._settings = _read_structure(structure, by)
        try:
            self._keys = pl.DataFrame({name: columns.pop(name) for name in by if name in columns}, strict=False)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"structure has keys that cannot be read: {first_line(error)}.") from error
        spelt = {frozenset(name.removeprefix("between_").split(":")): name for name in parameters if ":" in name}
        known = {fold_name(name): name for name in (*others, *parameters)}
        known |= {fold_name(PREFIX + name): name for name in (*others, *parameters)}
        columns = {known.get(fold_name(str(name)), name): values for name, values in columns.items()}
        self._columns = columns = {_usual_name(name, spelt): own for name, own in columns.items()}
        for name, values in columns.items():
            if name not in (*parameters, *others) and not (isinstance(values, pl.Series) and is_remark(values)):
                raise InputError(
                    f"structure has {name!r}, which is neither a parameter nor one of the by columns. "
                    + suggest(name, [*parameters, *by])
                )
        self._values = {
            name: _checked(name, columns[name], kind) for name, kind in parameters.items() if name in columns
        }
        self.names = [
            name for name, own in self._values.items() if not (parameters[name].optional and np.isnan(own).all())
        ]
        if not self.names:
            raise InputError(f"structure gives no parameter. Give any of {quote_all(parameters)}.")
        rows = self._keys.height if self._keys.width else 1
        repeated = self._keys.width and self._keys.is_duplicated().any()
        if rows == 0 or repeated or any(len(own) not in (1, rows) for own in self._values.values()):
            raise InputError("structure must have one row, or one row for each portfolio with its by columns.")

    def check_meaning(self, legend: Mapping[str, str], power: float | None, robust: bool) -> None:
        """Refuse parameters that were fitted for other terms, or on another scale. `power` is the prior's."""
        for name, text in legend.items():
            for other in set(self._columns.get(name, ())) - {text, None}:
                raise InputError(
                    f"structure is for the {name} {other!r}, and this model has {text!r}. "
                    f"Name the same in the same order, or leave the column {name!r} out of the structure."
                )
        if self._settings and bool(self._settings.get("robust")) != robust:
            raise InputError(
                "Only one of this run and that of structure is robust, so their collectives differ. Fit both alike."
            )
        if (theirs := self._settings.get("variance_power", power)) != power:
            scales = (
                "without a prior" if one is None else f"with a prior and variance_power {one:g}"
                for one in (theirs, power)
            )
            raise InputError("structure was fitted {}, and this run is {}. Fit both alike.".format(*scales))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: self._values[name].shape[1:] for name in self.names}

    def values(self, portfolios: pl.DataFrame) -> tuple[dict[str, Floats], Flags]:
        """Each parameter for every portfolio, and which portfolios the table lacks or leaves blank."""
        rows = find_rows(self._keys, portfolios, self._keys.columns).cast(pl.Int64).fill_null(-1).to_numpy()
        values = {name: self._values[name].take(rows, 0, mode="clip") for name in self.names}
        blank = [np.isnan(own).any(tuple(range(1, own.ndim))) for own in values.values()]
        return values, np.logical_or.reduce([rows < 0, *blank])

    def name_unused_rows(self, portfolios: pl.DataFrame, world: Communicator) -> None:
        """Warn of the rows that match no portfolio of any shard."""
        if not self._keys.width:
            return
        used = np.zeros(self._keys.height, np.bool_)
        used[find_rows(self._keys, portfolios, self._keys.columns).drop_nulls().to_numpy()] = True
        row_numbers = np.arange(1, self._keys.height + 1)
        check = partial(name_rows_unused_by_all, "structure", list(self._keys), row_numbers, "portfolio", False)
        world.allreduce(check, used)

    def as_table(self) -> pl.DataFrame:
        """The keys and the parameters, to be kept with the fit."""
        rows = max(self._keys.height, 1)
        columns = list(self._keys)
        for name in self.names:
            values = np.broadcast_to(self._values[name], (rows, *self._values[name].shape[1:]))
            columns.append(nullable(np.array(values)).alias(giving_way(name, self._keys.columns)))
        return pl.DataFrame(columns)


def _is_list(value: object) -> bool:
    return not isinstance(value, str) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _usual_name(name: str, interactions: Mapping[frozenset[str], str]) -> str:
    """The model's own name for a variance: between_b:a is between_a:b."""
    stem = str(name).removesuffix("_raw")
    own = interactions.get(frozenset(stem.removeprefix("between_").split(":")))
    return own + name[len(stem) :] if own and stem.startswith("between_") else name


def _read_structure(structure: StructureSource, by: Sequence[str]) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """A structure's columns, and the settings of the fit that it comes from, if known. A plain dict is one row."""
    settings: Mapping[str, Any] = {}
    if isinstance(structure, Result):
        structure, settings = getattr(structure, "structure", structure), structure.settings
    if isinstance(structure, Mapping):
        several = any(_is_list(structure.get(name)) for name in by)
        return ({name: own if several and _is_list(own) else [own] for name, own in structure.items()}, settings)
    if len(paths := paths_of(structure)) == 1:
        # A result's own files are read with their types, and without guards.
        folder = paths[0].parent if paths[0].name in ("structure.csv", store.WORKBOOK) else paths[0]
        if "structure" in (read_manifest(folder) or {}).get("tables", ()):
            manifest, tables = store.read(folder, ["structure"])
            structure, settings = tables["structure"], manifest["settings"]
    return (read_table(structure, WantedColumns(keys=by, optional=by, rest="numbers")).to_dict(), settings)


def _numbers(name: str, value: Any, kind: Parameter) -> Floats:
    """One value of a parameter as floats. Text may hold a number, or a list in JSON."""
    try:
        written = json.loads(value) if isinstance(value, str) and value.startswith("[") else value
        numbers = np.array(written, np.float64)
        if not kind.shape and numbers.size > 1:
            raise InputError("structure must have one row, or one row for each portfolio with its by columns.")
        if np.isnan(numbers).all() and numbers.size and not isinstance(value, float):
            return np.array(np.nan)
        fits = np.isfinite(numbers) & (numbers >= kind.least) & (numbers <= kind.most)
        if fits.all() and numbers.size and not isinstance(value, bool):
            return numbers.reshape(kind.shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"In structure, {name!r} is {value!r:.60}, but it must be {kind.need}.")


def _checked(name: str, column: Any, kind: Parameter) -> Floats:
    """A parameter's column as floats, with NaN for a blank entry. Lists of any length are padded with zeros."""
    rows = [_numbers(name, value, kind) for value in (column.to_list() if hasattr(column, "to_list") else column)]
    shape = (max((row.size for row in rows), default=1),) if kind.shape == (-1,) else kind.shape
    values = np.zeros((len(rows), *shape))
    for index, row in enumerate(rows):
        values[index : index + 1][..., : len(row) if row.ndim else None] = row
    return values
