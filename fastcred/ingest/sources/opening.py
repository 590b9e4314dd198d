"""What `data` stands for: an ordered list of parts, each with the wanted columns under the wanted names."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from fastcred.ingest.formats.columnar import lazy_part, open_arrow, open_parquet
from fastcred.ingest.formats.delimited import open_text
from fastcred.ingest.formats.sas import open_sas
from fastcred.ingest.formats.workbook import open_workbook
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.ingest.source import Data, Query, Source
from fastcred.storage.paths import map_requests

from .files import FileListing, check_given_once, list_files, paths_of
from .frames import as_lazy, is_frame
from .joining import alike_files, can_join, joined_part
from .kinds import kind_of
from .partitions import by_wanted_name, partition_columns
from .streams import is_stream, query_part, spooled_part, stream_tables

OPENERS = {"Parquet": open_parquet, "CSV": open_text, "Excel": open_workbook, "Arrow": open_arrow, "SAS": open_sas}


def is_data(value: object) -> bool:
    return isinstance(value, Source | Query) or is_frame(value) or is_stream(value) or bool(paths_of(value))


def open_parts(data: "Data | FileListing", wanted: WantedColumns, join: bool = False) -> tuple[list[Part], FileListing]:
    """A part for each file or frame, and the files that were found. Warns of those that are not read.

    With `join`, neighbouring Parquet files of one schema make one part.
    """
    if isinstance(data, FileListing):
        sources, listing = [], data
    else:
        several = isinstance(data, list | tuple) and any(isinstance(item, Source | Query) for item in data)
        items: Any = data if several else [data]
        sources = [item if isinstance(item, Source) else Source(item) for item in items]
        listing = list_files(sources)
    listing.warn()
    parts = [_open_rows(source, wanted) for source in sources if not paths_of(source)]
    for files in alike_files(listing.inputs, join):
        first = open_file(files[0].input, wanted)
        if len(files) > 1 and can_join(first, files[0], wanted):
            parts.append(joined_part(first, files, wanted))
        else:
            rest = [one.input for one in files[1:]]
            parts += [first, *map_requests(partial(open_file, wanted=wanted), rest, [first.input.path])]
    check_given_once(listing.inputs)
    return sorted(parts, key=lambda part: sources.index(part.input.source)) if sources[1:] else parts, listing


def _open_rows(source: Source, wanted: WantedColumns) -> Part:
    """Open a query, a stream or a frame. A result that can serve as data has its rows in `table`."""
    data, input = source.path, Input(source)
    data = data.table if hasattr(type(data), "table") and hasattr(data, "settings") else data  # type: ignore[union-attr]
    with input.naming_errors():
        if isinstance(data, Query):
            return query_part(input, data, wanted)
        if is_stream(data) and not is_frame(data):
            with closing(stream_tables(data)) as tables:
                return spooled_part(input, tables, wanted)
        frame, types = as_lazy(data, wanted)
        return lazy_part(input, frame, wanted, types)


def open_file(input: Input, wanted: WantedColumns) -> Part:
    partitions = by_wanted_name(partition_columns(input), wanted)
    wanted = replace(wanted, optional={*wanted.optional, *partitions})
    with input.naming_errors():
        part = OPENERS[kind_of(input.path)](input, wanted)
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
