"""The flags that say how files were saved."""

from dataclasses import asdict, dataclass
from typing import Annotated

from typer import Option

from fastcred.core.options import DecimalMark
from fastcred.ingest.source import Source

DATES = "day-first, month-first, year-first, excel, or a pattern such as %d%m%Y."


@dataclass(kw_only=True)
class FileFlags:
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook: its name, or its place from 1.")] = None
    separator: Annotated[str | None, Option(metavar="MARK", help="Between fields: a character, or tab.")] = None
    decimal: Annotated[DecimalMark | None, Option(metavar="MARK", help="The decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")] = None
    date_format: Annotated[str | None, Option(metavar="FORM", help=DATES)] = None
    header: Annotated[int | None, Option(metavar="N", help="The line or row with the columns' names.")] = None
    wide: Annotated[bool | None, Option("--wide/--long", help="Whether periods run across the columns.")] = None
    keep_totals: Annotated[bool, Option("--keep-totals", help="Take rows that look like totals for data.")] = False

    def source(self, files: list[str]) -> Source:
        return Source(files, **asdict(self))

    def small_table(self, file: str, sheet: str | None = None) -> Source:
        """A small table beside the data, to be read with their locale but not their layout."""
        locale = {name: getattr(self, name) for name in ("decimal", "encoding", "date_format", "keep_totals")}
        return Source(file, sheet=sheet, **locale)
