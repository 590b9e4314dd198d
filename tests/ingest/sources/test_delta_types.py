"""A Delta table's files are read with the names and types of its log, whatever they store."""

import datetime as dt

import deltalake
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from nightly import same
from saving import BOOK
from support import price

BOOK = BOOK.with_columns(line=pl.format("line {}", pl.col("policy") % 2), band=(pl.col("policy") % 2) / 2)
STORED_OTHERWISE = {
    "narrower": lambda rows: rows.cast({"policy": pl.Int8, "band": pl.Float32}),
    "text as bytes": lambda rows: rows.cast({"line": pl.Binary}),
    "upper case": lambda rows: rows.rename(str.upper),
    "another order": lambda rows: rows.select(reversed(rows.columns)),
    "a column that was dropped": lambda rows: rows.with_columns(premium=1.0),
}


def data_files(table):
    return sorted(table.rglob("part-*.parquet"))


@pytest.mark.parametrize("files_changed", [1, 3])
@pytest.mark.parametrize("how", STORED_OTHERWISE)
def test_files_that_differ_from_the_log(tmp_path, how, files_changed):
    for rows in (BOOK[:20], BOOK[20:40], BOOK[40:]):
        deltalake.write_deltalake(tmp_path, rows.to_arrow(), mode="append")
    for file in data_files(tmp_path)[:files_changed]:
        STORED_OTHERWISE[how](pl.read_parquet(file.read_bytes())).write_parquet(file)
    fit = price(tmp_path, by=["line", "band"])
    same(fit.premiums, price(BOOK, by=["line", "band"]).premiums)
    assert fit.predict(tmp_path).schema == fit.predict(BOOK).schema


def test_a_partitions_value_comes_from_the_log(tmp_path):
    deltalake.write_deltalake(tmp_path, BOOK.to_arrow(), partition_by=["line"])
    for file in data_files(tmp_path):
        pl.read_parquet(file.read_bytes()).with_columns(line=pl.lit("stale")).write_parquet(file)
    same(price(tmp_path, by="line").premiums, price(BOOK, by="line").premiums)


@pytest.mark.parametrize("zone", ["UTC", None])
@pytest.mark.parametrize("stored", ["int96", "milliseconds", "Berlin"])
def test_timestamps_have_the_zone_of_the_log(tmp_path, zone, stored):
    times = [dt.datetime(2023, 12, 31, 23), dt.datetime(9999, 12, 30), dt.datetime(1, 1, 2)]
    rows = pa.table({"policy": [1, 2, 3], "time": pa.array(times, pa.timestamp("us", zone))})
    for _ in range(2):
        deltalake.write_deltalake(tmp_path, rows, mode="append")
    types = {"int96": pa.timestamp("us"), "milliseconds": pa.timestamp("ms"), "Berlin": pa.timestamp("us", "CET")}
    for file in data_files(tmp_path):
        content = rows.set_column(1, "time", rows["time"].cast(types[stored]))
        is_legacy = stored == "int96"
        parquet.write_table(content, file, use_deprecated_int96_timestamps=is_legacy, store_schema=not is_legacy)
    structure = {"collective": 1, "within": 1, "between": 1}
    fit = price(tmp_path, risk="time", loss="policy", weight=None, structure=structure)
    assert fit.premiums["time"] == rows.sort_by("time")["time"]


def test_legacy_timestamps_outside_a_table_keep_their_year(tmp_path):
    times = pa.array([dt.datetime(1, 1, 2), dt.datetime(2024, 1, 1), dt.datetime(9999, 12, 30)], pa.timestamp("us"))
    rows = pa.table({"policy": [1, 2, 3], "time": times})
    parquet.write_table(rows, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert price(BOOK).predict(tmp_path)["time"] == rows["time"]
