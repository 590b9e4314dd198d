"""Rows kept in memory, for the models that need all those of a triangle or risk side by side."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks, thread_count
from fastcred_kernels import records as kernels
from fastcred_kernels.arrays import Codes, Floats, Ints, edges_of, grown, read_only, segment_index, zeros
from fastcred_kernels.records import Records

FEW_RECORDS, MOST_RECORDS = 1 << 15, 1 << 24
ONE_ROW_EACH = np.zeros(0, np.int32)


class GroupedRecords(NamedTuple):
    """Records with one run per code; the i-th code in order has run[i]. The last two fields may be overwritten."""

    records: Records
    run: Codes
    amounts: Floats
    volume: Floats


class RecordStore:
    """Holds records in memory set aside in huge pages. Copying them there is quicker than keeping Polars' own."""

    def __init__(self, volumes: bool) -> None:
        self._volumes = volumes
        self._clear()

    def _clear(self) -> None:
        self._codes, self._edges, self._runs = np.zeros(0, np.int32), np.zeros(1, np.int64), 0
        self._slots, self._amounts, self._volume = np.zeros(0, np.int32), np.zeros(0), np.zeros(0)

    def __len__(self) -> int:
        return int(self._edges[self._runs])

    def add(self, records: Records) -> None:
        size, runs = len(self), self._runs + len(records.codes)
        end = size + len(records.slots)
        if end > len(self._slots):
            room = end if end < FEW_RECORDS else max(end, MOST_RECORDS)
            self._slots, self._amounts = grown(self._slots, room), grown(self._amounts, room)
            self._volume = grown(self._volume, room * self._volumes)
        self._codes, self._edges = grown(self._codes, runs), grown(self._edges, runs + 1)
        self._codes[self._runs : runs], self._edges[self._runs : runs + 1] = records.codes, records.edges + size
        self._slots[size:end], self._amounts[size:end] = records.slots, records.amounts
        self._volume[size:end] = records.volume
        self._runs = runs

    def cells(self, rows: int) -> int:
        """About how many of the first `rows` records would be left at most, with one for each code and slot."""
        sample = np.random.default_rng(0).integers(0, rows, FEW_RECORDS * bool(rows))
        runs = np.searchsorted(self._edges[: self._runs], rows)
        return (int(self._codes[:runs].max(initial=0)) + 1) * len(np.unique(self._slots[sample]))

    def records(self) -> Records:
        size, codes, edges = len(self), self._codes[: self._runs], self._edges[: self._runs + 1]
        amounts, volume = read_only(self._amounts[:size]), read_only(self._volume[:size])
        return Records(codes, edges, self._slots[:size], amounts, ONE_ROW_EACH, volume)

    def grouped(self, order: Codes, options: Options) -> GroupedRecords:
        """Hand the records over, and keep none."""
        own = self.records(), self._amounts, self._volume
        self._clear()
        return group_records(*own, order, options)


def group_records(records: Records, amounts: Floats, volume: Floats, order: Codes, options: Options) -> GroupedRecords:
    """Group records by code. `amounts` and `volume` are the records' own memory, and `order` lists all codes."""
    size = len(order)
    codes, edges = np.arange(size, dtype=np.int32), np.zeros(size, np.int64)
    together = (records.codes[:-1] <= records.codes[1:]).all()
    if not together:
        rank = np.empty_like(order)
        rank[order] = codes
        records = records._replace(codes=rank.take(records.codes))
    kernels.count(records, edges)
    edges = edges_of(edges)
    if together:
        return GroupedRecords(records._replace(codes=codes, edges=edges), order, amounts, volume)
    slots, rows = (zeros(one.shape, np.int32) for one in (records.slots, records.rows))
    amounts, volume = (zeros(one.shape, np.float64) for one in (records.amounts, records.volume))
    cursor, block = edges.copy(), max(-(-size // thread_count(options)), 256)
    run_in_blocks(
        lambda a, b: kernels.regroup(records, a, b, cursor, slots, amounts, rows, volume), size, block, options
    )
    return GroupedRecords(
        Records(codes, edges, slots, read_only(amounts), rows, read_only(volume)), codes, amounts, volume
    )


def runs_of(records: Records, runs: Ints | Codes) -> Records:
    sizes = np.diff(records.edges)[runs]
    owner, place = segment_index(sizes)
    rows = records.edges[runs][owner] + place
    columns: list[Any] = [one[rows] if len(one) else one for one in records[2:]]
    return Records(records.codes[runs], edges_of(sizes), *columns)


def join_records(parts: Sequence[Records]) -> tuple[Records, Floats, Floats]:
    """Join records end to end in fresh memory. Also returns that memory's amounts and volumes."""

    def column(own: Iterable[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *own])

    amounts, volume = column((one.amounts for one in parts), float), column((one.volume for one in parts), float)
    counted = parts if any(len(one.rows) for one in parts) else ()
    rows = column((one.rows if len(one.rows) else np.ones_like(one.slots) for one in counted), np.int32)
    codes, slots = column((one.codes for one in parts), np.int32), column((one.slots for one in parts), np.int32)
    edges = edges_of(column((np.diff(one.edges) for one in parts), np.int64))
    return Records(codes, edges, slots, read_only(amounts), rows, read_only(volume)), amounts, volume
