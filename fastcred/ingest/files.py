"""The files that a path stands for, and the kind of each."""

import glob
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..source import Source
from .parts import Input, reading

Kind = Literal["Parquet", "CSV", "Excel", "Arrow"]

KINDS: dict[str, Kind] = {
    **dict.fromkeys([".parquet", ".pq", ".parq"], "Parquet"),
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "CSV"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xls"], "Excel"),
    **dict.fromkeys([".arrow", ".arrows", ".feather", ".ipc"], "Arrow"),
}
GIVEN_TWICE = "{} is given twice, so its rows would count twice. Name it once."
PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")
UNREAD = (".xlsb", ".ods")
MARKS: dict[bytes, Kind] = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"\xff\xff\xff\xff": "Arrow",
    b"\xd0\xcf\x11\xe0": "Excel",
}

_spools: weakref.WeakKeyDictionary[Source, dict[Path, Path]] = weakref.WeakKeyDictionary()


def paths_of(data: object) -> list[Path]:
    """The paths that the user wrote; none for a frame."""
    items: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if any(isinstance(item, Source) for item in items):
        return [path for item in items for path in paths_of(item.path if isinstance(item, Source) else item)]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    if "" in items:
        raise InputError("The path to the data is empty. Name a file, a folder or a glob.")
    return [Path(item).expanduser() for item in items]


def names_a_file(text: str) -> bool:
    return text == "-" or Path(text).suffix.lower() in (*KINDS, *PACKED, *UNREAD, ".txt")


def inputs_of(source: Source) -> Iterator[Input]:
    for path in paths_of(source):
        with reading(repr(str(path))):
            piped = str(path) == "-" or path.is_fifo() or path.is_char_device()
            files = {path: _spooled(source, path)} if piped else {file: file for file in _expand(path)}
        yield from (Input(source, str(name), file) for name, file in files.items())


def _spooled(source: Source, pipe: Path) -> Path:
    """A pipe can be read only once, so it goes into a temporary file that lasts as long as the source."""
    own = _spools.setdefault(source, {})
    if pipe not in own:
        handle, name = tempfile.mkstemp(prefix="fastcred-")
        weakref.finalize(source, Path(name).unlink, missing_ok=True)
        with open(handle, "wb") as copy:
            if str(pipe) == "-":
                shutil.copyfileobj(sys.stdin.buffer, copy)
            else:
                with pipe.open("rb") as file:
                    shutil.copyfileobj(file, copy)
        own[pipe] = Path(name)
    return own[pipe]


def _passed_over(name: str) -> bool:
    """Hidden files, and markers such as _SUCCESS or _temporary. A partition may start with anything."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _walk(folder: Path) -> Iterator[Path]:
    for entry in sorted(entry for entry in folder.iterdir() if not _passed_over(entry.name)):
        if entry.is_dir():
            yield from _walk(entry)
        elif _kind_in_folder(entry):
            yield entry


def _expand(path: Path) -> list[Path]:
    name, exists = repr(str(path)), path.exists()
    matches = [path] if exists else sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    if not matches:
        raise InputError(f"No file or folder matches {name}.")
    if not exists:
        fixed = next((i for i, part in enumerate(path.parts) if glob.has_magic(part)), 0)
        named = path.parts[fixed:]
        matches = [one for one in matches if not any(_passed_over(x) and x not in named for x in one.parts[fixed:])]
    files = list(dict.fromkeys(file for match in matches for file in (_walk(match) if match.is_dir() else [match])))
    if not files:
        raise InputError(f"There are no Parquet, CSV, Excel or Arrow files in {name}. Name other files with a glob.")
    if len(files) > 1:
        _check_copies(path, files, exists)
    return files


def _check_copies(path: Path, files: Sequence[Path], folder: bool) -> None:
    kinds = {_kind_by_name(file) or kind_of(file): file for file in files}
    stems = {_unpacked(file).with_suffix("") if _kind_by_name(file) else file: file for file in files}
    if len(kinds) > 1:
        both = " and ".join([kind for kind in dict.fromkeys(KINDS.values()) if kind in kinds][:2]) + " files"
    elif len(stems) < len(files):
        twin = min(set(files) - set(stems.values()))
        both = f"{twin.name!r} and {stems[_unpacked(twin).with_suffix('')].name!r}"
    else:
        return
    pattern = f"*{files[0].suffix}"
    raise InputError(
        f"{str(path)!r} holds both {both}, which may be copies of each other. "
        f"Choose with a glob, such as {str(path / pattern if folder else path.with_name(pattern))!r}."
    )


def _unpacked(file: Path) -> Path:
    return file.with_suffix("") if file.suffix.lower() in PACKED else file


def _kind_by_name(file: Path) -> Kind | None:
    kind = KINDS.get(_unpacked(file).suffix.lower())
    return kind if kind == "CSV" or file == _unpacked(file) else None


def _kind_by_mark(file: Path) -> Kind | None:
    with file.open("rb") as handle:
        start = handle.read(8)
    if start.startswith(b"PK\3\4") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            return "Excel" if "xl/workbook.xml" in archive.namelist() else None
    return next((kind for mark, kind in MARKS.items() if start.startswith(mark)), None)


def _kind_in_folder(file: Path) -> Kind | None:
    if kind := _kind_by_name(file):
        return kind
    if _kind_by_mark(file) == "Parquet":  # Hive and Athena write it without a suffix
        return "Parquet"
    if {suffix.lower() for suffix in file.suffixes} & {*KINDS, *UNREAD, *PACKED}:
        raise InputError(f"{str(file)!r} looks like data, but not of a kind that a folder is read for. Move it away.")
    return None


def kind_of(file: Path) -> Kind:
    """By its first bytes, and else by its name. Some systems export text under the name .xls."""
    suffix = file.suffix.lower()
    if suffix in UNREAD:
        raise InputError(f"{str(file)!r} is a kind of workbook that fastcred does not read. Save it as xlsx or CSV.")
    return _kind_by_mark(file) or ("CSV" if suffix == ".xls" else KINDS.get(suffix, "CSV"))
