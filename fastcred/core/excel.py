"""Reading the cells of a workbook, for input files and for stored results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import polars as pl

from .errors import InputError, first_line
from .formulas import mark_uncalculated_formulas


@contextmanager
def open_excel(content: bytes, name: str) -> Iterator[Any]:
    import fastexcel

    try:
        yield fastexcel.read_excel(mark_uncalculated_formulas(content))
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"Cannot read {name}: {first_line(error).rstrip('.')}. If it is damaged or has a password, save it again."
        ) from error


def cells_of(book: Any, sheet: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Every cell as text, and as a float where it holds a number."""

    def load(dtype: str) -> Any:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)

    batch, errors = load("string").to_arrow_with_errors()
    texts = list(pl.DataFrame(batch))
    for error in errors.errors if errors else ():  # #DIV/0! is no missing value
        row, column = error.offset_position
        texts[column][row] = "#N/A" if "Error(NA)" in error.detail else "#ERROR"
    # As text, numbers are rounded to nine decimals; as floats, text is parsed too; as booleans, only numbers are read.
    floats, flags = (pl.DataFrame(load(dtype).to_arrow()) for dtype in ("float", "boolean"))
    numbers = [
        number.set(flag.is_null() | text.is_in(["true", "false"]).fill_null(True), None)
        for text, number, flag in zip(texts, floats, flags, strict=True)
    ]
    return pl.DataFrame(texts), pl.DataFrame(numbers)
