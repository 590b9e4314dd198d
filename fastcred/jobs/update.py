"""Pricing from a state: the stored summary of the files read before, and the rows of the new ones."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.ingest.cleaning.accounting import RowTally
from fastcred.ingest.cleaning.periods import PeriodFindings
from fastcred.ingest.keys.encoding import KeyType
from fastcred.ingest.keys.spelling import composed
from fastcred.ingest.scan import EarlierScan
from fastcred.pricing.engine.book.adjustments import Adjustments
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.statistics import Statistic
from fastcred.pricing.engine.book.summary import Summary, summary_of
from fastcred.pricing.engine.fit import Fit
from fastcred.pricing.engine.request import PricingRequest
from fastcred_kernels.arrays import grown

from .input_files import InputFiles
from .state import State, UnusableState
from .stored_rows import StoredRows

JUDGED_ALONE = "on zero weight|negative weight|missing weight|is not a count|not above zero"


def tariff_digest(tariff: Any) -> str:
    """A hash of all that a tariff's rates depend on."""
    tables = [tariff._tables[name].to_pydict() for name in sorted(tariff._tables) if name.startswith(("term", "cred"))]
    settings = {name: one for name, one in tariff.settings.items() if name != "options"}
    return hashlib.sha256(repr((tables, settings)).encode()).hexdigest()


def _key_type(dtype: pl.DataType, untyped: bool, keep_totals: bool, uuid: bool = False) -> KeyType:
    return KeyType(dtype, untyped, pa.uuid() if uuid else None, keep_totals=keep_totals)


class StateUpdate:
    """One update of a state. The stored figures depend on `settings`. Without `earlier`, all files are read."""

    def __init__(self, state: State, input_files: InputFiles, settings: Mapping[str, Any], earlier: bool) -> None:
        self._state, self._input_files, self._settings = state, input_files, dict(settings)
        self._record: dict[str, Any] = {}
        if earlier:
            if state.record is None:
                raise UnusableState(state.fault)
            self._record, before = state.record, state.record["settings"]
            if changed := [name for name in {**before, **settings} if before.get(name) != settings.get(name)]:
                raise UnusableState(f"the setting {changed[0]!r} has changed")
            state.check_tables()
            if self._record["format_version"] == 1:
                self._check_format_1()
        self._known: dict[str, Any] = self._record.get("files", {})
        self.new = input_files.since(self._known)

    @property
    def files_before(self) -> int:
        return len(self._known)

    def _table(self, name: str) -> pl.DataFrame:
        return self._state.read(self._record[name])

    def _check_format_1(self) -> None:
        """Refuse a state of format 1 that rejected ledger rows, or has keys with decomposed accents."""
        if self._record["period_form"] and self._table("rejected")["reason"].str.contains(JUDGED_ALONE).any():
            raise UnusableState("rows that the state rejected may now be added to others of their period")
        if any(one.dtype == pl.String and (composed(one) != one).any() for one in self._table("keys")):
            raise UnusableState("the state has keys whose accents are now written in one way")

    def price(self, request: PricingRequest) -> Fit:
        """Read the new files, stage the new state, and fit."""
        book = self._open(request)
        return request.fit(request.risks(book, self._summarise(book, request.statistic)))

    def _open(self, request: PricingRequest) -> Book:
        if not self._record:
            return request.open(self._input_files.listing(self.new))
        self._keys, stored = self._table("keys"), self._record["key_types"]
        kinds = {name: _key_type(dtype, **stored[name]) for name, dtype in self._keys.schema.items()}
        inputs = [self._input_files.record(name, one["input"]) for name, one in self._known.items()]
        book = request.open(self._input_files.listing(self.new), EarlierScan(kinds, inputs))
        for name, kind in book.scan.key_types.items():
            if (kind.dtype, kind.untyped) != (kinds[name].dtype, kinds[name].untyped):
                raise UnusableState(f"the key {name!r} has another type in a new file")
        return book

    def _summarise(self, book: Book, statistic: Statistic) -> Summary:
        history = StoredRows(self._state, self._record.get("segments", ()))
        rows = (lambda: history.recording(book)) if book.periods else book.rows
        earlier = bool(self._record)
        summary = self._continued(book, statistic, history) if earlier else summary_of(book, rows, statistic)
        self._save(book, summary, history)
        return summary

    def _continued(self, book: Book, statistic: Statistic, history: StoredRows) -> Summary:
        figures, summary = self._table("risks").to_numpy(order="c", writable=True), Summary(book, statistic)
        book.keys.absorb(self._keys)
        summary.moments = np.ascontiguousarray(figures[:, : statistic.width])
        if figures.shape[1] > statistic.width:
            summary.attribute_records = np.ascontiguousarray(figures[:, statistic.width :])
        if book.periods:
            book.periods.absorb(
                PeriodFindings(self._record["period_form"], values=frozenset(self._record.get("periods", ())))
            )
            stored = self._table("adjustments") if "adjustments" in self._record else Adjustments().table
            history.add(book, statistic, summary, stored)
        else:
            for batch in book.rows():
                summary.add(batch)
        book.account.add_earlier(RowTally(**self._record["rows"], rejected=self._table("rejected")))
        return summary

    def _save(self, book: Book, summary: Summary, history: StoredRows) -> None:
        """Stage the new state. Files that have not changed are listed again, not written again."""
        size, tally, before = len(book.keys), book.account.tally()._asdict(), self._record
        rejected, names = tally.pop("rejected"), {}

        same = bool(before) and not self.new

        def keep(stem: str, frame: Callable[[], pl.DataFrame]) -> None:
            names[stem] = before[stem] if same else self._state.add(stem, frame())

        def figures() -> pl.DataFrame:
            attributes = [grown(summary.attribute_records, size)[:size]] if len(summary.attribute_records) else []
            records = np.hstack([summary.records()[:size], *attributes])
            return pl.DataFrame({f"figure_{at}": column for at, column in enumerate(records.T)})

        keep("keys", book.keys.listing)
        keep("risks", figures)
        keep("rejected", lambda: rejected)
        if book.adjustments:
            keep("adjustments", lambda: book.adjustments.table)
        records = dict(zip([*self._known, *self.new], book.scan.inputs(), strict=True))
        self._state.stage(
            {
                "settings": self._settings,
                "files": {
                    name: self._input_files.entry(name) | {"input": {key: one[key] for key in one if key != "file"}}
                    for name, one in records.items()
                },
                "key_types": {
                    name: {"untyped": one.untyped, "keep_totals": one.keep_totals, "uuid": one.arrow == pa.uuid()}
                    for name, one in book.keys.kinds.items()
                },
                "period_form": book.periods.form if book.periods else None,
                "periods": book.periods.calendar_periods() if book.periods else [],
                "rows": tally,
                **names,
                "segments": history.segments,
            },
            [*names.values(), *(one["file"] for one in history.segments)],
        )
