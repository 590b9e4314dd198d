"""Claims wait as records until the calendar is known. Where many share a cell, they are added up."""

import numpy as np

from fastcred.ingest.keys.coders import PairCoder, TableCoder
from fastcred.ingest.records import ONE_ROW_EACH, RecordStore
from fastcred_kernels.arrays import grown, read_only
from fastcred_kernels.records import Records
from fastcred_kernels.reserving import placing

FIRST_CHECK = 1 << 20


class ClaimStore(RecordStore):
    """Whether records are added up is settled at fixed numbers of rows, so that batches and threads have no say."""

    def _clear(self) -> None:
        super()._clear()
        self._cells: PairCoder | None = None
        self._rows, self._next_check = ONE_ROW_EACH, FIRST_CHECK

    def take(self, records: Records) -> None:
        if self._cells is not None:
            self._fold(records, self._cells)
            return
        self.add(records)
        while self._cells is None and len(self) >= self._next_check:
            self._next_check *= 2
            self.shrink(self._next_check // 2)

    def shrink(self, rows: int) -> None:
        """If the first `rows` records are single payments, add up all records so far, and all later ones."""
        if self._cells is None and rows > 2 * self.cells(rows):
            self.add_up()

    def add_up(self) -> None:
        if self._cells is None:
            waiting = self.records()
            self._clear()
            self._cells = TableCoder()
            self._fold(waiting, self._cells)

    def _fold(self, records: Records, coder: PairCoder) -> None:
        """Blanks are kept apart from amounts."""
        single = len(records.codes) == len(records.slots)
        codes = records.codes if single else records.codes.repeat(np.diff(records.edges))
        slots = records.slots << 1
        slots |= np.isnan(records.amounts)
        cells = coder.encode(codes, slots)
        self._amounts, self._rows = grown(self._amounts, len(coder)), grown(self._rows, len(coder))
        self._volume = grown(self._volume, len(coder) * self._volumes)
        placing.add_into_cells(records, cells, self._amounts, self._rows, self._volume)

    def records(self) -> Records:
        if self._cells is None:
            return super().records()
        (codes, slots), size = self._cells.values(), len(self._cells)
        amounts, volume = read_only(self._amounts[:size]), read_only(self._volume[:size])
        return Records(codes, np.arange(size + 1), slots >> 1, amounts, self._rows[:size], volume)
