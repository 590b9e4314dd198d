"""Scanning Parquet files with the types that their writer meant, where those are not the types that they store."""

from collections.abc import Sequence

import polars as pl
import pyarrow as pa

from fastcred.ingest.parts import Input, LogEntry
from fastcred.storage.paths import arrow_file, scan_parquet

ONLY_FOR_HEIGHT = "(no logged column)"


def scan_inputs(inputs: Sequence[Input]) -> pl.LazyFrame:
    """Scan files that have one schema, and are of one Delta table or of none."""
    paths = [input.path for input in inputs]
    rows = scan_parquet(paths)
    stored_types = rows.collect_schema()
    legacy_timestamps = _legacy_timestamps(inputs[0], stored_types)
    if legacy_timestamps:
        # In nanoseconds, which are Polars' choice, the years 1 and 9999 would both become 2262.
        in_microseconds = dict.fromkeys(legacy_timestamps, pl.Datetime("us"))
        rows = scan_parquet(paths, pl.Schema({**stored_types, **in_microseconds}))
    if inputs[0].logged is None:
        return rows
    return _as_logged(rows, inputs[0].logged)


def _legacy_timestamps(input: Input, stored_types: pl.Schema) -> list[str]:
    """The columns of Parquet's type INT96, in which Spark, Hive and Impala write their timestamps."""
    candidates = [name for name, dtype in stored_types.items() if dtype == pl.Datetime("ns", None)]
    if not candidates:
        return []
    from pyarrow import parquet

    try:
        with arrow_file(input.path) as file:
            columns = parquet.read_metadata(file).schema
    except (OSError, pa.ArrowException):  # Polars has types that Arrow lacks, and will tell of any damage
        return []
    return [column.path for column in columns if column.physical_type == "INT96" and column.path in candidates]


def _as_logged(rows: pl.LazyFrame, logged: LogEntry) -> pl.LazyFrame:
    """A file's columns under the names and types of its table's log, which may have changed since it was written.

    Columns that the log does not list are left out, as are those whose value the log gives as the file's partition.
    """
    stored_types = rows.collect_schema()
    dtypes = stored_types.dtypes()
    places = {name.lower(): place for place, name in enumerate(stored_types)}  # Delta's names ignore case
    columns = []
    for name, logged_type in logged.schema.items():
        place = places.get(name.lower())
        if place is None or name in logged.partition.columns:
            continue
        column = pl.nth(place)
        if dtypes[place] != logged_type and not logged_type.is_nested():
            # A timestamp that is stored without a zone is in UTC, which is what this cast takes it for.
            column = column.cast(logged_type)
        columns.append(column.alias(name))
    if not columns:  # the file must still give its number of rows
        return rows.select(pl.first().alias(ONLY_FOR_HEIGHT))
    return rows.select(columns)
