"""The binary and OpenDocument workbooks."""

import datetime as dt
import struct
import zipfile

import pandas as pd
import pytest
import pyxlsbwriter
import xlwt

import fastcred as fc
from saving import BOOK, ROWS
from support import price

DATED = [ROWS[0], *([policy, dt.datetime(year, 6, 30), *rest] for policy, year, *rest in ROWS[1:])]


def xls(path, sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell, *[dated] * isinstance(cell, dt.date))
    book.save(path)


def xlsb(path, sheets):
    with pyxlsbwriter.XlsbWriter(str(path)) as book:
        for name, rows in sheets.items():
            book.add_sheet(name)
            book.write_sheet(rows)


def ods(path, sheets):
    with pd.ExcelWriter(path, engine="odf") as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)


@pytest.mark.parametrize("write", [xls, xlsb, ods])
def test_the_sheet_is_found_with_its_numbers_and_dates(write, tmp_path):
    write(path := tmp_path / f"book.{write.__name__}", {"Notes": [["made by", "us"]], "Données": DATED})
    for data in (path, tmp_path):
        fit = price(data, period="year", grain="year")
        assert (fit.premiums, fit.inputs[0]["read_as"]["sheet"]) == (price(BOOK).premiums, "Données")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(fc.InputError, match=f"{path.name}.*damaged"):
        price(path)


def test_a_binary_sheet_with_a_far_cell_is_refused_before_it_is_read(tmp_path):
    xlsb(tmp_path / "book.xlsb", {"book": ROWS})
    mark, far = b"\x94\x01\x10", struct.pack("<4I", 0, 999_999, 0, 15_999)
    with zipfile.ZipFile(tmp_path / "book.xlsb") as book, zipfile.ZipFile(tmp_path / "far.xlsb", "w") as copy:
        for name in book.namelist():
            before, found, rest = book.read(name).partition(mark)
            copy.writestr(name, before + found + (far + rest[16:] if found else b""))
    with pytest.raises(fc.InputError, match="1,000,000 rows by 16,000 columns"):
        price(tmp_path / "far.xlsb")
