"""Pricing from a state: the stored summary of the files read before, and the rows of the new ones."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import grown

from ..ingest.keys import KeyType
from ..ingest.ledger import Tally
from ..ingest.parts import Wanted
from ..ingest.periods import Findings
from ..ingest.scan import Earlier, Scan
from ..ingest.spelling import composed
from ..options import Options
from ..pricing.adjustments import Adjustments
from ..pricing.book import Book, Feed
from ..pricing.statistics import Statistic
from ..pricing.summary import Summary, summary_of
from .arrivals import Arrivals
from .history import History
from .state import Damaged, State

MERGING = ("buhlmann-straub", "hierarchical", "hachemeister", "crossed", "limited-fluctuation", "bayes")
JUDGED_ALONE = "on zero weight|negative weight|missing weight|is not a count|not above zero"


def digest(tariff: Any) -> str:
    """Of all that a tariff's rates depend on."""
    tables = [tariff._tables[name].to_pydict() for name in sorted(tariff._tables) if name.startswith(("term", "cred"))]
    settings = {name: one for name, one in tariff.settings.items() if name != "options"}
    return hashlib.sha256(repr((tables, settings)).encode()).hexdigest()


def _key_type(dtype: pl.DataType, untyped: bool, keep_totals: bool, uuid: bool = False) -> KeyType:
    return KeyType(dtype, untyped, pa.uuid() if uuid else None, keep_totals=keep_totals)


class Update(Feed):
    """`settings` are those that the stored figures depend on. Without `earlier`, all files are read."""

    def __init__(self, state: State, arrivals: Arrivals, settings: Mapping[str, Any], earlier: bool) -> None:
        self._state, self._arrivals, self._settings = state, arrivals, dict(settings)
        self._record: dict[str, Any] = {}
        if earlier:
            if state.record is None:
                raise Damaged(state.fault)
            self._record, before = state.record, state.record["settings"]
            if changed := [name for name in {**before, **settings} if before.get(name) != settings.get(name)]:
                raise Damaged(f"the setting {changed[0]!r} has changed")
            state.check_tables()
            if self._record["format_version"] == 1:
                self._check_format_1()
        self._known: dict[str, Any] = self._record.get("files", {})
        self.new = arrivals.since(self._known)

    @property
    def files_before(self) -> int:
        return len(self._known)

    def _table(self, name: str) -> pl.DataFrame:
        return self._state.read(self._record[name])

    def _check_format_1(self) -> None:
        """Its release judged each row of a ledger alone, and told apart keys that differ in the coding of accents."""
        if self._record["period_form"] and self._table("rejected")["reason"].str.contains(JUDGED_ALONE).any():
            raise Damaged("rows that the state rejected may now be added to others of their period")
        if any(one.dtype == pl.String and (composed(one) != one).any() for one in self._table("keys")):
            raise Damaged("the state has keys whose accents are now written in one way")

    def scan(self, wanted: Wanted, options: Options) -> Scan:
        if not self._record:
            return Scan(self._arrivals.listing(self.new), wanted, options)
        self._keys, traits = self._table("keys"), self._record["key_types"]
        kinds = {name: _key_type(dtype, **traits[name]) for name, dtype in self._keys.schema.items()}
        inputs = [{"file": self._arrivals.path(name), **one["input"]} for name, one in self._known.items()]
        scan = Scan(self._arrivals.listing(self.new), wanted, options, Earlier(kinds, inputs))
        for name, kind in scan.key_types.items():
            if (kind.dtype, kind.untyped) != (kinds[name].dtype, kinds[name].untyped):
                raise Damaged(f"the key {name!r} has another type in a new file")
        return scan

    def summarise(self, book: Book, statistic: Statistic) -> Summary:
        history = History(self._state, self._record.get("segments", ()))
        rows = (lambda: history.recording(book)) if book.periods else book.rows
        earlier = bool(self._record)
        summary = self._continued(book, statistic, history) if earlier else summary_of(book, rows, statistic)
        self._save(book, summary, history)
        return summary

    def _continued(self, book: Book, statistic: Statistic, history: History) -> Summary:
        figures, summary = self._table("risks").to_numpy(order="c", writable=True), Summary(book, statistic)
        book.keys.absorb(self._keys)
        summary.moments = np.ascontiguousarray(figures[:, : statistic.width])
        if figures.shape[1] > statistic.width:
            summary.trait_records = np.ascontiguousarray(figures[:, statistic.width :])
        if book.periods:
            book.periods.absorb(
                Findings(self._record["period_form"], values=frozenset(self._record.get("periods", ())))
            )
            stored = self._table("adjustments") if "adjustments" in self._record else Adjustments().table
            history.add(book, statistic, summary, stored)
        else:
            for batch in book.rows():
                summary.add(batch)
        book.ledger.carry(Tally(**self._record["rows"], rejected=self._table("rejected")))
        return summary

    def _save(self, book: Book, summary: Summary, history: History) -> None:
        """Files that are the same as before are listed again, not written again."""
        size, tally, before = len(book.keys), book.ledger.tally()._asdict(), self._record
        rejected, names = tally.pop("rejected"), {}

        same = bool(before) and not self.new

        def keep(stem: str, frame: Callable[[], pl.DataFrame]) -> None:
            names[stem] = before[stem] if same else self._state.add(stem, frame())

        def figures() -> pl.DataFrame:
            traits = [grown(summary.trait_records, size)[:size]] if len(summary.trait_records) else []
            records = np.hstack([summary.records()[:size], *traits])
            return pl.DataFrame({f"figure_{at}": column for at, column in enumerate(records.T)})

        keep("keys", book.keys.listing)
        keep("risks", figures)
        keep("rejected", lambda: rejected)
        if book.adjustments:
            keep("adjustments", lambda: book.adjustments.table)
        records = dict(zip([*self._known, *self.new], book.scan.inputs(), strict=True))
        self._state.propose(
            {
                "settings": self._settings,
                "files": {
                    name: self._arrivals.entry(name) | {"input": {key: one[key] for key in one if key != "file"}}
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
