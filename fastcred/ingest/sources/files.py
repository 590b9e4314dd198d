"""The files that a path stands for, and the kind of each."""

import glob
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.ingest.parts import Input, naming_read_errors
from fastcred.ingest.source import Source

from . import table_logs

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

MARKERS = re.compile(  # what writers and desktops leave beside data
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|.*\.crc|.*_\$folder\$|\.(git)?keep|\.gitignore|"
    r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|~\$.*|\.~lock\..*#"
)
HIDDEN, UNKNOWN_KIND = "its name or its folder's starts with '.' or '_'", "not Parquet, CSV, Excel or Arrow by its name"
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


def name_of_table(data: object) -> str:
    """How a result's settings record a table: by its paths, if it has any."""
    return " ".join(map(str, paths_of(data))) or "table"


def names_a_file(text: str) -> bool:
    return text == "-" or Path(text).suffix.lower() in (*KINDS, *PACKED, *UNREAD, ".txt")


@dataclass
class FileListing:
    """The files to read, those beside them that are not read and why, and the tables whose log is ignored."""

    inputs: list[Input] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    bypassed: dict[Path, str] = field(default_factory=dict)

    def warn(self) -> None:
        for table, kind in self.bypassed.items():
            warn(table_logs.bypass_warning(table, kind))
        if self.skipped:
            warn(
                f"{len(self.skipped):,} of the files in the folder or glob are not read: "
                f"{quote_all(map(str, self.skipped), 5)}. If they are data, name them in a list with the rest, or give "
                "them the others' ending and no leading '.' or '_'. If not, move them away, or choose with a glob."
            )

    def skipped_records(self) -> list[dict[str, str]]:
        return [{"file": str(file.absolute()), "reason": reason} for file, reason in self.skipped.items()]


def list_files(sources: Iterable[Source]) -> FileListing:
    listing = FileListing()
    for source, path in ((one, path) for one in sources for path in paths_of(one)):
        with naming_read_errors(repr(str(path))):
            if str(path) == "-" or path.is_fifo() or path.is_char_device():
                listing.inputs.append(Input(source, str(path), _copy_of_pipe(source, path)))
            else:
                listing.inputs += _expand(source, path, listing)
    if listing.skipped:
        named = {input.path.absolute() for input in listing.inputs}
        listing.skipped = {file: why for file, why in listing.skipped.items() if file.absolute() not in named}
    return listing


def check_given_once(inputs: Sequence[Input]) -> None:
    """Refuse a file, or a sheet, that two paths lead to."""
    seen, real_folder = set(), cache(os.path.realpath)
    for input in inputs:
        folder, name = os.path.split(input.path)
        real = os.path.realpath(input.path) if input.path.is_symlink() else os.path.join(real_folder(folder), name)
        if (identity := (real, input.found.get("sheet"))) in seen:
            raise InputError(GIVEN_TWICE.format(input.name))
        seen.add(identity)


def _copy_of_pipe(source: Source, pipe: Path) -> Path:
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


def _is_hidden(name: str) -> bool:
    """Hidden files, and working ones such as _temporary. A partition may start with anything."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _skip(path: Path, reason: str, listing: FileListing) -> None:
    files = sorted(one for one in path.rglob("*") if not one.is_dir()) if path.is_dir() else [path]
    listing.skipped |= {file: reason for file in files if not MARKERS.fullmatch(file.name)}


def _walk(source: Source, folder: Path, listing: FileListing) -> Iterator[Input]:
    if kind := table_logs.kind_of_table(folder):
        files = table_logs.current_files(folder, kind)
        yield from (Input(source, str(file), file, logged=logged) for file, logged in files.items())
        return
    for found in sorted(os.scandir(folder), key=lambda one: os.path.normcase(one.name)):
        entry = folder / found.name
        if _is_hidden(found.name):
            _skip(entry, HIDDEN, listing)
        elif found.is_dir():
            yield from _walk(source, entry, listing)
        elif not MARKERS.fullmatch(found.name) and _kind_in_folder(entry):
            yield Input(source, str(entry), entry)
        else:
            _skip(entry, UNKNOWN_KIND, listing)


def _matches(path: Path, listing: FileListing) -> list[Path]:
    """The files that a glob matches. Hidden ones count only where the glob spells them out."""
    matches = sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    if not matches:
        raise InputError(f"No file or folder matches {str(path)!r}.")
    fixed, kept = next((i for i, part in enumerate(path.parts) if glob.has_magic(part)), 0), []
    for match in matches:
        hidden = [name for name in match.parts[fixed:] if _is_hidden(name) and name not in path.parts[fixed:]]
        if not (hidden or MARKERS.fullmatch(match.name)):
            kept.append(match)
        elif table_logs.DELTA_LOG not in hidden:
            _skip(match, HIDDEN, listing)
    return kept


def _expand(source: Source, path: Path, listing: FileListing) -> list[Input]:
    exists, found = path.exists(), dict[Path, Input]()
    matches = [path] if exists else _matches(path, listing)
    for match in matches:
        for input in _walk(source, match, listing) if match.is_dir() else [Input(source, str(match), match)]:
            found.setdefault(input.path, input)
    listing.bypassed |= table_logs.tables_above(matches)
    if not found:
        raise InputError(
            f"There are no Parquet, CSV, Excel or Arrow files in {str(path)!r}. Name other files with a glob."
        )
    if len(found) > 1:
        _check_copies(path, list(found), exists)
    return list(found.values())


def _check_copies(path: Path, files: Sequence[Path], folder: bool) -> None:
    if len({os.path.splitext(file)[1] for file in files}) == 1 and files[0].suffix.lower() in KINDS:
        return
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
    if (suffix := file.suffix.lower()) not in PACKED:
        return KINDS.get(suffix)
    return "CSV" if KINDS.get(_unpacked(file).suffix.lower()) == "CSV" else None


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
    """A file's format, by its first bytes or else its name. Some systems export text under the name .xls."""
    suffix = file.suffix.lower()
    if suffix in UNREAD:
        raise InputError(f"{str(file)!r} is a kind of workbook that fastcred does not read. Save it as xlsx or CSV.")
    return _kind_by_mark(file) or ("CSV" if suffix == ".xls" else KINDS.get(suffix, "CSV"))
