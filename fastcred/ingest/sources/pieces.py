"""The data in pieces that other processes can read: files, runs of row groups, or slices of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl
import pyarrow as pa

from fastcred.core.labels import is_text
from fastcred.ingest.parts import ROW, Input, Part, WantedColumns
from fastcred.storage.paths import arrow_file

from .opening import open_file

PIECE_ROWS = 1 << 22


@dataclass(frozen=True)
class Piece:
    """Some `rows`, or all, of the scan's part number `part`. A `frame` has been cut to those rows already."""

    part: int
    input: Input
    rows: range | None
    frame: pl.DataFrame | None = None

    def opened(self, wanted: WantedColumns) -> Part:
        input, start = replace(self.input, found={}, _told=set()), self.rows.start if self.rows else 0
        if self.frame is not None:
            return Part(input, self.frame.schema, self.frame.lazy(), self.frame.__len__, start=start)
        input.take_stamp()  # a worker may have its own copy of the file, with other times than the caller's
        part = open_file(input, wanted)
        if self.rows is None:
            return part
        assert isinstance(part.rows, pl.LazyFrame)
        return replace(part, rows=part.rows.slice(start, len(self.rows)), start=start)


def pieces_of(parts: Sequence[Part], wanted: WantedColumns) -> list[Piece]:
    """Divide parts into pieces. One with numbers or dates as text stays whole, as their format is inferred from all."""
    pieces = []
    for index, part in enumerate(parts):
        own = part.input
        input = Input(replace(own.source, path=[]), own.file, own.path.absolute(), logged=own.logged)
        texts = any(is_text(part.schema[name]) for name in {*wanted.numbers, *wanted.periods} - part.untyped)
        divisible = isinstance(part.rows, pl.LazyFrame) and not texts and ROW not in part.schema
        if own.file is None:
            names = [name for name in (*wanted.names, ROW) if name in part.schema]
            frames = list(part.batches([part.column(name) for name in names]))
            frame = pl.concat([pl.DataFrame(schema={name: part.schema[name] for name in names}), *frames])
            edges = [*range(0, frame.height if divisible else 0, PIECE_ROWS)[1:], frame.height]
            pieces += [Piece(index, input, range(a, b), frame[a:b]) for a, b in pairwise([0, *edges])]
        elif divisible and part.expected_rows() > PIECE_ROWS and len(edges := _edges(own)) > 2:
            pieces += [Piece(index, input, range(a, b)) for a, b in pairwise(edges)]
        else:
            pieces.append(Piece(index, input, None))
    return pieces


def _edges(input: Input) -> list[int]:
    from pyarrow import parquet

    try:
        with arrow_file(input.path) as file:
            metadata, edges, rows = parquet.read_metadata(file), [0], 0
    except (OSError, pa.ArrowException):  # Polars has types that Arrow lacks, and will tell of any damage
        return []
    for group in range(metadata.num_row_groups):
        if rows - edges[-1] >= PIECE_ROWS:
            edges.append(rows)
        rows += metadata.row_group(group).num_rows
    return [*edges, rows]
