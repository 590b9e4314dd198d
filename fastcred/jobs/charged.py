"""The premiums that renewal rows are charged, and the columns by which this run's rows find the last run's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, suggest
from fastcred.core.labels import is_text
from fastcred.ingest.keys.lookup import as_numbers, checked_numbers, find_rows
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.results.result import Result
from fastcred.results.status import nullable
from fastcred.results.totals import priced_column
from fastcred.tariff.rating.terms import columns_of
from fastcred_kernels.arrays import Floats

from .key_names import KeyNames


class ChargedRows:
    """Scored renewal rows, whose last column is what they are charged. `model` is the result that scored them."""

    def __init__(self, rows: pl.DataFrame, model: Result, weight: str | None) -> None:
        self._weight = weight
        self.rows, self._settings = rows, model.settings
        self.by: list[str] = list(model.settings.get("by", ()))
        self._risk: list[str] = [*self.by, *model.settings.get("risk", ())]
        self._tariff: Any = model.settings if model._kind == "tariff" else model.settings.get("prior")

    def weight(self, rows: pl.DataFrame) -> Floats:
        return weights_of(rows, self._weight)

    def key(self, given: Sequence[str], before: pl.DataFrame | None) -> list[str]:
        """The columns that tell the rows apart in both runs. Rows that share them must be charged alike."""
        tables = [self.rows] if before is None else [self.rows, before]
        for name in (name for name in given if name not in self.rows.columns):
            raise InputError(f"[renewals] has the key {name!r}, which is no column. {suggest(name, self.rows.columns)}")
        for names, exact in [(list(given), True)] if given else self._candidates():
            own = tables if all(set(names) <= set(one.columns) for one in tables) else tables[:1] * bool(given)
            if names and own and all(_tells_apart(one, names, exact) for one in own):
                return names
        cause = "has the same key in several rows" if given else "has no column that tells its rows apart"
        raise InputError(
            f"[renewals] {cause}, so a row's last premium cannot be found. Name the columns that identify a row, such "
            'as key = ["policy", "cover"].'
        )

    def _candidates(self) -> Iterator[tuple[list[str], bool]]:
        """The keys to try: the risk; one other column of labels; all of them; and all that set the premium."""
        terms = columns_of(self._tariff) if isinstance(self._tariff, dict) else []
        figures = [self._settings.get(name) for name in ("weight", "loss", "ratio", "manual")]
        figures += [self._tariff, self._weight]
        labels = [
            one.name for one in self.rows if not (one.dtype.is_float() or one.dtype.is_decimal() or one.name in figures)
        ]
        yield self._risk, True
        yield from (([name], True) for name in labels if name not in terms)
        yield list(dict.fromkeys([*self._risk, *labels])), True
        yield list(dict.fromkeys([*self._risk, *terms])), False


def weights_of(rows: pl.DataFrame, name: str | None) -> Floats:
    """The renewal rows' weights if they have that column, and otherwise 1."""
    if name is None or name not in rows.columns:
        return np.ones(rows.height)
    return np.nan_to_num(as_numbers(rows[name])).clip(0)


def renewal_weight(
    written: Mapping[str, Any], model: Result, tariff: Result | None, columns: Sequence[str]
) -> str | None:
    """The column that weights the renewal rows. That of [rebalance] comes first, so that caps keep its target."""
    name: str | None = model.settings["weight"]
    if "rebalance" in written and tariff is not None:
        target_weight = written["rebalance"].get("weight") or tariff.settings["weight"]
        if target_weight in columns:
            name = target_weight
    return name


def with_numeric_weight(renewals: pa.Table, data: Data, name: str | None) -> pa.Table:
    """Scoring passes the weight column on as it was written. Totals need it as numbers, by the file's decimal mark."""
    if name is None or name not in renewals.column_names or not is_text(pl.Series(renewals[name]).dtype):
        return renewals
    weight = checked_numbers(read_table(data, WantedColumns(numbers=[name], rest="keep")), name, "[renewals]")
    return renewals.set_column(renewals.column_names.index(name), name, nullable(weight).to_arrow())


def differ_from_risks(renewals: pl.DataFrame, premiums: pl.DataFrame, keys: Sequence[str]) -> bool:
    """Whether a renewal row is charged other than its risk's premium, as for a period or weight of its own."""
    figures = KeyNames(keys).working(premiums)
    known = figures[priced_column(figures.columns)].gather(find_rows(premiums, renewals, keys))
    return bool(((renewals[:, -1] - known).abs() > 1e-9 * known.abs()).any())


def _tells_apart(rows: pl.DataFrame, names: Sequence[str], exact: bool) -> bool:
    """Whether keys identify rows. Unless `exact`, rows with one premium may share a key. Blank keys do not count."""
    known = pl.DataFrame([rows[name] for name in dict.fromkeys([*names, rows.columns[-1]])])
    known = known.filter(pl.all_horizontal(pl.nth(range(len(names))).is_not_null()))
    return known.height > 0 and known[:, : len(names)].n_unique() == (known.height if exact else known.n_unique())
