"""Small tables beside the claims, such as volumes and patterns. Each may have any of the `by` columns, or none."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats, Ints

from ..errors import InputError
from ..ingest.lookup import find_rows


def match(table: pl.DataFrame, labels: pl.DataFrame, triangles: int) -> tuple[Ints, Ints, int]:
    """Rows with the same keys form a group. Returns each row's group, each triangle's or -1, and their number."""
    keys = [name for name in labels.columns if name in table.columns]
    if not keys:
        return np.zeros(table.height, np.int64), np.zeros(triangles, np.int64), 1
    groups = pl.DataFrame([table[name] for name in keys]).unique(maintain_order=True)
    own, theirs = (find_rows(groups, one, keys).cast(pl.Int64).fill_null(-1).to_numpy() for one in (table, labels))
    return own, theirs, groups.height


def translate(labels: pl.Series, read: Callable[[object], int]) -> Ints:
    """Read each distinct label once."""
    known = {label: read(label) for label in labels.unique(maintain_order=True)}
    return np.array(labels.replace_strict(list(known), list(known.values()), return_dtype=pl.Int64), np.int64)


def numbers(table: pl.DataFrame, name: str, argument: str) -> Floats:
    """NaN where a value is missing."""
    given = table[name]
    text = given.dtype == pl.String
    values = (given.str.strip_chars() if text else given).cast(pl.Float64, strict=False)
    wrong = (values.is_null() & given.is_not_null()) | values.is_infinite().fill_null(False)
    if wrong.any() or not (text or given.dtype.is_numeric() or given.dtype == pl.Null):
        row = int(wrong.arg_max() or 0)
        raise InputError(f"Row {row + 1:,} of {argument} has {given[row]!r:.40} in column {name!r}. Make it a number.")
    return np.array(values, np.float64)


def check_unique(table: pl.DataFrame, keys: Sequence[str], argument: str) -> None:
    labels = pl.DataFrame([table[name] for name in keys if name in table.columns])
    if (twice := labels.is_duplicated()).any():
        example = ", ".join(
            f"{name!r} = {label!r:.40}" for name, label in labels.filter(twice).row(0, named=True).items()
        )
        raise InputError(
            f"{argument} has more than one row for {example}. Keep one, or add the by columns that differ."
        )
