"""How a file is to be read, where its content leaves doubt."""

import codecs
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, TypeAlias

from fastcred.core.arguments import check_choice, check_integer
from fastcred.core.errors import InputError
from fastcred.core.options import DecimalMark

if TYPE_CHECKING:
    import os
    from collections.abc import Sequence

    import pandas as pd
    import polars as pl
    import pyarrow as pa

File: TypeAlias = "str | os.PathLike[str] | Source"
Data: TypeAlias = "File | Sequence[File] | pl.DataFrame | pl.LazyFrame | pa.Table | pd.DataFrame"
DATE_FORMATS = ("day-first", "month-first", "year-first", "excel")


@dataclass(frozen=True, eq=False)
class Source:
    """Data, and how to read them. What is left out is inferred, or asked for where the data leave doubt.

    Parameters
    ----------
    path
        A file, folder, glob or list of them; "-" for standard input; or a frame.
    sheet
        Of a workbook: its name, or its place from 1.
    separator
        Between the fields of a text file: one character, or "tab".
    decimal
        The decimal mark, "." or ",".
    encoding
        Of a text file, such as "cp1250".
    date_format
        "day-first", "month-first", "year-first", "excel" for serials, or a pattern such as "%d%m%Y".
    header
        The line or row with the names of the columns, from 1.
    wide
        Whether periods or ages run across the columns.
    keep_totals
        Takes the last rows for data, even if they look like totals.
    """

    path: "Data"
    _: KW_ONLY
    sheet: str | int | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    date_format: str | None = None
    header: int | None = None
    wide: bool | None = None
    keep_totals: bool = False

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
        if self.header is not None:
            check_integer("header", self.header, 1, 10_000)
        if not (isinstance(self.wide, bool | None) and isinstance(self.keep_totals, bool)):
            raise InputError("wide and keep_totals must be True or False.")
