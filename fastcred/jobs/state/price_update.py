"""Pricing from a state: the stored summary of the files read before, and the rows of the new ones."""

import hashlib
from collections import Counter
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.accounting import RowTally
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.cleaning.periods import PeriodColumn, PeriodFindings
from fastcred.ingest.keys.encoding import Keys
from fastcred.ingest.keys.spelling import composed
from fastcred.ingest.records import RecordStore
from fastcred.pricing.engine.book.adjustments import Adjustments
from fastcred.pricing.engine.book.columns import Observations
from fastcred.pricing.engine.book.histories import collect_histories
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import HISTORIES, Statistic
from fastcred.pricing.engine.book.summary import Summary, summary_of
from fastcred.pricing.engine.fit import Fit
from fastcred.pricing.engine.request import PricingRequest
from fastcred.tariff.rating.terms import Rating, rating_tables
from fastcred_kernels.arrays import Flags, Ints, grown, zeros

from .folder import UnusableState
from .stored_rows import StoredRows
from .update import Update

JUDGED_ALONE = "on zero weight|negative weight|missing weight|is not a count|not above zero"
COUNTS = RowTally._fields[:4]
UNCOUNTED = 1 << 40  # the rows of a risk from before format 3, whose files can never be taken out
FEW_ROWS = 1 << 20
MOST_DEPARTED = 0.1  # the share of a large state's risks that may have left before they are dropped


def tariff_digest(tariff: Any) -> str:
    """A hash of all that a tariff's rates depend on."""
    tables = [table.to_pydict() for _, table in sorted(rating_tables(tariff._tables).items())]
    settings = {name: one for name, one in tariff.settings.items() if name != "options"}
    ordered = Rating.stored(tariff.settings, tariff._tables).ordered
    if ordered:  # an unseen value takes its neighbour's rate by this order
        settings["ordered"] = ordered
    return hashlib.sha256(repr((tables, settings)).encode()).hexdigest()


