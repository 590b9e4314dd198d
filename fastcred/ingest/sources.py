"""What `data` stands for: an ordered list of parts, each with the wanted columns under the wanted names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from ..errors import InputError
from ..source import Source
from . import wide
from .delimited import open_text
from .files import GIVEN_TWICE, inputs_of, kind_of, paths_of
from .frames import as_lazy, from_arrow
from .header import check_present, fold, resolved
from .parts import Input, Part, Wanted, reading
from .workbook import open_workbook

if TYPE_CHECKING:
    import pandas as pd

File: TypeAlias = str | os.PathLike[str] | Source
Data: TypeAlias = Union[File, Sequence[File], pl.DataFrame, pl.LazyFrame, "pa.Table", "pd.DataFrame"]

STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"


def is_data(value: object) -> bool:
    return isinstance(value, Source) or hasattr(value, "collect") or hasattr(value, "columns") or bool(paths_of(value))


def open_parts(data: Data, wanted: Wanted) -> list[Part]:
    several = isinstance(data, list | tuple) and any(isinstance(item, Source) for item in data)
    items: Any = data if several else [data]
    parts, seen = [], set()
    for source in (item if isinstance(item, Source) else Source(item) for item in items):
        if not paths_of(source):
            with reading("the data"):
                frame, types = as_lazy(source.path, wanted)
                parts.append(_typed(Input(source), frame, wanted, types))
        for input in inputs_of(source):
            with reading(input.name):
                parts.append(open_file(input, wanted))
            if (identity := (input.path.resolve(), input.found.get("sheet"))) in seen:
                raise InputError(GIVEN_TWICE.format(input.name))
            seen.add(identity)
    return parts


def open_file(input: Input, wanted: Wanted) -> Part:
    segments = (segment.partition("=") for segment in Path(str(input.file)).parts[:-1])
    asked = {fold(name): name for name in wanted.names}
    partitions = {
        asked.get(fold(unquote(name)), unquote(name)): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, sign, value in segments
        if sign
    }
    wanted, kind = replace(wanted, optional={*wanted.optional, *partitions}), kind_of(input.path)
    if kind == "Parquet":
        part = _typed(input, pl.scan_parquet(input.path.absolute(), hive_partitioning=False, glob=False), wanted, {})
    else:
        part = {"CSV": open_text, "Excel": open_workbook, "Arrow": _open_arrow}[kind](input, wanted)
    partitions = {name: value for name, value in partitions.items() if name not in part.schema}
    if not partitions:
        return part
    columns, rows = [pl.lit(value, pl.String).alias(name) for name, value in partitions.items()], part.rows
    return replace(
        part,
        schema=pl.Schema({**part.schema, **dict.fromkeys(partitions, pl.String())}),
        rows=rows.with_columns(columns)
        if isinstance(rows, pl.LazyFrame)
        else lambda: (frame.with_columns(columns) for frame in part.chunks()),
        untyped=part.untyped | set(partitions),
    )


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

    empty = next(batches())
    names = resolved(empty.schema.names, wanted, input.name)

    def frame_of(batch: Any) -> pl.DataFrame:
        batch.validate(full=True)
        return from_arrow(batch.rename_columns(names))

    part = Part(input, frame_of(empty).schema, lambda: map(frame_of, batches()), lambda: sum(map(len, batches())))
    return _arranged(part, wanted)


def _typed(input: Input, frame: pl.LazyFrame, wanted: Wanted, arrow_types: dict[str, Any]) -> Part:
    own = frame.collect_schema().names()
    new = dict(zip(own, resolved(own, wanted, input.name), strict=True))
    if own != list(new.values()):
        frame = frame.select(pl.nth(at).alias(name) for at, name in enumerate(new.values()))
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
