"""Where records wait until the calendar is known. Past a limit they are added up, and memory follows the cells."""

import numpy as np

from fastcred_kernels.arrays import Floats, edges_of, frozen, grown, zeros
from fastcred_kernels.reserving import placing
from fastcred_kernels.reserving.placing import Records

from ..ingest.coders import PairCoder
from ..options import Options
from ..threads import in_blocks, thread_count

FEW_RECORDS, MOST_RECORDS = 1 << 15, 1 << 24
ONE_ROW_EACH = np.zeros(0, np.int32)


class Store:
    """Records are copied into memory that was set aside in huge pages, which is quicker than keeping Polars' own."""

    def __init__(self, volumes: bool) -> None:
        self._codes, self._edges = np.zeros(0, np.int32), np.zeros(1, np.int64)
        self._slots, self._amounts, self._volume = np.zeros(0, np.int32), np.zeros(0), np.zeros(0)
        self._runs, self._volumes = 0, volumes
        self._cells: PairCoder | None = None
        self._rows = ONE_ROW_EACH

    def add(self, records: Records) -> None:
        size, runs = int(self._edges[self._runs]), self._runs + len(records.codes)
        end = size + len(records.slots)
        if self._cells is None and end > MOST_RECORDS:
            waiting, self._cells = self._records(), PairCoder()
            self._amounts, self._volume, self._slots = np.zeros(0), np.zeros(0), ONE_ROW_EACH
            self._fold(waiting, self._cells)
        if self._cells is not None:
            self._fold(records, self._cells)
            return
        if end > len(self._slots):
            room = end if end < FEW_RECORDS else MOST_RECORDS
            self._slots, self._amounts = grown(self._slots, room), grown(self._amounts, room)
            self._volume = grown(self._volume, room * self._volumes)
        self._codes, self._edges = grown(self._codes, runs), grown(self._edges, runs + 1)
        self._codes[self._runs : runs], self._edges[self._runs : runs + 1] = records.codes, records.edges + size
        self._slots[size:end], self._amounts[size:end] = records.slots, records.amounts
        self._volume[size:end] = records.volume
        self._runs = runs

    def _fold(self, records: Records, coder: PairCoder) -> None:
        """Blanks are kept apart from amounts."""
        codes = records.codes.repeat(np.diff(records.edges))
        cells = coder.encode(codes, 2 * records.slots + np.isnan(records.amounts))
        self._amounts, self._rows = grown(self._amounts, len(coder)), grown(self._rows, len(coder))
        self._volume = grown(self._volume, len(coder) * self._volumes)
        placing.fold(records, cells, self._amounts, self._rows, self._volume)

    def grouped(self, triangles: int, options: Options) -> tuple[Records, Floats]:
        """Hand over the records as a run per triangle, each in the rows' order, and the memory under their amounts."""
        records, memory, codes = self._records(), self._amounts, np.arange(triangles + 1, dtype=np.int32)
        self._amounts = self._volume = np.zeros(0)
        self._codes = self._slots = self._rows = ONE_ROW_EACH
        if (records.codes[:-1] <= records.codes[1:]).all():
            return records._replace(codes=codes[:-1], edges=records.edges[records.codes.searchsorted(codes)]), memory
        edges = np.zeros(triangles, np.int64)
        placing.count(records, edges)
        edges = edges_of(edges)
        slots, rows = (zeros(one.shape, np.int32) for one in (records.slots, records.rows))
        memory, volume = (zeros(one.shape, np.float64) for one in (records.amounts, records.volume))
        out, cursor = Records(codes[:-1], edges, slots, frozen(memory), rows, frozen(volume)), edges.copy()
        block = max(-(-triangles // thread_count(options)), 256)
        in_blocks(lambda a, b: placing.regroup(records, a, b, cursor, memory, volume, out), triangles, block, options)
        return out, memory

    def _records(self) -> Records:
        if self._cells is None:
            codes, edges = self._codes[: self._runs], self._edges[: self._runs + 1]
            slots = self._slots[: edges[-1]]
        else:
            codes, slots = self._cells.values()
            edges, slots = np.arange(len(codes) + 1), slots >> 1
        size = len(slots)
        return Records(
            codes, edges, slots, frozen(self._amounts[:size]), self._rows[:size], frozen(self._volume[:size])
        )
