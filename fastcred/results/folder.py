"""Replacing a result folder in one step, without touching files that are not ours.

The new result is written beside the folder and swapped in. Ours are the files that a folder's run.json
lists, and nothing else is ever deleted: other files move on into the new folder.
"""

import ctypes
import os
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError
from fastcred.storage.manifest import MANIFEST, read_manifest
from fastcred.storage.paths import AnyPath

REPORT = "report.html"
REPORT_MARK = b'<meta name="generator" content="fastcred'


def _listed_files(folder: Path) -> set[str]:
    tables = (read_manifest(folder) or {}).get("tables", {})
    return {MANIFEST, *(entry["file"] for entry in tables.values()), *[REPORT] * is_report(folder / REPORT)}


def is_report(path: Path) -> bool:
    """Whether fastcred wrote this report. A report goes with its result, so that none outlives its figures."""
    with suppress(OSError), path.open("rb") as file:
        return REPORT_MARK in file.read(500)
    return False


def _other_files(folder: Path) -> list[str]:
    return sorted(set(os.listdir(folder)) - _listed_files(folder)) if folder.exists() else []


def check_apart(name: str, target: AnyPath, inputs: Sequence[Any]) -> None:
    """Refuse an output folder that holds an input, or would be read as one. All are local, or all in one bucket."""
    for source in inputs:
        if source.is_relative_to(target) or target.is_relative_to(source):
            raise InputError(f"The output folder {name} overlaps the input {str(source)!r}. Choose one apart from it.")
        if not source.exists() and _would_match(source, target):
            raise InputError(f"The output folder {name} would be read by the glob {str(source)!r}. Choose another.")


def check_folder(folder: Path, inputs: Sequence[AnyPath]) -> Path:
    """The folder's real path, if a result may go there."""
    name, target = repr(str(folder)), folder.expanduser().resolve()
    check_apart(name, target, [path.resolve() for path in inputs if isinstance(path, Path)])
    if not target.exists():
        return target
    if not target.is_dir():
        raise InputError(f"{name} is a file. Name a folder for the result.")
    if Path.cwd().is_relative_to(target) or os.path.ismount(target):
        raise InputError(f"{name} is a mount point or holds the working directory. Name a new folder inside it.")
    if read_manifest(target) is None and any(target.iterdir()):
        raise InputError(f"{name} holds files, and is not a fastcred result. Name a new or empty folder.")
    return target


def _would_match(pattern: AnyPath, folder: AnyPath) -> bool:
    """Whether a glob reaches into a folder."""
    for wanted, name in zip(pattern.parts, folder.parts, strict=False):
        if wanted == "**" or not fnmatch(name, wanted):
            return wanted == "**"
    return len(pattern.parts) <= len(folder.parts) + 1


@contextmanager
def replacing(folder: Path, manifest: str) -> Iterator[Path]:
    """Yields a folder to write the tables in, which takes the place of `folder` if all goes well."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{folder.name}.fastcred-"
    staging = folder.with_name(prefix + secrets.token_hex(6))
    with locked(folder.parent) as alone:
        if alone:  # so whatever is left over is a killed run's
            for leftover in sorted(folder.parent.iterdir(), key=lambda path: path.suffix != ".old"):
                if leftover.name.startswith(prefix):
                    _clear_leftover(leftover, folder)
        staging.mkdir()
        try:
            (staging / MANIFEST).write_text(manifest, encoding="utf-8")  # first, so that it names any debris
            if clash := _listed_files(staging).intersection(_other_files(folder)):
                raise InputError(
                    f"{str(folder / min(clash))!r} is no result file, and would be overwritten. Move it away."
                )
            yield staging
            if (staging / REPORT).exists() and REPORT in _other_files(folder):
                raise InputError(f"{str(folder / REPORT)!r} is no result file, and would be overwritten. Move it away.")
            for path in (*staging.iterdir(), staging):
                flush(path)
            _swap(staging, folder)
            flush(folder.parent)
        finally:
            for leftover in (staging.with_name(staging.name + ".old"), staging):
                _clear_leftover(leftover, folder)


def _swap(staging: Path, folder: Path) -> None:
    if folder.exists():
        staging.chmod(folder.stat().st_mode)
        if _rename_exchange(staging, folder):
            return
        folder.rename(staging.with_name(staging.name + ".old"))
    staging.rename(folder)


def _rename_exchange(one: Path, other: Path) -> bool:
    """Swap two folders atomically, where Linux and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return rename is not None and rename(here, os.fsencode(one), here, os.fsencode(other), exchange) == 0


def _clear_leftover(leftover: Path, folder: Path) -> None:
    """Clear away a superseded or unfinished result. What cannot be cleared now waits for the next write."""
    with suppress(OSError):
        if leftover.suffix == ".old" and not folder.exists():
            leftover.rename(folder)  # stopped between the two renames
            return
        for name in _other_files(leftover):
            if os.path.lexists(folder / name):
                return
            (leftover / name).rename(folder / name)
        for name in sorted(_listed_files(leftover).intersection(os.listdir(leftover)), key=MANIFEST.__eq__):
            (leftover / name).unlink()
        leftover.rmdir()


def flush(path: Path) -> None:
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    else:
        with suppress(OSError), _opened(path) as handle:  # not every system can flush a folder
            os.fsync(handle)


def write_whole(path: Path, content: bytes) -> None:
    """One file, replaced in one step."""
    partial = path.with_name(f".{path.name}.fastcred-{secrets.token_hex(6)}")
    try:
        partial.write_bytes(content)
        flush(partial)
        partial.replace(path)
        flush(path.parent)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    handle = os.open(folder, os.O_RDONLY)
    try:
        yield handle
    finally:
        os.close(handle)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for other writers in this folder. Yields False where the system has no such lock."""
    with ExitStack() as stack:
        try:
            import fcntl

            fcntl.flock(stack.enter_context(_opened(folder)), fcntl.LOCK_EX)
            alone = True
        except (ImportError, OSError):
            alone = False
        yield alone
