"""Locking, flushing and replacing local files and folders, on Linux, macOS and Windows."""

import ctypes
import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fastcred.core.errors import FastcredError, first_line

from .access import copy_access

LOCK_ENDING = ".fastcred.lock"
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
PAUSES = (0.05, 0.1, 0.25, 0.6, 1.0) if sys.platform == "win32" else ()  # in seconds, between tries of a rename


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Wait for whoever else holds the lock of a folder or file. Yields False if it may not hold against all others.

    NFS passes a lock on to its server only for a file that is open for writing, so the lock has a file of its own.
    """
    path = path.resolve()
    lock_file = path / LOCK_ENDING if path.is_dir() else path.with_name(f".{path.name}{LOCK_ENDING}")
    with ExitStack() as stack:
        try:
            if sys.platform == "win32":
                from filelock import FileLock

                stack.enter_context(FileLock(lock_file))
            else:  # here filelock would leave its file behind
                with suppress(OSError):  # this holds on one host at least, where no lock file can be made
                    fcntl.flock(stack.enter_context(_opened(path)), fcntl.LOCK_EX)
                stack.enter_context(_holding(lock_file))
            alone = True
        except OSError:
            alone = False
        yield alone


if sys.platform != "win32":
    import fcntl

    @contextmanager
    def _holding(lock_file: Path) -> Iterator[None]:
        """Lock a file, and delete it afterwards. Those who were waiting on the deleted file start again."""
        while True:
            with ExitStack() as stack:
                handle = os.open(lock_file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
                stack.callback(os.close, handle)
                with suppress(OSError):  # whoever may write in the folder must be able to wait for the lock
                    os.fchmod(handle, 0o666)
                if _lock(handle, lock_file):
                    stack.callback(_delete_lock_file, lock_file)
                    yield
                    return

    def _lock(handle: int, lock_file: Path) -> bool:
        """Wait for the lock, and say whether the file still has its name."""
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
            with _opened(lock_file) as named:  # on NFS, stat may answer from a cache, but open asks the server
                return os.path.sameopenfile(handle, named)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                return False
            if error.errno in NO_LOCKS:  # so nobody holds the file
                _delete_lock_file(lock_file)
            raise

    def _delete_lock_file(lock_file: Path) -> None:
        with suppress(OSError):
            lock_file.unlink()


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    handle = os.open(path, os.O_RDONLY)
    try:
        yield handle
    finally:
        os.close(handle)


def flush(path: Path) -> None:
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    else:
        with suppress(OSError), _opened(path) as handle:  # not every system can flush a folder
            os.fsync(handle)


def move(source: Path, target: Path) -> None:
    """Rename a file or folder. On Windows a virus scanner holds new files for a moment, so it is tried again."""
    for pause in PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, and say whether the system could. Windows never can."""
    if sys.platform == "linux" and (swap := getattr(ctypes.CDLL(None), "renameat2", None)):
        here, flag = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
        return bool(swap(here, os.fsencode(one), here, os.fsencode(other), flag) == 0)
    if sys.platform == "darwin" and (swap := getattr(ctypes.CDLL(None), "renamex_np", None)):
        return bool(swap(os.fsencode(one), os.fsencode(other), 2) == 0)  # RENAME_SWAP
    return False


def cannot_write(path: object, error: BaseException) -> str:
    """The message for a file or folder that could not be written."""
    message = f"Cannot write {str(path)!r}: {first_line(error)}. What it held is unchanged."
    if isinstance(error, PermissionError):
        message += " If a file there is open in Excel or another program, close it and run again."
    return message


def check_not_in_use(path: Path) -> None:
    """Refuse a file that another program holds, as Excel does on Windows with any that it has open."""
    if sys.platform == "win32" and path.is_file():
        try:
            path.open("rb+").close()
        except OSError as error:
            raise FastcredError(cannot_write(path, error)) from error


def write_whole(path: Path, content: bytes) -> None:
    """One file, replaced in one step."""
    partial = path.with_name(f".{path.name}.fastcred-{secrets.token_hex(6)}")
    try:
        partial.write_bytes(content)
        flush(partial)
        copy_access(path, partial)
        move(partial, path)
        flush(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: Callable[[], bytes]) -> None:
    """Write a file that the user has named, whole, with its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content())
    except OSError as error:
        raise FastcredError(cannot_write(path, error)) from error
