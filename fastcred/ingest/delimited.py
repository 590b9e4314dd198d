"""CSV and its kin: the separator and header are found in the first lines, and Polars parses the rest in blocks."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any, NamedTuple

import polars as pl

from ..errors import InputError
from .decoding import blocks
from .furniture import is_aside
from .header import HEAD_ROWS, Row, matches
from .parts import Input, Part, Wanted
from .sheets import find_header, sheet_part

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


def _split(lines: Sequence[str], separator: str, input: Input, wanted: Wanted) -> _Head:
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


def _head(input: Input, wanted: Wanted) -> tuple[_Head, float]:
    """With the bytes in a line."""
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
        return matches(head.names, wanted), head.separator != " ", split, split > 0 and head.separator != ","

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
        self.schema = dict.fromkeys(map(str, range(len(self.names))), pl.String)
        self._mark = re.escape(self.separator).encode()

    def chunks(self, places: Sequence[int]) -> Iterator[pl.DataFrame]:
        skip, header, before = self.skipped, b"", b""
        with closing(blocks(self.input)) as rest:
            for block in rest:
                while skip and block:
                    header, _, block = block.partition(b"\n")
                    skip -= 1
                if not block.endswith(b"\n"):
                    self._check_end(before[-4:] + block)
                if block:
                    yield self._parse(self._without(header, block), places)
                before = block

    def _without(self, header: bytes, block: bytes) -> bytes:
        """Files that were joined repeat their header. A header of ages could be a row of amounts."""
        if header.count(b'"') % 2 == 0 and re.search(rb"[^\W\d]", header) and header in block:
            return re.sub(rb"(?m)^" + re.escape(header) + rb"$", b"", block)
        return block

    def _check_end(self, text: bytes) -> None:
        above, _, last = text.rpartition(b"\n")
        cells = next(csv.reader([last.decode().strip(" ")[:100_000]], delimiter=self.separator), [])
        apart = above.rstrip(b"\r").endswith(b"\n")
        if 0 < len(cells) < len(self.names) and not (self.ragged or apart or is_aside(cells[0])):
            raise InputError(
                f"{self.input.name} ends in the middle of a line, as if it were cut short. Export it again."
            )

    def _parse(self, block: bytes, places: Sequence[int]) -> pl.DataFrame:
        spaced, quoted = b" " in block, b'"' in block
        if self.separator == " " or (
            spaced and quoted and (f'{self.separator} "'.encode() in block or b'  "' in block or b'\n "' in block)
        ):
            frame = self._parse_slowly(block)
        else:
            try:
                # All columns are parsed, or Polars would not count the fields. An unquoted 1,000 must not pass as 1.
                names = self.separator.join(self.schema).encode() + b"\n"
                frame = pl.read_csv(names + block, separator=self.separator, schema=self.schema)
            except pl.exceptions.PolarsError:
                frame = self._parse_slowly(block)
        cells = pl.nth(list(places))
        if spaced or not block.isascii() or (self.separator != "\t" and b"\t" in block):
            cells = cells.str.strip_chars()
        if quoted and b'="' in block:  # how some systems keep Excel from dropping leading zeros
            cells = cells.str.replace(r'^="(.*)"$', "${1}")
        return frame.select(cells.replace("", None) if spaced or quoted else cells)

    def _rows(self, block: bytes) -> Any:
        if self.separator == " ":
            block = re.sub(rb"(?m) +(\r?)$", rb"\1", block)
        else:
            block = re.sub(rb'(?m)" +(?=' + self._mark + rb"|\r?$)", b'"', block)
        lines = (line + "\n" for line in block.decode().removesuffix("\n").split("\n"))
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.separator != "\t", strict=True)

    def _parse_slowly(self, block: bytes) -> pl.DataFrame:
        """Python's parser takes quotes in the midst of a field, and spaces around quoted ones."""
        width = len(self.names)
        with suppress(csv.Error):
            rows = list(self._rows(block))
            if not any(map(self._too_long, rows)):
                padded = [(row + [""] * width)[:width] for row in rows]
                return pl.DataFrame(padded, self.schema, orient="row").select(pl.all().replace("", None))
        raise InputError(f"Cannot read {self.input.name}: {self._fault()}.")

    def _too_long(self, row: Row) -> bool:
        return len(row) > len(self.names) and any(cell.strip() for cell in row)

    def _fault(self) -> str:
        line = 0
        with closing(blocks(self.input)) as again:
            for block in again:
                if (titles := self.skipped - line) > 0:
                    *above, block = block.split(b"\n", titles)
                    line += len(above)
                reader, done = self._rows(block), 0
                try:
                    for row in reader:
                        if self._too_long(row):
                            return (
                                f"line {line + done + 1:,} has more fields than the header. "
                                f"Quote values that hold {self.separator!r}, or set separator or header"
                            )
                        done = reader.line_num
                except csv.Error:
                    return f"line {line + done + 1:,} has a quote that is not closed at the end of its field. Mend it"
                line += block.count(b"\n")
        return "it changed while it was read"


def open_text(input: Input, wanted: Wanted) -> Part:
    head, line_bytes = _head(input, wanted)
    if not any(head.names):
        raise InputError(f"There are no names of columns at the top of {input.name}. Set header to their line.")
    reader = _Reader(input, head)
    input.found |= {"separator": head.separator} if head.separator != "," else {}
    input.found |= {"header": head.place + 1} if head.place else {}
    expected = int(input.path.stat().st_size / line_bytes)
    return sheet_part(input, reader.names, reader.chunks, wanted, expected, points=head.separator in ", ")
