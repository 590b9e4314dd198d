"""A folder is not always its files."""

import json
import sys

import deltalake
import polars as pl
import pytest

import fastcred as fc
from nightly import Night, same
from policies import glm, policies
from runoff import frame, random_increments, reserve
from saving import heard
from support import price, random_book

BOOK = random_book().with_columns(line=pl.format("00{}/a b%", pl.col("policy") % 2))
UPDATED = BOOK.with_columns(loss=pl.when(policy=3).then(999.0).otherwise("loss"))


def delta(folder, **keywords):
    deltalake.write_deltalake(folder, BOOK.to_arrow(), **keywords)
    deltalake.DeltaTable(folder).update(updates={"loss": "999.0"}, predicate="policy = 3")
    return folder


@pytest.mark.parametrize("partitions", [None, ["line", "year"]])
@pytest.mark.parametrize("path", ["lake/book", "lake", "lake/*"])
def test_a_delta_table_is_read_through_its_log(tmp_path, partitions, path):
    delta(tmp_path / "lake" / "book", partition_by=partitions)
    fit, expected = (price(data, by="line", period="year") for data in (tmp_path / path, UPDATED))
    assert fit.rows == expected.rows
    same(fit.premiums, expected.premiums)


def test_a_column_that_was_added_later_is_missing_in_the_older_files(tmp_path):
    deltalake.write_deltalake(tmp_path, BOOK[:9].drop("loss").to_arrow())
    deltalake.write_deltalake(tmp_path, BOOK[9:].to_arrow(), mode="append", schema_mode="merge")
    expected = BOOK.with_columns(pl.col("loss") * (pl.int_range(pl.len()) >= 9))
    same(price(tmp_path, options=fc.Options(missing_loss="zero")).premiums, price(expected).premiums)


def test_a_nightly_job_follows_the_log(tmp_path):
    night = Night(tmp_path)
    deltalake.write_deltalake(tmp_path / "book", BOOK[:30].to_arrow(), partition_by=["line"])
    night.plan({"by": "line"}).run()
    deltalake.write_deltalake(tmp_path / "book", BOOK[30:].to_arrow(), mode="append")
    assert "Read 2 new files" in night.run().notes[0]
    deltalake.DeltaTable(tmp_path / "book").update(updates={"loss": "999.0"}, predicate="policy = 3")
    same(night.run().premiums, price(UPDATED, by="line", period="year").premiums)


def test_without_deltalake_the_extra_is_named(tmp_path, monkeypatch):
    delta(tmp_path)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(fc.InputError, match=r"\.\[delta\]"):
        price(tmp_path)


def test_what_a_delta_table_keeps_outside_its_files_is_refused(tmp_path, monkeypatch):
    deltalake.write_deltalake(tmp_path / "mapped", BOOK.to_arrow(), configuration={"delta.columnMapping.mode": "name"})
    with pytest.raises(fc.InputError, match="column mapping"):
        price(tmp_path / "mapped")
    delta(tmp_path / "vectors", configuration={"delta.enableDeletionVectors": "true"})
    same(price(tmp_path / "vectors").premiums, price(UPDATED).premiums)
    same(price(pl.scan_delta(tmp_path / "vectors")).premiums, price(UPDATED).premiums)
    monkeypatch.setattr(deltalake.DeltaTable, "deletion_vectors", lambda _: {"filepath": ["a"]})  # it writes none
    with pytest.raises(fc.InputError, match=r"deletion vectors.*polars\.scan_delta"):
        price(tmp_path / "vectors")


def test_a_damaged_log_is_an_error(tmp_path):
    next((delta(tmp_path) / "_delta_log").glob("*1.json")).write_text("{")
    with pytest.raises(fc.InputError, match="Cannot read the log"):
        price(tmp_path)


@pytest.mark.parametrize("path", ["**/*.parquet", "line=*", "line=000%2Fa%20b%25"])
def test_a_way_into_a_table_that_passes_its_log_gets_a_warning(tmp_path, path):
    with pytest.warns(fc.FastcredWarning, match="Delta table, and are read without its log"):
        price(delta(tmp_path, partition_by=["line"]) / path)


@pytest.mark.parametrize(
    ("log", "kind"),
    [
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("snapshot/snapshot-1", "Paimon"),
        ("_spark_metadata/0", "Spark stream"),
        ("delta_0000001_0000001_0000/bucket_00000", "Hive"),
        ("data/_committed_1", "Databricks"),
    ],
)
def test_other_tables_with_a_log_are_refused(tmp_path, log, kind):
    for name in (log, "data/old.parquet"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
    BOOK.write_parquet(tmp_path / "data" / "old.parquet")
    (tmp_path / log).write_text(json.dumps({"removed": ["old.parquet"]}))
    with pytest.raises(fc.InputError, match=f"{kind}.*Polars lazy frame"):
        price(tmp_path)
    assert kind in heard(price, tmp_path / "data" / "*.parquet")[1]


STRAYS = ["part-1.txt", "_2024.csv", ".hidden.csv", "_temporary/0/part-2.csv", "deep/readme"]
MARKERS = ["_SUCCESS", ".part-0.csv.crc", "part-0.csv.crc", "_common_metadata", ".DS_Store", "~$part-0.xlsx"]


def with_strays(folder, rows):
    for name in ("part-0.csv", *STRAYS, *MARKERS):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        rows.write_csv(folder / name)
    return folder


@pytest.mark.parametrize(
    ("call", "rows"), [(price, BOOK), (glm, policies()), (reserve, frame(random_increments(0)[0].cumsum(1)))]
)
def test_every_file_is_read_or_named(tmp_path, call, rows):
    result, warnings = heard(call, with_strays(tmp_path / "data", rows))
    assert result.rows.read == rows.height
    assert [name for name in (*STRAYS, *MARKERS) if repr(str(tmp_path / "data" / name)) in warnings] == STRAYS
    result.write(tmp_path / "out")
    listed = json.loads((tmp_path / "out" / "run.json").read_text())["skipped"]
    assert {one["file"] for one in listed} == {str(tmp_path / "data" / name) for name in STRAYS}
    assert fc.load(tmp_path / "out").skipped == listed


def test_a_job_names_them_every_night(tmp_path):
    night = Night(tmp_path)
    with_strays(tmp_path / "book", BOOK)
    for _ in range(2):
        assert "5 of the files" in heard(night.run)[1]
        assert len(fc.load(night.out).skipped) == len(STRAYS)


def test_a_file_that_is_named_beside_its_folder_is_read(tmp_path):
    BOOK[:20].write_csv(tmp_path / "part-0.csv")
    BOOK[20:].write_csv(tmp_path / "part-1.txt")
    fit = price([tmp_path, tmp_path / "part-1.txt"])
    assert (fit.rows.read, fit.skipped) == (BOOK.height, [])
