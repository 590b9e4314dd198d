"""Refusing a sheet in which a cell that is used holds a formula without a result."""

import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.formulas import UNCALCULATED
from fastcred.ingest.parts import ROW, Input, Part, WantedColumns

REMEDY = "Open the workbook in Excel and save it, or write values in place of the formulas."


def check_header(names: list[str], header_row: int, wanted: WantedColumns, input: Input) -> None:
    """A name that is a formula could be that of any column which is missing, or an age of a triangle."""
    if UNCALCULATED not in names:
        return
    if wanted.rest != "skip" or not set(wanted.names) <= set(names):
        raise InputError(
            f"The header of {input.name}, in row {header_row:,}, has a formula with no stored result. {REMEDY}"
        )


def check_cells(part: Part, header_row: int, wanted: WantedColumns) -> None:
    """Look at the part's rows, and not at the sheet's, so that a row of totals may have such formulas."""
    rows = part.collect()
    faulty_columns = [name for name in used_columns(rows.columns, wanted) if (rows[name] == UNCALCULATED).any()]
    if not faulty_columns:
        return
    column = faulty_columns[0]
    place = (rows[column] == UNCALCULATED).arg_true()[0]
    if ROW in rows.columns:  # a wide table, whose columns are not the sheet's
        raise cell_error(part.input, header_row + rows[ROW][place], None)
    raise cell_error(part.input, header_row + place + 1, column)


def check_first_row(cells: dict[str, str | None], header_row: int, wanted: WantedColumns, input: Input) -> None:
    """Text in place of the amounts of the first row would be passed over as their units."""
    for name in used_columns(list(cells), wanted):
        if cells[name] == UNCALCULATED:
            raise cell_error(input, header_row + 1, name)


def used_columns(names: list[str], wanted: WantedColumns) -> list[str]:
    """The columns that are read. In one that is only passed on, the text UNCALCULATED stays for the user to see."""
    used = [name for name in names if name in wanted.names]
    has_named_amounts = bool(wanted.numbers) and set(wanted.numbers) <= set(names)
    if has_named_amounts:
        return used
    return used + wanted.amounts(names)


def cell_error(input: Input, row: int, column: str | None) -> InputError:
    place = f"Row {row:,} of {input.name}"
    if column is not None:
        place += f", in column {column!r},"
    return InputError(f"{place} has a formula with no stored result. {REMEDY}")


def has_uncalculated_formulas(texts: pl.DataFrame) -> bool:
    return any((column == UNCALCULATED).any() for column in texts)
