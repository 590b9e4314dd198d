"""Folders in which a log says which files count. Delta tables and results of experience are read, others refused."""

import json
import os
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, first_line
from fastcred.core.extras import import_extra
from fastcred.ingest.parts import LogEntry
from fastcred.ingest.source import Source
from fastcred.storage.manifest import MANIFEST, read_manifest
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath, is_url, locate, naming_storage_errors

DELTA, DELTA_LOG = "a Delta table", "_delta_log"
EXPERIENCE = "a result of experience"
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


def kind_of_table(folder: AnyPath, names: Collection[str] | None = None) -> str | None:
    """The kind of table that a folder holds, if any. `names` are all that it holds, where that is known."""
    if names is None and isinstance(folder, Path):
        with suppress(OSError):
            return kind_of_table(folder, [name for name in os.listdir(folder) if name != MANIFEST])
    for kind, (name, content) in LOGS.items():
        with suppress(PermissionError):
            present = (names is None or name in names) and (folder / name).is_dir()
            if present and (not content or any((folder / name).glob(content))):
                return kind
    if names is not None and MANIFEST in names and (read_manifest(folder) or {}).get("kind") == "experience":
        return EXPERIENCE
    # Hive and Databricks keep their record of replaced files among the files themselves.
    with suppress(OSError, ValueError, AttributeError, TypeError):
        for name in [one.name for one in folder.iterdir()] if names is None else names:
            if HIVE_TRANSACTION.fullmatch(name):
                return "a transactional Hive table"
            removed = json.loads((folder / name).read_bytes()).get("removed") if name.startswith("_committed_") else ()
            if any((folder / one).exists() for one in removed or ()):
                return "a Databricks folder that still holds replaced files"
    return None


def _refusal(folder: AnyPath, kind: str) -> InputError:
    return InputError(
        f"{str(folder)!r} is {kind}: its log says which files count, and reading them all would count old rows too. "
        + WAY_IN.format("polars.scan_iceberg")
    )


def tables_above(paths: Iterable[Any]) -> dict[AnyPath, str]:
    """The tables that these files or folders lie inside, with their kinds."""
    folders = sorted(
        {
            above
            for parent in {path.parent for path in paths}
            for above in (parent.absolute(), *parent.absolute().parents)
        }
    )
    return {folder: kind for folder in folders if (kind := kind_of_table(folder))}


def bypass_warning(table: AnyPath, kind: str) -> str:
    remedy = "Name that folder itself." if kind == DELTA else WAY_IN.format("polars.scan_iceberg")
    return (
        f"The data lie inside {str(table)!r}, which is {kind}, and are read without its log. Rows that were updated or "
        f"deleted may count, or count twice. {remedy}"
    )


def current_files(folder: AnyPath, kind: str, source: Source) -> Mapping[AnyPath, LogEntry | None]:
    """The files that count, oldest first, each with what a Delta table's log says of it."""
    if kind == EXPERIENCE:
        if (file := folder / (read_manifest(folder) or {})["tables"]["experience"]["file"]).suffix in (".csv", ".xlsx"):
            raise InputError(
                f"{str(folder)!r} was written for a spreadsheet. Write it as parquet, or open it with load."
            )
        return {file: None}
    if kind != DELTA:
        raise _refusal(folder, kind)
    return _delta_files(folder, source)


def _delta_files(folder: AnyPath, source: Source) -> dict[AnyPath, LogEntry]:
    deltalake = import_extra("deltalake", "delta", f"Reading the Delta table {str(folder)!r}")
    options = folder.bucket.settings.delta_options() if isinstance(folder, ObjectPath) else None
    try:
        with naming_storage_errors(folder):
            table = deltalake.DeltaTable(str(folder.absolute()), storage_options=options)
            if source.version is not None:
                _go_back(table, source.version, folder)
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
    name, version = str(folder.absolute()), table.version()

    def file(path: str) -> AnyPath:
        if path.startswith("file:"):
            return Path(unquote(urlparse(path).path))
        return locate(unquote(path), source.storage_options) if is_url(path) else folder / unquote(path)

    return {
        file(path): LogEntry(schema, partitions[at : at + 1], name, version) for at, path in enumerate(files["path"])
    }


def _go_back(table: Any, version: int, folder: AnyPath) -> None:
    if version > table.version():
        raise InputError(f"The Delta table {str(folder)!r} has no version {version}. Its latest is {table.version()}.")
    table.load_as_version(version)


def _check_features(table: Any, folder: AnyPath) -> None:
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
