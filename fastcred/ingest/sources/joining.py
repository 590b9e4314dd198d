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
from fastcred.ingest.parts import Input, JoinedFiles, Part, WantedColumns, naming_read_errors
from fastcred_kernels.arrays import edges_of

from .partitions import by_wanted_name, partition_values


class ParquetFile(NamedTuple):
    input: Input
    rows: int
    partition: Mapping[str, Any]


def _described(input: Input) -> tuple[object, ParquetFile]:
    """What a file must share with others to be read with them, and the file."""
    from pyarrow import parquet

    try:
        with pa.OSFile(str(input.path)) as file:
            (reader := parquet.ParquetReader()).open(file)
        footer = reader.metadata
        types, rows = (footer.metadata or {}).get(b"ARROW:schema"), footer.num_rows
    except (OSError, ValueError, pa.ArrowException):  # another format, or damage that opening the file will explain
        return input, ParquetFile(input, 0, {})
    partition, logged = partition_values(input), input.logged and input.logged.schema
    return (input.source, footer.schema, types, list(partition), logged), ParquetFile(input, rows, partition)


def alike_files(inputs: Sequence[Input], join: bool) -> Iterator[list[ParquetFile]]:
    """The files in order. With `join`, in runs that have one source, one Parquet schema and like partitions."""
    if not join or len(inputs) < 2:
        return ([ParquetFile(one, 0, {})] for one in inputs)
    return ([file for _, file in run] for _, run in groupby(map(_described, inputs), key=lambda pair: pair[0]))


def can_join(part: Part, file: ParquetFile, wanted: WantedColumns) -> bool:
    """Whether files like this one can share a scan. Numbers and dates in text are judged file by file."""
    own = (name for name in wanted.periods if name not in by_wanted_name(file.partition, wanted))
    texts = any(is_text(part.schema[name]) for name in (*wanted.numbers, *own) if name in part.schema)
    return isinstance(part.rows, pl.LazyFrame) and not texts


def joined_part(first: Part, files: Sequence[ParquetFile], wanted: WantedColumns) -> Part:
    """The wanted columns of all the files as one part. `first` is the first file, opened alone."""
    joined = JoinedFiles([one.input for one in files], edges_of(np.array([one.rows for one in files])))
    schema = pl.Schema({name: dtype for name, dtype in first.schema.items() if name in wanted.names})
    stored = resolve_names(_scan(joined.inputs[:1]).collect_schema().names(), wanted, first.name)
    read = [pl.nth(at).alias(name) for at, name in enumerate(stored) if name in schema]
    spelt = by_wanted_name({name: name for name in files[0].partition}, wanted)
    partitions = [
        pl.Series(name, [one.partition[spelt[name]] for one in files], dtype)
        for name, dtype in schema.items()
        if name not in stored
    ]

    def frames_of(inputs: Sequence[Input]) -> Iterator[pl.DataFrame]:
        rows = with_plain_types(_scan(inputs).select(read or pl.first()), wanted)
        return replace(first, rows=rows, expected_rows=lambda: int(joined.edges[-1])).chunks()

    def chunks() -> Iterator[pl.DataFrame]:
        offset = 0
        try:
            for frame in _gathered(frames_of(joined.inputs)):
                if partitions:
                    owner = np.repeat(np.arange(len(files)), np.diff(joined.edges.clip(offset, offset + frame.height)))
                    frame = frame.hstack([values.gather(owner) for values in partitions])
                yield pl.DataFrame([frame.get_column(name) for name in schema])
                offset += frame.height
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            for input in joined.inputs[joined.file_of(np.array([offset]))[0] :]:  # to name the file that is at fault
                with naming_read_errors(input.name):
                    for _ in frames_of([input]):
                        pass
            raise
        if offset != joined.edges[-1]:
            raise InputError(f"{first.name}, or a file beside it, changed while it was being read. Run again.")

    return replace(first, schema=schema, rows=chunks, expected_rows=lambda: int(joined.edges[-1]), joined=joined)


def _scan(inputs: Sequence[Input]) -> pl.LazyFrame:
    return pl.scan_parquet([one.path.absolute() for one in inputs], hive_partitioning=False, glob=False)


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
