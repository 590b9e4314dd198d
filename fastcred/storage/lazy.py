"""Tables that are built when they are asked for, and need not be held whole to be written."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa


class EncodedPiece(NamedTuple):
    """A piece of a table whose text may be dictionary-encoded. `schema` has the types that it stands for."""

    schema: pa.Schema
    table: pa.Table


class PiecewiseTable(ABC):
    @abstractmethod
    def __call__(self) -> pa.Table:
        """The whole table."""

    @abstractmethod
    def __iter__(self) -> Iterator[pa.Table]:
        """The table's pieces: at least one, and all with one schema."""


@dataclass(frozen=True)
class SlicedTable(PiecewiseTable):
    """A table made in slices: make(items) is the table of a range of items, and a piece begins at each of `firsts`.

    `make_encoded`, if there is one, makes the same rows in the form that is quickest to write.
    """

    make: Callable[[range], pa.Table]
    size: int
    firsts: Callable[[], Iterable[int]]
    make_encoded: Callable[[range], EncodedPiece] | None = None

    def __call__(self) -> pa.Table:
        return self.make(range(self.size))

    def __iter__(self) -> Iterator[pa.Table]:
        return map(self.make, self.slices())

    def slices(self) -> list[range]:
        return [range(*pair) for pair in pairwise([*sorted({0, *self.firsts()}), self.size])]


class LazyTables(Mapping[str, pa.Table]):
    """Tables by name. One that is given as a function, or as pieces, is built when it is first asked for."""

    def __init__(self, tables: Mapping[str, "pa.Table | Callable[[], pa.Table]"]) -> None:
        self._given, self._built = dict(tables), dict[str, pa.Table]()

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self._built:
            self._built[name] = table() if callable(table := self._given[name]) else table
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)


def table_source(tables: Mapping[str, pa.Table], name: str) -> Callable[[], pa.Table]:
    """One of the tables, still in pieces if it came so."""
    given = tables._given[name] if isinstance(tables, LazyTables) else None
    return given if isinstance(given, PiecewiseTable) else partial(tables.__getitem__, name)
