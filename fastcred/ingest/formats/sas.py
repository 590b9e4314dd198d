"""SAS data sets and transport files, read in runs of rows by ReadStat."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import polars as pl

from fastcred.core.errors import InputError, first_line
from fastcred.core.extras import import_extra
from fastcred.ingest.cleaning.header import needed_columns, resolve_names
from fastcred.ingest.keys.spelling import composed
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.storage.paths import local_copy, size_of

from .columnar import checked_part

TRANSPORT_MARK, TRANSPORT_RECORD = b"HEADER RECORD*******LIB", 80
DATA_SET_MARK = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800")
RUN_CELLS, TRANSPORT_RUN_CELLS = 1 << 21, 1 << 23  # ReadStat finds a row of a transport file by reading up to it
AS_STORED = {"output_format": "dict", "disable_datetime_conversion": True}
DAYS_BEFORE_1970, DAY = 3653, 86_400  # SAS counts from 1960
DATE_FORMATS = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|[BE]8601DA|IS8601DA|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|"
    r"QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|MINGUO|NENGO|NLDATE\w*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|WDX|WKX)"
)
DATETIME_FORMATS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|([BE]|IS)8601D[NTXZ]|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|[A-Z]{3}DFDT"
)


class _Reader:
    """A transport file does not say how its text is encoded, so that is tried as UTF-8 first, as for CSV."""

    def __init__(self, input: Input) -> None:
        self._input, self._library = input, import_extra("pyreadstat", "sas", f"Reading the SAS file {input.name}")
        with input.path.open("rb") as file:
            self.transport = file.read(len(TRANSPORT_MARK)) == TRANSPORT_MARK
        if self.transport and size_of(input.path) % TRANSPORT_RECORD:
            raise InputError(f"{input.name} is cut short. Copy or export it again.")
        self._encoding = input.source.encoding

    def read(self, file: Any, **settings: Any) -> tuple[dict[str, Any], Any]:
        """Columns and their description. Dates stay numbers, and every kind of missing value is None."""
        read = self._library.read_xport if self.transport else self._library.read_sas7bdat
        with self._naming_errors():
            try:
                columns, meta = read(file, encoding=self._encoding, **AS_STORED, **settings)
                return columns, meta
            except UnicodeError:
                if self._encoding or not self.transport:
                    raise
        self._encoding = self._input.found["encoding"] = "cp1252"
        self._input.warn(
            f"{self._input.name} is not UTF-8, and is read as Windows-1252. If its text is garbled, set encoding: "
            "'cp1250' for Central European text, 'cp1251' for Cyrillic."
        )
        if hasattr(file, "seek"):
            file.seek(0)
        return self.read(file, **settings)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (self._library.ReadstatError, self._library.PyreadstatError, UnicodeError) as error:
            garbled = isinstance(error, UnicodeError) or "encoding" in str(error) or "character" in str(error)
            remedy = (
                "Set encoding to that of its text"
                if garbled
                else "If it is damaged or cut short, copy or export it again"
            )
            raise InputError(f"Cannot read {self._input.name}: {first_line(error).rstrip('.')}. {remedy}.") from error


def _typed(name: str, values: list[Any], text: bool, format: str | None) -> pl.Series:
    """A column by its SAS format. Blank text is missing, and a time of day is dropped from a date."""
    if text:
        return composed(pl.Series(name, values, pl.String)).replace("", None)
    numbers, format = (
        pl.Series(name, values, pl.Float64, nan_to_null=True),
        re.sub(r"[\d.]*$", "", format or "").upper(),
    )
    if DATETIME_FORMATS.fullmatch(format):
        return ((numbers - DAYS_BEFORE_1970 * DAY) * 1e6).round().cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
    if DATE_FORMATS.fullmatch(format):
        return (numbers.floor() - DAYS_BEFORE_1970).cast(pl.Int32, strict=False).cast(pl.Date)
    return numbers


def open_sas(input: Input, wanted: WantedColumns) -> Part:
    """Open a SAS file. SAS has no integers, so numbers that are labels are passed on as a CSV file would have them."""
    reader = _Reader(input)
    with input.path.open("rb") as file:
        meta = reader.read(file, metadataonly=True)[1]
    stored = needed_columns(meta.column_names, wanted)
    names = dict(zip(stored, resolve_names(stored, wanted, input.name), strict=True))
    run = max((TRANSPORT_RUN_CELLS if reader.transport else RUN_CELLS) // max(len(stored), 1), 1)

    def column(own: str, values: list[Any]) -> pl.Series:
        return _typed(
            names[own], values, meta.readstat_variable_types[own] == "string", meta.original_variable_types[own]
        )

    labels = {names[own] for own in stored if column(own, []).dtype == pl.Float64} & set(wanted.keys) - set(
        wanted.numbers
    )

    def frame_of(columns: dict[str, Any]) -> pl.DataFrame:
        typed = (column(own, columns.get(own, [])) for own in stored)
        return pl.DataFrame(
            [one.cast(pl.String).str.strip_suffix(".0") if one.name in labels else one for one in typed]
        )

    def chunks() -> Iterator[pl.DataFrame]:
        with local_copy(input.path) as path:
            for start in count(0, run):
                yield (frame := frame_of(reader.read(path, usecols=stored, row_offset=start, row_limit=run)[0]))
                if frame.height < run or start + run == meta.number_rows:
                    return

    expected = meta.number_rows or size_of(input.path) // max(sum(meta.variable_storage_width.values()), 1)
    return checked_part(Part(input, frame_of({}).schema, chunks, lambda: expected, frozenset(labels)), wanted)
