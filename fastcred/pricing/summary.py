"""Summarise: rows become moments per risk. Summaries of pieces of a book merge into that of the whole."""

from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from fastcred_kernels import moments as kernels
from fastcred_kernels.arrays import Codes, Flags, Floats, frozen, grown, zeros

from ..errors import InputError
from ..ingest.coders import PairCoder
from ..ingest.keys import Keys
from ..ingest.periods import UNREADABLE
from ..options import Options
from ..threads import ahead, in_blocks
from .book import Book, Rows

RISKS_PER_BLOCK = 1 << 17
MOST_WORDS = 16


def _no_moments() -> Floats:
    return np.zeros((0, 4))


@dataclass
class Summary:
    """Moments by risk code, and the (risk, period) cells that are still open to more rows.

    A risk's observations are either all in `moments` or all in the cells. `closed` says that some periods
    went into `moments`, where a later row of the same period could no longer be added to them.
    """

    keys: Keys
    closed: bool = False
    moments: Floats = field(default_factory=_no_moments)
    cells: PairCoder = field(default_factory=PairCoder)
    cell_moments: Floats = field(default_factory=_no_moments)

    def add(self, rows: Rows) -> None:
        self.moments = grown(self.moments, rows.risks)
        kernels.accumulate(rows.codes, rows.ratio, rows.weight, self.moments)

    def add_to_cells(self, rows: Rows, risks: Flags | None) -> None:
        """Only the rows of the flagged risks, if any are given."""
        assert rows.periods is not None
        wanted = rows.weight > 0 if risks is None else (rows.weight > 0) & risks[rows.codes]
        codes = self.cells.encode(np.where(wanted, rows.codes, np.int32(-1)), rows.periods)
        self.cell_moments = grown(self.cell_moments, len(self.cells))
        kernels.accumulate(codes, rows.ratio, rows.weight, self.cell_moments)

    def merge(self, other: "Summary") -> None:
        if self.closed or other.closed:
            raise InputError("Summaries by period merge only if both were made with their cells kept.")
        codes = self.keys.absorb(other.keys)
        self.moments = grown(self.moments, len(self.keys))
        kernels.merge(codes, grown(other.moments, len(codes)), self.moments)
        risks, periods = other.cells.values()
        cells = self.cells.encode(codes[risks], periods)
        self.cell_moments = grown(self.cell_moments, len(self.cells))
        kernels.merge(cells, other.cell_moments, self.cell_moments)

    def columns(self, order: Codes, options: Options) -> Floats:
        """Rows of weight, mean, squares and count for the risks in `order`. Each cell is one observation."""
        moments = grown(self.moments, len(self.keys))
        if len(self.cells):
            moments, cells = moments[: len(self.keys)].copy(), self.cell_moments[: len(self.cells)]
            mean, weight = cells[:, kernels.MEAN].copy(), frozen(cells[:, kernels.WEIGHT].copy())
            kernels.accumulate(self.cells.values()[0], mean, weight, moments)
        out = zeros((4, len(order)), np.float64)
        in_blocks(lambda a, b: kernels.to_columns(moments, order, a, b, out), len(order), RISKS_PER_BLOCK, options)
        return out


class _Repeats:
    """Finds the risks with two rows in one period, from a bit per risk and period.

    Periods share bits once they span more than 1,024. That can flag a risk needlessly, never miss one.
    """

    def __init__(self) -> None:
        self.risks = np.zeros(0, np.bool_)
        self.rows = self.found = self._known = 0
        self._seen = np.zeros((0, 1), np.int64)
        self._span = range(0)

    def look(self, rows: Rows) -> None:
        assert rows.periods is not None
        periods = rows.periods if rows.periods.min() != UNREADABLE else rows.periods[rows.periods != UNREADABLE]
        if len(periods):
            self._cover(int(periods.min()), int(periods.max()) + 1)
        self._seen, self.risks = grown(self._seen, rows.risks), grown(self.risks, rows.risks)
        self.found += kernels.mark_periods(rows.codes, rows.periods, rows.weight, self._seen, self.risks)
        self.rows, self._known = self.rows + len(rows.codes), rows.risks

    def _cover(self, start: int, stop: int) -> None:
        old = self._span
        self._span = range(min(start, old.start), max(stop, old.stop)) if old else range(start, stop)
        while 64 * (words := self._seen.shape[1]) < len(self._span) and words < MOST_WORDS:
            # Doubling gives each bit two homes. The periods seen so far say which of them it keeps.
            kept = np.zeros(128 * words, np.bool_)
            kept[np.array(old, np.int64) % len(kept)] = True
            self._seen = np.tile(self._seen[: self._known], 2) & np.packbits(kept, bitorder="little").view(np.int64)


def summarise(book: Book, *, keep_cells: bool = False) -> Summary:
    """One pass; and a second, which adds rows into cells, for the risks whose periods repeat.

    A risk without repeats gets the same bits from its cells as from its rows, so the route never shows.
    """
    by_period = book.columns.period is not None
    if by_period and keep_cells:
        return _with_cells(Summary(book.keys), book, None)
    summary, repeats = Summary(book.keys, closed=by_period), _Repeats()
    with closing(ahead(book.rows(), book.options)) as batches:
        for rows in batches:
            if by_period:
                repeats.look(rows)
                if repeats.found > repeats.rows // 16:
                    break  # repeats are the rule, so the rest of this pass would be wasted
            summary.add(rows)
        else:
            if not repeats.found:
                return summary
            summary.moments[np.flatnonzero(repeats.risks)] = 0
            return _with_cells(summary, book, repeats.risks)
    return _with_cells(Summary(book.keys), book, None)


def _with_cells(summary: Summary, book: Book, risks: Flags | None) -> Summary:
    with closing(ahead(book.rows(), book.options)) as batches:
        for rows in batches:
            summary.add_to_cells(rows, risks)
    return summary
