"""Tables as the sheets of one workbook. Text is stored as text, so none of it runs as a formula."""

import datetime as dt
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.excel import cells_of, open_excel

from .display import flattened

MOST_ROWS, MOST_CHARACTERS, MOST_DIGITS = (1 << 20) - 1, (1 << 15) - 1, 15
FIRST_DAY = dt.date(1900, 3, 1)  # Excel's calendar is right from here on


class _Exact(float):
    """A float that XlsxWriter writes exactly. It formats 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def _storable(name: str, table: pa.Table) -> pl.DataFrame:
    """A column as a sheet can store it: what a cell cannot hold exactly becomes text."""
    if table.num_rows > MOST_ROWS:
        raise InputError(
            f"The table {name!r} has {table.num_rows:,} rows, and a sheet holds {MOST_ROWS:,}. "
            "Write it as parquet, arrow or csv."
        )
    columns = []
    for column in flattened(table):
        values = column.alias("values")  # Polars would take a name such as ^a$ for a pattern
        if values.dtype.is_integer():
            fits = (values.cast(pl.Float64).abs() < 10.0**MOST_DIGITS).all()
        else:
            fits = (values >= FIRST_DAY).all() if values.dtype == pl.Date else values.dtype in (pl.Float64, pl.Boolean)
        values = values if fits else values.cast(pl.String)
        columns.append(values.alias(column.name))
        if not fits and (values.str.len_chars() > MOST_CHARACTERS).any():
            raise InputError(
                f"Column {column.name!r} of the table {name!r} has text of more than the {MOST_CHARACTERS:,} "
                "characters that a cell holds. Write it as parquet, arrow or csv."
            )
    return pl.DataFrame(columns)


def write_text(sheet: Any, row: int, column: int, value: str, style: Any) -> None:
    if value.startswith("<r>"):  # XlsxWriter would take it for markup
        sheet.write_rich_string(row, column, value[:1], style, value[1:], style)
    else:
        sheet.write_string(row, column, value, style)


def _fill(sheet: Any, frame: pl.DataFrame, styles: Mapping[str, Any]) -> None:
    def text(row: int, column: int, value: str, style: Any = styles["text"]) -> None:
        write_text(sheet, row, column, value, style)

    def number(row: int, column: int, value: float) -> None:
        if value - value == 0:
            sheet.write_number(row, column, _Exact(value))
        else:
            text(row, column, repr(value))

    def date(row: int, column: int, value: dt.date) -> None:
        sheet.write_datetime(row, column, value, styles["date"])

    own: dict[Any, Callable[..., None]] = {pl.String: text, pl.Float64: number, pl.Date: date}
    own[pl.Boolean] = sheet.write_boolean
    writers = [own.get(dtype.base_type(), sheet.write_number) for dtype in frame.dtypes]
    sheet.freeze_panes(1, 0)
    for column, name in enumerate(frame.columns):
        sheet.set_column(column, column, min(max(len(name) + 2, 13), 60))
        text(0, column, name, styles["header"])
    for row, cells in enumerate(frame.iter_rows(), 1):
        for column, value in enumerate(cells):
            if value is not None:
                writers[column](row, column, value)


def write(path: Path, tables: Mapping[str, pa.Table]) -> None:
    import xlsxwriter

    frames = {name: _storable(name, table) for name, table in tables.items()}
    with tempfile.TemporaryDirectory(prefix="fastcred-") as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        book.set_properties({"created": dt.datetime(2000, 1, 1)})  # so that the same tables give the same bytes
        looks = {
            "text": {"num_format": "@"},
            "header": {"num_format": "@", "bold": True},
            "date": {"num_format": "yyyy-mm-dd"},
        }
        styles = {name: book.add_format(look) for name, look in looks.items()}
        for name, frame in frames.items():
            _fill(book.add_worksheet(name), frame, styles)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from error


def read(path: Path, sheet: str, dtypes: Mapping[str, pl.DataType]) -> pl.DataFrame:
    with open_excel(path.read_bytes(), repr(str(path))) as book:
        texts, numbers = (frame[1:] for frame in cells_of(book, sheet))
    columns = []
    for (name, dtype), text, number in zip(dtypes.items(), texts, numbers, strict=True):
        if dtype == pl.Date:
            text = text.str.strip_suffix(" 00:00:00")
        text = number.cast(pl.String).str.strip_suffix(".0").fill_null(text)
        csv = text.to_frame("cell").write_csv().encode()  # Polars' CSV reader parses every type that a key can have
        columns.append(
            text.alias(name) if dtype == pl.String else pl.read_csv(csv, schema={"cell": dtype})["cell"].alias(name)
        )
    return pl.DataFrame(columns)
