"""Cover to the second, for terms that start or end at a time of day.

A moment is what the terms' clock shows, in seconds since 1970. The kernels only compare the days of terms and claims,
so they serve for moments too, once each moment is replaced by its rank among all starts and ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred.core.portfolios import by_portfolio
from fastcred.ingest.cleaning.clock_times import DAY, HOUR, MINUTE
from fastcred.ingest.cleaning.time_zones import NO_OFFSET, TimesOfDay
from fastcred_kernels.arrays import Codes, Ints, read_only, zeros
from fastcred_kernels.earning import terms as kernels
from fastcred_kernels.earning.terms import Cover, Rows, Terms

LONGEST_CLOCK_CHANGE = 2 * HOUR


class TimedRows(NamedTuple):
    """Terms as they were read, with the times of day of those of "start", "end" and "lapse" that have any."""

    rows: Rows
    times: dict[str, TimesOfDay]

    @staticmethod
    def joined(batches: Sequence["TimedRows"]) -> "TimedRows":
        columns = zip(*(batch.rows for batch in batches), strict=True)
        rows = Rows._make(np.concatenate(column) for column in columns)
        times = {}
        for role in ("start", "end", "lapse"):
            if len(getattr(rows, role)):
                pieces = [batch.times.get(role) or TimesOfDay.unknown(len(batch.rows.risk)) for batch in batches]
                times[role] = TimesOfDay._make(np.concatenate(column) for column in zip(*pieces, strict=True))
        return TimedRows(rows, times)

    def moments(self, role: str) -> Ints:
        return moments_of(getattr(self.rows, role), self.times[role].seconds)


def moments_of(days: np.ndarray, seconds: Codes) -> Ints:
    """A day without a time begins at midnight."""
    return days.astype(np.int64) * DAY + np.maximum(seconds, 0)


def _ends_of_cover(timed: TimedRows, inclusive: bool) -> Ints:
    """The first moment after each term."""
    ends = timed.moments("end")
    starts = timed.moments("start")
    start_time = starts % DAY
    end_time = ends % DAY
    # An end at midnight, or at the hour at which the term began, names a day. Any other time is the moment itself.
    names_a_day = (end_time == 0) | (end_time == start_time)
    # So does an hour more or less, which is what summer time makes of one hour on the clock of another zone.
    names_a_day |= (np.abs(end_time - start_time) == HOUR) & (ends - starts > DAY + HOUR)
    in_last_minute = end_time % HOUR >= HOUR - MINUTE  # 23:59 and 11:59:59 mean "up to the full hour"
    to_full_hour = np.where(in_last_minute, HOUR - end_time % HOUR, 0)
    return np.asarray(ends + np.where(names_a_day, DAY * inclusive, to_full_hour))


class CoverByInstant:
    """`terms` and `cover` count in ranks of moments, where the others count in days."""

    def __init__(self, timed: TimedRows, edges: Ints, inclusive: bool, has_units: bool, options: Options) -> None:
        self._timed = timed
        starts = timed.moments("start")
        ends = np.maximum(_ends_of_cover(timed, inclusive), starts)
        lapses = timed.moments("lapse") if "lapse" in timed.times else np.zeros(0, np.int64)
        self._moments = np.unique(np.concatenate([starts, ends, lapses]))
        rows = timed.rows._replace(
            start=read_only(self.ranks(starts)),
            end=read_only(self.ranks(ends)),
            lapse=read_only(self.ranks(lapses)),
            premium=read_only(timed.rows.premium),
            units=read_only(timed.rows.units),
        )
        term_count = len(starts)
        risk_count = len(edges) - 1
        self.terms = Terms(edges, zeros((term_count, 4), np.int32), zeros((term_count, 2), np.float64))
        self.cover = Cover(np.zeros(term_count, np.int32), np.zeros(term_count, np.uint8), np.zeros(risk_count, bool))
        kernels.place(rows, 0, 0, risk_count, edges[:-1].copy(), self.terms)

        def settle(first: int, stop: int) -> None:
            kernels.sort(self.terms, False, first, stop)
            kernels.settle(self.terms, 0, kernels.OPEN, kernels.OPEN, has_units, first, stop, self.cover)

        by_portfolio(settle, edges, options)

    def ranks(self, moments: Ints) -> Codes:
        """How many distinct starts and ends lie at or before each moment."""
        return np.searchsorted(self._moments, moments, "right").astype(np.int32)

    def offsets_near(self, risks: Codes, instants: Ints, within: int | None = None) -> Codes:
        """For seconds since 1970 in UTC: the offset of the risk's nearest start or end that has one, or NO_OFFSET."""
        frames = []
        for role, times in self._timed.times.items():
            frame = pl.DataFrame(
                {
                    "risk": self._timed.rows.risk,
                    "instant": self._timed.moments(role) - times.offsets,
                    "offset": times.offsets,
                }
            )
            frames.append(frame.filter(times.offsets != NO_OFFSET))
        known = pl.concat(frames).sort("instant", "offset")
        wanted = pl.DataFrame({"risk": risks, "instant": instants}).with_row_index().sort("instant")
        nearest = wanted.join_asof(
            known, on="instant", by="risk", strategy="nearest", tolerance=within, check_sortedness=False
        )
        return nearest.sort("index")["offset"].fill_null(NO_OFFSET).to_numpy()
