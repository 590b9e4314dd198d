"""Formulas in workbooks that a program wrote, and that no spreadsheet has calculated."""

import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from odf import opendocument, table

import fastcred as fc
from saving import BOOK, ROWS, workbook
from support import price

TRIANGLE = [["origin", 12, 24, 36], [2021, 100, 150, 165], [2022, 110, 170], [2023, 120]]
BLANK_IS_ZERO = fc.Options(missing_loss="zero", max_rejected=1)


def with_cell(rows, row, column, value):
    changed = [list(cells) for cells in rows]
    changed[row][column] = value
    return changed


def reserve(path, **arguments):
    return fc.reserve(path, origin="origin", cumulative=True, **arguments)


def written_by_xlsxwriter(path, results):
    """The book with a formula for each loss. `results` are what is stored of them."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        for row, (cells, result) in enumerate(zip(ROWS[1:], results, strict=True), 1):
            sheet.write_row(row, 0, cells[:3])
            sheet.write_formula(row, 3, f"={cells[3]}", value=result)
    return path


def with_sheet_edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


@pytest.mark.parametrize("row", [1, 5, len(BOOK)])
@pytest.mark.parametrize("column", ["policy", "year", "loss"])
def test_a_formula_in_a_used_column_is_refused(tmp_path, row, column):
    rows = with_cell(ROWS, row, BOOK.columns.index(column), "=2000+11")
    path = workbook(tmp_path / "book.xlsx", data=[["Motor book"], *([None, *cells] for cells in rows)])
    message = rf"Row {row + 2} of sheet 'data' of .*book.xlsx', in column '{column}', has a formula.*Excel"
    with pytest.raises(fc.InputError, match=message):
        price(path, period="year", options=BLANK_IS_ZERO)


def test_formulas_in_other_columns_sheets_and_totals_do_not_matter(tmp_path):
    rows = [["rate", *ROWS[0]], *(["=E2/D2", *cells] for cells in ROWS[1:])]
    rows.append([None, "Total", None, "=SUM(D2:D9)", "=SUM(E2:E9)"])
    path = workbook(tmp_path / "book.xlsx", data=rows, summary=[["=data!E2"]])
    with pytest.warns(fc.FastcredWarning, match="passed over as totals"):
        assert price(path).premiums == price(BOOK).premiums


def test_a_formula_that_is_only_passed_on_does_not_become_a_blank(tmp_path):
    path = workbook(tmp_path / "renewals.xlsx", data=[["policy", "exposure", "check"], [1, 1, "=B2"]])
    assert price(BOOK).predict(path)["check"].to_pylist() == ["=uncalculated"]


@pytest.mark.parametrize(("row", "column", "message"), [(2, 2, "Row 3 of"), (1, 3, "Row 2 of"), (0, 3, "The header")])
def test_a_formula_in_a_wide_triangle_is_refused(tmp_path, row, column, message):
    path = workbook(tmp_path / "paid.xlsx", paid=with_cell(TRIANGLE, row, column, "=B2+12"))
    with pytest.raises(fc.InputError, match=f"{message}.*formula with no stored result"):
        reserve(path)


def test_a_formula_in_a_table_of_assumptions_is_refused(tmp_path):
    paid = workbook(tmp_path / "paid.xlsx", paid=TRIANGLE)
    factors = [["development", "factor", "remark"], [12, 1.5, "=A2"], [24, 1.1, "=A3"]]
    path = workbook(tmp_path / "factors.xlsx", factors=factors)
    run = reserve(paid, method=fc.ChainLadder(factors=path, tail=1))
    assert run.totals["reserve"].to_pylist() == pytest.approx([17 + 78])
    workbook(path, factors=with_cell(factors, 2, 1, "=1.1"))
    with pytest.raises(fc.InputError, match=r"Row 3 .* 'factor', has a formula"):
        reserve(paid, method=fc.ChainLadder(factors=path))
    workbook(path, premiums=[["origin", "earned"], [2021, 200], [2022, "=B2"], [2023, 200]])
    with pytest.raises(fc.InputError, match=r"Row 3 .* 'earned', has a formula"):
        reserve(paid, method="cape-cod", volume=path)


def test_the_zero_that_xlsxwriter_stores_is_no_result(tmp_path):
    with pytest.raises(fc.InputError, match="'loss', has a formula"):
        price(written_by_xlsxwriter(tmp_path / "book.xlsx", [0] * len(BOOK)))


def test_stored_results_are_read_even_if_they_are_zero_or_empty_text(tmp_path):
    losses = [0, 0, *BOOK["loss"][2:]]
    path = written_by_xlsxwriter(tmp_path / "book.xlsx", [0, 7, *losses[2:]])
    formula = f"<f>{ROWS[2][3]}</f>".encode()
    with_sheet_edited(path, b'"D3">' + formula + b"<v>7</v>", b'"D3" t="str">' + formula + b"<v></v>")
    expected = price(BOOK.with_columns(loss=pl.Series(losses, dtype=pl.Float64)))
    assert price(path, options=BLANK_IS_ZERO).premiums == expected.premiums
    with_sheet_edited(path, formula + b"<v></v>", b'<f t="shared" si="0"/>')
    with pytest.raises(fc.InputError, match=r"Row 3 .* has a formula"):
        price(path, options=BLANK_IS_ZERO)


def test_a_formula_in_an_open_document_is_refused(tmp_path):
    path = tmp_path / "book.ods"
    pd.DataFrame(ROWS).to_excel(path, header=False, index=False, engine="odf")
    document = opendocument.load(path)
    row = table.TableRow()
    for value in (1, 2030, 1):
        row.addElement(table.TableCell(valuetype="float", value=value, formula=f"of:={value}"))
    row.addElement(table.TableCell(formula="of:=[.C2]*100"))
    document.spreadsheet.getElementsByType(table.Table)[0].addElement(row)
    document.save(path)
    with pytest.raises(fc.InputError, match=f"Row {len(ROWS) + 1} .* 'loss', has a formula"):
        price(path, options=BLANK_IS_ZERO)
