"""One sheet of a workbook, as a grid of text."""

import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import polars as pl

from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.excel import cells_of, open_excel
from fastcred.ingest.cleaning.header import HEAD_ROWS, Row, count_matches, fold_name, resolve_names
from fastcred.ingest.cleaning.text_grid import find_header, sheet_part
from fastcred.ingest.cleaning.wide import heads_triangle
from fastcred.ingest.keys.spelling import composed
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.storage.paths import local_copy, size_of

from . import uncalculated
from .merged_cells import merged_over_rows

MOST_BYTES, MOST_PACKING, MOST_CELLS = 1 << 31, 100, 100_000_000
_DIMENSIONS = b"\x94\x01\x10"
_FILLED = rb'"[^<>/]*>'  # an empty cell with a style closes its own tag


def _found(archive: zipfile.ZipFile, member: str, pattern: bytes) -> set[bytes]:
    found, rest = set(), b""
    with archive.open(member) as file:
        while block := file.read(1 << 22):
            found.update(re.findall(pattern, rest + block))
            rest = block[-200:]
    return found


def _extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int]:
    """The last filled row and column of a sheet in XML. The rows are not looked at if the sheet is narrow."""
    letters = _found(archive, member, rb' r="([A-Z]{2,3})\d+' + _FILLED)
    width = max((sum((one - 64) * 26**at for at, one in enumerate(own[::-1])) for own in letters), default=26)
    rows = _found(archive, member, rb' r="[A-Z]+(\d{4,10})' + _FILLED) if width << 20 > MOST_CELLS else ()
    return max(map(int, rows), default=0), width


def _binary_extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int]:
    """The last row and column of an xlsb sheet, as its first records state them."""
    content = archive.read(member)
    place = content.find(_DIMENSIONS, 0, 1024) if "worksheets/" in member else -1
    stated = (
        content[place + len(_DIMENSIONS) : place + len(_DIMENSIONS) + 16].ljust(16, b"\0") if place >= 0 else bytes(16)
    )
    _, row, _, column = struct.unpack("<4I", stated)
    return row + 1, column + 1


def _check_size(input: Input, file: IO[bytes]) -> None:
    """A sheet is read into a full grid, so one far cell costs as much as all those before it.

    Reading each member to its end also checks its size and checksum.
    """
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        size, packed = sum(one.file_size for one in archive.infolist()), size_of(input.path)
        if size > min(MOST_BYTES, max(MOST_PACKING * packed, MOST_BYTES >> 4)):
            raise InputError(
                f"{input.name} would unpack from {packed / 1e6:,.1f} MB to {size / 1e6:,.0f} MB, which is more than "
                "fastcred reads from a workbook. Save the sheet as CSV."
            )
        for member in archive.namelist():
            depth, width = (_binary_extent if member.endswith(".bin") else _extent)(archive, member)
            if width * depth > MOST_CELLS:
                raise InputError(
                    f"{input.name} has a sheet of {depth:,} rows by {width:,} columns, more than the "
                    f"{MOST_CELLS:,} cells that fastcred reads. Clear the stray cells, or save it as CSV."
                )


class _Sheet:
    def __init__(self, book: Any, name: str) -> None:
        texts, self._numbers = cells_of(book, name)
        columns = []
        for text, number in zip(texts, self._numbers, strict=True):
            text = (
                composed(text).str.strip_chars().str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}").replace("", None)
            )
            columns.append(number.cast(pl.String).str.strip_suffix(".0").fill_null(text))
        self.texts = pl.DataFrame(columns)

    def head(self, input: Input) -> list[Row]:
        return [[cell or "" for cell in row] for row in self.texts.head(HEAD_ROWS + (input.source.header or 0)).rows()]

    def fits(self, input: Input, wanted: WantedColumns) -> bool:
        """Whether a sheet has more than half of the wanted names, so that one misspelling does not rule it out."""
        if len(rows := self.head(input)) < (input.source.header or 1):
            return False
        _, names = find_header(rows, input, wanted)
        return 2 * count_matches(names, wanted) > len(wanted.required) or bool(wanted.down and heads_triangle(names))

    def column(self, place: int, amount: bool) -> pl.Series:
        """A column as text. Amounts get an exponent, which marks their point as a decimal point."""
        text = self.texts.to_series(place)
        if not amount:
            return text
        pointed = self._numbers.to_series(place).is_not_null() & text.str.contains(r"^-?\d+\.\d+$")
        return (text + "e+0").zip_with(pointed.fill_null(False), text)


def _named(book: Any, input: Input, given: str | int) -> str:
    names: list[str] = book.sheet_names
    for name in [name for name in names if name == str(given)] or [
        one for one in names if fold_name(one) == fold_name(str(given))
    ]:
        return name
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return names[int(given) - 1]
    raise InputError(f"There is no sheet {given!r} in {input.name}. {suggest(given, names)}")


def _choose(book: Any, input: Input, wanted: WantedColumns) -> tuple[str, _Sheet]:
    given = input.source.sheet
    names = book.sheet_names if given is None else [_named(book, input, given)]
    sheets = {name: sheet for name in names if (sheet := _Sheet(book, name)).texts.height}
    if not sheets:
        raise InputError(f"There are no rows in {input.name}: {'it' if given is None else 'that sheet'} is empty.")
    fitting = [name for name, sheet in sheets.items() if len(sheets) == 1 or sheet.fits(input, wanted)]
    if len(fitting) != 1:
        flag = " (for a volume table, --volume-sheet)" * (wanted.rest == "numbers")
        raise InputError(f"{input.name} has the sheets {quote_all(fitting or sheets)}. Choose one with sheet{flag}.")
    return fitting[0], sheets[fitting[0]]


def _check_merged_keys(keys: Sequence[pl.Series], content: bytes, input: Input) -> None:
    if not any(column.has_nulls() for column in keys):
        return
    merged = merged_over_rows(content, input.found["sheet"])
    if merged:
        raise InputError(
            f"In {input.name}, {merged} are merged over several rows. The lower rows are read as blank, and a blank "
            "key stands for any. Unmerge them, and write the key in every row that it is meant for."
        )


def open_workbook(input: Input, wanted: WantedColumns) -> Part:
    with local_copy(input.path) as path, path.open("rb") as file:
        _check_size(input, file)
        content = path.read_bytes()
    with open_excel(content, input.name) as book:
        input.found["sheet"], sheet = _choose(book, input, wanted)
    place, header = find_header(sheet.head(input), input, wanted)
    input.found |= {"header": place + 1} if place else {}
    names = resolve_names(header, wanted, input.name)
    labels = set(wanted.names) - set(wanted.numbers) if wanted.rest != "keep" else set(names) - set(wanted.numbers)

    def chunks(places: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield pl.DataFrame([sheet.column(at, names[at] not in labels)[place + 1 :] for at in places])

    header_row = place + 1
    uncalculated.check_header(names, header_row, wanted, input)
    if wanted.blank_keys_fit_all:
        keys = [
            sheet.texts[header_row:, at] for at, name in enumerate(names) if name in (*wanted.keys, *wanted.periods)
        ]
        _check_merged_keys(keys, content, input)
    part = sheet_part(input, header, chunks, wanted, sheet.texts.height, points=False)
    if uncalculated.has_uncalculated_formulas(sheet.texts[header_row:]):
        first_row = dict(zip(names, sheet.texts.row(header_row), strict=True))
        uncalculated.check_first_row(first_row, header_row, wanted, input)
        uncalculated.check_cells(part, header_row, wanted)
    return part
