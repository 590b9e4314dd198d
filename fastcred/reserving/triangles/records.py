"""Claims wait as records until the calendar is known. Past a limit, those that share a cell are added up."""

import numpy as np

from fastcred.ingest.keys.coders import PairCoder
from fastcred.ingest.records import MOST_RECORDS, ONE_ROW_EACH, RecordStore
from fastcred_kernels.arrays import grown, read_only
from fastcred_kernels.records import Records
from fastcred_kernels.reserving import placing


class ClaimStore(RecordStore):
    def _clear(self) -> None:
        super()._clear()
        self._cells: PairCoder | None = None
        self._rows, self._most = ONE_ROW_EACH, MOST_RECORDS

    def take(self, records: Records, triangles: int) -> None:
        if self._cells is None and len(self) + len(records.slots) > self._most:
            self.shrink(triangles)
        if self._cells is None:
            self.add(records)
        else:
            self._fold(records, self._cells)

    def shrink(self, triangles: int) -> None:
        """If they are single payments, add up the records so far, and all later ones."""
        if self._cells is None and len(self) > 2 * (cells := self.cells(triangles)):
            waiting = self.records()
            self._clear()
            self._cells = PairCoder()
            self._fold(waiting, self._cells)
        elif self._cells is None:
            self._most = max(self._most, 3 * cells)

    def _fold(self, records: Records, coder: PairCoder) -> None:
        """Blanks are kept apart from amounts."""
        codes = records.codes.repeat(np.diff(records.edges))
        cells = coder.encode(codes, 2 * records.slots + np.isnan(records.amounts))
        self._amounts, self._rows = grown(self._amounts, len(coder)), grown(self._rows, len(coder))
        self._volume = grown(self._volume, len(coder) * self._volumes)
        placing.add_into_cells(records, cells, self._amounts, self._rows, self._volume)

    def records(self) -> Records:
        if self._cells is None:
            return super().records()
        (codes, slots), size = self._cells.values(), len(self._cells)
        amounts, volume = read_only(self._amounts[:size]), read_only(self._volume[:size])
        return Records(codes, np.arange(size + 1), slots >> 1, amounts, self._rows[:size], volume)
