"""An object or a prefix in a bucket, with as much of `pathlib.Path` as finding and reading files needs."""

import io
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import IO, Any

from fastcred.core.errors import InputError

from .buckets import Bucket, StoredObject, changed

FIRST_BLOCK, LARGEST_BLOCK = 1 << 16, 1 << 24


@dataclass(frozen=True, order=True)
class ObjectPath:
    """A key in a bucket. What lies under it is known once `load` has listed it, or a prefix above it."""

    url: str
    parts: tuple[str, ...]
    bucket: Bucket = field(compare=False, repr=False)
    listed: bool = field(default=False, compare=False, repr=False)

    def __str__(self) -> str:
        return self.bucket.name_of(self.key)

    def __truediv__(self, names: str) -> "ObjectPath":
        return ObjectPath(self.url, (*self.parts, *filter(None, names.split("/"))), self.bucket, self.listed)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets this object's ETag, and not the whole listing."""
        stored = self.bucket.objects.get(self.key)
        return _restored, (self.url, self.parts, self.bucket.given, stored, self.bucket.irregular_keys.get(self.key))

    @property
    def key(self) -> str:
        return "/".join(self.parts)

    @property
    def has_irregular_key(self) -> bool:
        """Whether only `open` can read this object, and Polars cannot."""
        return self.key in self.bucket.irregular_keys

    @property
    def name(self) -> str:
        return self.parts[-1] if self.parts else ""

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def suffixes(self) -> list[str]:
        return PurePosixPath(self.name).suffixes

    @property
    def parent(self) -> "ObjectPath":
        return ObjectPath(self.url, self.parts[:-1], self.bucket)

    @property
    def parents(self) -> list["ObjectPath"]:
        return [self.parent, *self.parent.parents] if self.parts else []

    def with_name(self, name: str) -> "ObjectPath":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "ObjectPath":
        return self.with_name(self.name.removesuffix(self.suffix) + suffix)

    def absolute(self) -> "ObjectPath":
        return self

    def is_relative_to(self, other: object) -> bool:
        return isinstance(other, ObjectPath) and other in (self, *self.parents)

    def load(self) -> "ObjectPath":
        """This path, with the object that it names or else all objects under it."""
        if self.bucket.is_typed_irregularly(self.key):
            self.bucket.list(self.key)
            if self.exists():
                return ObjectPath(self.url, self.parts, self.bucket, listed=True)
        with suppress(FileNotFoundError):
            if self.suffix and self.stored.size:
                return self
        self.bucket.list(self.key)
        if self.key not in self.bucket.folders and self.parts and not self.suffix:
            with suppress(FileNotFoundError):
                self.bucket.objects[self.key] = self.bucket.head(self.key)
        return ObjectPath(self.url, self.parts, self.bucket, listed=True)

    @property
    def stored(self) -> StoredObject:
        """The object as it was first seen. Every read is of that."""
        if self.key not in self.bucket.objects:
            self.bucket.objects[self.key] = self.bucket.head(self.key)
        return self.bucket.objects[self.key]

    def check_unchanged(self) -> None:
        with suppress(FileNotFoundError):
            if self.bucket.head(self.key)[:2] == self.stored[:2]:
                return
        raise changed(repr(str(self)))

    def is_dir(self) -> bool:
        if self.key in self.bucket.folders or self.listed or self.key in self.bucket.objects:
            return self.key in self.bucket.folders
        with suppress(InputError):  # a user may have the right to list only their own prefix
            return self.bucket.holds_any(self.key)
        return False

    def exists(self) -> bool:
        return self.key in self.bucket.objects or self.key in self.bucket.folders

    def iterdir(self) -> list["ObjectPath"]:
        return [self / name for name in sorted(self.bucket.folders.get(self.key, ()))]

    def rglob(self, pattern: str) -> Iterator["ObjectPath"]:
        return self.glob(f"**/{pattern}")

    def glob(self, pattern: str) -> Iterator["ObjectPath"]:
        own = self if self.listed else self.load()
        first, _, rest = pattern.partition("/")
        if first == "**":
            yield from own.glob(rest or "*")
            yield from (match for entry in own.iterdir() for match in entry.glob(pattern))
        else:
            for entry in (one for one in own.iterdir() if fnmatchcase(one.name, first)):
                yield from entry.glob(rest) if rest else [entry]

    def open(self, mode: str = "rb") -> IO[bytes]:
        return io.BufferedReader(_ObjectReader(self))

    def read_bytes(self) -> bytes:
        """The whole object as it is now."""
        return self.bucket.read(self.key)


def _restored(
    url: str, parts: tuple[str, ...], options: Mapping[str, object], stored: StoredObject | None, true_key: str | None
) -> ObjectPath:
    path = ObjectPath(url, parts, Bucket(url, options))
    path.bucket.objects |= {path.key: stored} if stored else {}
    if true_key is not None:
        path.bucket.irregular_keys[path.key] = true_key
    return path


class _ObjectReader(io.RawIOBase):
    """Reads ranges of an object, which grow for as long as the reading goes straight on."""

    def __init__(self, path: ObjectPath) -> None:
        self._path, self._stored = path, path.stored
        self._place, self._start, self._block = 0, 0, memoryview(b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (place := offset + (0, self._place, self._stored.size)[whence]) < 0:
            raise OSError(22, "The object is too short")
        self._place = place
        return place

    def readinto(self, out: Any) -> int:
        if self._place >= self._stored.size:
            return 0
        if not 0 <= (at := self._place - self._start) < len(self._block):
            size = min(4 * len(self._block), LARGEST_BLOCK) if at == len(self._block) else 0
            stop = min(self._place + max(size, len(out), FIRST_BLOCK), self._stored.size)
            same = {"if_match": f'"{self._stored.etag}"'} if self._stored.etag else {}
            block = self._path.bucket.read(self._path.key, range=(self._place, stop), **same)
            self._block, self._start, at = memoryview(block), self._place, 0
        piece = self._block[at : at + len(out)]
        out[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)
