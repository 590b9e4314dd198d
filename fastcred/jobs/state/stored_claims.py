"""What a state keeps of each file of claims: its amounts by triangle, origin and time, with that file's own codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.accounting import RowTally
from fastcred.ingest.cleaning.periods import PeriodFindings
from fastcred.ingest.records import ONE_ROW_EACH, runs_of
from fastcred.reserving.triangles.claims import ClaimReader, ClaimsOverview
from fastcred_kernels.arrays import edges_of, read_only
from fastcred_kernels.records import Records

from .folder import State

MOST_BATCHES = 32  # past so many, all are written as one, so that a night does not open ever more files


class FileClaims(NamedTuple):
    """One file's tables by name, and the `facts` that go into the state's record."""

    tables: Mapping[str, pl.DataFrame]
    facts: Mapping[str, Any]

    @staticmethod
    def of(claims: ClaimReader) -> "FileClaims":
        """From a reader that has read one file."""
        for store in () if claims.columns.cumulative else claims.stores:
            store.add_up()
        overview, tally, size = claims.overview(), claims.account.tally()._asdict(), len(claims.keys)
        tables = {"rejected": tally.pop("rejected"), "triangles": pl.DataFrame({"largest": overview.largest})}
        tables |= {"keys": overview.keys} if overview.keys.width else {}
        tables["slots"] = pl.DataFrame([*overview.slots, *overview.tally.T], ["origin", "time", "rows", "zeros"])
        for column, own in zip(
            ("value", *claims.columns.further), claims.grouped(np.arange(size, dtype=np.int32)), strict=True
        ):
            slots, amounts, rows, volume = (records := runs_of(own.records, own.run))[2:]
            figures = {"slot": slots, "amount": amounts, "rows": rows if len(rows) else np.ones_like(slots)}
            tables[column] = pl.DataFrame(figures | ({"volume": volume} if claims.volume and column == "value" else {}))
            tables["triangles"] = tables["triangles"].with_columns(pl.Series(column, np.diff(records.edges)))
        periods = {"origins": overview.origins, "times": overview.times}
        tables |= {name: pl.Series("period", sorted(one.values), pl.Int64).to_frame() for name, one in periods.items()}
        facts: dict[str, Any] = {name: [findings.form, sorted(findings.written)] for name, findings in periods.items()}
        facts["rows"] = tally
        facts["utc_times"] = {name: sorted(findings.utc_times) for name, findings in periods.items()}
        return FileClaims(tables, facts)

    def overview(self) -> ClaimsOverview:
        def findings(name: str) -> PeriodFindings:
            form, written = self.facts[name]
            values = frozenset(self.tables[name]["period"].to_list())
            utc_times = frozenset(self.facts.get("utc_times", {}).get(name, ()))
            return PeriodFindings(form, written=frozenset(written), values=values, utc_times=utc_times)

        origins, times, *tally = (one.to_numpy(writable=True) for one in self.tables["slots"])
        keys, largest = self.tables.get("keys", pl.DataFrame()), self.tables["triangles"]["largest"].to_numpy()
        return ClaimsOverview(
            keys, largest, (origins, times), np.column_stack(tally), findings("origins"), findings("times")
        )

    def records(self, column: str) -> Records:
        table, sizes = self.tables[column], self.tables["triangles"][column].to_numpy()
        volume = table["volume"].to_numpy() if "volume" in table else np.zeros(0)
        rows = table["rows"].to_numpy() if table["rows"].max() not in (None, 1) else ONE_ROW_EACH
        codes = np.arange(len(sizes), dtype=np.int32)
        return Records(
            codes,
            edges_of(sizes),
            table["slot"].to_numpy(),
            read_only(table["amount"].to_numpy()),
            rows,
            read_only(volume),
        )

    def tally(self) -> RowTally:
        return RowTally(**self.facts["rows"], rejected=self.tables["rejected"])


def load(state: State, entries: Mapping[str, Mapping[str, Any]]) -> dict[str, FileClaims]:
    """The files that have these entries. An entry's `places` has, for each table, a file of the state and its rows."""
    frames = {name: state.read(name) for name in files_of(entries)}
    return {
        name: FileClaims(
            {stem: frames[file].slice(start, size) for stem, (file, start, size) in entry["places"].items()},
            entry["facts"],
        )
        for name, entry in entries.items()
    }


def save(state: State, files: Sequence[FileClaims]) -> list[dict[str, Any]]:
    """Write some files' tables end to end, and return what their entries must hold."""
    entries: list[dict[str, Any]] = [{"facts": one.facts, "places": {}} for one in files]
    for stem in files[0].tables if files else ():
        name, start = state.add(stem, pl.concat(one.tables[stem] for one in files)), 0
        for entry, one in zip(entries, files, strict=True):
            entry["places"][stem] = [name, start, one.tables[stem].height]
            start += one.tables[stem].height
    return entries


def files_of(entries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(file for entry in entries.values() for file, _, _ in entry["places"].values()))
