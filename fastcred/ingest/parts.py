"""One file or frame: what is wanted of it, what has been found out about it, and its rows."""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, first_line, warn
from fastcred.core.redaction import redacted
from fastcred.core.threads import prefetched
from fastcred.storage.buckets import changed
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath, check_unchanged, naming_storage_errors, size_of
from fastcred.storage.stamps import Stamp, stamp_of
from fastcred_kernels.arrays import Ints

from .source import Query, Source

BATCH_ROWS, SLICE_ROWS = 1 << 18, 1 << 22
ROW = "\0row"  # where rows were made from the cells of a wide table: the number of the row that each came from
Chunks = Callable[[], Iterator[pl.DataFrame]]

POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_UNPACKING = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True, kw_only=True)
class WantedColumns:
    """The columns that a caller needs, by what they hold. The `optional` among them may be absent.

    `across` names the period that a wide table has in its header, and `down` the origin of a triangle.
    `rest` says what becomes of the other columns, and `blank_keys_fit_all` that a blank key or period stands for any.
    """

    keys: Sequence[str] = ()
    numbers: Sequence[str] = ()
    periods: Sequence[str] = ()
    others: Sequence[str] = ()
    optional: Collection[str] = ()
    across: str | None = None
    down: str | None = None
    rest: Literal["skip", "keep", "numbers"] = "skip"
    blank_keys_fit_all: bool = False

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.keys, *self.numbers, *self.periods, *self.others]))

    @property
    def required(self) -> list[str]:
        return [name for name in self.names if name not in self.optional]

    def amounts(self, names: Sequence[str]) -> list[str]:
        """Those of a table's columns that are read as numbers."""
        return [name for name in names if name in self.numbers or (self.rest == "numbers" and name not in self.names)]


class LogEntry(NamedTuple):
    """What a table's log says of one of its files: the table's columns, and a row with the file's partition."""

    schema: pl.Schema
    partition: pl.DataFrame
    table: str
    version: int


@dataclass(eq=False)
class Input:
    """A file or frame to read. `file` is the user's name for it, `path` where it lies, `found` what was inferred.

    `stamp` is that of a local file when it was listed.
    """

    source: Source
    file: str | None = None
    path: AnyPath = field(default_factory=Path)
    found: dict[str, Any] = field(default_factory=dict)
    logged: LogEntry | None = None
    stamp: Stamp | None = None
    _told: set[str] = field(default_factory=set)

    @property
    def name(self) -> str:
        if isinstance(self.source.path, Query):
            return "the query"
        name = "the data" if self.file is None else "standard input" if self.file == "-" else repr(self.file)
        if "data_set" in self.found:
            return f"data set {self.found['data_set']!r} of {name}"
        return f"sheet {self.found['sheet']!r} of {name}" if "sheet" in self.found else name

    def warn(self, message: str) -> None:
        """Give a warning once, however many passes are made."""
        if message not in self._told:
            self._told.add(message)
            warn(message)

    def record(self) -> dict[str, Any]:
        """What a result keeps of this input; nothing of a frame."""
        found = {"read_as": self.found} if self.found else {}
        if isinstance(query := self.source.path, Query):
            return {"query": redacted(query.sql), "database": query.database, **found}
        if self.file is None:
            return {}
        if isinstance(self.path, ObjectPath):
            own = {"file": self.file, "bytes": self.path.stored.size, "etag": self.path.stored.etag}
        else:
            own = {
                "file": self.file if self.file == "-" else str(Path(self.file).absolute()),
                "bytes": size_of(self.path),
            }
        return own | self.table_record() | found

    def table_record(self) -> dict[str, Any]:
        return {"table": self.logged.table, "version": self.logged.version} if self.logged else {}

    def take_stamp(self) -> None:
        if self.file is not None and isinstance(self.path, Path):
            self.stamp = stamp_of(self.path)

    def check_stamp(self) -> None:
        if self.stamp is not None and stamp_of(self.path) != self.stamp:
            raise changed(repr(self.file))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            with naming_read_errors(self.name), naming_storage_errors(self.path):
                yield
        except InputError:
            self.check_stamp()  # a file that is being written looks damaged, and is not
            raise


