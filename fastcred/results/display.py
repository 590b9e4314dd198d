"""Tables as text, for a terminal or a spreadsheet. Users' text stays text in both."""

import json
from collections.abc import Iterator
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.extras import import_extra
from fastcred.core.labels import as_text, bytes_as_text

_FORMULA = r"^[=+\-@\t\r']"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that they do nothing to a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, list | pl.Series):
        return f"[{'; '.join(map(cell, value))}]"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:z,.6g}"
    return printable(bytes_as_text(value) if isinstance(value, bytes) else str(value))


def heat_colour(residual: float | None) -> str:
    """White for a residual of 0 or none, through to orange for 2.5 and blue for -2.5."""
    share = min(abs(residual or 0) / 2.5, 1)
    deepest = (240, 150, 70) if (residual or 0) > 0 else (110, 165, 220)
    return "#" + "".join(f"{round(255 + share * (one - 255)):02x}" for one in deepest)


def render(table: pa.Table, most: int = 10, null: str = "-") -> str:
    """The first rows, aligned, and how many more there are."""
    columns = []
    for values in pl.DataFrame(table.slice(0, most)):
        cells = [printable(values.name), *(null if one is None else cell(one) for one in values)]
        pad, width = str.rjust if values.dtype.is_numeric() else str.ljust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join(lines + ([f"... and {table.num_rows - most:,} more rows"] if table.num_rows > most else []))


def _guard(text: pl.Series) -> pl.Series:
    return text.zip_with(~text.str.contains(_FORMULA) | text.str.contains(_NUMBER), "'" + text)


def _as_json(lists: pl.Series) -> pl.Series:
    return pl.Series(lists.name, [None if one is None else json.dumps(one) for one in lists.to_list()], pl.String)


def _flat(values: pl.Series, kind: pa.DataType, lists: bool) -> pl.Series:
    if kind == pa.uuid():
        return values.bin.encode("hex").str.replace("^(.{8})(.{4})(.{4})(.{4})", "${1}-${2}-${3}-${4}-")
    if values.dtype == pl.Binary:
        return values.bin.encode("hex")
    if values.dtype == pl.Duration:
        return values.to_physical()
    if isinstance(values.dtype, pl.BaseExtension):
        return as_text(values)
    return _as_json(values) if lists and values.dtype == pl.List else values


def by_position(table: pa.Table) -> pl.DataFrame:
    """The table with its columns numbered. Polars takes a name such as ^a$ for a pattern, even that of a Series."""
    return pl.DataFrame(table.rename_columns([str(position) for position in range(table.num_columns)]))


def _flat_columns(table: pa.Table, lists: bool) -> list[pl.Series]:
    return [_flat(values, kind, lists) for values, kind in zip(by_position(table), table.schema.types, strict=True)]


def flattened(table: pa.Table, lists: bool = True) -> pl.DataFrame:
    """A table for a text format: UUIDs as text, bytes in hexadecimal, durations as numbers, and `lists` as JSON."""
    return pl.DataFrame(dict(zip(table.column_names, _flat_columns(table, lists), strict=True)))


def unflattened(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Undo `flattened` for one column, which was read as `flat_type` says."""
    if dtype == pl.Binary:
        return values.str.replace_all("-", "").str.decode("hex")
    if dtype == pl.List:
        return pl.Series(values.name, [text and json.loads(text) for text in values], dtype)
    return values.cast(dtype) if dtype == pl.Duration else values


def flat_type(dtype: pl.DataType) -> pl.DataType:
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.List | pl.Binary | pl.BaseExtension):
        return pl.String()
    return pl.Int64() if dtype == pl.Duration else dtype


def for_spreadsheets(table: pa.Table) -> pl.DataFrame:
    """An apostrophe goes before text that a spreadsheet would run as a formula, and before an apostrophe."""
    columns = []
    for values in _flat_columns(table, lists=True):
        is_text = isinstance(values.dtype, pl.String | pl.Categorical | pl.Enum)
        columns.append(_guard(values.cast(pl.String)) if is_text else values)
    frame = pl.DataFrame(columns)
    frame.columns = _guard(pl.Series(table.column_names)).to_list()
    return frame


def unguarded(text: pl.Series) -> pl.Series:
    return text.str.strip_prefix("'")


def export(table: pa.Table, format: str) -> Iterator[str]:
    """The whole table as CSV or as a JSON array of rows, in pieces."""
    step = 100_000
    for start in range(0, max(table.num_rows, 1), step):
        piece, first, last = table.slice(start, step), start == 0, start + step >= table.num_rows
        if format == "csv":
            yield for_spreadsheets(piece).write_csv(include_header=first)
        else:
            yield ("[" if first else ",") + flattened(piece, lists=False).write_json()[1:-1] + ("]\n" if last else "")


def as_pandas(table: pa.Table) -> Any:
    import_extra("pandas", "pandas", "to_pandas")
    return table.to_pandas()
