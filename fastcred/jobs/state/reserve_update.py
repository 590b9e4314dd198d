"""Reserving from a state: the stored cells of the files read before, and the rows of the new ones."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.accounting import Fault, RowTally
from fastcred.ingest.records import GroupedRecords, group_records, join_records
from fastcred.ingest.scan import AssignedPieces, EarlierScan
from fastcred.ingest.sources.files import FileListing
from fastcred.ingest.sources.pieces import Piece
from fastcred.reserving.request import ReserveRequest
from fastcred.reserving.run import Run
from fastcred.reserving.triangles.claims import ClaimReader, RowCheck
from fastcred_kernels.arrays import Codes
from fastcred_kernels.records import Records
from fastcred_kernels.reserving.placing import ROWS, ZEROS

from . import stored_claims
from .stored_claims import MOST_BATCHES, FileClaims
from .update import Update


class _MergedClaims(ClaimReader):
    """The claims of some `files`, each as a state keeps it. `reader_of` opens one of them by its name."""

    files: Mapping[str, FileClaims]
    types: Mapping[str, pl.DataType]
    reader_of: Callable[[str], ClaimReader]

    def __init__(self, request: ReserveRequest, listing: FileListing, earlier: EarlierScan | None) -> None:
        super().__init__(listing, request.columns, request.volume_column, request.options, request.given_steps, earlier)
        self.read_again: list[str] = []

    def read(self) -> ClaimReader:
        self._codes = {name: self.absorb(one.overview()) for name, one in self.files.items()}
        self._count({})
        self.scan.check_rows(self.account.tally().read)
        return self

    def _count(self, corrected: Mapping[str, RowTally]) -> None:
        self.account = self.scan.new_account()
        for name, one in reversed(list(self.files.items())):
            self.account.add_earlier(corrected.get(name) or one.tally())

    def type_of(self, name: str) -> pl.DataType:
        return self.types[name]

    def _records(self, name: str, column: str) -> Records:
        (codes, slots), own = self._codes[name], self.files[name].records(column)
        return own._replace(codes=codes[own.codes], slots=slots.take(own.slots))

    def grouped(self, order: Codes) -> list[GroupedRecords]:
        joined = (
            join_records([self._records(name, column) for name in self.files])
            for column in ("value", *self.columns.further)
        )
        return [group_records(*one, order, self.options) for one in joined]

    def reject(self, row_check: RowCheck) -> None:
        """Only a file can say which of its rows are at fault, so those that have any are read again."""
        corrected = {}
        for name, one in self.files.items():
            records, tally, (codes, slots) = self._records(name, "value"), one.overview().tally, self._codes[name]
            some = (tally[:, ROWS] > tally[:, ZEROS])[one.records("value").slots]  # a sum of 0 may hide payments
            amounts = np.where(np.isnan(records.amounts), np.nan, some)
            if any(
                fault.rows.any()
                for fault in row_check(records.codes.repeat(np.diff(records.edges)), records.slots, amounts)
            ):
                (claims := self.reader_of(name)).reject(partial(_recoded, row_check, codes, slots))
                corrected[name] = claims.account.tally()
        self._count(corrected)
        self.read_again = list(corrected)


def _recoded(row_check: RowCheck, codes: Codes, slots: Codes, *own: np.ndarray) -> Sequence[Fault]:
    return row_check(codes[own[0]], slots[own[1]], own[2])


class ReserveUpdate(Update):
    step = "reserve"

    def run(self, request: ReserveRequest) -> Run:
        """Read the new files, stage the new state, and reserve."""
        types = self._table("types").schema if self._record else {}
        earlier = self._earlier_scan(types) if self._record else None
        self._claims = claims = _MergedClaims(request, self._input_files.listing(self.new), earlier)
        if earlier:
            self._check_key_types(claims.scan, earlier)
        claims.reader_of = partial(self._reader, request)
        files = stored_claims.load(self._state, self.kept)
        for name, part in zip(self.new, claims.scan.parts, strict=True):
            files[name] = FileClaims.of(reader := claims.reader_of(name).read())
            part.input.found.update(reader.scan.parts[0].input.found)
        claims.files = {name: files[name] for name in self._input_files.names}
        periods = request.columns.origin, request.columns.time
        first = claims.scan.parts[0].schema if self._input_files.names[0] in self.new else types
        claims.types = {
            **{name: kind.dtype for name, kind in claims.scan.key_types.items()},
            **{name: first[name] for name in periods},
        }
        self._save(claims)
        return request.project(claims)

    def _reader(self, request: ReserveRequest, name: str) -> ClaimReader:
        piece = Piece(0, self._input_files.listing([name]).inputs[0], None)
        pieces = AssignedPieces([piece], self._claims.scan.key_types)
        return ClaimReader(pieces, request.columns, request.volume_column, request.options)

    def _save(self, claims: _MergedClaims) -> None:
        entries = {
            name: self._entry(name, part, claims.scan) for name, part in zip(self.new, claims.scan.parts, strict=True)
        }
        if len({one["places"]["value"][0] for one in self.kept.values()}) >= MOST_BATCHES:
            entries = {name: one | self._input_files.entry(name) for name, one in self.kept.items()} | entries
        for name, own in zip(
            entries, stored_claims.save(self._state, [claims.files[name] for name in entries]), strict=True
        ):
            entries[name] |= own
        types = self._state.add("types", pl.DataFrame(schema=claims.types))
        self._stage(claims.scan, entries, {"types": types}, [types, *stored_claims.files_of(self.kept | entries)])

    def account(self) -> str:
        again = sum(name in self.kept for name in self._claims.read_again)
        return super().account() + f" To list their rejected rows, {again:,} of those were read again." * bool(again)
