"""Rows of a sheet that are not data: units under the header, and totals and notes below the table.

They are reported and blanked, so that they count as empty and the other rows keep their numbers.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from fastcred.ingest.keys.spelling import TOTAL
from fastcred.ingest.parts import Chunks, Input

from .numbers import is_missing, parse

TAIL_ROWS = 20
Cells = Mapping[str, str]

_TOTAL = re.compile(rf"\W*(?:{TOTAL}|all|(?:weighted )?(?:average|mean)|durchschnitt|moyenne)\W*", re.IGNORECASE)
_WITH_TOTAL = re.compile(rf"\b(?:{TOTAL})\b", re.IGNORECASE)
_NOTE = re.compile(r"[#*]|\(\d+ \w|[^\W\d][^:]*:(\s|$)|(\S+\s+){3}\S|end of", re.IGNORECASE)
_UNIT = r"^\D*[\p{L}\p{Sc}%]\D*(?:1?\W?000s?\W?)?$"
_RULE = re.compile(r"[-=_+` ]+")


def is_note_or_total(text: str) -> bool:
    """Whether a row that starts so may be a note or a total."""
    return bool(_NOTE.match(text) or _WITH_TOTAL.search(text))


def blank_non_data_rows(
    chunks: Chunks, labels: Sequence[str], amounts: Sequence[str], input: Input
) -> Iterator[pl.DataFrame]:
    """Blank the rows of units, totals and notes. `labels` are the columns that identify a row."""
    classifier, held, offset = _RowClassifier(chunks, labels, amounts, input), None, 0
    for frame in chunks():
        if held is None:
            held = classifier.head(frame)
        elif frame.height < TAIL_ROWS:
            held = pl.concat([held, frame])
        else:
            yield held
            held, offset = frame, offset + held.height
    if held is not None:
        held = classifier.tail(held, offset)
        if offset == 0 and not input.source.keep_totals:
            classifier.warn_of_subtotals(held)
        yield held


def _blanked(frame: pl.DataFrame, rows: Sequence[int]) -> pl.DataFrame:
    return frame.select(pl.when(~pl.int_range(pl.len()).is_in(rows)).then(pl.all()).name.keep()) if rows else frame


def _cells(frame: pl.DataFrame, row: int) -> Cells:
    return {name: cell for name, cell in frame.row(row, named=True).items() if cell}


def _is_no_label(column: pl.Series, row: int) -> bool:
    """Whether a cell cannot be a key: blank, a dash or a bracket, or a word where the next label has digits."""
    own, below = column[row] or "", column[row + 1] or ""
    return not re.search(r"\d", own) and bool(re.search(r"\d", below) or not re.match(r"\w", own))


class _RowClassifier:
    def __init__(self, chunks: Chunks, labels: Sequence[str], amounts: Sequence[str], input: Input) -> None:
        self._chunks, self._labels, self._amounts, self._input = chunks, labels, amounts, input

    def _figures(self, cells: Cells) -> list[str]:
        return [name for name in self._amounts if re.search(r"\d", cells.get(name, ""))]

    def head(self, frame: pl.DataFrame) -> pl.DataFrame:
        rows = []
        for row in range(min(frame.height - 1, 2)):
            cells = _cells(frame, row)
            own = pl.Series([cells[name] for name in self._amounts if name in cells], dtype=pl.String)
            words = own.filter(~is_missing(own) & ~own.str.contains("^-+$")).str.contains(_UNIT)
            if len(words) and words.all() and all(_is_no_label(frame[name], row) for name in self._labels):
                self._report(row, cells, "units", "Amounts are taken as they stand.")
            elif not (cells and all(map(_RULE.fullmatch, cells.values()))):
                break
            rows.append(row)
        return _blanked(frame, rows)

    def tail(self, frame: pl.DataFrame, offset: int) -> pl.DataFrame:
        rows = {row: _cells(frame, row) for row in range(max(frame.height - TAIL_ROWS, 0), frame.height)}
        end = max((row for row in rows if rows[row]), default=None)
        if end is None and (filled := frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()).any():
            end = int(filled.arg_true()[-1])  # a spreadsheet may export thousands of empty rows
            return pl.concat([self.tail(frame[: end + 1], offset), frame[end + 1 :]])
        found = []
        for row, cells in reversed(rows.items()):
            if row + offset == 0:
                break
            if not cells or all(map(_RULE.fullmatch, cells.values())):
                pass
            elif not self._input.source.keep_totals and self._is_total(frame[:row], offset, cells):
                self._report(offset + row, cells, "totals", "If it is data, set keep_totals=True (--keep-totals).")
            elif self._is_note(cells, apart=rows.get(row - 1) == {}):
                self._report(offset + row, cells, "a note", "")
            else:
                break
            found += [row] * bool(cells)
        return _blanked(frame, found)

    def warn_of_subtotals(self, frame: pl.DataFrame) -> None:
        """Warn of totals in a small table that are marked in a column which the call does not name."""
        for column in (one for one in frame if self._amounts and one.name not in (*self._labels, *self._amounts)):
            marked = column.str.contains(rf"(?i)^\W*(?:{TOTAL})\W*$")
            if marked.any() and not marked.all():
                row = int(marked.arg_true()[0])
                self._input.warn(
                    f"Row {row + 1:,} of {self._input.name} has {column[row]!r} in column {column.name!r}, and counts "
                    "like the others. If such rows are subtotals, remove them, or else set keep_totals=True."
                )

    def _report(self, row: int, cells: Cells, what: str, more: str) -> None:
        shown = " | ".join(cells.values())
        self._input.warn(
            f"Row {row + 1:,} of {self._input.name} is passed over as {what}: {shown!r:.70}. {more}".strip()
        )

    def _is_note(self, cells: Cells, apart: bool) -> bool:
        first = next(iter(cells.values()))
        if not self._amounts:
            return apart and len(cells) == 1 and bool(_NOTE.match(first))
        own = pl.Series([cells[name] for name in self._figures(cells)], dtype=pl.String)
        numbers = any(parse(own, mark).null_count() < len(own) for mark in ".,")
        return not numbers and len(cells) <= 2 and bool(_NOTE.match(first) or (apart and " " in first))

    def _is_total(self, above: pl.DataFrame, offset: int, cells: Cells) -> bool:
        """Whether a row is a total. A risk called Total has a period, or other rows, or amounts that are no sums."""
        words = {name: cell for name, cell in cells.items() if name not in self._figures(cells)}
        new = {name: cell for name, cell in words.items() if not (above[name] == cell).any()}
        lacking = [name for name in self._labels if name not in cells]
        for name, cell in new.items():
            placed = [
                label for label in self._labels if label != name and not _TOTAL.fullmatch(cells.get(label, "sum"))
            ]
            if _TOTAL.fullmatch(cell) and not placed:
                return True
        named = any(_WITH_TOTAL.search(cell) for cell in (words if lacking else new).values())
        unlike = bool(self._labels) and all(name in new and re.search(r"[^\W\d]", new[name]) for name in self._labels)
        if not (named or lacking or unlike) or not (figures := self._figures(cells)):
            return False
        enough = any if named or lacking else all
        return enough(self._adds_up(above, offset, name, cells[name], 1 if named else 3) for name in figures)

    def _adds_up(self, above: pl.DataFrame, offset: int, name: str, cell: str, least: int) -> bool:
        """Whether the cell is the sum of at least so many numbers above it, but for rounding."""
        for mark in self._input.source.decimal or ".,":
            stated, total, count, left = parse(pl.Series([cell]), mark)[0], 0.0, 0, offset + above.height
            if not stated or (offset and 2 * abs(stated) < abs(parse(above[name][-1000:], mark).sum())):
                continue  # which spares most large files a second pass
            for frame in self._chunks() if offset else [above]:
                values = parse(frame[name][:left], mark).to_numpy()
                total, count = total + np.nansum(values), count + int(np.count_nonzero(np.nan_to_num(values)))
                left -= len(values)
            digits = re.search(rf"\{mark}(\d+)", cell)
            rounding = 0.5 * 10.0 ** -len(digits[1] if digits else "") * (count + 1) ** 0.5
            if count >= least and abs(total - stated) <= max(1e-9 * abs(stated), min(rounding, 1e-3 * abs(stated))):
                return True
        return False
