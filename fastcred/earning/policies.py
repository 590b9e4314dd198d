"""Reading the policies: rows become terms, grouped by risk in the order of the result."""

from contextlib import closing
from functools import partial

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred.core.threads import read_ahead, run_in_blocks, thread_count
from fastcred.ingest.cleaning.accounting import Fault, key_faults, number_faults, period_faults
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.periods import DAYS, UNREADABLE, DateColumn
from fastcred.ingest.cleaning.time_zones import NO_OFFSET, TimesOfDay
from fastcred.ingest.keys.combinations import Combinations
from fastcred.ingest.keys.encoding import Keys
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Data
from fastcred_kernels.arrays import Codes, edges_of, grown, read_only, zeros
from fastcred_kernels.earning import terms as kernels
from fastcred_kernels.earning.terms import Rows, Terms

from .calendar import OPEN_FROM
from .columns import ExperienceColumns
from .instants import TimedRows
from .zone import BookZone

NO_CODES, NO_NUMBERS = np.zeros(0, np.int32), read_only(np.zeros(0))
REMEDIES = {
    "cancelled before it starts": "If it was not cancelled, leave the date blank. ",
    "missing premium": "If it has none, write 0. ",
    "ends before it starts": "Check date_format too. ",
}


class PolicyReader:
    """Reads all terms. `written` is their premium, and `open_ended` counts those that have no end.

    `timed` has the terms once more, with their times of day, if a day alone cannot say which term has a claim.
    """

    def __init__(self, data: Data, columns: ExperienceColumns, options: Options) -> None:
        self._columns, self._options = columns, options
        self._numbers = {role: name for role in ("premium", "units") if (name := getattr(columns, role))}
        roles = {"start": columns.start, "end": columns.end, "lapse": columns.cancelled}
        self._date_names = {role: name for role, name in roles.items() if name}
        wanted = WantedColumns(
            keys=[*columns.risk, *columns.keep],
            numbers=list(self._numbers.values()),
            periods=list(dict.fromkeys(self._date_names.values())),
        )
        self.scan = Scan(data, wanted, options)
        self.account, kinds = self.scan.new_account(REMEDIES), self.scan.key_types
        self._risks = Keys({name: kinds[name] for name in columns.risk}, options)
        self._groups = Combinations({name: kinds[name] for name in columns.keep}, options)
        self.written, self.open_premium, self.open_ended, self.latest_end = 0.0, 0.0, 0, DAYS.start
        self.timed: TimedRows | None = None

    def read(self, zone: BookZone) -> tuple[Terms, pl.DataFrame, pl.DataFrame]:
        """The terms, the labels of their risks, and those of their groups. Both sets of labels are sorted."""
        self._zone = zone
        self.dates = {name: DateColumn(name, zone.name) for name in self._date_names.values()}
        batches, sizes = [], np.zeros(0, np.int64)
        with closing(read_ahead((self._clean(batch) for batch in self.scan.batches()), self._options, busy=1)) as own:
            for batch in own:
                sizes = grown(sizes, int(batch.rows.risk.max(initial=0)) + 1)
                kernels.count(batch.rows.risk, sizes)
                batches.append(batch)
        risks, groups = self._risks.close()[-1], pl.DataFrame(self._groups.labels(self._columns.keep))
        # Polars would take a name such as ^a$ for a pattern. A missing label has the rank NaN, and so comes last.
        ranks = [labels.alias("labels").rank("dense").to_numpy() for labels in groups]
        order = np.lexsort(ranks[::-1] or [np.zeros(1)])
        edges = edges_of(grown(sizes, len(risks))[risks.order])
        terms = Terms(edges, zeros((edges[-1], 4), np.int32), zeros((edges[-1], 2), np.float64))
        group_ranks = np.argsort(order).astype(np.int32)
        if any(batch.times for batch in batches):
            rows, times = TimedRows.joined(batches)
            risk_ranks = np.argsort(risks.order).astype(np.int32)
            self.timed = TimedRows(rows._replace(risk=risk_ranks[rows.risk], group=group_ranks[rows.group]), times)
        self._place(batches, risks.order, group_ranks, terms)
        return terms, risks.labels, groups[order] if groups.width else groups

    def _place(self, batches: list[TimedRows], order: Codes, group_ranks: Codes, terms: Terms) -> None:
        """Move the rows to their risks' places, freeing each batch in turn."""
        cursor = np.empty(len(order), np.int64)
        cursor[order] = terms.edges[:-1]
        block = max(-(-len(order) // thread_count(self._options)), 1 << 12)
        while batches:
            rows = (rows := batches.pop().rows)._replace(group=group_ranks.take(rows.group))
            place = partial(kernels.place, rows, DAYS.start)
            run_in_blocks(lambda a, b, place=place: place(a, b, cursor, terms), len(order), block, self._options)  # type: ignore[misc]

    def _clean(self, batch: Batch) -> TimedRows:
        columns, size = self._columns, len(batch)
        days = {name: reader.read(batch) for name, reader in self.dates.items()}
        times = self._times(batch)
        for name in filter(None, (columns.end, columns.cancelled)):
            if days[name].min() == UNREADABLE:
                gaps, days[name] = np.flatnonzero(days[name] == UNREADABLE), days[name].copy()
                days[name][gaps[batch.missing(name, gaps)]] = OPEN_FROM
        numbers = {role: batch.number(name) for role, name in self._numbers.items()}
        rows = Rows(
            self._risks.encode([batch.key(name) for name in columns.risk], size),
            days[columns.start],
            days[columns.end],
            days[columns.cancelled] if columns.cancelled else NO_CODES,
            self._groups.encode([batch.key(name) for name in columns.keep]) if columns.keep else NO_CODES,
            numbers.get("premium", NO_NUMBERS),
            numbers.get("units", NO_NUMBERS),
        )
        sound = (rows.risk >= 0) & (rows.start >= DAYS.start) & (rows.start < OPEN_FROM) & (rows.end >= rows.start)
        for flags in [*map(np.isfinite, numbers.values()), *([rows.lapse >= rows.start] if columns.cancelled else [])]:
            sound &= flags
        if not sound.all():
            self._set_aside(batch, rows, np.flatnonzero(~sound), days)
            rows = Rows._make(one[sound] if len(one) else one for one in rows)
            times = {role: column.take(sound) for role, column in times.items()}
        self._count(size, rows)
        frozen = {name: read_only(getattr(rows, name)) for name in ("start", "end", "lapse", "premium", "units")}
        return TimedRows(rows._replace(**frozen), times)

    def _times(self, batch: Batch) -> dict[str, TimesOfDay]:
        """The times of day by role, where they say more than the dates do."""
        times_by_role = {}
        for role, name in self._date_names.items():
            times = self.dates[name].times(batch)
            if times is None:
                continue
            needs_offsets = self._zone.name is None and (times.offsets != NO_OFFSET).any()
            if needs_offsets or (times.seconds > 0).any():
                times_by_role[role] = times
        return times_by_role

    def _count(self, read: int, rows: Rows) -> None:
        self.account.count(read, float(np.abs(rows.premium).sum()))
        self.written += float(rows.premium.sum())
        ends = (
            np.minimum(rows.end, rows.lapse - 1, where=rows.lapse < OPEN_FROM, out=rows.end.copy())
            if len(rows.lapse)
            else rows.end
        )
        latest = int(ends.max(initial=DAYS.start))
        self.latest_end = max(self.latest_end, latest)
        if latest >= OPEN_FROM:
            self.open_ended += int((endless := ends >= OPEN_FROM).sum())
            self.open_premium += float(rows.premium[endless].sum()) if len(rows.premium) else 0

    def _set_aside(self, batch: Batch, all_rows: Rows, rows: np.ndarray, days: dict[str, Codes]) -> None:
        columns, start = self._columns, all_rows.start[rows]
        faults = key_faults(batch, rows, columns.risk) + period_faults(batch, rows, columns.start, start, "date")
        faults += [Fault(values[rows] == UNREADABLE, "unreadable date", name) for name, values in days.items()]
        faults.append(Fault((start < DAYS.start) | (start >= OPEN_FROM), "start outside 1900 to 2098", columns.start))
        faults.append(Fault(all_rows.end[rows] < start, "ends before it starts", columns.end))
        if columns.cancelled:
            faults.append(Fault(all_rows.lapse[rows] < start, "cancelled before it starts", columns.cancelled))
        for role, name in self._numbers.items():
            faults += number_faults(batch, rows, name, batch.number(name)[rows], role)
        premium = all_rows.premium[rows] if columns.premium else np.zeros(len(rows))
        void = (all_rows.end[rows] == start - 1) & (premium == 0)  # cancelled from its first day
        self.account.set_aside(batch, rows, [one._replace(rows=one.rows & ~void) for one in faults], premium)
