"""The rows that a state keeps by period, so that a late row can join the observation that it belongs to."""

from collections.abc import Generator, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes, Flags, Floats, frozen, grown
from fastcred_kernels.moments import COUNT, SQUARES

from ..pricing.book import Book, Rows
from ..pricing.statistics import MOMENTS, Statistic
from ..pricing.summary import Summary, with_cells
from .state import Damaged, State

SEGMENT_ROWS = 1 << 22
KEPT_SHARE = 1e-3  # of a sum of squares, after a subtraction: more would cost over three digits


class History:
    """`segments` lists its files, each with its size and periods. Within one, rows are in order of period."""

    def __init__(self, state: State, segments: Iterable[dict[str, Any]]) -> None:
        self._state, self._earlier = state, list(segments)
        self._added: list[dict[str, Any]] = []
        self._complete = False

    @property
    def segments(self) -> list[dict[str, Any]]:
        return [*self._earlier, *self._added]

    def recording(self, book: Book) -> Generator[Rows, None, None]:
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
            name, size = self._state.add("rows", frame)
            periods = frame["period"].set_sorted().unique(maintain_order=True).to_list()
            self._added.append({"file": name, "bytes": size, "periods": periods})
        waiting.clear()

    def _rows(
        self, segments: list[dict[str, Any]], risks: Flags, periods: list[int] | None
    ) -> Generator[Rows, None, None]:
        for segment in segments:
            scan = pl.scan_parquet(Path(self._state.folder, segment["file"]), glob=False)
            if periods is not None:
                if not (own := sorted(set(periods) & set(segment["periods"]))):
                    continue
                scan = scan.filter(pl.col("period").is_between(own[0], own[-1]), pl.col("period").is_in(own))
            try:
                frame = scan.collect()
                frame = frame.filter(risks[frame["risk"].to_numpy()])
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, IndexError) as error:
                raise Damaged(f"{segment['file']} of the state is damaged") from error
            if frame.height:
                codes, times, ratio, weight, *regressors = (one.to_numpy(writable=True) for one in frame)
                yield Rows(
                    codes, len(risks), ratio, frozen(weight), times, np.array(regressors).reshape(-1, len(codes))
                )

    def reopen(self, book: Book, statistic: Statistic, new: Sequence[Rows], records: Floats) -> None:
        """`records` took each of the `new` cells for an observation. Mend those whose cell had rows before."""
        known, size = [period for segment in self._earlier for period in segment["periods"]], len(book.keys)
        late = []
        for rows in new:
            assert rows.periods is not None
            if (own := np.isin(rows.periods, known) & (rows.weight > 0)).any():
                late.append([one[own] for one in (rows.codes, rows.periods, rows.ratio, rows.weight)])
        if not late:
            return
        codes, periods, ratio, weight = map(np.concatenate, zip(*late, strict=True))
        risks = _flagged(codes, size)
        stored = self._rows(self._earlier, risks, np.unique(periods).tolist())
        before = with_cells(Summary(book, MOMENTS), stored, risks, book.options)
        old = before.cell_rows()
        cells = before.cells.encode(codes, periods)
        cells, codes, ratio, weight = (one[cells < len(old.codes)] for one in (cells, codes, ratio, weight))
        if statistic is MOMENTS:
            # Two observations become one: the weight and mean stand, and the squares between the two go.
            between = old.weight[cells] * weight / (old.weight[cells] + weight) * (old.ratio[cells] - ratio) ** 2
            squares = records[codes, SQUARES]
            np.subtract.at(records[:, SQUARES], codes, between)
            np.subtract.at(records[:, COUNT], codes, 1)
            alone = records[codes, COUNT] == 1
            records[codes[alone], SQUARES] = 0
            codes = codes[~alone & (records[codes, SQUARES] < KEPT_SHARE * squares)]
        if len(codes):  # these are summed again, from their own stored rows
            risks = _flagged(codes, size)
            again = with_cells(Summary(book, statistic), self._rows(self.segments, risks, None), risks, book.options)
            records[codes] = grown(again.records(), size)[codes]


def _flagged(codes: Codes, size: int) -> Flags:
    flags = np.zeros(size, np.bool_)
    flags[codes] = True
    return flags
