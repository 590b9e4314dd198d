"""Small tables beside the claims, such as volumes and patterns. Each may have any of the `by` columns, or none."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.keys.lookup import find_rows
from fastcred_kernels.arrays import Ints


def match_groups(table: pl.DataFrame, labels: pl.DataFrame, triangles: int) -> tuple[Ints, Ints, int]:
    """Rows with the same keys form a group. Returns each row's group, each triangle's or -1, and their number."""
    keys = [name for name in labels.columns if name in table.columns]
    if not keys:
        return np.zeros(table.height, np.int64), np.zeros(triangles, np.int64), 1
    groups = pl.DataFrame([table[name] for name in keys]).unique(maintain_order=True)
    own, theirs = (find_rows(groups, one, keys).cast(pl.Int64).fill_null(-1).to_numpy() for one in (table, labels))
    return own, theirs, groups.height


def check_unique(table: pl.DataFrame, keys: Sequence[str], argument: str) -> None:
    labels = pl.DataFrame([table[name] for name in keys if name in table.columns])
    if (twice := labels.is_duplicated()).any():
        example = ", ".join(
            f"{name!r} = {label!r:.40}" for name, label in labels.filter(twice).row(0, named=True).items()
        )
        raise InputError(
            f"{argument} has more than one row for {example}. Keep one, or add the by columns that differ."
        )