class PriceUpdate(Update):
    step = "price"

    def run(self, request: PricingRequest) -> Fit:
        """Read the new files, stage the new state, and fit."""
        if self._record.get("format_version") == 1:
            self._check_format_1()
        book, statistic = self._open(request), request.statistic
        self._rows = StoredRows(
            self._state, self._record.get("segments", ()), self._ids(), self._record.get("next_id", 0)
        )
        if not self._record:
            source = partial(self._rows.recording, book) if book.periods else book.rows
            summary = (
                collect_histories(book, source()) if statistic is HISTORIES else summary_of(book, source, statistic)
            )
        else:
            summary = self._continued(book, statistic)
        counts = self._rows.rows_by_risk(len(book.keys))
        present = counts > 0
        some_have_left = book.periods is not None and not present.all()
        if some_have_left and self.gone and _has_partial_keys(book):
            self._start_again()
        if some_have_left and _is_worth_renumbering(counts):
            summary = _only(book, statistic, summary, present)
            self._rows.drop_what_has_left(present)
            self._save(book, summary, changed=True)
        else:
            self._rows.drop_what_has_left(None)
            self._save(book, summary, changed=bool(self.new or self.gone))
            if some_have_left:
                summary = _only(book, statistic, summary, present)
        if book.periods:
            book.period_rows += self._kept_period_rows()
        return request.fit(request.risks(book, summary))

    def _kept_period_rows(self) -> Counter[int]:
        """The rows in each period of the files read before. Without counts, a file's periods share its rows."""
        period_rows: Counter[int] = Counter()
        for entry in self.kept.values():
            if "period_rows" in entry:
                period_rows.update(dict(entry["period_rows"]))
            elif entry.get("periods"):
                share = max(entry["rows"]["read"] // len(entry["periods"]), 1)
                period_rows.update(dict.fromkeys(entry["periods"], share))
            else:  # a state before format 3 has the periods of all its files together
                periods = [period for segment in self._record.get("segments", ()) for period in segment["periods"]]
                share = self._record["rows"]["read"] // max(len(set(periods)), 1)
                period_rows |= Counter(dict.fromkeys(periods, share))
        return period_rows

    def _ids(self) -> list[int]:
        return [one["id"] for one in self.kept.values() if "id" in one]

    def _check_format_1(self) -> None:
        """Refuse a state of format 1 that rejected ledger rows, or has keys with decomposed accents."""
        if self._record["period_form"] and self._table("rejected")["reason"].str.contains(JUDGED_ALONE).any():
            raise UnusableState("rows that the state rejected may now be added to others of their period")
        if any(one.dtype == pl.String and (composed(one) != one).any() for one in self._table("keys")):
            raise UnusableState("the state has keys whose accents are now written in one way")

    def _open(self, request: PricingRequest) -> Book:
        if not self._record:
            return request.open(self._input_files.listing(self.new))
        self._keys = self._table("keys")
        book = request.open(self._input_files.listing(self.new), earlier := self._earlier_scan(self._keys.schema))
        self._check_key_types(book.scan, earlier)
        return book

    def _without_gone(self, name: str) -> pl.DataFrame:
        """The stored table of rejected rows or of adjustments, without those of the files that are gone."""
        table = self._table(name) if name in self._record else Adjustments().table
        return table.filter(~pl.col("file").is_in([one["label"] for one in self.gone.values()])) if self.gone else table

    def _check_removal(self, book: Book, attributes: bool) -> None:
        """A file can be taken out only if all that it added is stored with its number."""
        labels = {one.get("label") for one in self.kept.values()}
        apart = all("id" in one and one["label"] not in labels for one in self.gone.values())
        if attributes or not apart or self._keys.height > len(book.keys):
            self._start_again()

    def _continued(self, book: Book, statistic: Statistic) -> Summary | RecordStore:
        table, summary, rows = self._table("risks"), Summary(book, statistic), self._rows
        figures = table.drop("rows", strict=False).to_numpy()
        book.keys.absorb(self._keys)
        rows.counts = table["rows"].to_numpy(writable=True) if "rows" in table else np.full(table.height, UNCOUNTED)
        if statistic is not HISTORIES:
            summary.moments = zeros((len(figures) * 5 // 4, statistic.width), np.float64)  # with room for new risks
            summary.moments[: len(figures)] = figures[:, : statistic.width]
        if attributes := figures.shape[1] > statistic.width:
            summary.attribute_records = np.array(figures[:, statistic.width :], order="C")
        if self.gone:
            self._check_removal(book, attributes)
        own: Summary | RecordStore = summary
        if not book.periods:
            for batch in book.rows():
                summary.add(batch)
        else:
            self._restore_periods(book.periods, book.columns.grain)
            stored = self._without_gone("adjustments")
            if self.gone:
                adjusted = self._table("adjustments")["risk"].to_numpy() if "adjustments" in self._record else None
                stored = rows.remove(
                    book, statistic, summary, [one["id"] for one in self.gone.values()], stored, adjusted
                )
            if statistic is HISTORIES:
                own = collect_histories(book, self._all_rows(book, stored))
            else:
                rows.add(book, statistic, summary, stored)
        gone = {name: sum(one["rows"][name] for one in self.gone.values()) for name in COUNTS}
        counts = {name: max(self._record["rows"][name] - gone[name], 0) for name in COUNTS}
        book.account.add_earlier(RowTally(**counts, rejected=self._without_gone("rejected")))
        return own

    def _restore_periods(self, periods: PeriodColumn, grain: str | None) -> None:
        """Give the column what the earlier files showed, and warn again of their times in UTC."""
        utc_times = frozenset(self._record.get("utc_times", ()))
        if utc_times and self.gone:  # the state does not say which file they are from
            self._start_again()
        periods.absorb(PeriodFindings(self._record["period_form"], values=self._kept_periods(), utc_times=utc_times))
        if grain is not None:
            periods.check_time_zone(lambda months: months // MONTHS[grain])

    def _kept_periods(self) -> frozenset[int]:
        """The calendar periods of the files that stay, as far as the state can tell them from the others'."""
        if (
            not self.gone
            or self._record["period_form"] not in MONTHS
            or self._settings.get("grain")
            or len(self._ids()) < len(self.kept)
        ):
            return frozenset(self._record.get("periods", ()))
        return frozenset(period for one in self.kept.values() for period in one["periods"])

    def _all_rows(self, book: Book, adjustments: pl.DataFrame) -> Generator[Observations, None, None]:
        yield from self._rows.earlier(len(book.keys))
        yield from self._rows.recording(book)
        book.adjustments = Adjustments([adjustments, book.adjustments.table])

    def _save(self, book: Book, summary: Summary | RecordStore, changed: bool) -> None:
        """Stage the new state. If nothing has `changed`, its files are listed again, not written again."""
        size, tally, before = len(book.keys), book.account.tally()._asdict(), self._record
        rejected = tally.pop("rejected")
        same = bool(before) and not changed

        def figures() -> pl.DataFrame:
            columns = []
            if isinstance(summary, Summary):
                records = [
                    summary.records(),
                    *[grown(summary.attribute_records, size)] * bool(len(summary.attribute_records)),
                ]
                columns = [column for one in records for column in one[:size].T]
            own = {f"figure_{at}": column for at, column in enumerate(columns)}
            return pl.DataFrame(own | {"rows": self._rows.rows_by_risk(size)})

        makers: dict[str, Callable[[], pl.DataFrame]] = {
            "keys": book.keys.listing,
            "risks": figures,
            "rejected": lambda: rejected,
        }
        makers |= {"adjustments": lambda: book.adjustments.table} if book.adjustments else {}
        names = {stem: before[stem] if same else self._state.add(stem, make()) for stem, make in makers.items()}
        entries = {
            name: self._entry(name, part, book.scan) | (self._rows.entry(place, part) if book.periods else {})
            for place, (name, part) in enumerate(zip(self.new, book.scan.parts, strict=True))
        }
        record = {
            "period_form": book.periods.form if book.periods else None,
            "periods": book.periods.calendar_periods() if book.periods else [],
            "utc_times": sorted(book.periods.findings().utc_times) if book.periods else [],
            "rows": tally,
            "segments": self._rows.segments,
            "next_id": before.get("next_id", 0) + len(self.new),
        }
        self._stage(
            book.scan, entries, record | names, [*names.values(), *(one["file"] for one in self._rows.segments)]
        )


def _has_partial_keys(book: Book) -> bool:
    """A row with only part of its key keeps its portfolio in the result, and the state does not record which."""
    return len(book.keys.kinds) > 1 and bool((book.account.tally().rejected["reason"] == "missing key").any())


def _is_worth_renumbering(counts: Ints) -> bool:
    """Dropping the risks without rows writes all stored rows again, so a large state waits until they are many."""
    return bool(counts.sum() <= FEW_ROWS or (counts == 0).mean() >= MOST_DEPARTED)


def _only(book: Book, statistic: Statistic, summary: Summary | RecordStore, present: Flags) -> Summary | RecordStore:
    """The book and its summary without the risks whose files are all gone. The others are numbered anew."""
    listing, records = book.keys.listing(), summary.records()
    numbers = np.cumsum(present, dtype=np.int32) - 1
    if book.adjustments:
        risks = numbers[book.adjustments.column("risk")]
        book.adjustments = Adjustments([book.adjustments.table.with_columns(risk=risks)])
    book.keys = Keys(book.keys.kinds, book.options)
    book.keys.absorb(listing.filter(np.append(present, np.ones(listing.height - len(present), np.bool_))))
    if isinstance(records, np.ndarray):
        (own := Summary(book, statistic)).moments = records[: len(present)][present]
        return own
    (store := RecordStore(True)).add(records._replace(codes=numbers[records.codes]))
    return store
