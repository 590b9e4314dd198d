"""Which files are new since the last run, and whether those that it read are still the same."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError, warn
from fastcred.ingest.parts import Input
from fastcred.ingest.source import Source
from fastcred.ingest.sources.files import GIVEN_TWICE, FileListing, list_files
from fastcred.storage.paths import path_from

from .folder import fingerprint

Entry = dict[str, Any]
UNSTORED = ("path", "storage_options", "version")  # of a source: they choose files, and do not change how one is read


def _content(entry: Entry) -> str:
    """What changes with a file's content: its SHA-256, or an object's ETag."""
    return str(entry.get("sha256") or entry["etag"])


class InputFiles:
    """A job's input files, named by their path from the job's folder, so that all can move together; objects by URL."""

    def __init__(self, data: Sequence[Source], home: Path) -> None:
        self._listing, self._files = list_files(data), dict[str, Input]()
        for input in self._listing.inputs:
            sheet = "" if input.source.sheet is None else f" [{input.source.sheet}]"
            own = input.path
            name = (path_from(home, own) if isinstance(own, Path) else str(own)) + sheet
            if name in self._files:
                raise InputError(GIVEN_TWICE.format(input.name))
            self._files[name] = input
        self._entries: dict[str, Entry] = {}

    def _entry(self, name: str, known: Mapping[str, Any]) -> Entry:
        if name not in self._entries:
            input = self._files[name]
            with input.naming_errors():
                path = input.path
                content = (
                    fingerprint(path, known)
                    if isinstance(path, Path)
                    else {"etag": path.stored.etag or path.stored.version or str(path.stored.modified)}
                )
            reader = {
                key: value for key, value in vars(input.source).items() if key not in UNSTORED and value is not None
            }
            self._entries[name] = {**content, "source": reader}
        return self._entries[name]

    @property
    def names(self) -> list[str]:
        return list(self._files)

    def outdated(self, known: Mapping[str, Entry]) -> dict[str, str]:
        """The known files whose stored rows no longer hold, each with a clause that says why."""
        found = {name: f"{name!r} was removed" for name in known if name not in self._files}
        for name in (name for name in known if name in self._files):
            if _content(entry := self._entry(name, known[name])) != _content(known[name]):
                found[name] = f"{name!r} has changed"
            elif entry["source"] != known[name]["source"]:
                found[name] = f"the settings for reading {name!r} have changed"
        return found

    def besides(self, known: Collection[str]) -> list[str]:
        """The names of the files to read, given those whose stored rows hold."""
        new = [name for name in self._files if name not in known]
        first: dict[object, str] = {}
        for name in (*known, *new):
            content = _content(self._entry(name, {})), self._files[name].source.sheet, Path(name).parent
            if first.setdefault(content, name) != name and name not in known:
                warn(
                    f"{name!r} is a copy of {first[content]!r}, and the rows of both count. Remove it if it is a slip."
                )
        return new

    def listing(self, names: Sequence[str]) -> FileListing:
        """A listing of just these files."""
        return replace(self._listing, inputs=[replace(self._files[name], found={}) for name in names])

    def entry(self, name: str) -> Entry:
        return self._entries[name]

    def record(self, name: str, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The record of a file that an earlier run read, with its place and its table's version as they are now."""
        return {"file": str(self._files[name].path), **stored, **self._files[name].table_record()}
