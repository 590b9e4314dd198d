import datetime as dt
import uuid

import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import fastcred as fc
from fastcred import samples
from runoff import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
NUMBER = pl.col("company").str.slice(1).cast(pl.Int64)
KEYS = {
    "text": lambda rows: rows.to_arrow(),
    "integer": lambda rows: rows.with_columns(NUMBER.cast(pl.UInt16)).to_arrow(),
    "date": lambda rows: rows.with_columns(company=dt.date(2020, 1, 1) + pl.duration(days=NUMBER)).to_arrow(),
    "categorical": lambda rows: rows.with_columns(pl.col("company").cast(pl.Categorical)).to_arrow(),
    "uuid": lambda rows: rows.to_arrow().set_column(
        0, "company", pa.array([uuid.UUID(int=int(one[1:])).bytes for one in rows["company"]], pa.uuid())
    ),
}


def reserve(rows):
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "by": ["company", "line"]}
    return fc.reserve(rows, cumulative=True, method=["mack", "separation"], **columns)


@pytest.mark.parametrize("key", KEYS)
def test_a_table_of_many_pieces_reads_like_one_of_few(tmp_path, monkeypatch, key):
    rows = KEYS[key](samples.triangles(40, 4))
    reserve(rows).write(tmp_path / "whole")
    monkeypatch.setattr("fastcred.reserving.projection.PIECE_CELLS", 30)
    (run := reserve(rows)).write(tmp_path / "pieces")
    loaded = fc.load(tmp_path / "pieces")
    for name in TABLES:
        assert getattr(loaded, name).schema == getattr(run, name).schema
        ours, usual = (pl.read_parquet(tmp_path / folder / f"{name}.parquet") for folder in ("pieces", "whole"))
        assert (ours.schema, ours.rows()) == (usual.schema, usual.rows())
    writer = parquet.read_metadata(tmp_path / "pieces" / "cells.parquet").created_by
    assert ("Polars" in writer) == (key == "categorical")


def test_a_failure_in_one_table_leaves_the_last_result(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.reserving.projection.PIECE_CELLS", 30)
    reserve(samples.triangles(20, 4)).write(tmp_path / "out")
    write = parquet.ParquetWriter.write_table

    def full(writer, table, size):
        if "fitted" in table.column_names:
            raise OSError("No space left on device")
        write(writer, table, size)

    monkeypatch.setattr(parquet.ParquetWriter, "write_table", full)
    with pytest.raises(fc.FastcredError, match=r"No space left on device.*unchanged"):
        reserve(samples.triangles(40, 4)).write(tmp_path / "out")
    assert fc.load(tmp_path / "out").totals.num_rows == 40
    assert [one.name for one in tmp_path.iterdir()] == ["out"]
