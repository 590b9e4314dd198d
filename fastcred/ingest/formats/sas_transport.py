"""The data sets of a SAS transport file. ReadStat knows only the first, and takes the others for its rows."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from fastcred.storage.paths import AnyPath, size_of

RECORD_BYTES = 80
LIBRARY_HEADER_BYTES = 3 * RECORD_BYTES
BLOCK_BYTES = RECORD_BYTES << 16  # whole records, so that no header lies across two blocks
_HEADER = re.compile(rb"HEADER RECORD\*{7}(?P<kind>LIBRARY |LIBV8   |MEMBER  |MEMBV8  )HEADER RECORD!{7}")
_NAME_OFFSET = 2 * RECORD_BYTES + 8  # from the header of a data set
_NAME_BYTES = {b"MEMBER  ": 8, b"MEMBV8  ": 32}


class DataSet(NamedTuple):
    """A data set lies in the bytes start..stop. Its library's header is at 0, unless files were joined end to end."""

    name: str
    library_start: int
    start: int
    stop: int


def list_data_sets(path: AnyPath) -> list[DataSet]:
    data_sets: list[DataSet] = []
    with path.open("rb") as file:
        header_kinds = dict(_headers(file))
        stops = [*header_kinds, size_of(path)][1:]
        library_start = 0
        for (start, kind), stop in zip(header_kinds.items(), stops, strict=True):
            if kind not in _NAME_BYTES:
                library_start = start
                continue
            file.seek(start + _NAME_OFFSET)
            name = file.read(_NAME_BYTES[kind]).decode("latin-1").strip(" \0")
            if name in [earlier.name for earlier in data_sets]:  # files that were joined may repeat a name
                name = f"{name} ({len(data_sets) + 1})"
            data_sets.append(DataSet(name, library_start, start, stop))
    return data_sets


def _headers(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """The position and kind of each record that starts a library or a data set."""
    block_start = 0
    while block := file.read(BLOCK_BYTES):
        for header in _HEADER.finditer(block):
            if header.start() % RECORD_BYTES == 0:
                yield block_start + header.start(), header["kind"]
        block_start += len(block)


@contextmanager
def extracted(path: AnyPath, data_set: DataSet, most_bytes: int | None = None) -> Iterator[Path]:
    """A temporary transport file that holds this data set alone, or only its first `most_bytes`."""
    size = data_set.stop - data_set.start
    if most_bytes is not None:
        size = min(size, most_bytes)
    with tempfile.TemporaryDirectory(prefix="fastcred-") as folder:
        copy_path = Path(folder, "copy.xpt")
        with path.open("rb") as original, copy_path.open("wb") as copy:
            original.seek(data_set.library_start)
            copy.write(original.read(LIBRARY_HEADER_BYTES))
            original.seek(data_set.start)
            for copied in range(0, size, BLOCK_BYTES):
                copy.write(original.read(min(BLOCK_BYTES, size - copied)))
        yield copy_path
