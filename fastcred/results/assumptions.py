"""A result keeps the tables of assumptions that it was made with, so that a later edit to their files shows."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from .display import flattened

SETTING = "assumptions"


class UsedTable(NamedTuple):
    """A table as it was read, the argument that gave it, and the label of the method that it belongs to, if any."""

    argument: str
    method: str | None
    table: pl.DataFrame


def entry_of(table: pa.Table, argument: str, method: str | None) -> dict[str, Any]:
    """What a result records of a table. The digest changes whenever one of its values does."""
    digest = hashlib.sha256(flattened(table).write_csv().encode()).hexdigest()
    return {"argument": argument, "method": method, "digest": digest, "rows": table.num_rows}


def kept(used: Sequence[UsedTable]) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    """The tables to store with a result, and the settings that describe them."""
    tables = {}
    entries = {}
    for number, (argument, method, frame) in enumerate(used, 1):
        name = f"{SETTING}_{number}_{argument}"
        tables[name] = frame.to_arrow()
        entries[name] = entry_of(tables[name], argument, method)
    if not entries:
        return {}, {}
    return tables, {SETTING: entries}