class JoinedFiles(NamedTuple):
    """Files that are read end to end. File i has the rows edges[i]..edges[i + 1]."""

    inputs: Sequence[Input]
    edges: Ints

    def file_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.edges, rows, "right") - 1


@dataclass(frozen=True, eq=False)
class Part:
    """An opened file or frame. `untyped` names the columns that are text only because their source has no types.

    `points` says that 1.234 is a little over one, unless other numbers show that it is not. `start` counts the rows of
    the file or frame that come before these. Where files of one schema are read as one part, `joined` lists them, and
    `input` is the first.
    """

    input: Input
    schema: pl.Schema
    rows: pl.LazyFrame | Chunks
    expected_rows: Callable[[], int]
    untyped: frozenset[str] = frozenset()
    arrow_types: dict[str, Any] = field(default_factory=dict)
    points: bool = True
    start: int = 0
    joined: JoinedFiles | None = None

    @property
    def name(self) -> str:
        return self.input.name

    @property
    def inputs(self) -> Sequence[Input]:
        return self.joined.inputs if self.joined else [self.input]

    def column(self, name: str) -> pl.Expr:
        """Select a column by position, since Polars would read a name such as '*' as a pattern."""
        return pl.nth(self.schema.names().index(name))

    def chunks(self) -> Iterator[pl.DataFrame]:
        return self._streamed(self.rows) if isinstance(self.rows, pl.LazyFrame) else self.rows()

    def batches(self, columns: Sequence[pl.Expr]) -> Generator[pl.DataFrame, None, None]:
        with self._reading(), closing(self._selected(columns)) as frames:
            for frame in frames:
                yield from [frame] if 0 < frame.height <= BATCH_ROWS else frame.iter_slices(BATCH_ROWS)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Surrounds a pass over the rows. Nothing stops a writer meanwhile, so the files are checked after it."""
        with self.input.naming_errors():
            yield
        for input in self.inputs:
            input.check_stamp()
        check_unchanged(input.path for input in self.inputs)

    def _selected(self, columns: Sequence[pl.Expr]) -> Generator[pl.DataFrame, None, None]:
        if isinstance(self.rows, pl.LazyFrame):
            yield from self._streamed(self.rows.select(columns))
        else:
            select = self._selector(columns)
            yield from prefetched(select(frame) for frame in self.rows())

    def _selector(self, columns: Sequence[pl.Expr]) -> Callable[[pl.DataFrame], pl.DataFrame]:
        """A function that selects these columns. If they only have new names, it spares every frame a query."""
        stored = [pl.nth(at) for at in range(len(self.schema))]
        places = [
            next((at for at, own in enumerate(stored) if one.meta.undo_aliases().meta.eq(own)), -1) for one in columns
        ]
        if -1 in places:
            return lambda frame: frame.select(columns)
        names = pl.LazyFrame(schema=self.schema).select(columns).collect_schema().names()
        return lambda frame: pl.DataFrame([frame.to_series(at).alias(n) for at, n in zip(places, names, strict=True)])

    def _streamed(self, rows: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        """Stream a query. Without Polars' unstable streaming, a file is read slice by slice, and a query whole."""
        try:
            frames = iter(rows.collect_batches(maintain_order=True))
        except (AttributeError, TypeError):
            frames = None
        if frames is not None:
            yield from frames
        elif self.input.file is None:
            yield rows.collect()
        else:
            yield from (rows.slice(start, SLICE_ROWS).collect() for start in range(0, self.expected_rows(), SLICE_ROWS))

    def collect(self) -> pl.DataFrame:
        with self._reading():
            if isinstance(self.rows, pl.LazyFrame):
                return self.rows.collect()
            return pl.concat([pl.DataFrame(schema=self.schema), *self.rows()])


@contextmanager
def naming_read_errors(name: str) -> Iterator[None]:
    """Turn a reader's failure into an error that names the file."""
    try:
        yield
    except (*POLARS_ERRORS, *_UNPACKING, pa.ArrowException, OSError) as error:
        cause = first_line(error).rstrip(".")
        if name not in ("the data", "the query") and not getattr(error, "errno", None):
            cause += ". If it is damaged or cut short, copy or export it again"
        raise InputError(f"Cannot read {name}: {cause}.") from error
