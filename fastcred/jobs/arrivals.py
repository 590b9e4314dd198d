"""Which files are new since the last run, and whether those that it read are still the same."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..ingest.files import GIVEN_TWICE, inputs_of
from ..ingest.parts import reading
from ..source import Source
from .state import Damaged

Entry = dict[str, Any]


class Arrivals:
    """Files go by their path from the job's folder, so that a job can move with its data and state."""

    def __init__(self, data: Sequence[Source], home: Path) -> None:
        self._files: dict[str, Source] = {}
        for input in (input for source in data for input in inputs_of(source)):
            sheet = "" if input.source.sheet is None else f" [{input.source.sheet}]"
            name = Path(os.path.relpath(input.path, home)).as_posix() + sheet
            if name in self._files:
                raise InputError(GIVEN_TWICE.format(input.name))
            self._files[name] = replace(input.source, path=input.path)
        self._entries: dict[str, Entry] = {}

    def _entry(self, name: str, known: Mapping[str, Any]) -> Entry:
        """A file is read for its digest only if it is new or has been touched."""
        if name not in self._entries:
            source = self._files[name]
            path = Path(str(source.path))
            with reading(repr(str(path))):
                stat = path.stat()
                stamp, digest = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns], known.get("sha256")
                if stamp != known.get("stamp"):
                    with path.open("rb") as file:
                        digest = hashlib.file_digest(file, "sha256").hexdigest()
            reader = {key: value for key, value in vars(source).items() if key != "path" and value is not None}
            self._entries[name] = {"stamp": stamp, "sha256": digest, "source": reader}
        return self._entries[name]

    def since(self, known: Mapping[str, Entry]) -> dict[str, Source]:
        """The new files."""
        for name in known:
            if name not in self._files:
                raise Damaged(f"{name!r} was removed")
        for name, entry in known.items():
            if self._entry(name, entry)["sha256"] != entry["sha256"]:
                raise Damaged(f"{name!r} has changed")
            if self._entry(name, entry)["source"] != entry["source"]:
                raise Damaged(f"the settings for reading {name!r} have changed")
        new = {name: one for name, one in self._files.items() if name not in known}
        first: dict[object, str] = {}
        for name in (*known, *new):
            content = self._entry(name, {})["sha256"], self._files[name].sheet, Path(name).parent
            if first.setdefault(content, name) != name and name in new:
                warn(
                    f"{name!r} is a copy of {first[content]!r}, and the rows of both count. Remove it if it is a slip."
                )
        return new

    def entry(self, name: str) -> Entry:
        return self._entries[name]

    def path(self, name: str) -> str:
        return str(self._files[name].path)
