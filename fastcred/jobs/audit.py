"""A job's runs side by side: the list of them, and the difference between two."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import column_names
from fastcred.core.errors import InputError
from fastcred.results.display import printable, render
from fastcred.results.loading import build_result, steps_of
from fastcred.results.store import read

from .charged import renewal_weight
from .comparison import Comparison
from .history import History, PastRun
from .job_file import Caps, Job
from .result import total_line

MOST_LINES = 20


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
        if result.renewals is not None and (charged or result.price is None):
            key = column_names("key", written["renewals"].get("key"))
            model = result.price or result.glm
            weight = renewal_weight(written, model, result.glm, result.renewals.column_names)
            self._comparison.charged(result.renewals, model, key, Caps(), weight)
        if result.reserve is not None:
            self._comparison.reserve(result.reserve)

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
        blocks = [title, "\n".join(total_line(one) for one in self._comparison.totals if one["current"] is not None)]
        for heading, lines in (
            ("Settings", list(_settings(self.old, self.new))),
            ("Files", list(_files(self.old, self.new))),
        ):
            more = [f"... and {len(lines) - MOST_LINES:,} more"] * (len(lines) > MOST_LINES)
            blocks.append(
                "\n".join([f"{heading}:", *map(printable, lines[:MOST_LINES]), *more])
                if lines
                else f"{heading}: no change"
            )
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


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]


def _settings(old: PastRun, new: PastRun) -> Iterator[str]:
    before, now = (
        {
            f"[{section}] {key}": value
            for section, own in run.job.get("written", {}).items()
            if isinstance(own, dict)
            for key, value in own.items()
        }
        for run in (old, new)
    )
    return (f"{name}: {before.get(name)!r} became {now.get(name)!r}" for name in _changed(before, now))


def _files(old: PastRun, new: PastRun) -> Iterator[str]:
    """A run records a file's size, and an object's ETag, so a change that keeps those is not seen here."""
    before, now = (
        {one["file"]: (one.get("bytes"), one.get("etag")) for one in run.manifest["inputs"] if "file" in one}
        for run in (old, new)
    )
    for name in _changed(before, now):
        yield f"{'added' if name not in before else 'removed' if name not in now else 'changed'}: {name}"
