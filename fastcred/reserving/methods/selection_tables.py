"""The two tables of a selection, read and checked: its weights and its overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.names import giving_way
from fastcred.ingest.assumptions import Assumptions, row_groups
from fastcred.reserving.triangles.columns import TriangleColumns

from .origin_tables import read_by_origin

AMOUNTS = ("ultimate", "reserve")
REASON = "reason"
TOLERANCE = 1e-6


def read_weights(given: Any, labels: Sequence[str], columns: TriangleColumns) -> Assumptions:
    """The weights, with a column of numbers for each label. A lone method needs none."""
    if isinstance(given, Assumptions):
        return given
    if given is None:
        given = dict.fromkeys(labels, 1)
    if isinstance(given, Mapping):
        keys = [*columns.by, columns.origin, columns.age_name]
        given = pl.DataFrame({giving_way(str(label), keys): [str(weight)] for label, weight in given.items()})
    table = read_by_origin(given, "weights", [*labels, "weight"], columns, ["method", REASON])
    if "method" in table.texts and "weight" in table.numbers:
        table = _one_row_each(table, labels)
    elif "method" in table.texts or "weight" in table.numbers:
        raise InputError(
            f"weights needs both the columns 'method' and 'weight', or else a column for each of {quote_all(labels)}."
        )
    weights = {label: np.nan_to_num(table.numbers.get(label, np.zeros(len(table)))) for label in labels}
    matrix = np.column_stack(list(weights.values()))
    wrong = np.flatnonzero((np.abs(matrix.sum(1) - 1) > TOLERANCE) | (matrix < 0).any(1))
    if len(wrong):
        shown = " + ".join(f"{weight:g}" for weight in matrix[wrong[0]])
        raise InputError(f"{table.row(wrong[0])} has {shown}. Weights must be from 0 up, and add up to 1.")
    return replace(table, numbers=weights)


def _one_row_each(table: Assumptions, labels: Sequence[str]) -> Assumptions:
    """Weights with a row for each method, as weights with a column for each."""
    methods = table.texts["method"]
    unknown = (~methods.is_in(labels)).fill_null(True).arg_true()
    if len(unknown):
        method = methods[unknown[0]]
        raise InputError(f"{table.row(unknown[0])} has the method {method!r:.40}. {suggest(method, labels)}")
    group = row_groups(list(table.keys.values()), len(table))
    first_rows = np.unique(group, return_index=True)[1]
    weights = np.nan_to_num(table.numbers["weight"])
    texts = {}
    if REASON in table.texts:
        reasons = pl.DataFrame({"group": group, REASON: table.texts[REASON]})
        first_reason = pl.col(REASON).drop_nulls().first()
        texts[REASON] = reasons.group_by("group", maintain_order=True).agg(first_reason)[REASON]
    return replace(
        table,
        keys={name: column.gather(first_rows) for name, column in table.keys.items()},
        numbers={label: np.bincount(group, np.where(methods == label, weights, 0)).astype(float) for label in labels},
        texts=texts,
        row_numbers=table.row_numbers[first_rows],
    )


def read_overrides(given: Any, columns: TriangleColumns) -> Assumptions:
    """The overrides with both AMOUNTS, of which each row has one."""
    if isinstance(given, Assumptions):
        return given
    if given is None:
        given = pl.DataFrame(schema=[columns.origin])
    # Every key is needed below, so a misnamed one cannot pass.
    table = read_by_origin(given, "overrides", AMOUNTS, columns, [REASON], strict=False)
    amounts = {name: table.numbers.get(name, np.full(len(table), np.nan)) for name in AMOUNTS}
    not_one_amount = np.isnan(amounts["ultimate"]) == np.isnan(amounts["reserve"])
    _refuse(table, not_one_amount, f"one of {quote_all(AMOUNTS)}, and not both")
    for name in (*columns.by, columns.origin):
        _refuse(table, _is_blank(table.keys.get(name), len(table)), repr(name))
    _refuse(table, _is_blank(table.texts.get(REASON), len(table)), repr(REASON))
    return replace(table, numbers=amounts)


def _is_blank(column: pl.Series | None, rows: int) -> np.ndarray:
    if column is None:
        return np.ones(rows, np.bool_)
    return (column.cast(pl.String).str.strip_chars().fill_null("") == "").to_numpy()


def _refuse(table: Assumptions, rows: np.ndarray, need: str) -> None:
    if rows.any():
        raise InputError(f"{table.row(int(rows.argmax()))} needs {need}.")
