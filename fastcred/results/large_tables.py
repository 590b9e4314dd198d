"""Writing tables of many pieces as Parquet, side by side. Arrow's writer takes their text as dictionaries."""

import os
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from itertools import chain
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastcred.core.threads import prefetched
from fastcred.storage.lazy import EncodedPiece, SlicedTable


def is_string(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_large(table: object) -> bool:
    """Whether a table has several pieces, and only types that Parquet keeps without Arrow's own schema."""
    if not (isinstance(table, SlicedTable) and table.make_encoded and len(table.slices()) > 1):
        return False
    plain = (is_string, pa.types.is_integer, pa.types.is_float64, pa.types.is_date32)
    return all(any(test(kind) for test in plain) for kind in table.make_encoded(range(1)).schema.types)


def write_all(tables: Mapping[Path, SlicedTable]) -> dict[Path, tuple[pa.Schema, int]]:
    """Write each table to its path, and return its schema and number of rows."""
    building, stopped = threading.Lock(), threading.Event()

    def pieces(table: SlicedTable) -> Generator[EncodedPiece, None, None]:
        assert table.make_encoded is not None
        for rows in table.slices():
            if stopped.is_set():
                return
            with building:  # the tables share figures that are worked out on first use
                piece = table.make_encoded(rows)
            yield piece

    with ThreadPoolExecutor(len(tables) if pl.thread_pool_size() > 1 and tables else 1) as pool:
        try:
            jobs = {path: pool.submit(copy_context().run, _write, path, pieces(one)) for path, one in tables.items()}
            return {path: job.result() for path, job in jobs.items()}
        finally:
            stopped.set()


def _write(path: Path, source: Generator[EncodedPiece, None, None]) -> tuple[pa.Schema, int]:
    """Floats hardly shrink, so they are neither encoded nor compressed. Statistics cost too much time."""
    from pyarrow import parquet

    with closing(prefetched(source, 1)) as pieces, pa.OSFile(str(path), "wb") as file:
        first, rows = next(pieces), 0
        labels = [one.name for one in first.schema if not pa.types.is_floating(one.type)]
        coding = {"use_dictionary": labels, "compression": dict.fromkeys(labels, "snappy"), "write_batch_size": 1 << 14}
        with parquet.ParquetWriter(
            file, first.table.schema, write_statistics=False, store_schema=False, **coding
        ) as writer:
            for piece in chain([first], pieces):
                writer.write_table(piece.table, max(piece.table.num_rows, 1))
                rows += piece.table.num_rows
                if sys.platform == "linux":  # the disk starts now, and not when the file is flushed at the end
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return first.schema, rows
