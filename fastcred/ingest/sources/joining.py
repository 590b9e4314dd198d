"""Parquet files of one schema are read in one scan, since starting a scan costs as much as reading 50,000 rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.labels import is_text
from fastcred.ingest import parts
from fastcred.ingest.cleaning.header import resolve_names
from fastcred.ingest.formats.columnar import with_plain_types
from fastcred.ingest.formats.parquet_types import scan_inputs
from fastcred.ingest.parts import POLARS_ERRORS, Input, JoinedFiles, Part, WantedColumns
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import arrow_file, map_requests, naming_storage_errors, polars_can_scan
from fastcred_kernels.arrays import edges_of

from .kinds import kind_by_name
from .partitions import by_wanted_name, partition_values


class ParquetFile(NamedTuple):
    """A file, with its number of rows if it may be joined to others."""

    input: Input
    rows: int | None
    partition: Mapping[str, Any]


def _described(input: Input) -> tuple[object, ParquetFile]:
    """What a file must share with others to be read with them, or None if it is read alone; and the file."""
    if kind_by_name(input.path) not in ("Parquet", None) or not polars_can_scan(input.path):
        return None, ParquetFile(input, None, {})
    from pyarrow import parquet

    try:
        with arrow_file(input.path) as file:
            (reader := parquet.ParquetReader()).open(file)
        footer = reader.metadata
        types, rows = (footer.metadata or {}).get(b"ARROW:schema"), footer.num_rows
    except (OSError, ValueError, pa.ArrowException):  # another format, or damage that opening the file will explain
        return None, ParquetFile(input, None, {})
    partition, logged = partition_values(input), input.logged and input.logged.schema
    bucket = input.path.url if isinstance(input.path, ObjectPath) else None
    return (input.source, bucket, footer.schema, types, list(partition), logged), ParquetFile(input, rows, partition)


def alike_files(inputs: Sequence[Input], join: bool) -> Iterator[list[ParquetFile]]:
    """The files in order, in runs that have one source, one Parquet schema and like partitions, or are not joined."""
    if not join or len(inputs) < 2:
        return iter([[ParquetFile(one, None, {}) for one in inputs]] if inputs else [])
    described = map_requests(_described, inputs, (one.path for one in inputs))
    return ([file for _, file in run] for _, run in groupby(described, key=lambda pair: pair[0]))


def can_join(part: Part, file: ParquetFile, wanted: WantedColumns) -> bool:
    """Whether files like this one can share a scan. Numbers and dates in text are judged file by file."""
    own = (name for name in wanted.periods if name not in by_wanted_name(file.partition, wanted))
    texts = any(is_text(part.schema[name]) for name in (*wanted.numbers, *own) if name in part.schema)
    return file.rows is not None and isinstance(part.rows, pl.LazyFrame) and not texts


def joined_part(first: Part, files: Sequence[ParquetFile], wanted: WantedColumns) -> Part:
    """The wanted columns of all the files as one part. `first` is the first file, opened alone."""
    joined = JoinedFiles([one.input for one in files], edges_of(np.array([one.rows for one in files])))
    schema = pl.Schema({name: dtype for name, dtype in first.schema.items() if name in wanted.names})
    with first.input.naming_errors():
        stored = resolve_names(scan_inputs(joined.inputs[:1]).collect_schema().names(), wanted, first.name)
    read = [pl.nth(at).alias(name) for at, name in enumerate(stored) if name in schema]
    spelt = by_wanted_name({name: name for name in files[0].partition}, wanted)
    partitions = [
        pl.Series(name, [one.partition[spelt[name]] for one in files], dtype)
        for name, dtype in schema.items()
        if name not in stored
    ]

    def frames_of(inputs: Sequence[Input]) -> Iterator[pl.DataFrame]:
        rows = with_plain_types(scan_inputs(inputs).select(read or pl.first()), wanted)
        with naming_storage_errors(inputs[0].path):
            yield from replace(first, rows=rows, expected_rows=lambda: int(joined.edges[-1])).chunks()

    def chunks() -> Iterator[pl.DataFrame]:
        offset = 0
        try:
            for frame in _gathered(frames_of(joined.inputs)):
                if partitions:
                    owner = np.repeat(np.arange(len(files)), np.diff(joined.edges.clip(offset, offset + frame.height)))
                    frame = frame.hstack([values.gather(owner) for values in partitions])
                yield pl.DataFrame([frame.get_column(name) for name in schema])
                offset += frame.height
        except (*POLARS_ERRORS, OSError):
            for input in joined.inputs[joined.file_of(np.array([offset]))[0] :]:  # to name the file that is at fault
                with input.naming_errors():
                    for _ in frames_of([input]):
                        pass
            raise
        if offset != joined.edges[-1]:
            raise InputError(f"{first.name}, or a file beside it, changed while it was being read. Run again.")

    return replace(first, schema=schema, rows=chunks, expected_rows=lambda: int(joined.edges[-1]), joined=joined)


def _gathered(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The same rows, with small frames put together, as every batch has a fixed cost."""
    waiting, rows = [], 0
    for frame in frames:
        waiting.append(frame)
        if (rows := rows + frame.height) >= parts.BATCH_ROWS // 4:
            yield pl.concat(waiting, rechunk=True)
            waiting, rows = [], 0
    if waiting:
        yield pl.concat(waiting, rechunk=True)
