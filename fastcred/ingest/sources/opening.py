"""What `data` stands for: an ordered list of parts, each with the wanted columns under the wanted names."""

from dataclasses import replace
from typing import Any

import polars as pl

from fastcred.ingest.formats.columnar import lazy_part, open_arrow, open_parquet
from fastcred.ingest.formats.delimited import open_text
from fastcred.ingest.formats.workbook import open_workbook
from fastcred.ingest.parts import Input, Part, WantedColumns, naming_read_errors
from fastcred.ingest.source import Data, Source

from .files import FileListing, check_given_once, kind_of, list_files, paths_of
from .frames import as_lazy
from .joining import alike_files, can_join, joined_part
from .partitions import by_wanted_name, partition_columns

OPENERS = {"Parquet": open_parquet, "CSV": open_text, "Excel": open_workbook, "Arrow": open_arrow}


def is_data(value: object) -> bool:
    return isinstance(value, Source) or hasattr(value, "collect") or hasattr(value, "columns") or bool(paths_of(value))


def open_parts(data: "Data | FileListing", wanted: WantedColumns, join: bool = False) -> tuple[list[Part], FileListing]:
    """A part for each file or frame, and the files that were found. Warns of those that are not read.

    With `join`, neighbouring Parquet files of one schema make one part.
    """
    if isinstance(data, FileListing):
        sources, listing = [], data
    else:
        several = isinstance(data, list | tuple) and any(isinstance(item, Source) for item in data)
        items: Any = data if several else [data]
        sources = [item if isinstance(item, Source) else Source(item) for item in items]
        listing = list_files(sources)
    listing.warn()
    parts = []
    for source in (source for source in sources if not paths_of(source)):
        with naming_read_errors("the data"):
            frame, types = as_lazy(source.path, wanted)
            parts.append(lazy_part(Input(source), frame, wanted, types))
    for files in alike_files(listing.inputs, join):
        first = open_file(files[0].input, wanted)
        if len(files) > 1 and can_join(first, files[0], wanted):
            parts.append(joined_part(first, files, wanted))
        else:
            parts += [first, *(open_file(one.input, wanted) for one in files[1:])]
    check_given_once(listing.inputs)
    return sorted(parts, key=lambda part: sources.index(part.input.source)) if sources[1:] else parts, listing


def open_file(input: Input, wanted: WantedColumns) -> Part:
    partitions = by_wanted_name(partition_columns(input), wanted)
    wanted = replace(wanted, optional={*wanted.optional, *partitions})
    with naming_read_errors(input.name):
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
