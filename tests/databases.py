"""Running an expression of SQL over some rows, in the order of their column `row`. The table is named t."""

import datetime as dt
import sqlite3

import duckdb
import polars as pl


def in_duckdb(expression, rows):
    return (
        duckdb.connect().register("t", rows.to_arrow()).execute(f"SELECT {expression} FROM t ORDER BY row").fetchall()
    )


def in_sqlite(expression, rows):
    names = ", ".join('"' + name.replace('"', '""') + '"' for name in rows.columns)
    connection = sqlite3.connect(":memory:")
    connection.execute(f"CREATE TABLE t ({names})")
    cells = [[str(value) if isinstance(value, dt.date) else value for value in row] for row in rows.rows()]
    connection.executemany(f"INSERT INTO t VALUES ({', '.join('?' * rows.width)})", cells)
    return connection.execute(f"SELECT {expression} FROM t ORDER BY row").fetchall()


def in_postgres(connection, expression, rows):
    storable = rows.cast({pl.UInt32: pl.Int64}).with_columns(pl.selectors.enum().cast(pl.String))
    with connection.cursor() as cursor:
        cursor.adbc_ingest("t", storable.to_arrow(), mode="replace")
        cursor.execute(f'SELECT {expression} FROM t ORDER BY "row"')
        return cursor.fetchall()
