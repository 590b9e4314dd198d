"""Rows that can be read only once. Their wanted columns wait in a temporary file, so every pass sees the same rows."""

from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from typing import Any

import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.ingest.cleaning.header import needed_columns
from fastcred.ingest.formats.columnar import batches_part
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.ingest.source import Query
from fastcred.storage.spool import Spool

from .databases import is_money, query_tables
from .odbc import FIRST_TEXT_LIMIT, LAST_TEXT_LIMIT, TextTooLong


def is_stream(data: object) -> bool:
    return hasattr(type(data), "__arrow_c_stream__")


def stream_tables(data: Any) -> Generator[pa.Table, None, None]:
    """An Arrow stream as an empty table and then its batches."""
    with pa.RecordBatchReader.from_stream(data) as reader:
        yield reader.schema.empty_table()
        yield from (pa.Table.from_batches([batch]) for batch in reader)


def query_part(input: Input, query: Query, wanted: WantedColumns) -> Part:
    """Read a query to its end. An ODBC driver must be told the length of the longest text before it fetches any."""
    text_limit = FIRST_TEXT_LIMIT
    while True:
        try:
            with closing(query_tables(query, wanted, text_limit)) as tables:
                return spooled_part(input, tables, wanted)
        except TextTooLong as error:
            if text_limit == LAST_TEXT_LIMIT:
                raise
            text_limit = min(error.needed_limit, LAST_TEXT_LIMIT)


def spooled_part(input: Input, tables: Iterator[pa.Table], wanted: WantedColumns) -> Part:
    """Read a stream to its end. Its first table is empty, so that a wrong name shows before any row is fetched."""
    first, spool = next(tables), Spool()
    needed = set(needed_columns(first.column_names, wanted))
    places = [at for at, name in enumerate(first.column_names) if name in needed]
    empty = first.select(places)
    part = batches_part(input, lambda: chain([empty], spool if len(spool) else ()), wanted)
    for name in (one.name for one in empty.schema if is_money(one)):
        raise InputError(
            f"Column {name!r} of {input.name} has PostgreSQL's type money, which arrives without its decimal point. "
            "Select it with ::numeric."
        )
    for table in tables:
        spool.add(table.select(places))
    return part
