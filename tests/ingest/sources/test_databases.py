"""Queries on PostgreSQL, directly and through ODBC, and on SQLite; and other streams."""

import datetime as dt
import os
import sqlite3
from contextlib import closing, suppress

import duckdb
import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
import servers
from fastcred.ingest.sources.odbc import POSTGRESQL_STATES_NO_LENGTH
from fastcred.storage.spool import Spool
from saving import BOOK, heard
from servers import PASSWORD, assert_no_secret
from support import LENIENT, cli, close, price, values
from terms import CLAIMS, experience, rows

LONG = "select i % 50 as policy, i % 7 as year, 1 as exposure, {} as loss from generate_series(1, {}) i"
JOB = """
price = {{ data = {{ {} }}, risk = "policy", loss = "loss", weight = "exposure" }}
output = {{ folder = "out", state = "state" }}
"""


@pytest.fixture(scope="module")
def server():
    with servers.running(servers.PostgreSQL) as own:
        with own.connect() as link, link.cursor() as cursor:
            cursor.adbc_ingest("floats", BOOK.to_arrow())
            cursor.execute(
                "create table book as select policy::numeric(9, 2), make_date(year::int, 12, 31) as year, "
                "exposure::numeric(9, 2), loss::numeric, interval '1 day' as other from floats"
            )
        yield own


@pytest.fixture(params=["uri", "odbc"])
def query(request, server):
    return lambda sql: fc.Query(sql, **{request.param: getattr(server.start(), request.param)})


def test_numeric_and_dates(query):
    fit = price(query("select * from book; -- all"), period="year", grain="year")
    assert fit.premiums == price(BOOK).premiums
    assert fit.inputs[0]["query"] == "select * from book; -- all"
    assert_no_secret(fit.inputs, query("select 1"))


def test_every_digit_and_nulls(query):
    sql = "select 'é' as policy, 1 as exposure, x::numeric as loss from (values (1), (null), (0.123456789012)) t(x)"
    fit, _ = heard(price, query(sql), structure={"collective": 1, "within": 1, "between": 1}, options=LENIENT)
    assert (fit.premiums["policy"].to_pylist(), fit.rejected["reason"].to_pylist()) == (["é"], ["missing loss"])
    close(values(fit.premiums, "mean"), 1.123456789012 / 2, 1e-15)


def test_a_second_pass_sees_the_same_rows(query, monkeypatch):
    monkeypatch.setattr("fastcred.storage.spool.KEPT_BYTES", 100)
    kept, add = [], Spool.add
    monkeypatch.setattr(Spool, "add", lambda spool, table: kept.append(table) or add(spool, table))
    fit = price(query(LONG.format("random() + i % 50", 70_000)), period="year")  # repeated periods need a second pass
    assert fit.premiums == price(pa.concat_tables(kept), period="year").premiums


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_dates_in_the_sessions_zone_with_infinity_and_money(server, kind):
    sql = f"select 'A' as policy, {kind} '2024-01-01' as start, {kind} 'infinity' as end, 5::{{}} as written"
    book, _ = heard(
        experience,
        fc.Query(sql.format("numeric"), f"{server.uri}?options=-cTimeZone%3DAsia/Tokyo"),
        CLAIMS[:2],
        as_of=2024,
    )
    assert rows(book, "exposure", "earned_premium", "loss") == [(1, 5, 550)]
    with pytest.raises(fc.InputError, match=r"'written'.*::numeric"):
        experience(fc.Query(sql.format("money"), server.uri), CLAIMS, as_of=2024)


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_infinite_dates_are_the_ends_of_the_calendar(query, kind):
    days = f"unnest(array['infinity', '-infinity', '2024-03-01', null]::{kind}[])"
    renewals = price(BOOK).predict(query(f'select 1 as policy, {days} as "Last ""day"""'))
    assert pl.Series(renewals['Last "day"']).cast(pl.Date).to_list() == [
        dt.date(9999, 12, 30),
        dt.date(1, 1, 2),
        dt.date(2024, 3, 1),
        None,
    ]


@pytest.mark.parametrize("known_as_postgresql", [True, False])
def test_long_values_through_odbc(server, monkeypatch, known_as_postgresql):
    monkeypatch.setattr("fastcred.ingest.sources.odbc._is_postgresql", lambda link: known_as_postgresql)
    monkeypatch.setattr("fastcred.ingest.sources.odbc.BATCH_ROWS", 7)
    note = "repeat('é', case when policy = 9 then 100000 else 1 end)"
    sql = f"select {note} as note, {note}::varchar as remark, {note}::bytea as scan, * from floats order by 4, 5"
    as_other_drivers = "" if known_as_postgresql else f";{POSTGRESQL_STATES_NO_LENGTH}"
    query = fc.Query(sql, odbc=server.start().odbc + as_other_drivers)
    fit = price(query)
    assert fit.rows == price(BOOK).rows
    close(values(fit.premiums, "premium"), values(price(BOOK).premiums, "premium"), 1e-13)
    assert set(fit.predict(query)["note"].to_pylist()) == {"é", "é" * 100_000}
    monkeypatch.setattr("fastcred.ingest.sources.streams.LAST_TEXT_LIMIT", 1 << 15)
    with pytest.raises(fc.InputError, match="Leave its column out"):
        fit.predict(query)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("select * from absent", 'Cannot run the query on .*"absent" does not exist'),
        ("select policy, exposure, loss as losses from book", "no column 'loss' in the query. Did you mean 'losses'"),
        ("select * from book where false", "no rows in the query"),
        ("select *, 1 as loss from book", "two columns named 'loss'"),
    ],
)
def test_wrong_queries(query, sql, message):
    with pytest.raises(fc.InputError, match=message):
        price(query(sql))


