"""What `data` stands for: an ordered list of parts, each with the wanted columns under the wanted names."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from unicodedata import normalize
from urllib.parse import unquote

import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.cleaning.header import fold_name
from fastcred.ingest.formats.columnar import lazy_part, open_arrow, open_parquet
from fastcred.ingest.formats.delimited import open_text
from fastcred.ingest.formats.workbook import open_workbook
from fastcred.ingest.parts import Input, Part, WantedColumns, naming_read_errors
from fastcred.ingest.source import Data, Source

from .files import GIVEN_TWICE, FileListing, kind_of, list_files, paths_of
from .frames import as_lazy

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_data(value: object) -> bool:
    return isinstance(value, Source) or hasattr(value, "collect") or hasattr(value, "columns") or bool(paths_of(value))


def open_parts(data: "Data | FileListing", wanted: WantedColumns) -> tuple[list[Part], FileListing]:
    """A part for each file or frame, and the files that were found. Warns of those that are not read."""
    if isinstance(data, FileListing):
        sources, listing = [], data
    else:
        several = isinstance(data, list | tuple) and any(isinstance(item, Source) for item in data)
        items: Any = data if several else [data]
        sources = [item if isinstance(item, Source) else Source(item) for item in items]
        listing = list_files(sources)
    listing.warn()
    parts, seen = [], set()
    for source in (source for source in sources if not paths_of(source)):
        with naming_read_errors("the data"):
            frame, types = as_lazy(source.path, wanted)
            parts.append(lazy_part(Input(source), frame, wanted, types))
    for input in listing.inputs:
        with naming_read_errors(input.name):
            parts.append(open_file(input, wanted))
        if (identity := (input.path.resolve(), input.found.get("sheet"))) in seen:
            raise InputError(GIVEN_TWICE.format(input.name))
        seen.add(identity)
    return sorted(parts, key=lambda part: sources.index(part.input.source)) if sources[1:] else parts, listing


def _partitions(input: Input) -> dict[str, pl.Expr]:
    """The columns that a file does not hold itself: from its table's log, or else from folders named column=value."""
    if input.logged is not None:
        schema, partition = input.logged
        return {
            name: pl.lit(partition[name][0] if name in partition else None, dtype) for name, dtype in schema.items()
        }
    segments = (segment.partition("=") for segment in Path(str(input.file)).parts[:-1])
    return {
        unquote(name): pl.lit(None if value == NULL_PARTITION else normalize("NFC", unquote(value)), pl.String)
        for name, sign, value in segments
        if sign
    }


def open_file(input: Input, wanted: WantedColumns) -> Part:
    asked = {fold_name(name): name for name in wanted.names}
    partitions = {asked.get(fold_name(name), name): value for name, value in _partitions(input).items()}
    wanted, kind = replace(wanted, optional={*wanted.optional, *partitions}), kind_of(input.path)
    part = {"Parquet": open_parquet, "CSV": open_text, "Excel": open_workbook, "Arrow": open_arrow}[kind](input, wanted)
    columns, rows = [value.alias(name) for name, value in partitions.items() if name not in part.schema], part.rows
    if not columns:
        return part
    added = pl.select(columns).schema
    return replace(
        part,
        schema=pl.Schema({**part.schema, **added}),
        rows=rows.with_columns(columns)
        if isinstance(rows, pl.LazyFrame)
        else lambda: (frame.with_columns(columns) for frame in part.chunks()),
        untyped=part.untyped | set(() if input.logged else added),
    )
