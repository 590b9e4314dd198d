"""A query's rows through an ODBC driver."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastcred.core.errors import InputError
from fastcred.core.extras import import_extra
from fastcred.ingest.cleaning.header import needed_columns
from fastcred.ingest.formats.columnar import EXACT_NUMBERS, exact_number_field
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.source import Query

from .statements import statement_of

LOGIN_SECONDS = 15
BATCH_ROWS = 1 << 16
BATCH_BYTES = 1 << 26
FIRST_TEXT_LIMIT = 1 << 12
LAST_TEXT_LIMIT = 1 << 24
POSTGRESQL_STATES_NO_LENGTH = "MaxVarcharSize=-4;MaxLongVarcharSize=-4"  # -4 is SQL_NO_TOTAL
_TRUNCATION = re.compile(r"too large to be written into the allocated buffer(?:.*Some\((?P<size>\d+)\))?", re.DOTALL)


class TextTooLong(InputError):
    """A value did not fit into the driver's buffers, so the query must start again with larger ones."""

    def __init__(self, needed_limit: int) -> None:
        super().__init__(
            f"The query has a text or binary value of more than {LAST_TEXT_LIMIT >> 20} MB, or longer than the ODBC "
            "driver says that its column is. Leave its column out of the SELECT."
        )
        self.needed_limit = needed_limit


def odbc_tables(query: Query, wanted: WantedColumns, text_limit: int) -> Iterator[pa.Table]:
    """An empty table, and then the rows."""
    try:
        driver = import_extra("arrow_odbc", "odbc", "Reading through ODBC")
    except OSError:
        raise InputError("There is no ODBC driver manager. Install unixODBC, and your database's driver.") from None
    connect = partial(driver.connect, login_timeout_sec=LOGIN_SECONDS, autocommit=False)
    link = connect(query.odbc)
    sql = query.sql
    if _is_postgresql(link):
        sql = _postgresql_select(link, statement_of(query), wanted)
        if text_limit > FIRST_TEXT_LIMIT:
            # This driver states a length for columns that have none, and no buffer would be made longer than that.
            link = connect(f"{str(query.odbc).rstrip('; ')};{POSTGRESQL_STATES_NO_LENGTH}")
    try:
        yield from _fetch(link, sql, text_limit)
    except Exception as error:
        truncation = _TRUNCATION.search(str(error))
        if truncation is None:
            raise
        reported_size = int(truncation["size"] or 0)
        raise TextTooLong(max(8 * text_limit, 2 * reported_size)) from None


def _fetch(link: Any, sql: str, text_limit: int) -> Iterator[pa.Table]:
    fields: list[pa.Field] = []

    def choose_types(described: pa.Schema) -> pa.Schema:
        fields.extend(_fetched_field(field).with_nullable(True) for field in described)
        return pa.schema(fields)

    reader = link.read_arrow_batches(
        sql,
        batch_size=BATCH_ROWS,
        map_schema=choose_types,
        max_text_size=text_limit,
        max_binary_size=text_limit,
        max_bytes_per_batch=max(BATCH_BYTES, 64 * text_limit),  # a batch must have room for one row
    )
    schema = pa.schema(fields)
    yield schema.empty_table()
    for batch in reader:
        columns = []
        for field, values in zip(fields, batch.columns, strict=True):
            if field.metadata == EXACT_NUMBERS:
                values = pc.replace_substring(values, ",", ".")  # a driver may follow its locale
            columns.append(values)
        yield pa.table(columns, schema=schema)


def _fetched_field(field: pa.Field) -> pa.Field:
    if pa.types.is_decimal(field.type):  # drivers guess the scale of a plain NUMERIC
        return exact_number_field(field.name)
    if field.type == pa.float32():
        return field.with_type(pa.float64())
    if field.type == pa.timestamp("ns"):  # SQL Server's datetime2, whose year 9999 has no count of nanoseconds
        return field.with_type(pa.timestamp("us"))
    return field


def _read_small(link: Any, sql: str) -> Any:
    limits = {"max_text_size": FIRST_TEXT_LIMIT, "max_binary_size": FIRST_TEXT_LIMIT}
    return link.read_arrow_batches(sql, batch_size=1, fetch_concurrently=False, **limits)


def _is_postgresql(link: Any) -> bool:
    """Ask the database, since a connection string may hold no more than the name of a data source."""
    try:
        [batch] = _read_small(link, "select version()")
    except Exception:  # most other databases have no such function
        return False
    return str(batch.column(0)[0].as_py()).startswith("PostgreSQL")


def _postgresql_select(link: Any, sql: str, wanted: WantedColumns) -> str:
    """The query with only the needed columns, and with no date that PostgreSQL's driver would turn into today."""
    described = _read_small(link, f"select * from ({sql}) as fastcred_rows limit 0").schema
    needed_names = set(needed_columns(described.names, wanted))
    if not needed_names:
        return sql
    aliases = [f"c{place}" for place in range(len(described))]  # the query's own names may repeat
    selected = []
    for alias, field in zip(aliases, described, strict=True):
        if field.name not in needed_names:
            continue
        value = alias
        if pa.types.is_date(field.type) or pa.types.is_timestamp(field.type):
            value = (
                f"case when {alias} > '9999-12-31 23:59:59.999999' then '9999-12-30' "
                f"when {alias} < '0001-01-01' then '0001-01-02' else {alias} end"
            )
        quoted_name = field.name.replace('"', '""')
        selected.append(f'{value} as "{quoted_name}"')
    return f"select {', '.join(selected)} from ({sql}) as fastcred_rows({', '.join(aliases)})"
