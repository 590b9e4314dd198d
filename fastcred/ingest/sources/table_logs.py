"""Folders in which a log says which files count. Delta tables are read through theirs, and the others are refused."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, first_line
from fastcred.ingest.parts import LogEntry

DELTA, DELTA_LOG = "a Delta table", "_delta_log"
LOGS = {  # each kind's folder, and what it must hold
    DELTA: (DELTA_LOG, ""),
    "an Iceberg table": ("metadata", "*.metadata.json*"),
    "a Hudi table": (".hoodie", ""),
    "a Paimon table": ("snapshot", "snapshot-*[0-9]"),
    "the output of a Spark stream": ("_spark_metadata", ""),
}
HIVE_TRANSACTION = re.compile(r"(delete_)?delta_\d{7,}_\d{7,}(_\w+)?")
WAY_IN = (
    "Read it with a library that knows its log, and pass fastcred the frame: a Polars lazy frame such as that of "
    "{}, or an Arrow table. Or export its current rows to Parquet."
)


def kind_of_table(folder: Path) -> str | None:
    for kind, (name, content) in LOGS.items():
        with suppress(PermissionError):
            if (folder / name).is_dir() and (not content or any((folder / name).glob(content))):
                return kind
    # Hive and Databricks keep their record of replaced files among the files themselves.
    with suppress(OSError, ValueError, AttributeError, TypeError):
        for name in os.listdir(folder):
            if HIVE_TRANSACTION.fullmatch(name):
                return "a transactional Hive table"
            removed = json.loads((folder / name).read_bytes()).get("removed") if name.startswith("_committed_") else ()
            if any((folder / one).exists() for one in removed or ()):
                return "a Databricks folder that still holds replaced files"
    return None


def _refusal(folder: Path, kind: str) -> InputError:
    return InputError(
        f"{str(folder)!r} is {kind}: its log says which files count, and reading them all would count old rows too. "
        + WAY_IN.format("polars.scan_iceberg")
    )


def tables_above(paths: Iterable[Path]) -> dict[Path, str]:
    """The tables that these files or folders lie inside, with their kinds."""
    folders = sorted(
        {above for parent in {path.absolute().parent for path in paths} for above in (parent, *parent.parents)}
    )
    return {folder: kind for folder in folders if (kind := kind_of_table(folder))}


def bypass_warning(table: Path, kind: str) -> str:
    remedy = "Name that folder itself." if kind == DELTA else WAY_IN.format("polars.scan_iceberg")
    return (
        f"The data lie inside {str(table)!r}, which is {kind}, and are read without its log. Rows that were updated or "
        f"deleted may count, or count twice. {remedy}"
    )


def current_files(folder: Path, kind: str) -> dict[Path, LogEntry]:
    """The files of a Delta table's latest version, oldest first, each with what the log says of it."""
    if kind != DELTA:
        raise _refusal(folder, kind)
    if find_spec("deltalake") is None:
        raise InputError(
            f"{str(folder)!r} is a Delta table, which must be read through its log. Install fastcred with its extra: "
            "pip install '.[delta]'."
        )
    import deltalake

    try:
        table = deltalake.DeltaTable(folder.absolute())
        _check_features(table, folder)
        schema = pl.DataFrame(pa.schema(table.schema().to_arrow()).empty_table()).schema
        files = pl.DataFrame(table.get_add_actions(flatten=False)).sort("modification_time", "path")
    except deltalake.exceptions.DeltaError as error:
        raise InputError(
            f"Cannot read the log of the Delta table {str(folder)!r}: {first_line(error).rstrip('.')}. "
            "If it is damaged or incomplete, copy the table again."
        ) from error
    if files.is_empty():
        raise InputError(f"There are no rows in the Delta table {str(folder)!r}. Check the job that writes it.")
    partitions = files["partition"].struct.unnest() if table.metadata().partition_columns else pl.DataFrame()
    return {
        folder / unquote(urlparse(path).path if path.startswith("file:") else path): LogEntry(
            schema, partitions[at : at + 1]
        )
        for at, path in enumerate(files["path"])
    }


def _check_features(table: Any, folder: Path) -> None:
    """Refuse column mapping and deletion vectors, with which a file's columns or rows are not what the file says."""
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        feature, reader = "column mapping", 'duckdb.sql("from delta_scan(...)").pl(lazy=True)'
    elif "deletionVectors" in (table.protocol().reader_features or ()) and pa.table(table.deletion_vectors()).num_rows:
        feature, reader = "deletion vectors", "polars.scan_delta"
    else:
        return
    raise InputError(
        f"The Delta table {str(folder)!r} has {feature}, which fastcred does not read. " + WAY_IN.format(reader)
    )
