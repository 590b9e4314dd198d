"""Pricing from a state: the stored summary of the files read before, and the rows of the new ones."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from fastcred_kernels.arrays import grown

from ..ingest.keys import KeyType
from ..ingest.ledger import Tally
from ..ingest.parts import Wanted
from ..ingest.periods import Findings
from ..ingest.scan import Earlier, Scan
from ..options import Options
from ..pricing.book import Book, Feed
from ..pricing.statistics import Statistic
from ..pricing.summary import Summary, summary_of
from .arrivals import Arrivals
from .history import History
from .state import Damaged, State

MERGING = ("buhlmann-straub", "hierarchical", "hachemeister", "crossed", "limited-fluctuation", "bayes")


def digest(tariff: Any) -> str:
    """Of all that a tariff's rates depend on."""
    tables = [tariff._tables[name].to_pydict() for name in sorted(tariff._tables) if name.startswith(("term", "cred"))]
    settings = {name: one for name, one in tariff.settings.items() if name != "options"}
    return hashlib.sha256(repr((tables, settings)).encode()).hexdigest()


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
        self._known: dict[str, Any] = self._record.get("files", {})
        self.new = arrivals.since(self._known)

    @property
    def files_before(self) -> int:
        return len(self._known)

    def _table(self, name: str) -> pl.DataFrame:
        try:
            return pl.read_parquet(self._state.folder / self._record[name], glob=False)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise Damaged(f"{self._record[name]} of the state is damaged") from error

    def scan(self, wanted: Wanted, options: Options) -> Scan:
        if not self._record:
            return Scan(list(self.new.values()), wanted, options)
        self._keys, traits = self._table("keys"), self._record["key_types"]
        kinds = {name: KeyType(dtype, **traits[name]) for name, dtype in self._keys.schema.items()}
        inputs = [{"file": self._arrivals.path(name), **one["input"]} for name, one in self._known.items()]
        scan = Scan(list(self.new.values()), wanted, options, Earlier(kinds, inputs))
        for name, kind in scan.key_types.items():
            if (kind.dtype, kind.untyped) != (kinds[name].dtype, kinds[name].untyped):
                raise Damaged(f"the key {name!r} has another type in a new file")
        return scan

    def summarise(self, book: Book, statistic: Statistic) -> Summary:
        history = History(self._state, self._record.get("segments", ()))
        rows = (lambda: history.recording(book)) if book.periods else book.rows
        earlier = bool(self._record)
        summary = self._continued(book, statistic, history, rows) if earlier else summary_of(book, rows, statistic)
        self._save(book, summary, history)
        return summary

    def _continued(self, book: Book, statistic: Statistic, history: History, rows: Callable[[], Any]) -> Summary:
        figures, summary = self._table("risks").to_numpy(order="c", writable=True), Summary(book, statistic)
        book.keys.absorb(self._keys)
        summary.moments = np.ascontiguousarray(figures[:, : statistic.width])
        if figures.shape[1] > statistic.width:
            summary.trait_records = np.ascontiguousarray(figures[:, statistic.width :])
        if book.periods:
            book.periods.absorb(
                Findings(self._record["period_form"], values=frozenset(self._record.get("periods", ())))
            )
            cells = summary.observations(list(rows()))
            for batch in cells:
                summary.add(batch)
            history.reopen(book, statistic, cells, summary.moments)
        else:
            for batch in rows():
                summary.add(batch)
        book.ledger.carry(Tally(**self._record["rows"], rejected=self._table("rejected")))
        return summary

    def _save(self, book: Book, summary: Summary, history: History) -> None:
        """Files that are the same as before are listed again, not written again."""
        size, tally, before = len(book.keys), book.ledger.tally()._asdict(), self._record
        rejected, tables, names = tally.pop("rejected"), {}, {}

        same = bool(before) and not self.new

        def keep(stem: str, frame: Callable[[], pl.DataFrame]) -> None:
            name, length = (before[stem], before["tables"][before[stem]]) if same else self._state.add(stem, frame())
            tables[name], names[stem] = length, name

        def figures() -> pl.DataFrame:
            traits = [grown(summary.trait_records, size)[:size]] if len(summary.trait_records) else []
            records = np.hstack([summary.records()[:size], *traits])
            return pl.DataFrame({f"figure_{at}": column for at, column in enumerate(records.T)})

        keep("keys", book.keys.listing)
        keep("risks", figures)
        keep("rejected", lambda: rejected)
        records = dict(zip([*self._known, *self.new], book.scan.inputs(), strict=True))
        self._state.propose(
            {
                "settings": self._settings,
                "files": {
                    name: self._arrivals.entry(name) | {"input": {key: one[key] for key in one if key != "file"}}
                    for name, one in records.items()
                },
                "key_types": {
                    name: {"untyped": one.untyped, "keep_totals": one.keep_totals}
                    for name, one in book.keys.kinds.items()
                },
                "period_form": book.periods.form if book.periods else None,
                "periods": book.periods.calendar_periods() if book.periods else [],
                "rows": tally,
                **names,
                "segments": history.segments,
                "tables": tables | {one["file"]: one["bytes"] for one in history.segments},
            }
        )
