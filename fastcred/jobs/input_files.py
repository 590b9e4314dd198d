"""Which files are new since the last run, and whether those that it read are still the same."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError, warn
from fastcred.ingest.parts import Input, naming_read_errors
from fastcred.ingest.source import Source
from fastcred.ingest.sources.files import GIVEN_TWICE, FileListing, list_files

from .state import UnusableState, fingerprint

Entry = dict[str, Any]


class InputFiles:
    """A job's input files, named by their path from the job's folder, so that all can be moved together."""

    def __init__(self, data: Sequence[Source], home: Path) -> None:
        self._listing, self._files = list_files(data), dict[str, Input]()
        for input in self._listing.inputs:
            sheet = "" if input.source.sheet is None else f" [{input.source.sheet}]"
            name = Path(os.path.relpath(input.path, home)).as_posix() + sheet
            if name in self._files:
                raise InputError(GIVEN_TWICE.format(input.name))
            self._files[name] = input
        self._entries: dict[str, Entry] = {}

    def _entry(self, name: str, known: Mapping[str, Any]) -> Entry:
        if name not in self._entries:
            source = self._files[name].source
            with naming_read_errors(self._files[name].name):
                content = fingerprint(self._files[name].path, known)
            reader = {key: value for key, value in vars(source).items() if key != "path" and value is not None}
            self._entries[name] = {**content, "source": reader}
        return self._entries[name]

    def since(self, known: Mapping[str, Entry]) -> list[str]:
        """The names of the new files."""
        for name in known:
            if name not in self._files:
                raise UnusableState(f"{name!r} was removed")
        for name, entry in known.items():
            if self._entry(name, entry)["sha256"] != entry["sha256"]:
                raise UnusableState(f"{name!r} has changed")
            if self._entry(name, entry)["source"] != entry["source"]:
                raise UnusableState(f"the settings for reading {name!r} have changed")
        new = [name for name in self._files if name not in known]
        first: dict[object, str] = {}
        for name in (*known, *new):
            content = self._entry(name, {})["sha256"], self._files[name].source.sheet, Path(name).parent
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

    def path(self, name: str) -> str:
        return str(self._files[name].path)
