"""Small tables, and ways of saving them."""

import csv
import io
import warnings

import openpyxl
import polars as pl

import fastcred as fc
from support import random_book

BOOK = random_book().with_columns(pl.col("exposure").round(2), loss=(pl.col("loss") * 100).round(2))
ROWS = [BOOK.columns, *map(list, BOOK.rows())]


def text(rows=ROWS, separator=",", end="\n", **style):
    csv.writer(file := io.StringIO(), delimiter=separator, lineterminator=end, **style).writerows(rows)
    return file.getvalue()


def spelt(spell, rows=ROWS):
    """With every float written another way."""
    return [[spell(cell) if isinstance(cell, float) else cell for cell in row] for row in rows]


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def saved(folder, content, name="book.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def heard(call, *arguments, **keywords):
    """The result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fc.FastcredWarning)
        return call(*arguments, **keywords), "\n".join(str(one.message) for one in caught)
