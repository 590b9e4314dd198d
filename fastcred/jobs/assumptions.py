"""The tables of assumptions that a run stores, and how they differ between two runs.

A step lists its tables in `settings["assumptions"]`. The job's record lists the tariffs that it loaded in the same way.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.results import store
from fastcred.results.assumptions import SETTING, entry_of
from fastcred.results.display import cell
from fastcred.results.loading import steps_of
from fastcred.tariff.result import Tariff

from .history import PastRun
from .movement import renamed_methods

MOST_ROWS = 5  # that are shown of those which went, and of those which came


def loaded_tariffs(tariffs: Mapping[tuple[str, str], Tariff]) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    """The tables and the record of the tariffs that a job loads, which are given by section and key."""
    tables, record = {}, {}
    for (section, key), tariff in tariffs.items():
        try:
            table = tariff.rating_table
        except InputError:  # its link is not the logarithm
            table = tariff.coefficients
        name = f"{SETTING}_{section}_{key}"
        tables[name] = table
        record[name] = {"section": section, **entry_of(table, key, None)}
    return tables, record


class _Assumption(NamedTuple):
    """`table` is the name under which the run's folder has it."""

    section: str
    argument: str
    method: str | None
    digest: str
    rows: int
    table: str

    def __str__(self) -> str:
        if self.method is None:
            return f"[{self.section}] {self.argument}"
        return f"[{self.section}] {self.argument} of {self.method}"


def _assumptions_of(run: PastRun) -> list[_Assumption]:
    listed = [(entry["section"], name, entry) for name, entry in run.job.get("assumptions", {}).items()]
    for section, step in steps_of(run.manifest).items():
        if not section.endswith("_backtest"):  # which has the tables of its step again
            for name, entry in step["settings"].get(SETTING, {}).items():
                listed.append((section, step["tables"].get(name, name), entry))
    return [
        _Assumption(section, entry["argument"], entry["method"], entry["digest"], entry["rows"], table)
        for section, table, entry in listed
    ]


def changed_assumptions(old: PastRun, new: PastRun) -> Iterator[str]:
    """A line for each table that came, went or changed, and under it some of the rows that differ."""
    before = _assumptions_of(old)
    now = _assumptions_of(new)
    if now and "assumptions" not in old.job:
        yield f"not compared: run {old.number} is from a release that did not store them"
        return
    todays_label = renamed_methods(_methods(before), _methods(now))
    for table in now:
        earlier = None
        for candidate in before:
            method = todays_label.get(candidate.method or "", candidate.method)
            if (candidate.section, candidate.argument, method) == (table.section, table.argument, table.method):
                earlier = candidate
                break
        if earlier is None:
            yield f"added: {table}, with {table.rows:,} rows"
            continue
        before.remove(earlier)
        if earlier.digest != table.digest:
            yield f"changed: {table}, from {earlier.rows:,} rows to {table.rows:,}"
            yield from _changed_rows(_rows(old, earlier), _rows(new, table))
    for table in before:
        yield f"removed: {table}, which had {table.rows:,} rows"


def _methods(tables: Sequence[_Assumption]) -> list[str]:
    return list(dict.fromkeys(table.method for table in tables if table.method is not None))


def _rows(run: PastRun, assumption: _Assumption) -> list[dict[str, Any]]:
    if assumption.table not in run.manifest["tables"]:
        return []
    return list(store.read(run.folder, [assumption.table])[1][assumption.table].to_pylist())


def _changed_rows(before: Sequence[Mapping[str, Any]], now: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for word, rows, others in (("was", before, now), ("now", now, before)):
        known = set(map(repr, others))
        differing = [row for row in rows if repr(row) not in known]
        for row in differing[:MOST_ROWS]:
            yield f"  {word}: " + ", ".join(
                f"{name} = {_shown(value)}" for name, value in row.items() if value is not None
            )
        if len(differing) > MOST_ROWS:
            yield f"  {word}: {len(differing) - MOST_ROWS:,} more rows"


def _shown(value: object) -> str:
    """A float has all its digits, since an edit may be to the last ones."""
    return repr(value) if isinstance(value, float) else cell(value)
