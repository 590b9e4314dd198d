"""The actuary's selection: weights over methods, and overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.descriptions import build_object
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.ingest.keys.lookup import checked_numbers
from fastcred.ingest.source import Data
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Floats, Ints
from fastcred_kernels.reserving.triangles import RESERVE, Projection

from .method import Method
from .origin_tables import ROW, check_all_match, check_columns, choose_rows, name_of_origin, read_by_origin
from .paid_basis import paid_out, paid_pattern, projection_of, totals_of
from .registry import METHODS

AMOUNTS, REASON, TOLERANCE = ("ultimate", "reserve"), "reason", 1e-6


@dataclass(frozen=True, kw_only=True)
class Selection(Method):
    """Each origin's ultimate is a weighted mean of several methods' ultimates, unless it is overridden.

    In the tables a blank key stands for any, and the closest row wins.

    Parameters
    ----------
    methods
        Methods or their names, by the labels that `weights` uses.
    weights
        A dict by label; or a table with a column for each label, or with `method` and `weight`. Its keys are any of
        the by columns, and the origin or the age from which a row applies. It may have a `reason`.
    overrides
        A table with the by columns, the origin, `ultimate` or `reserve`, and `reason`.
    """

    _name = "selection"
    _chooses_basis = True
    methods: Mapping[str, Any] = field(default_factory=dict)
    weights: "Mapping[str, float] | Data | None" = None
    overrides: "Data | None" = None

    def __post_init__(self) -> None:
        if not isinstance(self.methods, Mapping):
            raise InputError("methods takes a dict by label, such as {'paid': 'chain-ladder', 'prior': 'cape-cod'}.")
        own = {
            str(label): one if isinstance(one, Method) else build_object(one, "method", METHODS)
            for label, one in self.methods.items()
        }
        object.__setattr__(
            self,
            "methods",
            {label: replace(one, on=self.on) if self.on != "paid" else one for label, one in own.items()},
        )

    def _check(self, columns: TriangleColumns) -> None:
        super()._check(columns)
        if not self.methods or (self.weights is None and len(self.methods) > 1):
            raise InputError("A selection needs its methods by label, and weights if there are several.")
        for label in {*columns.by, columns.origin, columns.age_name, REASON, "method", "weight"} & self.methods.keys():
            raise InputError(f"The label {label!r} is the name of another column of the weights. Choose another.")
        for method in self.methods.values():
            method._check(columns)

    def _figures(self) -> FigureNames:
        return FigureNames((), (*(f"weight_{label}" for label in self.methods), "chosen", REASON))

    def _with_tables(self, columns: TriangleColumns) -> Method:
        methods = {label: one._with_tables(columns) for label, one in self.methods.items()}
        return replace(self, methods=methods, weights=self._weights(columns), overrides=self._overrides(columns))

    def _weights(self, columns: TriangleColumns) -> pl.DataFrame:
        """The weights with a column for each label, checked."""
        labels, keys = list(self.methods), [*columns.by, columns.origin, columns.age_name]
        given: Any = dict.fromkeys(labels, 1) if self.weights is None else self.weights
        given = (
            pl.DataFrame({str(label): [str(one)] for label, one in given.items()})
            if isinstance(given, Mapping)
            else given
        )
        table = read_by_origin(given, "weights", [*labels, "weight"], columns, ["method", REASON])
        check_columns(
            table, "weights", [*keys, *labels, *["method", "weight"] * ({"method", "weight"} <= set(table.columns))]
        )
        if {"method", "weight"} <= set(table.columns):
            table = _one_row_each(table, [name for name in keys if name in table.columns], labels)
        own = {
            label: np.nan_to_num(checked_numbers(table, label, "weights"))
            if label in table.columns
            else np.zeros(table.height)
            for label in labels
        }
        weights = np.column_stack(list(own.values()))
        for row in np.flatnonzero((np.abs(weights.sum(1) - 1) > TOLERANCE) | (weights < 0).any(1))[:1]:
            raise InputError(
                f"Row {table[ROW][int(row)]} of weights has {' + '.join(f'{one:g}' for one in weights[row])}. Weights "
                "must be from 0 up, and add up to 1."
            )
        return table.with_columns(pl.Series(label, one) for label, one in own.items())

    def _overrides(self, columns: TriangleColumns) -> pl.DataFrame:
        """The overrides with both AMOUNTS, one of them NaN."""
        given = pl.DataFrame(schema=[columns.origin, REASON]) if self.overrides is None else self.overrides
        table = read_by_origin(given, "overrides", AMOUNTS, columns, [REASON])
        amounts = [
            checked_numbers(table, name, "overrides") if name in table.columns else np.full(table.height, np.nan)
            for name in AMOUNTS
        ]
        blank = {
            name: table[name].cast(pl.String).str.strip_chars().fill_null("").to_numpy() == ""
            if name in table.columns
            else np.ones(table.height, bool)
            for name in (*columns.by, columns.origin, REASON)
        }
        faults = {f"one of {quote_all(AMOUNTS)}, and not both": np.isnan(amounts).sum(0) != 1} | {
            repr(name): one for name, one in blank.items()
        }
        for need, rows in faults.items():
            for row in np.flatnonzero(rows)[:1]:
                raise InputError(f"Row {table[ROW][int(row)]} of overrides needs {need}.")
        return table.with_columns(pl.Series(name, one) for name, one in zip(AMOUNTS, amounts, strict=True))

    def _texts(self, runoff: Runoff) -> Mapping[str, Sequence[str | None]]:
        """The rows of the weights, and then those of the overrides."""
        weights, overrides = self._weights(runoff.columns), self._overrides(runoff.columns)
        chosen = [
            " + ".join(f"{100 * share:.4g}% {label}" for label, share in zip(self.methods, row, strict=True) if share)
            for row in zip(*(weights[label] for label in self.methods), strict=True)
        ]
        given = weights[REASON].cast(pl.String) if REASON in weights.columns else [None] * weights.height
        reasons = [text or f"row {row} of weights" for text, row in zip(given, weights[ROW], strict=True)]
        overriding = overrides[REASON].cast(pl.String).to_list() if overrides.height else []
        return {"chosen": [*chosen, *["override"] * overrides.height], REASON: [*reasons, *overriding]}

    def _choices(self, runoff: Runoff) -> tuple[Floats, Floats, Ints]:
        """By origin: the weights, 0 under an override; the override's reserve or NaN; and the row chosen."""
        tables = {"weights": self._weights(runoff.columns), "overrides": self._overrides(runoff.columns)}
        weighted, overridden = (choose_rows(table, name, runoff) for name, table in tables.items())
        for (name, table), choice in zip(tables.items(), (weighted, overridden), strict=True):
            check_all_match(table, name, choice, runoff)
        for origin in np.flatnonzero((np.maximum(weighted.rows, overridden.rows) < 0)[runoff.origin_rows()[2]])[:1]:
            raise InputError(
                f"No row of weights fits {name_of_origin(runoff, int(origin))}. Add one; a blank key stands for any."
            )
        ultimate, reserve = (
            np.append(tables["overrides"][name].to_numpy(), np.nan)[overridden.rows] for name in AMOUNTS
        )
        weights = np.column_stack([tables["weights"][label].to_numpy() for label in self.methods])[weighted.rows]
        weights *= ((overridden.rows < 0) / weights.sum(1))[:, None]
        rows = np.where(overridden.rows < 0, weighted.rows, overridden.rows + tables["weights"].height)
        return weights, np.where(np.isnan(reserve), ultimate - runoff.triangles.latest, reserve), rows

    def _overridden(self, runoff: Runoff) -> Flags:
        return ~np.isnan(self._choices(runoff)[1])

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        weights, overrides, rows = self._choices(runoff)
        level: Detail = "cells" if detail == "cells" else "origins"
        parts = [(projection_of(one, runoff, level), one) for one in self.methods.values()]
        out = allocate(runoff, self._figures(), np.maximum.reduce([own.width for own, _ in parts]), level)
        out.status[:], out.implied[:], reserves = runoff.triangles.note, np.nan, np.nan_to_num(overrides)
        for (own, _), weight in zip(parts, weights.T, strict=True):
            reserves += np.where(weight > 0, weight * own.by_origin[:, RESERVE], 0)
            np.maximum(out.status, own.status * (totals_of(runoff, weight, 0 * own.status) > 0), out=out.status)
        out.by_origin[:] = np.column_stack([reserves, weights, rows, rows])
        out.by_triangle[:, RESERVE] = totals_of(runoff, reserves, out.status)
        table = self._weights(runoff.columns)
        ranked = [
            parts[at] for at in np.argsort([-table[label].to_numpy().sum() for label in self.methods], kind="stable")
        ]
        patterns = ((own, one._figures()) for own, one in ranked if one.on == "paid")
        paid = next((one for one in patterns if "share" in one[1].by_age), None)
        out = out._replace(by_age=out.by_age[:0], age_at=0 * out.age_at)
        return paid_out(runoff, out, detail, paid_pattern(runoff, detail, paid))


def _one_row_each(table: pl.DataFrame, keys: list[str], labels: list[str]) -> pl.DataFrame:
    """Weights with a row for each method, as weights with a column for each."""
    methods, weights = table["method"].cast(pl.String), checked_numbers(table, "weight", "weights")
    for row in (~methods.is_in(labels)).fill_null(True).arg_true()[:1]:
        raise InputError(
            f"Row {table[ROW][row]} of weights has the method {methods[row]!r:.40}. {suggest(methods[row], labels)}"
        )
    own = table.select(ROW, *(pl.nth(table.columns.index(name)) for name in (*keys, REASON) if name in table.columns))
    own = own.with_columns(pl.Series(label, np.where(methods == label, weights, 0)) for label in labels)
    first = [pl.col(name).drop_nulls().first() for name in (ROW, REASON) if name in own.columns]
    sums = [pl.nth(own.columns.index(label)).sum() for label in labels]
    return own.group_by(keys, maintain_order=True).agg(*first, *sums) if keys else own.select(*first, *sums)
