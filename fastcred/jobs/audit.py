"""A job's runs side by side: the list of them, and the difference between two."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import column_names
from fastcred.core.errors import InputError, quote_all
from fastcred.results.display import cell, printable, render
from fastcred.results.loading import build_result, steps_of
from fastcred.results.store import read

from .assumptions import changed_assumptions
from .charged import renewal_weight
from .comparison import Comparison
from .history import History, PastRun
from .inputs import changed_files
from .job_file import Caps, Job
from .result import total_line

MOST_LINES = 20
MOST_ASSUMPTION_LINES = 60


def _history(path: Path) -> History:
    return History(Job(path.expanduser(), with_steps=False).folder)


def list_runs(path: Path) -> pa.Table:
    """A row per run that is kept, oldest first, with its totals."""
    history = _history(path)
    if not (runs := history.runs()):
        raise InputError(f"The job {str(path)!r} has not run yet. Run it with fastcred run.")
    current = history.current()
    rows = [
        {
            "run": number,
            "time": run.job.get("time"),
            "current": current is not None and number == current.number,
            "previous_run": run.job.get("previous_run"),
            **{total["name"]: total["current"] for total in run.job.get("totals", ())},
            "warnings": len(run.job.get("warnings", ())),
        }
        for number, run in runs.items()
    ]
    return pl.DataFrame(rows, infer_schema_length=None).to_arrow()


class Difference:
    """What changed from one run to another: by default from the run before to the current one."""

    def __init__(self, path: Path, numbers: Sequence[int]) -> None:
        history = _history(path)
        if len(numbers) > 2:
            raise InputError("diff compares two runs. Name at most two, from fastcred history.")
        named, current = [history.find(number) for number in numbers], history.current()
        self.old = named[0] if named else history.before(current)
        self.new = named[1] if named[1:] else current or history.find(0)
        result, self._comparison = build_result(*read(self.new.folder)), Comparison(self.old.folder, lambda _: None)
        for step in (step for step in steps_of(self.new.manifest) if not step.endswith("_backtest")):
            self._comparison.rows(step, result._step(step))
        if result.price is not None:
            self._comparison.price(result.price, Caps())
        written = self.new.job["written"]
        charged = any(written.get(name, {}).get("on") == "charged" for name in ("caps", "guards"))
        if result.renewals is not None:
            self._comparison.renewal_rows(result.renewals.num_rows)
            model = result.price or result.glm
            weight = renewal_weight(written, model, result.glm, result.renewals.column_names)
            if charged or result.price is None:
                key = column_names("key", written["renewals"].get("key"))
                self._comparison.charged(result.renewals, model, key, Caps(), weight)
            elif result.price.settings["prior"] is not None:  # the relativities do not show a change in the rates
                self._comparison.mean_charged(result.renewals, weight)
        if result.reserve is not None:
            self._comparison.reserve(result.reserve)
        self._comparison.complete_totals()

    @property
    def changes(self) -> pa.Table:
        """A row for each premium, or in a job without premiums for each reserve."""
        tables = self._comparison.tables
        if (table := tables.get("premium_changes", tables.get("reserve_changes"))) is None:
            raise InputError("The two runs have no premiums or reserves in common. Leave --format out.")
        return table.to_arrow()

    def __str__(self) -> str:
        tables, title = (
            self._comparison.tables,
            "From {} to {}".format(*(f"run {one.number} ({one.job.get('time')})" for one in (self.old, self.new))),
        )
        blocks = [title, "\n".join(_totals(self._comparison.totals))]
        blocks.append(_block("Settings", list(_settings(self.old, self.new)), MOST_LINES))
        blocks.append(_block("Assumptions", list(changed_assumptions(self.old, self.new)), MOST_ASSUMPTION_LINES))
        blocks.append(_block("Files", [*_files(self.old, self.new), *_queries(self.old, self.new)], MOST_LINES))
        headings = {
            "structure_changes": "Parameters",
            "premium_movers": "Premiums that moved most",
            "reserve_movers": "Reserves that moved most",
        }
        blocks += [
            f"{text}:\n{render(tables[name].to_arrow(), MOST_LINES)}"
            for name, text in headings.items()
            if name in tables and tables[name].height
        ]
        return "\n\n".join(blocks)


def _block(heading: str, lines: Sequence[str], most: int) -> str:
    if not lines:
        return f"{heading}: no change"
    shown = [f"{heading}:", *map(printable, lines[:most])]
    if len(lines) > most:
        shown.append(f"... and {len(lines) - most:,} more")
    return "\n".join(shown)


def _totals(totals: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for total in totals:
        if total["current"] is not None:
            yield total_line(total)
        elif total["previous"] is not None:
            yield f"{total['name']}: none, from {cell(total['previous'])}"


def _sections(run: PastRun) -> dict[str, Mapping[str, Any]]:
    return {name: keys for name, keys in run.job.get("written", {}).items() if isinstance(keys, dict)}


def _settings(old: PastRun, new: PastRun) -> Iterator[str]:
    before, now = _sections(old), _sections(new)
    for section in {**before, **now}:
        if section not in before:  # even without keys, as [rebalance] may be, it changes figures
            yield f"[{section}] was added"
        elif section not in now:
            yield f"[{section}] was removed"
        old_keys, new_keys = before.get(section, {}), now.get(section, {})
        for key in {**old_keys, **new_keys}:
            if old_keys.get(key) != new_keys.get(key):
                yield f"[{section}] {key}: {old_keys.get(key)!r} became {new_keys.get(key)!r}"
    old_version, new_version = old.manifest["package_version"], new.manifest["package_version"]
    if old_version != new_version:
        yield f"fastcred {old_version} became {new_version}"


def _files(old: PastRun, new: PastRun) -> Iterator[str]:
    if "files" in old.job and "files" in new.job:
        yield from changed_files(old.job["files"], new.job["files"])
        return
    before = {entry["file"]: entry for entry in old.manifest["inputs"] if "file" in entry}
    now = {entry["file"]: entry for entry in new.manifest["inputs"] if "file" in entry}
    yield from changed_files(before, now)
    yield "A run from an earlier release has only the sizes of its data files, so other edits are not seen."


def _queries(old: PastRun, new: PastRun) -> Iterator[str]:
    before = old.job.get("queries", {})
    for key, databases in new.job.get("queries", {}).items():
        if before.get(key, databases) != databases:
            yield f"changed: the database of {key}, from {quote_all(before[key])} to {quote_all(databases)}"
        else:
            yield f"not compared: the rows of the query in {key}"
