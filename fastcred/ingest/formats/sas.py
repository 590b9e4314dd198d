"""SAS data sets and transport files, read in runs of rows by ReadStat."""

import codecs
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import InputError, first_line, quote_all, suggest
from fastcred.core.extras import import_extra
from fastcred.ingest.cleaning.header import count_matches, needed_columns, resolve_names
from fastcred.ingest.keys.spelling import composed
from fastcred.ingest.parts import Input, Part, WantedColumns
from fastcred.storage.paths import local_copy, size_of

from .columnar import checked_part
from .sas_transport import RECORD_BYTES, DataSet, extracted, list_data_sets

TRANSPORT_MARK = b"HEADER RECORD*******LIB"
DESCRIPTION_BYTES = RECORD_BYTES << 17  # enough for the names and labels of as many columns as SAS allows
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
# Where iconv, which ReadStat uses, does not know an encoding by Python's name for it.
ICONV_NAMES = {
    "utf-8-sig": "UTF-8",
    "mac-roman": "MACINTOSH",
    "mac-latin2": "MAC-CENTRALEUROPE",
    "mac-iceland": "MAC-IS",
}


def _iconv_name(encoding: str | None) -> str | None:
    """Python takes many spellings of an encoding, such as 'latin-1', that ReadStat refuses."""
    if encoding is None:
        return None
    python_name = codecs.lookup(encoding).name.replace("_", "-")
    if python_name in ICONV_NAMES:
        return ICONV_NAMES[python_name]
    return re.sub("^iso(?=8859|2022)", "iso-", python_name).upper()


class _Reader:
    """A transport file does not say how its text is encoded, so that is tried as UTF-8 first, as for CSV."""

    def __init__(self, input: Input) -> None:
        self._input, self._library = input, import_extra("pyreadstat", "sas", f"Reading the SAS file {input.name}")
        with input.path.open("rb") as file:
            self.transport = file.read(len(TRANSPORT_MARK)) == TRANSPORT_MARK
        if self.transport and size_of(input.path) % RECORD_BYTES:
            raise InputError(f"{input.name} is cut short. Copy or export it again.")
        self._encoding = _iconv_name(input.source.encoding)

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

    def describe(self, data_set: DataSet | None) -> Any:
        """The names and types of the columns: of one of several data sets, or else of the file's only one."""
        if data_set is None:
            with self._input.path.open("rb") as file:
                return self.read(file, metadataonly=True)[1]
        with extracted(self._input.path, data_set, DESCRIPTION_BYTES) as path:
            return self.read(path, metadataonly=True)[1]

    def local_file(self, data_set: DataSet | None) -> AbstractContextManager[Path]:
        if data_set is None:
            return local_copy(self._input.path)
        return extracted(self._input.path, data_set)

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


def _choose_data_set(reader: _Reader, input: Input, wanted: WantedColumns) -> DataSet | None:
    """Of several data sets in a transport file, the one that is named or has the columns. None if there is only one."""
    data_sets = list_data_sets(input.path) if reader.transport else []
    if len(data_sets) < 2:
        return None
    if input.source.sheet is not None:
        return _named_data_set(data_sets, str(input.source.sheet), input)
    fitting = []
    for data_set in data_sets:
        # More than half of the names is enough, so that one misspelling does not rule a data set out.
        if 2 * count_matches(reader.describe(data_set).column_names, wanted) > len(wanted.required):
            fitting.append(data_set)
    if len(fitting) != 1:
        names = quote_all(data_set.name for data_set in data_sets)
        raise InputError(f"{input.name} has the data sets {names}. Choose one with sheet, by its name or its number.")
    return fitting[0]


def _named_data_set(data_sets: list[DataSet], choice: str, input: Input) -> DataSet:
    for data_set in data_sets:
        if data_set.name.casefold() == choice.casefold():
            return data_set
    if choice.isdecimal() and 1 <= int(choice) <= len(data_sets):
        return data_sets[int(choice) - 1]
    names = [data_set.name for data_set in data_sets]
    raise InputError(f"There is no data set {choice!r} in {input.name}. {suggest(choice, names)}")


def open_sas(input: Input, wanted: WantedColumns) -> Part:
    """Open a SAS file. SAS has no integers, so numbers that are labels are passed on as a CSV file would have them."""
    reader = _Reader(input)
    data_set = _choose_data_set(reader, input, wanted)
    stored_bytes = size_of(input.path)
    if data_set is not None:
        input.found["data_set"] = data_set.name
        stored_bytes = data_set.stop - data_set.start
    meta = reader.describe(data_set)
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
        with reader.local_file(data_set) as path:
            for start in count(0, run):
                yield (frame := frame_of(reader.read(path, usecols=stored, row_offset=start, row_limit=run)[0]))
                if frame.height < run or start + run == meta.number_rows:
                    return

    expected = meta.number_rows or stored_bytes // max(sum(meta.variable_storage_width.values()), 1)
    return checked_part(Part(input, frame_of({}).schema, chunks, lambda: expected, frozenset(labels)), wanted)
