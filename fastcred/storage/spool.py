"""A table that arrives in pieces, and waits in a temporary file if it is large."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import pyarrow as pa

from fastcred.core.errors import FastcredError, first_line

from .lazy import PiecewiseTable

KEPT_BYTES = 1 << 24


class Spool(PiecewiseTable):
    def __init__(self) -> None:
        self._rows = self._bytes = 0
        self._pieces: list[pa.Table | range] = []
        self._schemas: list[pa.Schema] = []
        self._file: IO[bytes] | None = None

    def __len__(self) -> int:
        return self._rows

    def add(self, table: pa.Table) -> None:
        if self._pieces and not table.num_rows:
            return
        if not self._rows:
            self._pieces, self._schemas = [], []
        self._rows, self._bytes = self._rows + table.num_rows, self._bytes + table.nbytes
        self._pieces.append(table if self._bytes <= KEPT_BYTES else self._written(table))
        self._schemas.append(table.schema)

    def _written(self, table: pa.Table) -> range:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.seek(0, os.SEEK_END)  # on Windows, mapping the file has moved its position
            with pa.ipc.new_stream(self._file, table.schema) as writer:
                writer.write_table(table)
            self._file.flush()
        except OSError as error:
            raise FastcredError(f"Cannot write a temporary file: {first_line(error)}. Set TMPDIR.") from error
        return range(start, self._file.tell())

    def _read(self, content: pa.Buffer | None) -> Iterator[pa.Table]:
        # A label may be a whole number in one piece, and have a fraction in another.
        schema = pa.unify_schemas(self._schemas, promote_options="permissive")
        for piece in self._pieces:
            if isinstance(piece, range):
                own = self._mapped() if content is None else content
                piece = pa.ipc.open_stream(own[piece.start : piece.stop]).read_all()
            yield piece.cast(schema)

    def _mapped(self) -> pa.Buffer:
        assert self._file is not None
        return pa.py_buffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))

    def __iter__(self) -> Iterator[pa.Table]:
        """The table's pieces. Each has its own memory map, which is freed with it."""
        return self._read(None)

    def __call__(self) -> pa.Table:
        return pa.concat_tables(self._read(self._file and self._mapped()))
