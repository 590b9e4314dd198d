"""The stored form of a result: a file per table, or one workbook, and run.json."""

import base64
import csv
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_choice
from fastcred.core.errors import FastcredError, InputError, first_line, quote_all
from fastcred.core.options import Format
from fastcred.core.version import __version__
from fastcred.storage.disk import cannot_write, flush, write_whole
from fastcred.storage.lazy import PiecewiseTable, table_source
from fastcred.storage.manifest import MANIFEST, read_manifest
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath, local_copy, locate

from . import large_tables, workbook
from .display import by_position, flat_type, for_spreadsheets, unflattened, unguarded
from .folder import recover, replacing
from .target import check_target
from .upload import uploading

FORMAT_VERSION = 2
WORKBOOK = "result.xlsx"
BYTE_ORDER_MARK = "\ufeff"


@dataclass(frozen=True)
class KeptTable(PiecewiseTable):
    """A table that was read from a result, with its file and its entry there. Where it can be, that file is linked."""

    table: pa.Table
    path: AnyPath
    entry: Mapping[str, Any]

    def __call__(self) -> pa.Table:
        return self.table

    def __iter__(self) -> Iterator[pa.Table]:
        return iter([self.table])

    def link(self, path: Path) -> bool:
        with suppress(OSError):
            if isinstance(self.path, Path) and self.path.suffix == path.suffix != ".xlsx":
                os.link(self.path, path)
                return True
        return False


def write(
    folder: AnyPath,
    tables: Mapping[str, pa.Table],
    record: Mapping[str, Any],
    format: Format,
    then: Callable[[Path], object] | None = None,
) -> None:
    """Write a result folder. `then` may add to the new folder before it takes the place of the old."""
    check_choice("format", format, Format)
    entries = {name: {"file": WORKBOOK if format == "xlsx" else f"{name}.{format}"} for name in tables}
    manifest = {"format": "fastcred", "format_version": _version(record), "package_version": __version__}
    text = partial(json.dumps, {**manifest, **record, "tables": entries}, indent=2, default=plain)
    try:
        folder = check_target(folder, [locate(one["file"]) for one in record["inputs"] if "file" in one])
        with (
            uploading(folder) if isinstance(folder, ObjectPath) else replacing(folder, text()) as staging,
            ThreadPoolExecutor(1) as disk,
        ):
            if format == "xlsx":
                workbook.write(staging / WORKBOOK, tables)
            sources: dict[str, Any] = {name: table_source(tables, name) for name in entries}
            for name, source in list(sources.items()):
                if isinstance(source, KeptTable) and source.link(staging / entries[name]["file"]):
                    entries[name] |= {key: one for key, one in sources.pop(name).entry.items() if key != "file"}
            large = [name for name in sources if format == "parquet" and large_tables.is_large(sources[name])]
            written = large_tables.write_all({staging / entries[name]["file"]: sources.pop(name) for name in large})
            for name, (schema, rows) in zip(large, written.values(), strict=True):
                _count(entries[name], schema, rows)
            flushed = [disk.submit(flush, path) for path in written]  # while the next table is being made
            for name, source in sources.items():
                entry = entries[name]
                pieces = _counted(
                    source if isinstance(source, PiecewiseTable) and format != "xlsx" else [source()], entry
                )
                _write_table(path := staging / entry["file"], pieces)
                flushed += [disk.submit(flush, path)] if path.exists() else []
            for one in flushed:
                one.result()
            write_whole(staging / MANIFEST, text().encode())
            if then:
                then(staging)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise FastcredError(cannot_write(folder, error)) from error


def _version(record: object) -> int:
    """The oldest format that can hold a result. A part of its settings that needs a later one says so."""
    if not isinstance(record, Mapping):
        return 1
    own = record.get("format_version")
    return max([own if isinstance(own, int) else 1, *map(_version, record.values())])


def _count(entry: dict[str, Any], schema: pa.Schema, rows: int) -> None:
    entry["rows"] = entry.get("rows", 0) + rows
    entry["arrow_schema"] = base64.b64encode(schema.serialize()).decode()


def _counted(pieces: Iterable[pa.Table], entry: dict[str, Any]) -> Iterator[pa.Table]:
    for piece in pieces:
        _count(entry, piece.schema, piece.num_rows)
        yield piece