def test_a_query_changes_nothing(query):
    with suppress(fc.InputError):
        price(query("with gone as (delete from book returning *) select * from gone"))
    assert price(query("select * from book")).rows.used == len(BOOK)


def test_wrong_credentials(query):
    own = query("select 1")
    wrong = {name: one.replace(PASSWORD, f"{PASSWORD}x") for name in ("uri", "odbc") if (one := getattr(own, name))}
    with pytest.raises(fc.InputError, match=r"authentication failed.*credentials") as failure:
        price(fc.Query("select 1", **wrong))
    assert_no_secret(failure.value)


@pytest.mark.parametrize("key", ["uri", "odbc"])
def test_a_server_that_goes_away_in_mid_read(server, key, tmp_path, monkeypatch):
    monkeypatch.setenv("WAREHOUSE", getattr(server.start(), key))
    job = tmp_path / "job.toml"
    job.write_text(JOB.format(f'query = "select * from book", {key}_env = "WAREHOUSE"'))
    assert "a query does not say which rows are new" in fc.run(job).notes[0]
    assert_no_secret(tmp_path)
    before, add = {file: file.read_bytes() for file in tmp_path.glob("out/*")}, Spool.add
    job.write_text(JOB.format(f'query = "{LONG.format("i", 3_000_000)}", {key}_env = "WAREHOUSE"'))
    monkeypatch.setattr(Spool, "add", lambda *own: server.kill() or add(*own))
    with pytest.raises(fc.FastcredError, match=r"broke off after .* rows, and none of them is used") as failure:
        fc.run(job)
    assert {file: file.read_bytes() for file in tmp_path.glob("out/*")} == before
    assert_no_secret(failure.value)


def sqlite(path, table):
    with closing(sqlite3.connect(path)) as link, link:
        link.execute("create table book (policy, year, exposure numeric, loss)")
        link.executemany("insert into book values (?, ?, ?, ?)", table)
    return fc.Query("select * from book order by rowid desc -- a remark", f"sqlite:///{path}")


def test_sqlite_columns_of_mixed_types(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.ingest.sources.databases.BATCH_ROWS", 4)
    table = [*BOOK.rows(), (1, 2010, 1.0, "n/a"), *[(2, None, 1.0, 3)] * 1100]
    table = [(policy, year and f"{year}-06-30", *rest) for policy, year, *rest in table]
    fit, _ = heard(
        price,
        sqlite(tmp_path / ("a #.db" if os.name == "nt" else "a #?.db"), table),
        period="year",
        grain="year",
        options=LENIENT,
    )
    close(values(fit.premiums, "premium"), values(price(BOOK).premiums, "premium"), 1e-13)
    assert (fit.rows.rejected, fit.rejected["value"][-1].as_py(), fit.rejected["row"][-1].as_py()) == (
        1101,
        "n/a",
        1101,
    )


def test_sqlite_from_the_command_line_and_a_job(tmp_path):
    query = sqlite(tmp_path / "book.db", BOOK.reverse().rows())
    flags = "--risk", "policy", "--loss", "loss", "--weight", "exposure", "--out", "priced"
    done = cli("price", "--query", query.sql, "--uri-env", "DB", *flags, cwd=tmp_path, env={"DB": "sqlite:///book.db"})
    assert done.returncode == 0, done.stderr
    (tmp_path / "job.toml").write_text(JOB.format(f'query = "{query.sql}", uri = "sqlite:///book.db"'))
    assert fc.run(tmp_path / "job.toml").premiums == fc.load(tmp_path / "priced").premiums == price(BOOK).premiums
    with pytest.raises(fc.InputError, match="no SQLite database"):
        price(fc.Query("select 1", f"sqlite:///{tmp_path}/absent.db"))
    assert not (tmp_path / "absent.db").exists()


def test_streams_serve_every_kind_of_call():
    twice = pl.concat([BOOK, BOOK]).to_arrow()
    fit = price(twice.to_reader(7), period="year")
    assert fit.premiums == price(twice, period="year").premiums
    assert fit.predict(duckdb.from_arrow(twice))["premium"] == fit.predict(twice)["premium"]
    terms = {"loss": "loss", "weight": "exposure", "factors": ["policy"], "bands": {"year": 2}, "family": "gamma"}
    assert fc.glm(twice.to_reader(), **terms).coefficients == fc.glm(twice, **terms).coefficients
    paid = pl.DataFrame({"year": [1, 1, 2], "age": [1, 2, 1], "value": [10, 15, 12]}).to_arrow()
    volume, own = duckdb.sql("select unnest([1, 2]) as year, 30 as volume"), {"origin": "year", "development": "age"}
    run = fc.reserve(duckdb.from_arrow(paid), **own, cumulative=True, volume=volume, method=fc.CapeCod(tail=1))
    close(values(run.totals, "reserve"), 30 * 27 / 50 / 3)


def test_a_stream_that_fails_gives_no_result():
    def batches():
        yield from BOOK.to_arrow().to_batches()
        raise OSError("the line went dead")

    with pytest.raises(fc.InputError, match="the line went dead"):
        price(pa.RecordBatchReader.from_batches(BOOK.to_arrow().schema, batches()))


def test_stored_numbers_keep_their_point_beside_decimal_commas(server, tmp_path):
    exact = fc.Query("select 1 as policy, 1 as exposure, unnest(array[1.125, 2.5]) as loss", server.start().uri)
    for data in (fc.Source(exact, decimal=","), sqlite(tmp_path / "book.db", [(1, 1, 1, 1.125), (1, 1, 1, "2,50")])):
        fit = price(data, structure={"collective": 1, "within": 1, "between": 1})
        close(values(fit.premiums, "mean"), 3.625 / 2)
