"""Noticing that a file was replaced during a run, which would mix its old rows with its new ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .buckets import changed
from .objects import ObjectPath
from .paths import AnyPath

Stamp = tuple[object, ...]
_stamps_of_run: ContextVar[dict[str, Stamp | None] | None] = ContextVar("stamps_of_run", default=None)


def stamp_of(path: AnyPath) -> Stamp | None:
    """What changes whenever a file is written, or None if there is no such file. An object's is that of its listing."""
    try:
        if isinstance(path, ObjectPath):
            return path.stored.size, path.stored.etag
        status = path.stat()
    except OSError:  # reading the file will say what is wrong
        return None
    # A copy can keep the size and the time of modification, but not the time of the last change of status.
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def files_must_not_change() -> Iterator[None]:
    """Within this block, a file that several steps open must be the same file for all of them."""
    token = _stamps_of_run.set({})
    try:
        yield
    finally:
        _stamps_of_run.reset(token)


def check_same_as_earlier_in_run(path: AnyPath) -> None:
    earlier_stamps = _stamps_of_run.get()
    if earlier_stamps is None:
        return
    stamp = stamp_of(path)
    if earlier_stamps.setdefault(str(path.absolute()), stamp) != stamp:
        raise changed(repr(str(path)))
