"""CSV and its kin: the separator and header are found in the first lines, and the rest is split in blocks."""

import csv
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.threads import map_in_order
from fastcred.ingest.cleaning.header import HEAD_ROWS, Row, count_matches
from fastcred.ingest.cleaning.text_grid import find_header, sheet_part
from fastcred.ingest.cleaning.totals_rows import is_note_or_total
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.storage.paths import size_of
from fastcred_kernels import text as kernels

from .decoding import blocks, count

SEPARATORS = ",;\t| "
HEAD_BYTES = 1 << 18


class _Head(NamedTuple):
    """The first rows as one separator splits them, the line that each ends on, and which is the header."""

    separator: str
    rows: list[Row]
    ends: list[int]
    place: int
    names: Row

    @property
    def body(self) -> list[Row]:
        return [row for row in self.rows[self.place + 1 :] if any(row)]


def _split(lines: Sequence[str], separator: str, input: Input, wanted: WantedColumns) -> _Head:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    rows: list[Row] = []
    ends = []
    with suppress(csv.Error):
        for row in reader:
            rows.append([_unwrapped(cell.strip()) for cell in row])
            ends.append(reader.line_num)
    return _Head(separator, rows, ends, *find_header(rows or [[]], input, wanted))


def _unwrapped(cell: str) -> str:
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _head(input: Input, wanted: WantedColumns) -> tuple[_Head, float]:
    """The head of a file, and the usual number of bytes in a line."""
    with closing(blocks(input, HEAD_BYTES)) as start:
        split = (line for block in start for line in block.removesuffix(b"\n").split(b"\n"))
        lines = [line.decode() + "\n" for line in islice(split, HEAD_ROWS + (input.source.header or 0))]
    if not any(line.strip() for line in lines):
        raise InputError(f"There are no rows in {input.name}: it is empty.")
    given = input.source.separator
    if declared := re.match(r'"?sep=(.)"?[\s,;]*$', lines[0], re.IGNORECASE | re.ASCII):
        given, lines[0] = given or (declared[1] if declared[1].isascii() else None), "\n"

    def merit(head: _Head) -> tuple[int, bool, int, bool]:
        split = sum(len(row) > 1 for row in head.rows)
        return count_matches(head.names, wanted), head.separator != " ", split, split > 0 and head.separator != ","

    text = "".join(lines)
    marks = given or [mark for mark in SEPARATORS if mark == "," or mark in text]
    return max((_split(lines, mark, input, wanted) for mark in marks), key=merit), len(text) / len(lines)


class _Reader:
    def __init__(self, input: Input, head: _Head) -> None:
        self.input, self.separator, self.skipped = input, head.separator, head.ends[head.place]
        self.names, lengths = list(head.names), {len(row) for row in head.body}
        self.ragged = sum(len(row) < len(self.names) for row in head.body[:-1]) > len(head.body) / 2
        if len(lengths) == 1 and not any(cell for row in head.body for cell in row[len(self.names) :]):
            self.names += [""] * (min(lengths) - len(self.names))  # every line but the header ends in a separator

    def chunks(self, places: Sequence[int]) -> Iterator[pl.DataFrame]:
        columns = np.full(len(self.names), -1)
        columns[places] = range(len(places))
        return map_in_order(lambda block: self._parse(*block, columns), self._blocks(), min(pl.thread_pool_size(), 8))

    def _blocks(self) -> Generator[tuple[bytes, int, int], None, None]:
        """The blocks under the header, each with the number of lines before it and in it."""
        line, header, before = 0, b"", b""
        with closing(blocks(self.input)) as rest:
            for block in rest:
                while line < self.skipped and block:
                    header, _, block = block.partition(b"\n")
                    line += 1
                if block and not block.endswith(b"\n"):
                    self._check_end(before + block)
                    block += b"\n"
                if block:
                    yield _drop_repeated_headers(header, block), line, (lines := count(block, b"\n"))
                    line, before = line + lines, block[-4:]

    def _check_end(self, text: bytes) -> None:
        above, _, last = text.rpartition(b"\n")
        cells = next(csv.reader([last.decode().strip(" ")[:100_000]], delimiter=self.separator), [])
        apart = above.rstrip(b"\r").endswith(b"\n")
        if 0 < len(cells) < len(self.names) and not (self.ragged or apart or is_note_or_total(cells[0])):
            raise InputError(
                f"{self.input.name} ends in the middle of a line, as if it were cut short. Export it again."
            )

    def _parse(self, block: bytes, before: int, lines: int, columns: np.ndarray) -> pl.DataFrame:
        size = int(columns.max()) + 1
        views, filled = np.empty((size, lines, 2), np.int64), np.zeros((size, lines), np.bool_)
        data, spare = np.frombuffer(block, np.uint8), np.zeros(len(block) * (b'"' in block), np.uint8)
        fault, rows = kernels.split(data, ord(self.separator), columns, lines, views.ravel(), filled.ravel(), spare)
        if fault != kernels.DONE:
            line = before + block.count(b"\n", 0, rows) + 1
            cause = "has a quote that is not closed at the end of its field. Mend it"
            if fault == kernels.TOO_MANY_FIELDS:
                cause = f"has more fields than the header. Quote values that hold {self.separator!r}, or set separator"
            raise InputError(f"Cannot read {self.input.name}: line {line:,} {cause}.")

        def column(at: int) -> pl.Series:
            valid = None
            if not filled[at, :rows].all():
                views[at, ~filled[at]], valid = 0, pa.py_buffer(np.packbits(filled[at], bitorder="little"))
            buffers = [valid, *map(pa.py_buffer, (views[at], block, spare))]
            return pl.Series(str(at), pa.Array.from_buffers(pa.string_view(), rows, buffers))

        return pl.DataFrame(list(map(column, range(size))))


def _drop_repeated_headers(header: bytes, block: bytes) -> bytes:
    """Drop the header where joined files repeat it. A header of ages is kept, as it could be a row of amounts."""
    letters = set(re.findall(rb"[A-Za-z]", header))
    if letters and header.count(b'"') % 2 == 0 and all(one in block for one in letters) and header in block:
        return re.sub(rb"(?m)^" + re.escape(header) + rb"$", b"", block)
    return block


def open_text(input: Input, wanted: WantedColumns) -> Part:
    head, line_bytes = _head(input, wanted)
    if not any(head.names):
        raise InputError(f"There are no names of columns at the top of {input.name}. Set header to their line.")
    reader = _Reader(input, head)
    input.found |= {"separator": head.separator} if head.separator != "," else {}
    input.found |= {"header": head.place + 1} if head.place else {}
    expected = int(size_of(input.path) / line_bytes)
    return sheet_part(input, reader.names, reader.chunks, wanted, expected, points=head.separator in ", ")
