"""Reading a written result back."""

import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from fastcred.bindings import RESULTS
from fastcred.core.errors import InputError
from fastcred.core.registry import Registry
from fastcred.core.row_counts import RowCounts
from fastcred.storage.paths import StorageOptions, locate

from . import store

KINDS = Registry("kind of result", "fastcred", RESULTS)


def build_result(record: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Any:
    if record["kind"] not in KINDS:
        raise InputError(f"This result is of the kind {record['kind']!r}. Upgrade fastcred to read it.")
    kind = KINDS[record["kind"]]
    return kind(tables, RowCounts(**record["rows"]), record["settings"], record["inputs"], record.get("skipped", []))


def load(folder: str | os.PathLike[str], *, storage_options: StorageOptions = None) -> Any:
    """The result that `write`, `--out` or a job left in a folder, as the class that wrote it.

    The folder may be in an object store, with `storage_options` as in `Source`.

    Examples
    --------
    >>> fc.buhlmann_straub(pl.DataFrame({"a": [*"xxyy"], "b": [1, 2, 5, 7]}), risk="a", loss="b").write("out")
    >>> fc.load("out").premiums.num_rows
    2
    """
    return build_result(*store.read(locate(folder, storage_options)))


def steps_of(record: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The record of each step in a run.json, with where its tables are stored. Any other result is one step."""
    if record["kind"] == "job":
        return dict(record["settings"]["job"]["steps"])
    names = {"reserving": "reserve", "tariff": "glm", "tariff-checks": "checks", "experience": "experience"}
    names |= {"premium-backtest": "price_backtest", "reserve-backtest": "reserve_backtest"}
    names |= {"tariff-validation": "validate"}
    return {names.get(record["kind"], "price"): {**record, "tables": {name: name for name in record["tables"]}}}
