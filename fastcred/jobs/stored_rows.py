"""The rows that a state keeps by period, so that a late row can join the observation that it belongs to."""

from collections.abc import Generator, Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastcred.pricing.engine.book.adjustments import Adjustments
from fastcred.pricing.engine.book.columns import Observations
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import MOMENTS, Statistic
from fastcred.pricing.engine.book.summary import Summary, summarise_cells
from fastcred_kernels.arrays import Codes, Flags, Floats, grown, read_only
from fastcred_kernels.moments import COUNT, SQUARES

from .state import State, UnusableState

SEGMENT_ROWS = 1 << 22
KEPT_SHARE = 1e-3  # of a sum of squares, after a subtraction: more would cost over three digits


class StoredRows:
    """A state's rows. `segments` lists their files, each with its periods. Within a file, rows are in period order."""

    def __init__(self, state: State, segments: Iterable[dict[str, Any]]) -> None:
        self._state, self._earlier = state, list(segments)
        self._added: list[dict[str, Any]] = []
        self._complete = False

    @property
    def segments(self) -> list[dict[str, Any]]:
        return [*self._earlier, *self._added]

    def recording(self, book: Book) -> Generator[Observations, None, None]:
        """The book's rows. Those of the first pass that runs to its end are kept."""
        if self._complete:
            yield from book.rows()
            return
        self._added, waiting = [], []
        for rows in book.rows():
            regressors = {f"regressor_{at}": values for at, values in enumerate(rows.regressors)}
            own = {"risk": rows.codes, "period": rows.periods, "ratio": rows.ratio, "weight": rows.weight}
            frame = pl.DataFrame(own | regressors)
            waiting.append(frame if rows.weight.all() else frame.filter(rows.weight > 0))
            if sum(map(len, waiting)) >= SEGMENT_ROWS:
                self._keep(waiting)
            yield rows
        self._keep(waiting)
        self._complete = True

    def _keep(self, waiting: list[pl.DataFrame]) -> None:
        if sum(map(len, waiting)):
            frame = pl.concat(waiting)
            frame = frame if frame["period"].is_sorted() else frame.sort("period", maintain_order=True)
            name = self._state.add("rows", frame)
            periods = frame["period"].set_sorted().unique(maintain_order=True).to_list()
            self._added.append({"file": name, "periods": periods})
        waiting.clear()

    def _rows(
        self, segments: list[dict[str, Any]], risks: Flags, periods: list[int] | None
    ) -> Generator[Observations, None, None]:
        for segment in segments:
            where: pl.Expr | bool = True
            if periods is not None:
                if not (own := sorted(set(periods) & set(segment["periods"]))):
                    continue
                where = pl.col("period").is_between(own[0], own[-1]) & pl.col("period").is_in(own)
            frame = self._state.read(segment["file"], where)
            try:
                frame = frame.filter(risks[frame["risk"].to_numpy()])
            except IndexError as error:
                raise UnusableState(f"{segment['file']} of the state is damaged") from error
            if frame.height:
                codes, times, ratio, weight, *regressors = (one.to_numpy(writable=True) for one in frame)
                yield Observations(
                    codes, len(risks), ratio, read_only(weight), times, np.array(regressors).reshape(-1, len(codes))
                )

    def add(self, book: Book, statistic: Statistic, summary: Summary, stored: pl.DataFrame) -> None:
        """Add the book's rows to the summary of the earlier ones. `stored` has the adjustments among those.

        Each new cell is first taken for an observation. Those whose cell had rows before are then mended.
        """
        rows = list(self.recording(book))
        known = [*(period for segment in self._earlier for period in segment["periods"]), *stored["period"].unique()]
        late = _in_periods(rows, known)[0]
        late = np.append(late, book.adjustments.column("risk")[np.isin(book.adjustments.column("period"), known)])
        cells = summary.observations(rows, book.adjustments)
        for batch in cells:
            summary.add(batch)
        book.adjustments, size = Adjustments([stored, book.adjustments.table]), len(book.keys)
        again = _flagged(late, size) & _flagged(book.adjustments.column("risk"), size)
        codes, periods, ratio, weight = _in_periods(cells, known)
        if (plain := ~again[codes]).any():
            own = (one[plain] for one in (codes, periods, ratio, weight))
            again[self._join(book, statistic, summary.moments, *own)] = True
        if again.any():  # these are summed again, from their own stored rows
            whole = summarise_cells(
                Summary(book, statistic), self._rows(self.segments, again, None), again, book.options
            )
            summary.moments[:size][again] = grown(whole.adjust(book.adjustments, again).records(), size)[:size][again]

    def _join(self, book: Book, statistic: Statistic, records: Floats, *late: np.ndarray) -> Codes:
        """Join late cells to the stored ones in `records`. Returns the risks for which that cannot be done exactly."""
        codes, periods, ratio, weight = late
        risks = _flagged(codes, len(book.keys))
        stored = self._rows(self._earlier, risks, np.unique(periods).tolist())
        before = summarise_cells(Summary(book, MOMENTS), stored, risks, book.options)
        old = before.cell_rows()
        cells = before.cells.encode(codes, periods)
        cells, codes, ratio, weight = (one[cells < len(old.codes)] for one in (cells, codes, ratio, weight))
        if statistic is not MOMENTS:
            return codes
        # Two observations become one: the weight and mean stand, and the squares between the two go.
        between = old.weight[cells] * weight / (old.weight[cells] + weight) * (old.ratio[cells] - ratio) ** 2
        squares = records[codes, SQUARES]
        np.subtract.at(records[:, SQUARES], codes, between)
        np.subtract.at(records[:, COUNT], codes, 1)
        alone = records[codes, COUNT] == 1
        records[codes[alone], SQUARES] = 0
        return np.asarray(codes[~alone & (records[codes, SQUARES] < KEPT_SHARE * squares)])


def _in_periods(batches: Sequence[Observations], periods: Sequence[int]) -> list[np.ndarray]:
    """The codes, periods, ratios and weights of the rows that have weight in these periods."""
    found: list[list[np.ndarray]] = [[np.zeros(0, dtype) for dtype in (np.int32, np.int32, float, float)]]
    for rows in batches:
        assert rows.periods is not None
        own = np.isin(rows.periods, periods) & (rows.weight > 0)
        found.append([one[own] for one in (rows.codes, rows.periods, rows.ratio, rows.weight)])
    return list(map(np.concatenate, zip(*found, strict=True)))


def _flagged(codes: Codes, size: int) -> Flags:
    flags = np.zeros(size, np.bool_)
    flags[codes] = True
    return flags
