"""The columns that a model asks for, checked in every file and then read in batches."""

from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Flags, Floats, Ints, frozen

from ..errors import InputError, listed
from ..options import Options
from ..progress import announce_compiling, progress_bar
from .dates import Dates
from .files import Listing
from .keys import KeyType, is_text
from .numerals import Numerals, is_missing
from .parts import ROW, Part, Wanted
from .pieces import Piece
from .sources import Data, open_parts


def column_names(argument: str, value: str | Sequence[str] | None) -> tuple[str, ...]:
    """An argument that names one column or several."""
    names = () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} takes the names of columns, not {type(value).__name__} {value!r:.60}.")
    return names


def some_columns(argument: str, value: str | Sequence[str], which: str) -> tuple[str, ...]:
    if not (names := column_names(argument, value)):
        raise InputError(f"{argument} must name the columns {which}.")
    return names


def check_single(**arguments: object) -> None:
    for argument, value in arguments.items():
        if not isinstance(value, str | None):
            raise InputError(f"{argument} takes the name of one column, not {type(value).__name__} {value!r:.60}.")


def check_keys(keys: Sequence[str], outputs: Iterable[str]) -> None:
    """Key columns stand beside the result's own, so their names must differ from those and from each other."""
    for name in keys:
        if keys.count(name) > 1:
            raise InputError(f"Column {name!r} is named twice among the keys. Name it once.")
        if name in outputs:
            raise InputError(
                f"The key column {name!r} has the name of a column of the result. "
                f"Rename it in the data, for example to {name + '_key'!r}."
            )


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of one part, `offset` rows into it."""

    part: Part
    offset: int
    frame: pl.DataFrame
    dates: Dates

    def __len__(self) -> int:
        return self.frame.height

    def row_numbers(self, rows: Ints) -> Ints:
        """In the part as the user has it, from 1."""
        return self.frame[ROW].gather(rows).to_numpy() if ROW in self.part.schema else rows + self.offset + 1

    def place(self, row: int) -> str:
        return f"row {self.row_numbers(np.array([row]))[0]:,} of {self.part.name}"

    def key(self, name: str) -> pl.Series:
        return self.frame.get_column(f"key:{name}")

    def raw(self, name: str) -> pl.Series:
        return self.frame.get_column(f"raw:{name}")

    def number(self, name: str) -> Floats:
        """NaN where a value is missing or is no number."""
        return frozen(self.frame.get_column(f"number:{name}").to_numpy())

    def missing(self, name: str, rows: Ints) -> Flags:
        """Which of these rows hold nothing, as opposed to something unreadable."""
        values = self.raw(name).gather(rows)
        if is_text(values.dtype):
            absent = is_missing(values.cast(pl.String))
        else:
            absent = values.is_nan() if values.dtype.is_float() else values.is_null()
        return np.asarray(absent.fill_null(True).to_numpy(), np.bool_)


class Earlier(NamedTuple):
    """What earlier runs read: the types of their keys, and their files."""

    keys: Mapping[str, KeyType]
    inputs: list[dict[str, Any]]


class Assigned(NamedTuple):
    """Some pieces of the data, or none, and the types that the keys have in all of them."""

    pieces: Sequence[Piece]
    keys: Mapping[str, KeyType]


class Scan:
    """Keys get one type across all files, numbers become floats, and other columns come as they are."""

    def __init__(
        self, data: "Data | Assigned | Listing", wanted: Wanted, options: Options, earlier: Earlier | None = None
    ) -> None:
        """After an earlier run, the listing may be empty."""
        announce_compiling(options)
        self.options, self.wanted, self._earlier = options, wanted, earlier
        self._complete = not (earlier or isinstance(data, Assigned))
        self.skipped: list[dict[str, str]] = []
        if isinstance(data, Assigned):
            self.parts, self.key_types = [piece.opened(wanted) for piece in data.pieces], dict(data.keys)
        else:
            self.parts, listing = open_parts(data, wanted)
            self.skipped = listing.skipped_records()
            before = [kind.as_part(name) for name, kind in earlier.keys.items()] if earlier else []
            self.key_types = {
                name: KeyType.common(name, [part for part in (*before, *self.parts) if name in part.schema])
                for name in wanted.keys
            }
        self._readers = [_Reader(part, wanted, self.key_types) for part in self.parts]

    def batches(self) -> Generator[Batch, None, None]:
        rows = 0
        with progress_bar("Reading", self._expected_rows, self.options) as advance:
            for reader in self._readers:
                for batch in reader.batches():
                    yield batch
                    rows += len(batch)
                    advance(len(batch))
        self.check_rows(rows)

    def check_rows(self, rows: int) -> None:
        if rows == 0 and self._complete:
            names = listed((part.input.file for part in self.parts), 3) if self.parts[1:] else self.parts[0].name
            raise InputError(f"There are no rows in {names}. Check the export or filter that made it.")

    def _expected_rows(self) -> int:
        return sum(part.expected_rows() for part in self.parts)

    def inputs(self) -> list[dict[str, Any]]:
        before = self._earlier.inputs if self._earlier else []
        return [*before, *(part.input.record() for part in self.parts if part.input.file)]


class _Reader:
    """What it learns of a part's way of writing numbers and dates serves a second pass too."""

    def __init__(self, part: Part, wanted: Wanted, keys: Mapping[str, KeyType]) -> None:
        numbers = list(dict.fromkeys(wanted.numbers))
        self._part, self._texts = part, [name for name in numbers if is_text(part.schema[name])]
        self._numerals, self._dates = Numerals(part, self._texts), Dates(part, wanted.periods)
        self._selection = [
            *(part.column(name).alias(f"raw:{name}") for name in wanted.names),
            *(kind.read(part.column(name)).alias(f"key:{name}") for name, kind in keys.items()),
            *(_number(part, name).alias(f"number:{name}") for name in numbers),
            *([part.column(ROW)] if ROW in part.schema else []),
        ]

    def batches(self) -> Iterator[Batch]:
        offset = self._part.start
        for frame in self._part.batches(self._selection):
            if self._texts:
                texts = {name: frame[f"raw:{name}"].cast(pl.String) for name in self._texts}
                numbers = self._numerals.read(texts, {name: frame[f"number:{name}"] for name in texts})
                frame = frame.with_columns(values.alias(f"number:{name}") for name, values in numbers.items())
            yield Batch(self._part, offset, frame, self._dates)
            offset += frame.height


def _number(part: Part, name: str) -> pl.Expr:
    dtype = part.schema[name]
    if is_text(dtype):
        return part.column(name).cast(pl.String).cast(pl.Float64, strict=False)
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return part.column(name).cast(pl.Float64)
    raise InputError(f"Column {name!r} of {part.name} holds {dtype}, not numbers. Name a column of amounts.")
