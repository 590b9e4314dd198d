"""Replacing a result folder in one step, without touching files that are not ours.

The new result is written beside the folder and swapped in. Ours are the files that a folder's run.json
lists, and nothing else is ever deleted: other files move on into the new folder.
"""

import hashlib
import os
import secrets
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError, warn
from fastcred.storage.access import copy_access
from fastcred.storage.disk import exchange, flush, locked, move
from fastcred.storage.manifest import MANIFEST, read_manifest
from fastcred.storage.paths import AnyPath

REPORT = "report.html"
REPORT_MARK = b'<meta name="generator" content="fastcred'
ABANDONED_AFTER = 24 * 3600  # seconds without a change, for an unfinished result of another host


def listed_files(folder: Path) -> set[str]:
    tables = (read_manifest(folder) or {}).get("tables", {})
    return {MANIFEST, *(entry["file"] for entry in tables.values()), *[REPORT] * is_report(folder / REPORT)}


def is_report(path: Path) -> bool:
    """Whether fastcred wrote this report. A report goes with its result, so that none outlives its figures."""
    with suppress(OSError), path.open("rb") as file:
        return REPORT_MARK in file.read(500)
    return False


def _other_files(folder: Path) -> list[str]:
    return sorted(set(os.listdir(folder)) - listed_files(folder)) if folder.exists() else []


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
    staging = folder.with_name(f"{_prefix(folder)}{secrets.token_hex(6)}@{_host_mark()}")
    with _writing_beside(folder):
        staging.mkdir()
        try:
            copy_access(folder, staging, unfinished=True)  # now, so that the tables inherit what the old ones did
            (staging / MANIFEST).write_text(manifest, encoding="utf-8")  # first, so that it names any debris
            if clash := listed_files(staging).intersection(_other_files(folder)):
                raise InputError(
                    f"{str(folder / min(clash))!r} is no result file, and would be overwritten. Move it away."
                )
            yield staging
            if (staging / REPORT).exists() and REPORT in _other_files(folder):
                raise InputError(f"{str(folder / REPORT)!r} is no result file, and would be overwritten. Move it away.")
            for path in (*staging.iterdir(), staging):
                flush(path)
            _keep_access(folder, staging)
            _swap(staging, folder)
            flush(folder.parent)
        finally:
            for leftover in (staging.with_name(staging.name + ".old"), staging):
                _clear_leftover(leftover, folder)


def _prefix(folder: Path) -> str:
    return f".{folder.name}.fastcred-"


def _host_mark() -> str:
    return hashlib.sha256(socket.gethostname().encode(errors="replace")).hexdigest()[:8]


def _leftovers(folder: Path) -> list[Path]:
    """The hidden folders of writes that have not ended, those with the old result first."""
    leftovers = []
    with suppress(PermissionError):  # a folder can be open for writing, but not for listing
        leftovers = [path for path in folder.parent.iterdir() if path.name.startswith(_prefix(folder))]
    return sorted(leftovers, key=lambda path: path.suffix != ".old")


@contextmanager
def _writing_beside(folder: Path) -> Iterator[None]:
    with locked(folder.parent) as alone:
        for leftover in _leftovers(folder):
            if alone and not _may_be_in_use(leftover):
                _clear_leftover(leftover, folder)
        yield


def _may_be_in_use(leftover: Path) -> bool:
    """With the lock held, a leftover is a killed run's. But a share can be mounted so that locks stay on each host."""
    _, has_mark, host = leftover.name.rpartition(".fastcred-")[2].partition("@")
    if leftover.suffix == ".old" or not has_mark or host == _host_mark():
        return False
    try:
        if any(name != REPORT and not name.startswith(".") for name in _other_files(leftover)):
            return False  # the user's files are only in a result that has been replaced
        last_change = max(path.lstat().st_mtime for path in (leftover, *leftover.iterdir()))
    except OSError:
        return True
    return time.time() - last_change < ABANDONED_AFTER


def _keep_access(folder: Path, staging: Path) -> None:
    for path in staging.iterdir():
        if path.stat().st_nlink == 1:  # a linked file is also part of another result
            copy_access(folder / path.name, path)
    if not copy_access(folder, staging):
        warn(
            f"{str(folder)!r} loses its group, because the user who writes it is not a member. Add the user to that "
            "group, and give the folder to the group again."
        )


def recover(folder: AnyPath) -> None:
    """Where a swap takes two renames, wait for one that is under way, or undo one that was killed between them."""
    with suppress(OSError):
        if not isinstance(folder, Path) or folder.exists():
            return
        real = folder.resolve()
        if any(path.suffix == ".old" for path in _leftovers(real)):
            with _writing_beside(real):
                pass


def _swap(staging: Path, folder: Path) -> None:
    if folder.exists():
        if exchange(staging, folder):
            return
        move(folder, staging.with_name(staging.name + ".old"))
    move(staging, folder)


def _clear_leftover(leftover: Path, folder: Path) -> None:
    """Clear away a superseded or unfinished result. What cannot be cleared now waits for the next write."""
    with suppress(OSError):
        if leftover.suffix == ".old" and not folder.exists():
            move(leftover, folder)  # stopped between the two renames
            return
        for name in _other_files(leftover):
            if os.path.lexists(folder / name):
                return
            (leftover / name).rename(folder / name)
        for name in sorted(listed_files(leftover).intersection(os.listdir(leftover)), key=MANIFEST.__eq__):
            (leftover / name).unlink()
        leftover.rmdir()
