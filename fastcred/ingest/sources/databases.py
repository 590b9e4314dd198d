"""A query's rows as Arrow tables, the first of them empty: PostgreSQL and SQLite through ADBC, others through ODBC."""

from collections.abc import Generator, Iterator
from pathlib import Path
from urllib.parse import parse_qs, urlencode
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from fastcred.core.errors import FastcredError, InputError
from fastcred.core.extras import import_extra
from fastcred.ingest.formats.columnar import exact_number_field
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.source import SQLITE, Query

from .odbc import LOGIN_SECONDS, odbc_tables
from .statements import statement_of

BATCH_ROWS = 1 << 16
# With these, a server that vanishes from the network is given up within a minute. A slow query is waited for.
LIBPQ_PATIENCE = {
    "connect_timeout": LOGIN_SECONDS,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "keepalives_count": 5,
}
FIRST_DAY, DAYS_TO_2000, LAST_DAY = -719_161, 10_957, 2_932_895  # 0001-01-02, 2000-01-01 and 9999-12-30, from 1970
DAY_MICROSECONDS = 86_400_000_000
SQLITE_TYPES = {"blob": "x''", "text": "''", "real": "0.5", "integer": "0"}  # with a value of each; the widest first


def query_tables(query: Query, wanted: WantedColumns, odbc_text_limit: int) -> Generator[pa.Table, None, None]:
    """Run a query. It is never committed. A failure after the first rows is the server's, and not the user's."""
    if query.odbc:
        tables = odbc_tables(query, wanted, odbc_text_limit)
    elif str(query.uri).startswith(SQLITE):
        tables = _sqlite(query)
    else:
        tables = _postgresql(query)
    rows = 0
    try:
        for table in tables:
            rows += table.num_rows
            yield table
    except FastcredError:
        raise
    except Exception as error:  # every driver has its own classes, and may quote the password
        cause = " ".join(query.redacted(str(error)).split())[:400].rstrip(".")
        if rows:
            raise FastcredError(
                f"The query on {query.database!r} broke off after {rows:,} rows, and none of them is used: {cause}. "
                "Run again."
            ) from None
        raise InputError(
            f"Cannot run the query on {query.database!r}: {cause}. Check the SQL, the address and the credentials."
        ) from None


def is_money(field: pa.Field) -> bool:
    return bool((field.metadata or {}).get(b"POSTGRESQL:type") == b"money")


def _postgresql(query: Query) -> Iterator[pa.Table]:
    driver = import_extra("adbc_driver_postgresql.dbapi", "database", "Reading from PostgreSQL")
    address, _, given = str(query.uri).partition("?")
    added = urlencode({name: one for name, one in LIBPQ_PATIENCE.items() if name not in parse_qs(given)})
    with driver.connect(f"{address}?{'&'.join(filter(None, [given, added]))}") as link, link.cursor() as cursor:
        cursor.execute("set transaction read only")
        cursor.execute("select current_setting('TimeZone')")
        [zone] = cursor.fetchone()
        cursor.execute(statement_of(query))
        reader = cursor.fetch_record_batch()
        yield (schema := pa.schema(_postgresql_field(one, zone) for one in reader.schema)).empty_table()
        for batch in reader:
            yield pa.table(list(map(_postgresql_values, batch.columns, schema.types)), schema=schema)


def _postgresql_field(field: pa.Field, zone: str) -> pa.Field:
    """The driver gives times in UTC, but their dates are those of the session's zone."""
    if getattr(field.type, "type_name", None) == "numeric":
        return exact_number_field(field.name)
    if getattr(field.type, "tz", None) is None:
        return field
    try:
        return field.with_type(pa.timestamp(field.type.unit, ZoneInfo(zone).key))
    except (KeyError, ValueError):
        raise InputError(
            f"The database's time zone, {zone!r}, has no usual name. Select {field.name!r} with ::date."
        ) from None


def _postgresql_values(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """The driver lets an infinite date or time wrap around. It becomes one of the calendar's last or first days."""
    if kind == pa.string() and values.type != kind:
        return values.storage
    if not (pa.types.is_date32(kind) or pa.types.is_timestamp(kind)):
        return values
    number, day = (pa.int32(), 1) if pa.types.is_date32(kind) else (pa.int64(), DAY_MICROSECONDS)
    numbers, infinity = values.view(number), DAYS_TO_2000 * day - (1 << number.bit_width - 1) - 1
    for wrapped, finite in ((infinity, LAST_DAY * day), (infinity + 1, FIRST_DAY * day)):
        numbers = pc.if_else(pc.equal(numbers, wrapped), pa.scalar(finite, number), numbers)
    return numbers.view(kind)


def _sqlite(query: Query) -> Iterator[pa.Table]:
    """SQLite's values have types, but its columns do not. Its driver would judge by the first rows, and round numbers
    that stand among text. So one pass finds each column's widest type, and a first row that is dropped shows it.
    """
    driver = import_extra("adbc_driver_sqlite.dbapi", "database", "Reading from SQLite")
    if not (file := Path(str(query.uri).removeprefix(SQLITE)).expanduser()).is_file():
        raise InputError(f"There is no SQLite database {str(file)!r}. An absolute path has four slashes: sqlite:////.")
    with driver.connect(f"{file.absolute().as_uri()}?mode=ro") as link, link.cursor() as cursor:
        cursor.execute(statement_of(query))
        names = cursor.fetch_record_batch().schema.names
        columns, kinds = [f"c{at}" for at in range(len(names))], list(SQLITE_TYPES)
        rows = f"with fastcred_rows({', '.join(columns)}) as ({statement_of(query)})"
        ranks = " ".join(f"when '{kind}' then {at}" for at, kind in enumerate(kinds))
        widest = (f"coalesce(min(case typeof({one}) {ranks} end), {len(kinds) - 1})" for one in columns)
        cursor.execute(f"{rows} select {', '.join(widest)} from fastcred_rows")
        types = [kinds[at] for at in cursor.fetchone()]
        casts = ", ".join(map(_sqlite_cast, columns, types))
        cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(BATCH_ROWS)})
        shown = ", ".join(SQLITE_TYPES[kind] for kind in types)
        cursor.execute(f"{rows} select {shown} union all select {casts} from fastcred_rows")
        for at, batch in enumerate(cursor.fetch_record_batch()):
            table = pa.table(batch.columns, names)
            yield from [table] if at else [table.slice(0, 0), table.slice(1)]


def _sqlite_cast(column: str, kind: str) -> str:
    """Among text, a real number gets an exponent, which marks its point as a decimal point."""
    marked = f" || iif(typeof({column}) = 'real' and not instr({column}, 'e'), 'e+0', '')" * (kind == "text")
    return f"cast({column} as {kind}){marked}"
