"""The format of a file, by its name and its first bytes."""

import zipfile
from typing import Literal

from fastcred.core.errors import InputError
from fastcred.ingest.formats.sas import DATA_SET_MARK, TRANSPORT_MARK
from fastcred.storage.paths import AnyPath

Kind = Literal["Parquet", "CSV", "Excel", "Arrow", "SAS"]

KINDS: dict[str, Kind] = {
    **dict.fromkeys([".parquet", ".pq", ".parq"], "Parquet"),
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "CSV"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], "Excel"),
    **dict.fromkeys([".arrow", ".arrows", ".feather", ".ipc"], "Arrow"),
    **dict.fromkeys([".sas7bdat", ".xpt"], "SAS"),
}
PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")
MARKS: dict[bytes, Kind] = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"\xff\xff\xff\xff": "Arrow",
    b"\xd0\xcf\x11\xe0": "Excel",
    DATA_SET_MARK: "SAS",
    TRANSPORT_MARK: "SAS",
}
WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


def unpacked(file: AnyPath) -> AnyPath:
    return file.with_suffix("") if file.suffix.lower() in PACKED else file


def kind_by_name(file: AnyPath) -> Kind | None:
    if (suffix := file.suffix.lower()) not in PACKED:
        return KINDS.get(suffix)
    return "CSV" if KINDS.get(unpacked(file).suffix.lower()) == "CSV" else None


def _kind_by_mark(file: AnyPath) -> Kind | None:
    with file.open("rb") as handle:
        start = handle.read(32)
        if start.startswith(b"PK\3\4") and zipfile.is_zipfile(handle):
            with zipfile.ZipFile(handle) as archive:
                return "Excel" if WORKBOOK_MEMBERS.intersection(archive.namelist()) else None
    return next((kind for mark, kind in MARKS.items() if start.startswith(mark)), None)


def kind_in_folder(file: AnyPath) -> Kind | None:
    if kind := kind_by_name(file):
        return kind
    if _kind_by_mark(file) == "Parquet":  # Hive and Athena write it without a suffix
        return "Parquet"
    if any(suffix in PACKED or KINDS.get(suffix, "SAS") != "SAS" for suffix in map(str.lower, file.suffixes)):
        raise InputError(f"{str(file)!r} looks like data, but not of a kind that a folder is read for. Move it away.")
    return None


def kind_of(file: AnyPath) -> Kind:
    """A file's format, by its first bytes or else its name. Some systems export text under the name .xls."""
    suffix = file.suffix.lower()
    return _kind_by_mark(file) or ("CSV" if suffix == ".xls" else KINDS.get(suffix, "CSV"))