def _write_table(path: Path, pieces: Iterator[pa.Table]) -> None:
    first = next(pieces)
    if path.suffix == ".csv":
        with path.open("wb") as file:
            for piece in chain([first], pieces):
                for_spreadsheets(piece).write_csv(file, include_header=piece is first)
    elif path.suffix == ".parquet" and pa.uuid() in first.schema.types:  # Polars would write them as plain bytes
        from pyarrow import parquet

        with parquet.ParquetWriter(path, first.schema) as writer:
            for piece in chain([first], pieces):
                writer.write_table(piece)
    elif path.suffix != ".xlsx":
        frame = pl.DataFrame(first).lazy()
        if (second := next(pieces, None)) is not None:
            frame = _streamed(map(pl.DataFrame, chain([first, second], pieces)), frame.collect_schema())
        if path.suffix == ".arrow":
            frame.sink_ipc(path, compat_level=pl.CompatLevel.oldest())
        else:
            frame.sink_parquet(path, compression="snappy")


def _streamed(frames: Iterator[pl.DataFrame], schema: pl.Schema) -> pl.LazyFrame:
    """A table as a lazy frame over its pieces. Without that unstable feature of Polars, the whole table is held."""
    try:
        from polars.io.plugins import register_io_source

        return register_io_source(lambda *_, **__: frames, schema=schema)
    except (ImportError, TypeError):
        return pl.concat(frames).lazy()


def plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else str(value)


def checked_manifest(folder: AnyPath) -> dict[str, Any]:
    recover(folder)
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{str(folder)!r} is not a fastcred result: its {MANIFEST} is missing, damaged or foreign.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{str(folder)!r} has format version {manifest['format_version']}, and fastcred {__version__} "
            f"reads up to {FORMAT_VERSION}. Upgrade fastcred."
        )
    return manifest


def read(folder: AnyPath, only: Collection[str] = ()) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    manifest = checked_manifest(folder)
    entries = {name: entry for name, entry in manifest["tables"].items() if name in only or not only}
    return manifest, {name: _read_table(folder / entry["file"], name, entry) for name, entry in entries.items()}


def _read_table(path: AnyPath, name: str, entry: Mapping[str, Any]) -> pa.Table:
    try:
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(entry["arrow_schema"])))
        with local_copy(path) as file:
            if path.suffix in (".csv", ".xlsx"):
                frame = _read_cells(file, name, schema)
            else:
                frame = pl.read_ipc(file.read_bytes()) if path.suffix == ".arrow" else pl.read_parquet(file, glob=False)
        if frame.height != entry["rows"]:
            raise ValueError(f"it has {frame.height:,} rows, not the {entry['rows']:,} that were written")
        if "" in schema.names:  # Polars gives such a column a name
            frame.columns = schema.names
        stored = pa.schema(one.with_type(getattr(one.type, "storage_type", one.type)) for one in schema)
        return frame.to_arrow().cast(stored).cast(schema)
    except (OSError, ValueError, KeyError, csv.Error, pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise InputError(f"Cannot read {str(path)!r}: {first_line(error)}. Write the result again.") from error


def _read_cells(path: Path, name: str, schema: pa.Schema) -> pl.DataFrame:
    dtypes = by_position(schema.empty_table()).schema
    flat_types = {position: flat_type(dtype) for position, dtype in dtypes.items()}
    if path.suffix == ".xlsx":
        columns = list(workbook.read(path, name, flat_types))
    else:
        _check_header(path, schema.names)
        frame = pl.read_csv(path, has_header=False, skip_rows=1, schema=flat_types, glob=False, raise_if_empty=False)
        columns = [unguarded(column) if column.dtype == pl.String else column for column in frame]
    frame = pl.DataFrame([unflattened(column, dtypes[column.name]) for column in columns])
    frame.columns = schema.names
    return frame


def _check_header(path: Path, names: list[str]) -> None:
    """Polars leaves the quotes in a header doubled, so the header is read apart from the rows."""
    with path.open(encoding="utf-8", newline="") as file:
        header = next(csv.reader(file), [])
    if header and not names[0].startswith(BYTE_ORDER_MARK):
        header[0] = header[0].removeprefix(BYTE_ORDER_MARK)  # which a spreadsheet adds when it saves the file
    header = unguarded(pl.Series(header, dtype=pl.String)).to_list()
    if header != names:
        raise ValueError(f"its columns are {quote_all(header)}, not the {quote_all(names)} that were written")
