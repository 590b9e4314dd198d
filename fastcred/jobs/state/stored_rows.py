"""The rows that a state keeps by period, so that a late row can join its observation, and a file can be taken out."""

from collections import Counter
from collections.abc import Collection, Generator, Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.accounting import RowTally
from fastcred.ingest.cleaning.periods import UNREADABLE
from fastcred.ingest.parts import Part
from fastcred.pricing.engine.book.adjustments import Adjustments
from fastcred.pricing.engine.book.columns import Observations
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import HISTORIES, MOMENTS, Statistic
from fastcred.pricing.engine.book.summary import Summary, summarise_cells
from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, grown, read_only
from fastcred_kernels.moments import COUNT, MEAN, SQUARES

from .folder import State, UnusableState

SEGMENT_ROWS = 1 << 22
KEPT_SHARE = 1e-3  # of a sum of squares, after a subtraction: more would cost over three digits


class StoredRows:
    """A state's rows. `segments` lists their files, each with its periods and the numbers of its input files.

    Within a segment, rows are in period order. Only those of the `live` input files count, and those from before
    format 3, which have no number. The files that are read now get the numbers from `first` on. `counts` has each
    risk's number of rows, used or not.
    """

    def __init__(self, state: State, segments: Iterable[dict[str, Any]], live: Sequence[int], first: int) -> None:
        self._state, self._stored, self._live, self._first = state, list(segments), set(live), first
        self._earlier = [one for one in self._stored if "files" not in one or self._live.intersection(one["files"])]
        self._added: list[dict[str, Any]] = []
        self._entries: dict[int, dict[str, Any]] = {}
        self._complete = False
        self.counts, self._new_counts = np.zeros((2, 0), np.int64)

    @property
    def segments(self) -> list[dict[str, Any]]:
        return [*self._earlier, *self._added]

    def rows_by_risk(self, size: int) -> Ints:
        total = np.zeros(size, np.int64)
        for counts in (self.counts, self._new_counts):
            total[: len(counts)] += counts[:size]
        return total

    def entry(self, place: int, part: Part) -> dict[str, Any]:
        """What is needed to take out again the file that was read at this place."""
        own = self._entries.get(place, {"rows": dict.fromkeys(RowTally._fields[:4], 0), "periods": []})
        return {"id": self._first + place, "label": part.input.file, **own}

    def recording(self, book: Book) -> Generator[Observations, None, None]:
        """The book's rows. Those of the first pass that runs to its end are kept."""
        if self._complete:
            yield from book.rows()
            return
        self._added, self._entries, self._new_counts, waiting = [], {}, np.zeros(0, np.int64), []
        places, before = {part: place for place, part in enumerate(book.scan.parts)}, dict[str, float]()
        counted: Counter[int] = Counter()
        for rows in book.rows():
            regressors = {f"regressor_{at}": values for at, values in enumerate(rows.regressors)}
            own = {"risk": rows.codes, "period": rows.periods, "ratio": rows.ratio, "weight": rows.weight}
            place, now = places[book.reading], book.account.counts()
            frame = pl.DataFrame(own | regressors).with_columns(file=pl.lit(self._first + place, pl.Int32))
            waiting.append(frame := frame if rows.codes.min() >= 0 else frame.filter(rows.codes >= 0))
            self._new_counts = grown(self._new_counts, rows.risks)
            np.add.at(self._new_counts, frame["risk"].to_numpy(), 1)
            entry = self._entries[place] = self.entry(place, book.reading)
            entry["rows"] = {name: entry["rows"][name] + now[name] - before.get(name, 0) for name in now}
            entry["periods"], before = sorted({*entry["periods"], *_distinct(frame["period"])}), now
            period_rows = Counter(dict(entry.get("period_rows", ()))) + (book.period_rows - counted)
            entry["period_rows"] = [list(pair) for pair in sorted(period_rows.items())]
            counted = book.period_rows.copy()
            if sum(map(len, waiting)) >= SEGMENT_ROWS:
                self._keep(waiting)
            yield rows
        self._keep(waiting)
        self._complete, self._live = True, self._live | {self._first + place for place in places.values()}

    def _keep(self, waiting: list[pl.DataFrame]) -> None:
        if sum(map(len, waiting)):
            frame, files = pl.concat(waiting), sorted({one["file"][0] for one in waiting if one.height})
            frame = frame if frame["period"].is_sorted() else frame.sort("period", maintain_order=True)
            self._added.append(
                {"file": self._state.add("rows", frame), "periods": _distinct(frame["period"]), "files": files}
            )
        waiting.clear()

    def drop_what_has_left(self, present: Flags | None) -> None:
        """Write again the segments that hold rows of files that are gone.

        With `present`, only the flagged risks keep a number, so all segments are written again.
        """
        numbers = None
        if present is not None:
            numbers = np.cumsum(present, dtype=np.int32) - 1
            self.counts = self.rows_by_risk(len(present))[present]
            self._new_counts = np.zeros(0, np.int64)
        self._earlier = [self._rewritten(segment, numbers) for segment in self._earlier]
        self._added = [self._rewritten(segment, numbers) for segment in self._added]

    def _rewritten(self, segment: dict[str, Any], numbers: Codes | None) -> dict[str, Any]:
        files = segment.get("files", [])
        live_files = sorted(self._live.intersection(files))
        has_files_that_are_gone = len(live_files) < len(files)
        if numbers is None and not has_files_that_are_gone:
            return segment
        frame = self._state.read(segment["file"], pl.col("file").is_in(live_files) if has_files_that_are_gone else True)
        if numbers is not None:
            frame = frame.with_columns(risk=numbers[frame["risk"].to_numpy()])
        rewritten = segment | {"file": self._state.add("rows", frame), "periods": _distinct(frame["period"])}
        if files:
            rewritten["files"] = live_files
        return rewritten

    def earlier(self, size: int) -> Generator[Observations, None, None]:
        """All the rows of the earlier runs, of so many risks."""
        return self._rows(self._earlier, np.ones(size, np.bool_), None)

    def _rows(
        self,
        segments: list[dict[str, Any]],
        risks: Flags,
        periods: list[int] | None,
        files: Collection[int] | None = None,
    ) -> Generator[Observations, None, None]:
        """The rows of some risks, in some periods or all, from some input files or the live ones."""
        for segment in segments:
            where = pl.lit(True)
            if periods is not None:
                if not (own := sorted(set(periods) & set(segment["periods"]))):
                    continue
                where = pl.col("period").is_between(own[0], own[-1]) & pl.col("period").is_in(own)
            if len(wanted := set(segment.get("files", ())).intersection(files or self._live)) < len(
                segment.get("files", ())
            ):
                where &= pl.col("file").is_in(sorted(wanted))
            frame = self._state.read(segment["file"], where).drop("file", strict=False)
            try:
                frame = frame if risks.all() else frame.filter(risks[frame["risk"].to_numpy()])
            except IndexError as error:
                raise UnusableState(f"{segment['file']} of the state is damaged") from error
            if frame.height:
                codes, times, ratio, weight, *regressors = (one.to_numpy(writable=True) for one in frame)
                yield Observations(
                    codes, len(risks), ratio, read_only(weight), times, np.array(regressors).reshape(-1, len(codes))
                )

    def remove(
        self,
        book: Book,
        statistic: Statistic,
        summary: Summary,
        files: Sequence[int],
        kept: pl.DataFrame,
        adjusted: Codes | None,
    ) -> pl.DataFrame:
        """Take some input files out of the summary. Returns the adjustments that are `kept`, judged anew.

        `adjusted` has the risks that had any adjustment before. Plain moments need only the periods of those files.
        """
        size, holding = len(book.keys), [one for one in self._stored if set(files) & set(one.get("files", ()))]
        touched, periods = np.zeros(size, np.bool_), set[int]()
        for rows in self._rows(holding, ~touched, None, files):
            np.subtract.at(self.counts, rows.codes, 1)
            touched[rows.codes] = True
            periods.update(_distinct(pl.Series(rows.periods)))
        if statistic is HISTORIES:
            return kept
        again = touched
        if statistic is MOMENTS:
            again = touched & _flagged(np.zeros(0, np.int32) if adjusted is None else adjusted, size)
            plain, sums = touched & ~again, []
            for segments, own in ((self._stored, {*self._live, *files}), (self._earlier, self._live)):
                source = self._rows(segments, plain, sorted(periods), own)
                sums.append(
                    grown(summarise_cells(Summary(book, MOMENTS), source, plain, book.options).records(), size)[:size]
                )
            again |= _replace_moments(summary.moments, *sums)
        self._sum_again(book, statistic, summary, again, adjustments := Adjustments([kept]))
        return adjustments.table

    def _sum_again(
        self, book: Book, statistic: Statistic, summary: Summary, risks: Flags, adjustments: Adjustments
    ) -> None:
        """Sum these risks anew, from all their stored rows."""
        if risks.any():
            whole = summarise_cells(
                Summary(book, statistic), self._rows(self.segments, risks, None), risks, book.options
            )
            summary.moments[: len(risks)][risks] = grown(whole.adjust(adjustments, risks).records(), len(risks))[
                : len(risks)
            ][risks]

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
        self._sum_again(book, statistic, summary, again, book.adjustments)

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


