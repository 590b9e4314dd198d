"""The ways of naming data: a file and how to read it, or a query."""

import codecs
import difflib
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Protocol, TypeAlias

from fastcred.core.arguments import check_choice, check_integer
from fastcred.core.errors import InputError
from fastcred.core.options import DecimalMark
from fastcred.core.redaction import redacted, secrets_in

if TYPE_CHECKING:
    import os
    from collections.abc import Sequence

    import pandas as pd
    import polars as pl
    import pyarrow as pa

File: TypeAlias = "str | os.PathLike[str] | Source"
Data: TypeAlias = "File | Sequence[File] | pl.DataFrame | pl.LazyFrame | pa.Table | pd.DataFrame | Query | ArrowStream"
DATE_FORMATS = ("day-first", "month-first", "year-first", "excel")
SQLITE, POSTGRESQL = "sqlite:///", ("postgresql://", "postgres://")
PLAIN_ODBC_KEYS = ("dsn", "driver", "server", "port", "database")


class ArrowStream(Protocol):
    """Anything that gives Arrow record batches, such as a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


@dataclass(frozen=True, repr=False)
class Query:
    """The rows that a query returns. It runs once in each call that it is given to.

    Parameters
    ----------
    sql
        One SELECT statement.
    uri
        "postgresql://user@host/database", or "sqlite:///book.db" with a fourth slash for an absolute path.
    odbc
        In place of `uri`, the connection string of an ODBC driver, such as "DSN=warehouse".
    """

    sql: str
    uri: str | None = None
    _: KW_ONLY
    odbc: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.sql, str) and self.sql.strip()):
            raise InputError("A query needs its SQL, such as 'select * from book'.")
        if (self.uri is None) == (self.odbc is None) or not isinstance(self.uri or self.odbc, str):
            raise InputError("A query needs either uri or odbc, as text, to say where its database is.")
        if self.uri is None or self.uri.startswith(SQLITE):
            return
        if not self.uri.startswith(POSTGRESQL):  # the URI is never shown, as it may hold a password
            raise InputError(f"uri must start with {POSTGRESQL[0]!r} or {SQLITE!r}. Reach other databases with odbc.")
        if re.search(
            r"://[^?]*[/@][^?]*@|://[^/]*\?[^=]*@|://[^/@]*#|%(?![\da-fA-F]{2})|\s", self.uri
        ) or not re.fullmatch(r"(\w+=[^&=]*(&|$))*", self.uri.partition("?")[2]):
            raise InputError(
                "uri has a space, or one of @ / ? # % & = in a name or password. Write @ as %40, and so on."
            )

    @property
    def database(self) -> str:
        """Where the database is, without the user, the password or any other setting."""
        if self.odbc is not None:
            pairs = (pair.partition("=") for pair in redacted(self.odbc).split(";"))
            return ";".join(f"{key.strip()}={one}" for key, _, one in pairs if key.strip().lower() in PLAIN_ODBC_KEYS)
        if str(self.uri).startswith(SQLITE):
            return str(self.uri)
        scheme, _, rest = str(self.uri).partition("?")[0].partition("://")
        return f"{scheme}://{rest.rpartition('@')[2]}"

    def redacted(self, text: str) -> str:
        return redacted(text, secrets_in(self.uri or self.odbc or ""))

    def __repr__(self) -> str:
        return f"Query({redacted(self.sql)!r}, {self.database!r})"


@cache
def _zone_names() -> set[str]:
    import zoneinfo

    # Some systems list their own zone as "localtime", which would give other figures on another machine.
    return zoneinfo.available_timezones() - {"localtime", "Factory"}


def check_time_zone(name: object) -> None:
    if name is None:
        return
    known = _zone_names()
    if isinstance(name, str) and name in known:
        return
    cities = {zone.rpartition("/")[2].casefold(): zone for zone in sorted(known)}
    city = str(name).rpartition("/")[2].replace(" ", "_").casefold()
    near = difflib.get_close_matches(city, cities, n=1, cutoff=0.8)
    example = cities[near[0]] if near else "Europe/Berlin"
    raise InputError(f"time_zone cannot be {name!r:.60}. Give the name of a zone, such as {example!r}.")


@dataclass(frozen=True, eq=False)
class Source:
    """Data, and how to read them. What is left out is inferred, or asked for where the data leave doubt.

    Parameters
    ----------
    path
        A file, folder, glob or list of them, local or in an object store; "-" for standard input; a frame; or a Query.
    sheet
        Of a workbook, or the data set of a SAS transport file: its name, or its place from 1.
    separator
        Between the fields of a text file: one character, or "tab".
    decimal
        The decimal mark, "." or ",".
    encoding
        Of a text or SAS file, such as "cp1250".
    date_format
        "day-first", "month-first", "year-first", "excel" for serials, or a pattern such as "%d%m%Y".
    time_zone
        The zone in which times fall on dates, such as "Europe/Berlin". Times without a zone are taken to be in it.
    header
        The line or row with the names of the columns, from 1.
    wide
        Whether periods or ages run across the columns.
    keep_totals
        Takes the last rows for data, even if they look like totals.
    storage_options
        Settings of an object store, such as its endpoint and keys. What is left out comes from the environment.
    version
        Of a Delta table; the latest by default.
    """

    path: "Data"
    _: KW_ONLY
    sheet: str | int | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    date_format: str | None = None
    time_zone: str | None = None
    header: int | None = None
    wide: bool | None = None
    keep_totals: bool = False
    storage_options: Mapping[str, object] | None = field(default=None, repr=False)
    version: int | None = None

    def __post_init__(self) -> None:
        items = self.path if isinstance(self.path, list | tuple) else [self.path]
        if any(isinstance(item, Source) for item in items):
            raise InputError("A Source cannot hold another. Give a list of them as the data.")
        if not isinstance(self.sheet, str | None):
            check_integer("sheet, unless it is a name,", self.sheet, 1)
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        if (mark := self.separator) is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
        ):
            raise InputError(f"separator must be one character, such as ';', or 'tab', not {mark!r:.40}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, DecimalMark)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise InputError(f"There is no encoding {self.encoding!r:.40}. Name one such as 'cp1250'.") from None
        if self.date_format not in (None, *DATE_FORMATS) and "%y" not in str(self.date_format).lower():
            raise InputError(
                f"date_format must be {', '.join(map(repr, DATE_FORMATS))} or a pattern with a year, such as "
                f"'%d/%m/%Y', not {self.date_format!r:.40}."
            )
        check_time_zone(self.time_zone)
        if self.header is not None:
            check_integer("header", self.header, 1, 10_000)
        if not (isinstance(self.wide, bool | None) and isinstance(self.keep_totals, bool)):
            raise InputError("wide and keep_totals must be True or False.")
        if not isinstance(self.storage_options, Mapping | None):
            raise InputError("storage_options takes settings by name, such as {'aws_region': 'eu-west-1'}.")
        if self.version is not None:
            check_integer("version", self.version, 0)
