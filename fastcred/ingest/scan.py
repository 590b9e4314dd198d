"""The columns that a model asks for, checked in every file and then read in batches."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Flags, Floats, Ints, frozen

from ..errors import InputError, listed, suggest
from ..options import Options
from ..progress import announce_compiling, progress_bar
from .keys import KeyType, is_text
from .sources import Data, Part, open_parts

MISSING_NUMBERS = ["", "na", "nan", "null"]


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


def column(part: Part, name: str) -> pl.Expr:
    """By position, since Polars would read a name such as '*' as a pattern."""
    names = part.schema.names()
    if name not in names:
        hint = suggest(name, names)
        if "," in name and set(name.split(",")) <= set(names):
            hint = "For several columns give a list, or repeat the flag."
        if part.kind == "csv" and any(mark in names[0] for mark in ";\t|"):
            hint = f"Its header reads {names[0]!r:.80}: save it with commas between the fields."
        raise InputError(f"There is no column {name!r} in {part.name}. {hint}")
    if part.kind == "csv" and f"{name}_duplicated_0" in names:
        raise InputError(f"There are two columns named {name!r} in {part.name}. Rename one.")
    return pl.nth(names.index(name))


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of one part, `offset` rows into it."""

    part: Part
    offset: int
    frame: pl.DataFrame

    def __len__(self) -> int:
        return self.frame.height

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
            absent = values.cast(pl.String).str.strip_chars().str.to_lowercase().is_in(MISSING_NUMBERS)
        else:
            absent = values.is_nan() if values.dtype.is_float() else values.is_null()
        return np.asarray(absent.fill_null(True).to_numpy(), np.bool_)


class Scan:
    """`keys` get one type across all files, `numbers` become floats, and `others` come as they are."""

    def __init__(
        self,
        data: Data,
        *,
        keys: Sequence[str],
        numbers: Sequence[str],
        others: Sequence[str],
        options: Options,
    ) -> None:
        announce_compiling(options)
        self.options = options
        self.columns = list(dict.fromkeys([*keys, *numbers, *others]))
        self.parts = open_parts(data, self.columns)
        raw = [[column(part, name).alias(f"raw:{name}") for name in self.columns] for part in self.parts]
        self.key_types = {name: KeyType.common(name, self.parts) for name in keys}
        self._selections = [
            [
                *selection,
                *(kind.read(column(part, name)).alias(f"key:{name}") for name, kind in self.key_types.items()),
                *(_number(part, name).alias(f"number:{name}") for name in dict.fromkeys(numbers)),
            ]
            for part, selection in zip(self.parts, raw, strict=True)
        ]

    def batches(self) -> Generator[Batch, None, None]:
        rows = 0
        with progress_bar("Reading", self._expected_rows, self.options) as advance:
            for part, selection in zip(self.parts, self._selections, strict=True):
                offset = 0
                for frame in part.batches(selection):
                    yield Batch(part, offset, frame)
                    offset += frame.height
                    advance(frame.height)
                rows += offset
        if rows == 0:
            names = listed((str(part.path) for part in self.parts), 3) if self.parts[0].path else "the data"
            raise InputError(f"There are no rows in {names}. Check the export or filter that made it.")

    def _expected_rows(self) -> int:
        return sum(part.expected_rows() for part in self.parts)

    def inputs(self) -> list[dict[str, Any]]:
        files = [part.path for part in self.parts if part.path]
        return [{"file": str(file.absolute()), "bytes": file.stat().st_size} for file in files]


def _number(part: Part, name: str) -> pl.Expr:
    dtype = part.schema[name]
    if is_text(dtype):
        return column(part, name).cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return column(part, name).cast(pl.Float64)
    raise InputError(f"Column {name!r} of {part.name} holds {dtype}, not numbers. Name a column of amounts.")
