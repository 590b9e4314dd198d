"""The files that a path stands for."""

import glob
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.ingest.parts import Input, naming_read_errors
from fastcred.ingest.source import Query, Source
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath, StorageOptions, is_url, locate
from fastcred.storage.stamps import check_same_as_earlier_in_run

from . import table_logs
from .kinds import KINDS, PACKED, kind_by_name, kind_in_folder, kind_of, unpacked

GIVEN_TWICE = "{} is given twice, so its rows would count twice. Name it once."
MARKERS = re.compile(  # what writers and desktops leave beside data
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|.*\.crc|.*_\$folder\$|\.(git)?keep|\.gitignore|"
    r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|~\$.*|\.~lock\..*#|.*\.fastcred\.lock"
)
HIDDEN, UNKNOWN_KIND = (
    "its name or its folder's starts with '.' or '_'",
    "not Parquet, CSV, Excel, Arrow or SAS by its name",
)
SAS_AMONG_OTHERS = "a SAS file among files of another kind"
_spools: weakref.WeakKeyDictionary[Source, dict[Path, Path]] = weakref.WeakKeyDictionary()


def paths_of(data: object, options: StorageOptions = None) -> list[AnyPath]:
    """The paths that the user wrote; none for a frame or a query."""
    items: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if any(isinstance(item, Source) for item in items):
        sources = (item if isinstance(item, Source) else Source(item) for item in items)
        return [path for source in sources for path in paths_of(source.path, source.storage_options)]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    if "" in items:
        raise InputError("The path to the data is empty. Name a file, a folder or a glob.")
    return [locate(item, options) for item in items]


def name_of_table(data: object) -> str:
    """How a result's settings record a table: by its paths or its query, if it has any."""
    own = data.path if isinstance(data, Source) else data
    return repr(own) if isinstance(own, Query) else " ".join(map(str, paths_of(data))) or "table"


def names_a_file(text: str) -> bool:
    return text == "-" or is_url(text) or Path(text).suffix.lower() in (*KINDS, *PACKED, ".txt")


@dataclass
class FileListing:
    """The files to read, those beside them that are not read and why, and the tables whose log is ignored."""

    inputs: list[Input] = field(default_factory=list)
    skipped: dict[AnyPath, str] = field(default_factory=dict)
    bypassed: dict[AnyPath, str] = field(default_factory=dict)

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
            if isinstance(path, Path) and (str(path) == "-" or path.is_fifo() or path.is_char_device()):
                listing.inputs.append(Input(source, str(path), _copy_of_pipe(source, path)))
            else:
                listing.inputs += _stamped(_expand(source, path, listing))
    if listing.skipped:
        named = {input.path.absolute() for input in listing.inputs}
        listing.skipped = {file: why for file, why in listing.skipped.items() if file.absolute() not in named}
    return listing


def _stamped(inputs: list[Input]) -> list[Input]:
    """Note the state of the files before any is read, so that all their rows are of one moment."""
    for input in inputs:
        input.take_stamp()
        check_same_as_earlier_in_run(input.path)
    return inputs


def check_given_once(inputs: Sequence[Input]) -> None:
    """Refuse a file, or a sheet, that two paths lead to."""
    seen, real_folder = set(), cache(os.path.realpath)
    for input in inputs:
        real = str(input.path)
        if isinstance(input.path, Path):
            folder, name = os.path.split(real)
            real = os.path.realpath(real) if input.path.is_symlink() else os.path.join(real_folder(folder), name)
        if (identity := (real, input.found.get("sheet"), input.found.get("data_set"))) in seen:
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


def _skip(path: AnyPath, reason: str, listing: FileListing) -> None:
    files = sorted(one for one in path.rglob("*") if not one.is_dir()) if path.is_dir() else [path]
    listing.skipped |= {file: reason for file in files if not MARKERS.fullmatch(file.name)}


def _entries(folder: AnyPath) -> list[tuple[str, bool]]:
    """The names in a folder, in order, and whether each is a folder."""
    found: Iterable[Any] = folder.iterdir() if isinstance(folder, ObjectPath) else os.scandir(folder)
    return sorted(((one.name, one.is_dir()) for one in found), key=lambda entry: os.path.normcase(entry[0]))


