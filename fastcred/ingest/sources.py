"""What `data` stands for: an ordered list of parts, each with the wanted columns under the wanted names."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union
from unicodedata import normalize
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from ..errors import InputError
from ..source import Source
from . import wide
from .delimited import open_text
from .files import GIVEN_TWICE, Listing, kind_of, list_files, paths_of
from .frames import as_lazy, from_arrow, with_plain_types
from .header import check_present, fold, resolved
from .parts import BATCH_ROWS, Input, Part, Wanted, reading
from .workbook import open_workbook

if TYPE_CHECKING:
    import pandas as pd

File: TypeAlias = str | os.PathLike[str] | Source
Data: TypeAlias = Union[File, Sequence[File], pl.DataFrame, pl.LazyFrame, "pa.Table", "pd.DataFrame"]

MOST_DIGITS = 38  # of Polars' decimals
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"


def is_data(value: object) -> bool:
    return isinstance(value, Source) or hasattr(value, "collect") or hasattr(value, "columns") or bool(paths_of(value))


def open_parts(data: "Data | Listing", wanted: Wanted) -> tuple[list[Part], Listing]:
    """A part for each file or frame, and the files that were found. Warns of those that are not read."""
    if isinstance(data, Listing):
        sources, listing = [], data
    else:
        several = isinstance(data, list | tuple) and any(isinstance(item, Source) for item in data)
        items: Any = data if several else [data]
        sources = [item if isinstance(item, Source) else Source(item) for item in items]
        listing = list_files(sources)
    listing.warn()
    parts, seen = [], set()
    for source in (source for source in sources if not paths_of(source)):
        with reading("the data"):
            frame, types = as_lazy(source.path, wanted)
            parts.append(_typed(Input(source), frame, wanted, types))
    for input in listing.inputs:
        with reading(input.name):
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


def open_file(input: Input, wanted: Wanted) -> Part:
    asked = {fold(name): name for name in wanted.names}
    partitions = {asked.get(fold(name), name): value for name, value in _partitions(input).items()}
    wanted, kind = replace(wanted, optional={*wanted.optional, *partitions}), kind_of(input.path)
    part = {"Parquet": _open_parquet, "CSV": open_text, "Excel": open_workbook, "Arrow": _open_arrow}[kind](
        input, wanted
    )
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


def _open_parquet(input: Input, wanted: Wanted) -> Part:
    frame = pl.scan_parquet(input.path.absolute(), hive_partitioning=False, glob=False)
    try:
        dtypes = frame.collect_schema()
    except (pl.exceptions.PanicException, pl.exceptions.InvalidOperationError):  # intervals, or very long decimals
        return _open_parquet_by_arrow(input, wanted)
    if any(isinstance(dtype, pl.Decimal) and dtype.precision > MOST_DIGITS for dtype in dtypes.values()):
        return _open_parquet_by_arrow(input, wanted)
    if not (binary := [name for name, dtype in dtypes.items() if dtype == pl.Binary]):
        return _typed(input, frame, wanted, {})
    from pyarrow import parquet

    schema = parquet.read_schema(input.path)  # Polars does not tell UUIDs from other bytes
    return _typed(input, frame, wanted, {name: pa.uuid() for name in binary if schema.field(name).type == pa.uuid()})


def _open_parquet_by_arrow(input: Input, wanted: Wanted) -> Part:
    """Polars opens no file that has a column of a type that it lacks, wanted or not."""
    from pyarrow import parquet

    def batches() -> Iterator[Any]:
        with parquet.ParquetFile(input.path) as file:
            yield file.schema_arrow.empty_table()
            yield from file.iter_batches(BATCH_ROWS)

    return _from_batches(input, batches, wanted)


def _open_arrow(input: Input, wanted: Wanted) -> Part:
    """Through Arrow's own reader, which can check a damaged file's offsets before anything follows them."""
    with input.path.open("rb") as file:
        stream = file.read(6) != b"ARROW1"
        file.seek(max(input.path.stat().st_size - len(STREAM_END), 0))
        if stream and file.read() != STREAM_END:
            raise InputError(f"{input.name} is not an Arrow file, or is cut short. Export it again.")

    def batches() -> Iterator[Any]:
        with pa.OSFile(str(input.path)) as file:
            reader = (pa.ipc.open_stream if stream else pa.ipc.open_file)(file)
            yield reader.schema.empty_table()
            yield from reader if stream else map(reader.get_batch, range(reader.num_record_batches))

    return _from_batches(input, batches, wanted)


def _from_batches(input: Input, batches: Callable[[], Iterator[Any]], wanted: Wanted) -> Part:
    """`batches` gives an empty Arrow table, and then the record batches."""
    empty = next(batches())
    names = resolved(empty.schema.names, wanted, input.name)

    def frame_of(batch: Any) -> pl.DataFrame:
        batch.validate(full=True)
        return with_plain_types(from_arrow(batch.rename_columns(names)).lazy(), wanted).collect()

    part = Part(input, frame_of(empty).schema, lambda: map(frame_of, batches()), lambda: sum(map(len, batches())))
    uuids = {name: one for name, one in zip(names, empty.schema.types, strict=True) if one == pa.uuid()}
    return _arranged(replace(part, arrow_types=uuids), wanted)


def _typed(input: Input, frame: pl.LazyFrame, wanted: Wanted, arrow_types: dict[str, Any]) -> Part:
    own = frame.collect_schema().names()
    new = dict(zip(own, resolved(own, wanted, input.name), strict=True))
    if own != list(new.values()):
        frame = frame.select(pl.nth(at).alias(name) for at, name in enumerate(new.values()))
    frame = with_plain_types(frame, wanted)
    types = {new[name]: dtype for name, dtype in arrow_types.items() if name in new}
    part = Part(
        input, frame.collect_schema(), frame, lambda: frame.select(pl.len()).collect().item(), arrow_types=types
    )
    return _arranged(part, wanted)


def _arranged(part: Part, wanted: Wanted) -> Part:
    if layout := wide.layout(part.schema.names(), wanted, part.input):
        return layout.lengthened(part)
    check_present(part.schema.names(), wanted, part.name)
    return part