def _distinct(periods: pl.Series) -> list[int]:
    """The readable periods. A file often has just one."""
    own = periods[:1] if periods.min() == periods.max() else periods.unique().sort()
    return [one for one in own.to_list() if one != UNREADABLE]


def _replace_moments(records: Floats, old: Floats, new: Floats) -> Flags:
    """Put some observations in the place of others. Returns the risks for which that would cost too many digits."""
    own = np.flatnonzero(old[:, COUNT] > 0)
    (weight, mean, squares, count), (less, their_mean, their_squares, their_count) = records[own].T, old[own].T
    left, rest, gap = count - their_count, weight - less, their_mean - mean
    with np.errstate(all="ignore"):
        figures = np.array(
            [rest, mean - gap * less / rest, squares - their_squares - gap**2 * less * weight / rest, left]
        )
        cancelled = (rest < KEPT_SHARE * weight) | (
            np.abs(figures[MEAN]) * rest < KEPT_SHARE * np.abs(their_mean) * less
        )
    cancelled |= (left > 1) & (figures[SQUARES] < KEPT_SHARE * squares)
    figures[SQUARES, left == 1], figures[:, (left == 0) | cancelled] = 0, 0
    records[own] = figures.T
    moments.merge(own.astype(np.int32), new[own], records)
    return _flagged(own[cancelled & (left > 0)].astype(np.int32), len(old))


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
