"""The flags that say where the data are, and how files were saved."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

from typer import Option

from fastcred.core.errors import InputError
from fastcred.core.options import DecimalMark
from fastcred.core.redaction import from_environment
from fastcred.ingest.source import Query, Source

DATES = "day-first, month-first, year-first, excel, or a pattern such as %d%m%Y."
ZONE = "The zone in which times fall on dates, such as Europe/Berlin."
QueryFlag = Annotated[str | None, Option(metavar="SQL", help="Read the rows of this query, in place of files.")]
StorageFlag = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE", help="A setting of the object store. Repeat it for several. Keep keys in the environment."
    ),
]


def storage_settings(pairs: list[str] | None) -> dict[str, str] | None:
    if not all("=" in pair for pair in pairs or ()):
        raise InputError("--storage-options takes a name and a value, such as aws_region=eu-west-1.")
    return dict(pair.split("=", 1) for pair in pairs) if pairs else None


@dataclass(kw_only=True)
class FileFlags:
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook: its name, or its place from 1.")] = None
    separator: Annotated[str | None, Option(metavar="MARK", help="Between fields: a character, or tab.")] = None
    decimal: Annotated[DecimalMark | None, Option(metavar="MARK", help="The decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text or SAS file, such as cp1250.")] = None
    date_format: Annotated[str | None, Option(metavar="FORM", help=DATES)] = None
    time_zone: Annotated[str | None, Option(metavar="ZONE", help=ZONE)] = None
    header: Annotated[int | None, Option(metavar="N", help="The line or row with the columns' names.")] = None
    wide: Annotated[bool | None, Option("--wide/--long", help="Whether periods run across the columns.")] = None
    keep_totals: Annotated[bool, Option("--keep-totals", help="Take rows that look like totals for data.")] = False

    version: Annotated[int | None, Option(metavar="N", help="Of a Delta table; the latest by default.")] = None
    storage_options: StorageFlag = None
    uri: Annotated[
        str | None, Option(metavar="URL", help="For a query: postgresql://user@host/db or sqlite:///file.")
    ] = None
    uri_env: Annotated[str | None, Option(metavar="VARIABLE", help="The variable that holds --uri.")] = None
    odbc: Annotated[str | None, Option(metavar="SETTINGS", help="For a query: such as DSN=warehouse.")] = None
    odbc_env: Annotated[str | None, Option(metavar="VARIABLE", help="The variable that holds --odbc.")] = None

    @property
    def storage(self) -> dict[str, str] | None:
        return storage_settings(self.storage_options)

    def source(self, files: list[str] | None, query: str | None) -> Source:
        if bool(files) == (query is not None):
            raise InputError("Name either files or a query." if files else "Name the files to read, or give a query.")
        own = {one.name: getattr(self, one.name) for one in fields(Source) if hasattr(self, one.name)}
        own["storage_options"] = self.storage
        return Source((files or []) if query is None else self._query(query), **own)

    def _query(self, sql: str) -> Query:
        places: dict[str, Any] = {"uri": self.uri, "odbc": self.odbc}
        for name, variable in (("uri", self.uri_env), ("odbc", self.odbc_env)):
            if variable is not None and places[name] is not None:
                raise InputError(f"Give --{name} or --{name}-env, not both.")
            places[name] = places[name] if variable is None else from_environment(f"--{name}-env", variable)
        return Query(sql, **places)

    def small_table(self, file: str, sheet: str | None = None) -> Source:
        """A small table beside the data, to be read with their locale but not their layout."""
        shared = ("decimal", "encoding", "date_format", "time_zone", "keep_totals")
        locale = {name: getattr(self, name) for name in shared}
        return Source(file, sheet=sheet, **locale, storage_options=self.storage)
