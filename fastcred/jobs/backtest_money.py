"""The cells of a book in money. With a prior, the models see only relativities, on weights of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcred.core.options import Options
from fastcred.ingest.cleaning.accounting import Fault
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.columns import BookColumns, Observations
from fastcred.pricing.engine.book.prior import Prior
from fastcred.pricing.engine.book.reader import Book, _IrregularRows
from fastcred_kernels.arrays import Flags, Floats, Ints


class Money(NamedTuple):
    """For each cell: the weight as it was written, the loss per unit of that weight, and the prior's mean rate."""

    weight: Floats
    ratio: Floats
    rate: Floats


def _cell_numbers(codes: np.ndarray, periods: np.ndarray) -> Ints:
    """One number for each risk and period."""
    return np.asarray((codes.astype(np.int64) << 32) + periods)


class MoneyBook(Book):
    """A book that keeps each row's weight, loss and expected loss as they were before the prior rescaled them."""

    def __init__(self, data: Data, columns: BookColumns, options: Options, prior: Prior | None) -> None:
        super().__init__(data, columns, options, prior=prior)
        self._batch_rates: Floats | None = None
        self._cells: list[Ints] = []
        self._amounts: list[Floats] = []
        self._adjustment_amounts: list[Floats] = []

    def _rates(self, batch: Batch, wanted: Flags) -> Floats | None:
        self._batch_rates = super()._rates(batch, wanted)
        return self._batch_rates

    def _clean(self, batch: Batch) -> Observations:
        rows = super()._clean(batch)
        if self.prior is not None and self._batch_rates is not None and rows.periods is not None:
            used = rows.weight > 0
            rates = self._batch_rates[used]
            weight = rows.weight[used] * rates ** (self.prior.power - 2)
            self._cells.append(_cell_numbers(rows.codes[used], rows.periods[used]))
            self._amounts.append(np.array([weight, weight * rates * rows.ratio[used], weight * rates]))
        return rows

    def _defer(
        self, batch: Batch, irregular: _IrregularRows, loss: Floats, faults: Sequence[Fault], live: Flags
    ) -> Flags:
        chosen = super()._defer(batch, irregular, loss, faults, live)
        if self.prior is not None:
            weight = np.nan_to_num(irregular.weight[chosen])  # a claim's own row may have a blank weight, and no rate
            expected = np.where(weight == 0, 0, weight * irregular.rates[chosen])
            self._adjustment_amounts.append(np.array([weight, loss[chosen], expected]))
        return chosen

    def money(self, cells: Observations) -> Money:
        """The figures of these cells, once all rows have been read and the adjustments made."""
        if self.prior is None:
            return Money(cells.weight, cells.ratio, np.ones(len(cells.weight)))
        assert cells.periods is not None
        row_cells = list(self._cells)
        amounts = list(self._amounts)
        if self.adjustments:
            used = self.adjustments.column("used")
            row_cells.append(_cell_numbers(self.adjustments.column("risk"), self.adjustments.column("period"))[used])
            amounts.append(np.hstack(self._adjustment_amounts)[:, used])
        numbers, cell_of_row = np.unique(np.concatenate(row_cells), return_inverse=True)
        places = np.searchsorted(numbers, _cell_numbers(cells.codes, cells.periods))
        weight, loss, expected = (np.bincount(cell_of_row, values)[places] for values in np.hstack(amounts))
        divisor = np.where(weight > 0, weight, np.nan)  # a cancellation at another rate can leave a cell no weight
        return Money(np.asarray(weight, np.float64), loss / divisor, expected / divisor)
