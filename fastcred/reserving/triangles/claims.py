"""Summarise: rows become records of triangle, slot and amount. A slot is an origin and a time, as written."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred.core.threads import read_ahead
from fastcred.ingest.cleaning.accounting import Fault, key_faults, number_faults, period_faults
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.cleaning.periods import UNREADABLE, PeriodColumn, PeriodFindings
from fastcred.ingest.keys.coders import GridCoder
from fastcred.ingest.keys.encoding import Keys
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.records import ONE_ROW_EACH, GroupedRecords
from fastcred.ingest.scan import AssignedPieces, EarlierScan, Scan
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import FileListing
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, grown, read_only
from fastcred_kernels.records import Records
from fastcred_kernels.reserving import placing

from .columns import TriangleColumns
from .records import ClaimStore

NO_VOLUME = read_only(np.zeros(0))
RowCheck = Callable[[Codes, Codes, Floats], Sequence[Fault]]  # of each row's triangle, slot and amount


class ClaimsOverview(NamedTuple):
    """All that was found in some of the rows, but for their records."""

    keys: pl.DataFrame
    largest: Floats
    slots: tuple[Codes, Codes]
    tally: Ints
    origins: PeriodFindings
    times: PeriodFindings


class ClaimReader:
    """Reads claims into a `store` of records, a `tally` of amounts per slot, and each triangle's `largest`.

    `stores` has that store, and then one for each further column of amounts.
    """

    def __init__(
        self,
        data: "Data | AssignedPieces | FileListing",
        columns: TriangleColumns,
        volume: str | None,
        options: Options,
        given_steps: int = 0,
        earlier: EarlierScan | None = None,
    ) -> None:
        """`given_steps` counts the steps of development that the actuary's own factors or pattern cover."""
        self.columns, self.options, self.volume, self.given_steps = columns, options, volume, given_steps
        numbers = [columns.value, *columns.further.values(), *([] if volume is None else [volume])]
        periods = [columns.origin, columns.time]
        wanted = WantedColumns(
            keys=columns.by, numbers=numbers, periods=periods, across=columns.time, down=columns.origin
        )
        self.scan = Scan(data, wanted, options, earlier)
        self.keys, self.account = Keys(self.scan.key_types, options), self.scan.new_account()
        self.origins, self.times = PeriodColumn(columns.origin), PeriodColumn(columns.time)
        self.tally: Ints = np.zeros((0, 2), np.int64)
        self.largest: Floats = np.zeros(0)
        self._slots, self.store = GridCoder(), ClaimStore(volume is not None)
        self.stores = [self.store, *(ClaimStore(False) for _ in columns.further)]

    def read(self) -> "ClaimReader":
        total = 0.0
        with closing(read_ahead(self._pass(None), self.options, busy=1)) as batches:
            for records, triangles, slots in batches:
                self.tally, self.largest = grown(self.tally, slots), grown(self.largest, triangles)
                total += placing.tally(records[0], self.tally, self.largest)
                for store, own in zip(self.stores, records, strict=True):
                    store.take(own)
        self.tally = self.tally[: len(self._slots)]
        self.account.count(0, total)
        return self

    def type_of(self, name: str) -> pl.DataType:
        """The type that a column of periods has in the first file."""
        return self.scan.parts[0].schema[name]

    def grouped(self, order: Codes) -> list[GroupedRecords]:
        """Hand over the records of each column of amounts, by triangle."""
        return [store.grouped(order, self.options) for store in self.stores]

    def overview(self) -> ClaimsOverview:
        largest, periods = grown(self.largest, len(self.keys))[: len(self.keys)], (self.origins, self.times)
        return ClaimsOverview(
            self.keys.listing(), largest, self._slots.values(), self.tally, *(one.findings() for one in periods)
        )

    def absorb(self, other: ClaimsOverview) -> tuple[Codes, Codes]:
        """Take in another reader's overview. Returns this reader's codes for its triangles and its slots."""
        codes, slots = self.keys.absorb(other.keys)[: len(other.largest)], self._slots.encode(*other.slots)
        self.origins.absorb(other.origins)
        self.times.absorb(other.times)
        self.tally = grown(self.tally, len(self._slots))[: len(self._slots)]
        self.largest = grown(self.largest, len(self.keys))
        self.tally[slots] += other.tally
        self.largest[codes] = np.maximum(self.largest[codes], other.largest)
        return codes, slots

    def reject(self, row_check: RowCheck) -> None:
        """Make a second pass, to reject the rows whose fault could not show before the triangles were built."""
        self.account = self.scan.new_account()
        for records, _, _ in self._pass(row_check):
            self.account.count(0, float(np.nansum(np.abs(records[0].amounts))))

    def slots(self) -> tuple[Ints, Ints]:
        """Each slot's origin and time, with dates as months. The time is UNREADABLE where a blank row has none."""
        origins, times = self._slots.values()
        return origins.astype(np.int64), times.astype(np.int64)

    def _pass(self, row_check: RowCheck | None) -> Generator[tuple[list[Records], int, int], None, None]:
        for batch in self.scan.batches():
            self.account.count(len(batch), 0)
            yield self._clean(batch, row_check), len(self.keys), len(self._slots)

    def _start_of_origin(self, months: Ints) -> Ints:
        """With a given grain, the dates of one origin share a slot. Times cannot, until the valuation is known."""
        return months - (months - (self.columns.year_end or 12)) % MONTHS[self.columns.grain or "month"]

    def _clean(self, batch: Batch, row_check: RowCheck | None) -> list[Records]:
        codes, edges = self.keys.encode_runs([batch.key(name) for name in self.columns.by], len(batch))
        origins = self.origins.in_months(self.origins.read(batch), self._start_of_origin)
        times = self.times.in_months(self.times.read(batch))
        slots = self._slots.encode(origins, times)
        amounts = batch.number(self.columns.value)
        volume = NO_VOLUME if self.volume is None else batch.number(self.volume)
        readable = min(half.min() for half in self._slots.values()) != UNREADABLE
        further = [batch.number(name) for name in self.columns.further.values()]
        if row_check or not (
            readable and codes.min() >= 0 and all(np.isfinite(one).all() for one in (amounts, *further))
        ):
            kept = self._sort_out(batch, codes.repeat(np.diff(edges)), slots, origins, times, amounts, row_check)
            edges = np.append(0, kept.cumsum())[edges]
            live = np.diff(edges) > 0
            codes, edges, slots = codes[live], edges[np.append(True, live)], slots[kept]
            amounts, *further = (read_only(one[kept]) for one in (amounts, *further))
            volume = read_only(volume[kept]) if len(volume) else volume
        records = Records(codes, edges, slots, amounts, ONE_ROW_EACH, volume)
        return [records, *(records._replace(amounts=one, volume=NO_VOLUME) for one in further)]

    def _sort_out(
        self,
        batch: Batch,
        codes: Codes,
        slots: Codes,
        origins: Codes,
        times: Codes,
        amounts: Floats,
        row_check: RowCheck | None,
    ) -> Flags:
        """Record the unused rows, and return which to keep. A blank is kept: it marks its cell as unknown."""
        columns, kept = self.columns, (codes >= 0) & (origins != UNREADABLE)
        late = []
        for fault in [] if row_check is None else row_check(codes[kept], slots[kept], amounts[kept]):
            late.append(fault._replace(rows=np.zeros(len(batch), np.bool_)))
            late[-1].rows[kept] = fault.rows
        for role, name in columns.further.items():
            rows, unusable = np.flatnonzero(~np.isfinite(batch.number(name))), np.zeros(len(batch), np.bool_)
            unusable[rows] = ~batch.missing(name, rows)
            late.append(Fault(unusable, f"{role} is not a number", name))
        suspect = ~(kept & np.isfinite(amounts)) | (times == UNREADABLE)
        rows = np.flatnonzero(np.logical_or.reduce([suspect, *(fault.rows for fault in late)]))
        if len(rows):
            blank = batch.missing(columns.value, rows)
            own = [
                *key_faults(batch, rows, columns.by),
                *period_faults(batch, rows, columns.origin, origins[rows]),
                *period_faults(batch, rows, columns.time, times[rows]),
                *number_faults(batch, rows, columns.value, amounts[rows], "value"),
            ]
            faults = [fault._replace(rows=fault.rows & ~blank) for fault in own]
            self.account.set_aside(
                batch, rows, faults + [one._replace(rows=one.rows[rows]) for one in late], amounts[rows]
            )
            kept[rows[~blank]] = False
            for fault in late:
                kept &= ~fault.rows
        return np.asarray(kept)
