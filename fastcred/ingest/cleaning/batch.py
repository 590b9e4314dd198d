"""A batch of rows, with its keys typed and its numbers parsed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcred.core.labels import is_text
from fastcred.ingest.parts import ROW, Part
from fastcred_kernels.arrays import Flags, Floats, Ints, read_only

from .dates import DateParser
from .numbers import is_missing


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of one part, `offset` rows into it."""

    part: Part
    offset: int
    frame: pl.DataFrame
    dates: DateParser

    def __len__(self) -> int:
        return self.frame.height

    def sources(self, rows: Ints) -> tuple[Ints, Ints]:
        """For these rows: the place of each one's file among the part's inputs, and its number there, from 1."""
        if joined := self.part.joined:
            files = joined.file_of(rows + self.offset)
            return files, rows + self.offset + 1 - joined.edges[files]
        numbers = self.frame[ROW].gather(rows).to_numpy() if ROW in self.part.schema else rows + self.offset + 1
        return np.zeros_like(rows), numbers

    def file_name(self, row: int) -> str:
        return self.part.inputs[int(self.sources(np.array([row]))[0][0])].name

    def place(self, row: int) -> str:
        return f"row {self.sources(np.array([row]))[1][0]:,} of {self.file_name(row)}"

    def key(self, name: str) -> pl.Series:
        return self.frame.get_column(f"key:{name}")

    def raw(self, name: str) -> pl.Series:
        return self.frame.get_column(f"raw:{name}")

    def number(self, name: str) -> Floats:
        """A column as floats, with NaN where a value is missing or is no number."""
        return read_only(self.frame.get_column(f"number:{name}").to_numpy())

    def table(self, names: Sequence[str], numbers: Collection[str]) -> pl.DataFrame:
        """Some columns as they were written, but for those in `numbers`. Without names it keeps the height."""
        own = {name: self.number(name) if name in numbers else self.raw(name) for name in names}
        return pl.DataFrame(own) if own else self.frame[:, :1]

    def missing(self, name: str, rows: Ints) -> Flags:
        """Which of these rows hold nothing, as opposed to something unreadable."""
        values = self.raw(name).gather(rows)
        if is_text(values.dtype):
            absent = is_missing(values.cast(pl.String))
        else:
            absent = values.is_nan() if values.dtype.is_float() else values.is_null()
        return np.asarray(absent.fill_null(True).to_numpy(), np.bool_)
