"""The list of errors with their remedies, which the modules here fill."""

import tempfile
from pathlib import Path

import polars as pl
import pytest

import fastcred as fc

c, ZERO = pl.col, fc.Options(missing_loss="zero")
CASES = []


def case(match, call, data, arguments, *remedies):
    """A remedy changes arguments: None drops one, and `data` replaces the data."""
    CASES.append(pytest.param(match, call, data, arguments, remedies, id=match))


class File:
    """Written when a test first looks at its path."""

    def __init__(self, content, name="book.csv"):
        self.content, self.name, self.folder = content, name, None

    def __fspath__(self):
        if self.folder is None:
            self.folder = tempfile.TemporaryDirectory()
            if callable(self.content):
                self.content(Path(self.folder.name, self.name))
            else:
                raw = self.content.encode() if isinstance(self.content, str) else self.content
                Path(self.folder.name, self.name).write_bytes(raw)
        return str(Path(self.folder.name, self.name))


def read_as(file, *settings):
    return [{"data": fc.Source(file, **one)} for one in settings]
