"""Summarise: rows become moments per risk."""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from fastcred.core.options import Options
from fastcred.core.portfolios import RISKS_PER_BLOCK
from fastcred.core.threads import read_ahead, run_in_blocks
from fastcred.ingest.cleaning.periods import UNREADABLE
from fastcred.ingest.keys.coders import PairCoder
from fastcred_kernels import moments as kernels
from fastcred_kernels.arrays import Codes, Flags, Floats, grown, read_only, zeros
from fastcred_kernels.pricing import attributes

from .adjustments import Adjustments
from .columns import Observations
from .reader import Book
from .statistics import MOMENTS, Statistic

MOST_WORDS = 16


class Summary:
    """Moments by risk code, and the (risk, period) cells that are still open to more rows.

    A risk's observations are either all in `moments` or all in the cells.
    """

    def __init__(self, book: Book, statistic: Statistic) -> None:
        self.keys, self._book, self._statistic = book.keys, book, statistic
        self.moments: Floats = np.zeros((0, statistic.width))
        self.cells, self.attribute_records = PairCoder(), np.zeros((0, attributes.WIDTH))
        # Of the ratio, and each regressor.
        self._cell_moments = [np.zeros((0, 4)) for _ in range(1 + len(book.columns.regressors))]

    def add(self, rows: Observations) -> None:
        self.moments = grown(self.moments, rows.risks)
        self._statistic.accumulate(rows, self.moments)
        self._add_attributes(rows)

    def _add_attributes(self, rows: Observations) -> None:
        if rows.attribute is not None:
            self.attribute_records = grown(self.attribute_records, rows.risks)
            attributes.accumulate(rows.codes, rows.attribute, rows.weight, self.attribute_records)

    def add_to_cells(self, rows: Observations, risks: Flags | None) -> None:
        """Add rows to their cells: all of them, or those of the flagged risks."""
        assert rows.periods is not None
        if risks is None:
            self._add_attributes(rows)
        wanted = rows.weight > 0 if risks is None else (rows.weight > 0) & risks[rows.codes]
        codes = self.cells.encode(np.where(wanted, rows.codes, np.int32(-1)), rows.periods)
        self._cell_moments = [grown(one, len(self.cells)) for one in self._cell_moments]
        for values, out in zip((rows.ratio, *rows.regressors), self._cell_moments, strict=True):
            kernels.accumulate(codes, values, rows.weight, out)

    def adjust(self, adjustments: Adjustments, risks: Flags | None = None) -> "Summary":
        """Add the adjustments to the cells, which must hold all rows of their risks: all, or those flagged."""
        codes, periods = adjustments.column("risk"), adjustments.column("period")
        rows = np.ones(len(codes), np.bool_) if risks is None else risks[codes]
        if rows.any():
            cells = self.cells.encode(codes[rows], periods[rows])
            self._cell_moments = [grown(one, len(self.cells)) for one in self._cell_moments]
            weight, mean = self._cell_moments[0][:, kernels.WEIGHT], self._cell_moments[0][:, kernels.MEAN]
            adjustments.add_to_cells(rows, cells, weight, mean, self._book.conditions)
        return self

    def observations(self, batches: list[Observations], adjustments: Adjustments | None = None) -> list[Observations]:
        """The batches with one row per risk and period, as they usually are already. Their attributes are recorded."""
        repeats = RepeatFinder()
        for rows in batches:
            repeats.look(rows)
            self._add_attributes(rows)
        batches = [rows._replace(attribute=None) for rows in batches]
        if not (repeats.found or adjustments):
            return batches
        cells = Summary(self._book, self._statistic)
        for rows in batches:
            cells.add_to_cells(rows, None)
        return [cells.adjust(adjustments or Adjustments()).cell_rows()]

    def cell_rows(self) -> Observations:
        """Each cell that has weight as one row."""
        size, (risks, periods) = len(self.cells), self.cells.values()
        means = np.array([one[:size, kernels.MEAN] for one in self._cell_moments])
        weight = read_only(self._cell_moments[0][:size, kernels.WEIGHT])
        if not weight.all():
            risks, periods, means = (one.compress(weight > 0, -1) for one in (risks, periods, means))
            weight = read_only(weight[weight > 0])
        return Observations(risks, len(self.keys), means[0], weight, periods, means[1:])

    def records(self) -> Floats:
        """A record per risk code, in which each cell is one observation."""
        moments = grown(self.moments, len(self.keys))
        if len(self.cells):
            moments = moments[: len(self.keys)].copy()
            self._statistic.accumulate(self.cell_rows(), moments)
        return moments

    def columns(self, order: Codes, options: Options, room: int = 0) -> Floats:
        """Hand the records over: a row per figure, with a column for each risk in `order`, and `room` more columns."""
        moments, out = self.records(), zeros((self._statistic.width, len(order) + room), np.float64)
        run_in_blocks(lambda a, b: kernels.to_columns(moments, order, a, b, out), len(order), RISKS_PER_BLOCK, options)
        del self.moments, self._cell_moments, self.cells
        return out

    def attributes(self, order: Codes) -> tuple[Floats, int]:
        """Each risk's attribute, as a weighted mean or NaN, and the first risk whose rows differ in it or -1."""
        out = zeros((len(order),), np.float64)
        return out, attributes.finish(grown(self.attribute_records, len(order)), order, out)


class RepeatFinder:
    """Finds the risks with two rows in one period, from a bit per risk and period.

    Periods share bits once they span more than 1,024. That can flag a risk needlessly, never miss one.
    """

    def __init__(self) -> None:
        self.risks = np.zeros(0, np.bool_)
        self.rows = self.found = self._known = 0
        self._seen = np.zeros((0, 1), np.int64)
        self._span = range(0)

    def look(self, rows: Observations) -> None:
        assert rows.periods is not None
        periods = (
            rows.periods if rows.periods.min(initial=0) != UNREADABLE else rows.periods[rows.periods != UNREADABLE]
        )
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


def summarise(book: Book, statistic: Statistic = MOMENTS, *, keep_cells: bool = False) -> Summary:
    if book.columns.period is not None and keep_cells:
        return summarise_cells(Summary(book, statistic), book.rows(), None, book.options).adjust(book.adjustments)
    return summary_of(book, book.rows, statistic)


def summary_of(book: Book, rows_of: Callable[[], Generator[Observations, None, None]], statistic: Statistic) -> Summary:
    """Summarise in one pass, and make a second for the risks with repeated periods or adjustments.

    The second adds rows into cells. A risk without repeats gets exactly the same figures either way.
    """
    by_period = book.columns.period is not None
    summary, repeats = Summary(book, statistic), RepeatFinder()
    with closing(read_ahead(rows_of(), book.options)) as batches:
        for rows in batches:
            if by_period:
                repeats.look(rows)
                if repeats.found > repeats.rows // 16:
                    break  # repeats are the rule, so the rest of this pass would be wasted
            summary.add(rows)
        else:
            if not (repeats.found or book.adjustments):
                return summary
            repeats.risks[book.adjustments.column("risk")] = True
            summary.moments[np.flatnonzero(repeats.risks)] = 0
            return summarise_cells(summary, rows_of(), repeats.risks, book.options).adjust(book.adjustments)
    return summarise_cells(Summary(book, statistic), rows_of(), None, book.options).adjust(book.adjustments)


def summarise_cells(
    summary: Summary, source: Generator[Observations, None, None], risks: Flags | None, options: Options
) -> Summary:
    with closing(read_ahead(source, options)) as batches:
        for rows in batches:
            summary.add_to_cells(rows, risks)
    return summary
