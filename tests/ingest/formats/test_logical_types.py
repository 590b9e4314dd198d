"""Parquet's logical types, as DuckDB and Arrow write them, for keys, amounts and periods."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import fastcred as fc
from nightly import Night
from runoff import frame, random_increments, reserve
from support import LENIENT, cli, close, price, random_book, values

BOOK = random_book(risks=4).with_columns(pl.col("loss").round(0), pl.col("exposure").ceil())
EXPECTED = values(price(BOOK).premiums, "premium")
IDS = [uuid.UUID(int=(251 + one) << 120 | one) for one in range(4)]
KEYS = {
    "uuid": pa.array([one.bytes for one in IDS], pa.uuid()),
    "binary": pa.array([b"\0", b"\0\0", b"a long name, and unmarked", b"\xff\xfe"]),
    "fixed binary": pa.array([b"\0a", b"ab", b"b\0", b"\xff\xff"], pa.binary(2)),
    "json": pa.array(["1", "2", "[]", "{}"], pa.json_()),
    "time": pa.array([dt.time(hour) for hour in range(4)], pa.time32("ms")),
    "duration": pa.array(range(4), pa.duration("ms")),
    "half float": pa.array(np.arange(4, dtype=np.float16) / 2),
    "short decimal": pa.array([Decimal(one) for one in range(4)], pa.decimal128(4, 1)),
    "nanoseconds": pa.array([1000 * one for one in range(4)], pa.timestamp("ns")),
    "unsigned": pa.array(range(252, 256), pa.uint8()),
}


def saved(folder, rows=BOOK, name="book.parquet", **columns):
    table = rows.drop(columns, strict=False).to_arrow()
    for column, own in columns.items():
        table = table.append_column(column, own)
    parquet.write_table(table, folder / name)
    return folder / name


@pytest.mark.parametrize("kind", KEYS)
def test_keys(tmp_path, kind):
    path = saved(tmp_path, policy=KEYS[kind].take(BOOK["policy"].to_numpy()))
    fit = price(path, period="year")
    assert fit.premiums["policy"].to_pylist() == KEYS[kind].to_pylist()
    close(values(fit.premiums, "premium"), EXPECTED)
    close(values(fit.predict(path), "premium"), EXPECTED[BOOK["policy"]])
    assert "4 risks" in str(fit)
    for format in ("csv", "xlsx", "arrow", "parquet"):
        fit.write(tmp_path / "out", format)
        assert fc.load(tmp_path / "out").premiums.equals(fit.premiums)
    tariff = fc.glm(path, loss="loss", weight="exposure", factors="policy", family="gamma")
    assert tariff.predict(path)["rate"].null_count == 0


def test_uuids_from_duckdb_go_through_a_job_and_back(tmp_path):
    night, rows = Night(tmp_path), BOOK.with_columns(policy=pl.Series(map(str, IDS)).gather(BOOK["policy"]))
    rows.write_csv(tmp_path / "renewals.csv")
    night.plan(output={"report": True}, renewals={"data": "renewals.csv"}, caps={"up": 0.9})
    for name, years in (("a", "< 2014"), ("b", ">= 2014")):
        query = f"select * replace (policy::uuid as policy), interval 3 day as term from rows where year {years}"
        duckdb.sql(query).write_parquet(str(tmp_path / "book" / f"{name}.parquet"))
        result = night.run()
    assert "Read 1 new file" in result.notes[0]
    close(values(result.renewals, "premium"), EXPECTED[BOOK["policy"]])
    assert duckdb.read_parquet(str(night.out / "premiums.parquet")).select("policy").fetchall() == [
        (one,) for one in IDS
    ]
    assert str(IDS[0]) in (night.out / "report.html").read_text("utf-8")
    done = cli("price", tmp_path / "book", "--risk", "policy", "--loss", "loss", "--format", "json")
    assert [row["policy"] for row in json.loads(done.stdout)] == list(map(str, IDS))


def test_uuids_name_triangles_and_rejected_rows(tmp_path):
    cells = frame(random_increments(0)[0].cumsum(1))
    run = reserve(saved(tmp_path, cells, line=KEYS["uuid"].take([1] * cells.height)), by="line")
    assert (run.totals["line"].to_pylist(), str(IDS[1]) in str(run)) == ([IDS[1]], True)
    bad = BOOK.with_columns(loss=pl.when(pl.int_range(pl.len()) > 0).then("loss"))
    with pytest.warns(fc.FastcredWarning, match="missing loss"):
        fit = price(saved(tmp_path, bad, policy=KEYS["uuid"].take(BOOK["policy"].to_numpy())), options=LENIENT)
    assert fit.rejected["key"].to_pylist() == [str(IDS[BOOK["policy"][0]])]


@pytest.mark.parametrize(
    "kind", [pa.float16(), pa.uint16(), pa.decimal128(18, 2), pa.decimal256(76, 38), pa.binary()], ids=str
)
def test_amounts(tmp_path, kind):
    text = BOOK["loss"].cast(pl.Int64).cast(pl.String).to_arrow()
    loss = BOOK["loss"].to_arrow().cast(kind) if kind == pa.float16() else text.cast(kind)
    close(values(price(saved(tmp_path, loss=loss)).premiums, "premium"), EXPECTED)


@pytest.mark.parametrize(
    "kind",
    [
        pa.date32(),
        pa.date64(),
        pa.timestamp("ns"),
        pa.timestamp("ms", "Asia/Tokyo"),
        pa.uint16(),
        pa.decimal128(6, 1),
        pa.binary(),
    ],
    ids=str,
)
def test_periods(tmp_path, kind):
    dated = pa.types.is_temporal(kind)
    year = (
        BOOK.select(pl.date("year", 7, 1) if dated else pl.col("year").cast(pl.String))
        .to_series()
        .to_arrow()
        .cast(kind)
    )
    own = {"risk": "policy", "loss": "loss", "weight": "exposure", "period": "year", "degree": 0, "grain": "year"}
    assert fc.hachemeister(saved(tmp_path, year=year), **own).premiums == fc.hachemeister(BOOK, **own).premiums


@pytest.mark.parametrize("column", ["loss", "year"])
@pytest.mark.parametrize("kind", ["time", "duration"])
def test_what_is_neither_an_amount_nor_a_period_is_named(tmp_path, column, kind):
    with pytest.raises(fc.InputError, match=f"Column '{column}' of .* holds (Time|Duration)"):
        price(saved(tmp_path, **{column: KEYS[kind].take(BOOK["policy"].to_numpy())}), period="year")