def _walk(source: Source, folder: AnyPath, listing: FileListing) -> Iterator[Input]:
    entries = _entries(folder)
    if kind := table_logs.kind_of_table(folder, [name for name, _ in entries]):
        files = table_logs.current_files(folder, kind, source)
        yield from (Input(source, str(file), file, logged=logged) for file, logged in files.items())
        return
    for name, is_folder in entries:
        entry = folder / name
        if _is_hidden(name):
            _skip(entry, HIDDEN, listing)
        elif is_folder:
            yield from _walk(source, entry, listing)
        elif not MARKERS.fullmatch(name) and kind_in_folder(entry):
            yield Input(source, str(entry), entry)
        else:
            _skip(entry, UNKNOWN_KIND, listing)


def _matches(path: AnyPath, listing: FileListing) -> list[AnyPath]:
    """The files that a glob matches. Hidden ones count only where the glob spells them out."""
    fixed, kept = next((i for i, part in enumerate(path.parts) if glob.has_magic(part)), len(path.parts)), []
    matches: list[Any]
    if isinstance(path, Path):
        matches = sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    else:
        pattern = "/".join(path.parts[fixed:])
        matches = sorted(set([path, *path.parents][-1 - fixed].glob(pattern))) if pattern else []
    if not matches:
        what = "file or folder" if isinstance(path, Path) else "object or prefix"
        raise InputError(f"No {what} matches {str(path)!r}.")
    for match in matches:
        hidden = [name for name in match.parts[fixed:] if _is_hidden(name) and name not in path.parts[fixed:]]
        if not (hidden or MARKERS.fullmatch(match.name)):
            kept.append(match)
        elif table_logs.DELTA_LOG not in hidden:
            _skip(match, HIDDEN, listing)
    return kept


def _expand(source: Source, path: AnyPath, listing: FileListing) -> list[Input]:
    path = path.load() if isinstance(path, ObjectPath) else path
    exists, found = path.exists(), dict[AnyPath, Input]()
    matches = [path] if exists else _matches(path, listing)
    for match in matches:
        for input in _walk(source, match, listing) if match.is_dir() else [Input(source, str(match), match)]:
            found.setdefault(input.path, input)
    listing.bypassed |= table_logs.tables_above(matches)
    if not found:
        raise InputError(
            f"There are no Parquet, CSV, Excel, Arrow or SAS files in {str(path)!r}. Name other files with a glob."
        )
    if source.version is not None and not all(input.logged for input in found.values()):
        raise InputError(
            f"version is for Delta tables, and {str(path)!r} is none. Name the table's folder, or leave it out."
        )
    if len(found) > 1 and not _one_ending(list(found)):
        sas = [file for file in found if kind_by_name(file) == "SAS" and file not in matches]
        for file in sas if len(sas) < len(found) else ():  # such as the originals of the exports beside them
            listing.skipped[found.pop(file).path] = SAS_AMONG_OTHERS
        _check_copies(path, list(found), exists)
    return list(found.values())


def _one_ending(files: Sequence[AnyPath]) -> bool:
    return len({os.path.splitext(file.name)[1] for file in files}) == 1 and files[0].suffix.lower() in KINDS


def _check_copies(path: AnyPath, files: Sequence[Any], folder: bool) -> None:
    kinds = {kind_by_name(file) or kind_of(file): file for file in files}
    stems = {unpacked(file).with_suffix("") if kind_by_name(file) else file: file for file in files}
    if len(kinds) > 1:
        both = " and ".join([kind for kind in dict.fromkeys(KINDS.values()) if kind in kinds][:2]) + " files"
    elif len(stems) < len(files):
        twin = min(set(files) - set(stems.values()))
        both = f"{twin.name!r} and {stems[unpacked(twin).with_suffix('')].name!r}"
    else:
        return
    pattern = f"*{files[0].suffix}"
    raise InputError(
        f"{str(path)!r} holds both {both}, which may be copies of each other. "
        f"Choose with a glob, such as {str(path / pattern if folder else path.with_name(pattern))!r}."
    )
