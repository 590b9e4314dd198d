"""The columns that a model asks for, checked in every file and then read in batches."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from fastcred.core.errors import InputError, quote_all
from fastcred.core.labels import is_text
from fastcred.core.options import Options
from fastcred.core.progress import announce_compiling, progress_bar
from fastcred.core.threads import prefetched
from fastcred.ingest.cleaning.accounting import RowAccount
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.casts import decimals_as_floats
from fastcred.ingest.cleaning.dates import DateParser
from fastcred.ingest.cleaning.numbers import NumberParser
from fastcred.ingest.keys.encoding import KeyType
from fastcred.ingest.sources.files import FileListing
from fastcred.ingest.sources.opening import open_parts
from fastcred.ingest.sources.pieces import Piece, pieces_of

from .parts import ROW, Part, WantedColumns
from .source import Data


class EarlierScan(NamedTuple):
    """What earlier runs read: the types of their keys, and their files."""

    keys: Mapping[str, KeyType]
    inputs: list[dict[str, Any]]


class AssignedPieces(NamedTuple):
    """Some pieces of the data, or none, and the types that the keys have in all of them."""

    pieces: Sequence[Piece]
    keys: Mapping[str, KeyType]


class Scan:
    """Reads the data in batches. Keys get one type across all files, and numbers become floats."""

    def __init__(
        self,
        data: "Data | AssignedPieces | FileListing",
        wanted: WantedColumns,
        options: Options,
        earlier: EarlierScan | None = None,
        needs_rows: bool = True,
    ) -> None:
        """After an earlier run, the listing may be empty."""
        announce_compiling(options)
        self.options, self.wanted, self._earlier = options, wanted, earlier
        self._needs_rows = needs_rows and not (earlier or isinstance(data, AssignedPieces))
        self.skipped: list[dict[str, str]] = []
        if isinstance(data, AssignedPieces):
            self.parts, self.key_types = [piece.opened(wanted) for piece in data.pieces], dict(data.keys)
        else:
            by_file = options.scheduler is not None or isinstance(data, FileListing)  # for workers, and for a state
            self.parts, listing = open_parts(data, wanted, join=not by_file)
            self.skipped = listing.skipped_records()
            before = [kind.as_part(name) for name, kind in earlier.keys.items()] if earlier else []
            self.key_types = {
                name: KeyType.common(name, [part for part in (*before, *self.parts) if name in part.schema])
                for name in wanted.keys
            }
        self._readers = [_PartReader(part, wanted, self.key_types) for part in self.parts]

    def batches(self) -> Generator[Batch, None, None]:
        rows = 0
        with progress_bar("Reading", self._expected_rows, self.options) as advance:
            for reader in self._readers:
                for batch in reader.batches():
                    yield batch
                    rows += len(batch)
                    advance(len(batch))
        self.check_rows(rows)

    def pieces(self) -> list[Piece]:
        return pieces_of(self.parts, self.wanted)

    def new_account(self, remedies: Mapping[str, str] | None = None) -> RowAccount:
        return RowAccount(self.wanted, self.options, remedies)

    def check_rows(self, rows: int) -> None:
        if rows == 0 and self._needs_rows:
            inputs = [one for part in self.parts for one in part.inputs]
            names = quote_all((one.file for one in inputs), 3) if inputs[1:] else inputs[0].name
            raise InputError(f"There are no rows in {names}. Check the export or filter that made it.")

    def _expected_rows(self) -> int:
        return sum(part.expected_rows() for part in self.parts)

    def inputs(self) -> list[dict[str, Any]]:
        if self.options.scheduler is not None:  # each worker saw the files only while it read its own pieces
            for part in self.parts:
                for input in part.inputs:
                    input.check_stamp()
        before = self._earlier.inputs if self._earlier else []
        return [*before, *filter(None, (one.record() for part in self.parts for one in part.inputs))]


class _PartReader:
    """Reads one part. What it learns of the way that numbers and dates are written serves a second pass too."""

    def __init__(self, part: Part, wanted: WantedColumns, keys: Mapping[str, KeyType]) -> None:
        numbers = list(dict.fromkeys(wanted.numbers))
        self._part, self._texts = part, [name for name in numbers if is_text(part.schema[name])]
        self._decimals = [name for name in numbers if part.schema[name].is_decimal()]
        self._numerals, self._dates = NumberParser(part, self._texts), DateParser(part, wanted.periods)
        parsed = {*self._texts, *self._decimals}
        self._selection = [
            *(part.column(name).alias(f"raw:{name}") for name in wanted.names),
            *(_key(part, name, kind).alias(f"key:{name}") for name, kind in keys.items()),
            *(_number(part, name).alias(f"number:{name}") for name in numbers if name not in parsed),
            *([part.column(ROW)] if ROW in part.schema else []),
        ]

    def batches(self) -> Iterator[Batch]:
        return prefetched(self._parsed()) if self._texts or self._decimals else self._parsed()

    def _parsed(self) -> Generator[Batch, None, None]:
        offset = self._part.start
        for frame in self._part.batches(self._selection):
            numbers = self._numerals.read({name: frame[f"raw:{name}"].cast(pl.String) for name in self._texts})
            numbers |= {name: decimals_as_floats(frame[f"raw:{name}"]) for name in self._decimals}
            if numbers:
                frame = frame.hstack([values.alias(f"number:{name}") for name, values in numbers.items()])
            yield Batch(self._part, offset, frame, self._dates)
            offset += frame.height


def _key(part: Part, name: str, kind: KeyType) -> pl.Expr:
    ready = part.schema[name] == kind.dtype and kind.dtype in (pl.String, pl.Int64)
    return part.column(name) if ready else kind.read(part.column(name))


def _number(part: Part, name: str) -> pl.Expr:
    dtype = part.schema[name]
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return part.column(name).cast(pl.Float64)
    raise InputError(f"Column {name!r} of {part.name} holds {dtype}, not numbers. Name a column of amounts.")
