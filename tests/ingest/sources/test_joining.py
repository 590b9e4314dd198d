"""Parquet files of one schema are read in one scan, and nothing but the time shows it."""

import warnings

import polars as pl
import pytest

import fastcred as fc
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.sources.opening import open_parts
from support import LENIENT, price, random_book

BOOK = random_book(risks=30).with_columns(pl.col("loss", "exposure").cast(pl.Decimal(18, 2)))


def lake(folder, change=lambda rows, year, part: rows):
    """Six folders of three files. Returns the files in order."""
    for (year, part), rows in BOOK.with_columns(part=pl.col("policy") % 3).group_by("year", "part"):
        (folder / f"year={year}").mkdir(exist_ok=True)
        change(rows.drop("year", "part"), year, part).write_parquet(folder / f"year={year}" / f"{part}.parquet")
    return sorted(folder.glob("*/*"))


def parts_of(folder):
    wanted = WantedColumns(keys=["policy"], numbers=["loss", "exposure"], periods=["year"])
    return [len(part.inputs) for part in open_parts(folder, wanted, join=True)[0]]


def spoilt(rows, year, part):
    if (year, part) == (2011, 1):
        return rows.clear()
    return rows.with_columns(pl.when(pl.int_range(pl.len()) != part + 1).then("loss")) if year % 2 else rows


@pytest.mark.parametrize("columns", [{}, {"period": "year"}, {"risk": "year", "by": "policy"}, {"risk": "year"}])
@pytest.mark.parametrize("batch_rows", [7, 1 << 18])
def test_one_scan_gives_what_a_scan_of_each_file_gives(tmp_path, monkeypatch, columns, batch_rows):
    lake(tmp_path, spoilt)
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", batch_rows)

    def fit():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            own = price(tmp_path, options=LENIENT, structure={"within": 1, "between": 1}, **columns)
        return own.premiums, own.rejected, own.rows, own.inputs, [str(one.message) for one in caught]

    assert parts_of(tmp_path) == [18]
    joined = fit()
    monkeypatch.setattr("fastcred.ingest.sources.opening.can_join", lambda *_: False)
    assert parts_of(tmp_path) == [1] * 18
    assert joined == fit()
    assert joined[1]["row"].to_pylist() == [2, 4, 2, 3, 4, 2, 3, 4]


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.with_columns(pl.col("loss").cast(pl.Decimal(18, 4))),
        lambda rows: rows.with_columns(pl.col("policy").cast(pl.Int32)),
        lambda rows: rows.select("policy", "loss", "exposure"),
        lambda rows: rows.with_columns(note=1),
    ],
)
def test_a_file_of_another_schema_is_read_by_its_own(tmp_path, change):
    files = lake(tmp_path)
    expected = price(tmp_path, period="year").premiums
    change(pl.read_parquet(files[4], hive_partitioning=False)).write_parquet(files[4])
    assert parts_of(tmp_path) == [4, 1, 13]
    assert price(tmp_path, period="year").premiums == expected


def test_numbers_in_text_are_judged_file_by_file(tmp_path):
    def as_text(rows, year, part):
        return rows.with_columns(pl.col("loss").cast(pl.String).str.replace(".", ".,"[part % 2], literal=True))

    lake(tmp_path)
    expected = price(tmp_path).premiums
    lake(tmp_path, as_text)
    assert price(tmp_path).premiums == expected


def test_damage_inside_a_later_file_names_that_file(tmp_path):
    files = lake(tmp_path)
    content = files[10].read_bytes()
    files[10].write_bytes(content[:4] + b"\xff" * 150 + content[154:])
    assert parts_of(tmp_path) == [18]
    with pytest.raises(fc.InputError, match=r"Cannot read '.*year=2013\W+1\.parquet'"):
        price(tmp_path)


def test_periods_of_two_forms_name_both_files(tmp_path):
    for name, period in (("a", 2023), ("b", 2024), ("c", 202401)):
        BOOK.with_columns(year=pl.lit(period, pl.Int64)).write_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(fc.InputError, match=r"'2023' in '.*a\.parquet'.*'202401' in '.*c\.parquet'"):
        price(tmp_path, period="year")
