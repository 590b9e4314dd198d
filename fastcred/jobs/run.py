"""One job, from its file to its folder."""

import datetime as dt
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from fastcred.core.errors import FastcredError, InputError, collect_warnings
from fastcred.core.row_counts import RowCounts
from fastcred.results import store
from fastcred.results.folder import REPORT, recover
from fastcred.storage.disk import check_not_in_use, locked
from fastcred.storage.stamps import files_must_not_change

from .exports import Exports
from .history import History
from .job_file import Job
from .result import JobResult
from .state.folder import State, open_state
from .steps import JobRun, recorded

Log = Callable[[dict[str, Any]], object]  # takes a line for each step


@contextmanager
def taking_turn(job: Job) -> Iterator[State | None]:
    """Wait for any other run of the job, and open its state if it has one."""
    if job.state:
        with open_state(job.state, job.folder) as state:
            yield state
    else:
        with locked(job.path):
            recover(job.folder)
            yield None


def check_files_are_free(job: Job) -> None:
    """The pack and the tariff's files are written after a run is current, so one that is in use must stop it before."""
    for path in filter(None, [job.pack, *job.exports.values()]):
        check_not_in_use(path)


class StepLog:
    """Gives `log` a line for each step, with the warnings and notes that came during it."""

    def __init__(self, log: Log, warnings: list[str]) -> None:
        self._log, self._warnings, self.notes = log, warnings, list[str]()

    @contextmanager
    def step(self, name: str) -> Iterator[dict[str, Any]]:
        """Yields the line, for the step to add its rows to."""
        started, warnings, notes = time.perf_counter(), len(self._warnings), len(self.notes)
        line: dict[str, Any] = {"step": name, "status": "failed", "rows": None}
        try:
            yield line
            line["status"] = "ok"
        except FastcredError as error:
            line["error"] = str(error)
            raise
        finally:
            told = {"warnings": self._warnings[warnings:], "notes": self.notes[notes:]}
            self._log({"time": _now(), **line, "seconds": round(time.perf_counter() - started, 3), **told})


def _now() -> str:
    return dt.datetime.now().astimezone().isoformat(timespec="seconds")


def run(job: str | os.PathLike[str], *, force: bool = False) -> JobResult:
    """Do all that a job file says, and write its folder. If anything fails, the last output and state stand.

    Parameters
    ----------
    force
        Go on though a guard would stop the run.

    Examples
    --------
    >>> pl.DataFrame({"a": [*"xxyy"], "b": [1, 2, 5, 7]}).write_csv("book.csv")
    >>> _ = Path("job.toml").write_text("price = {data = 'book.csv', risk = 'a', loss = 'b'}\\noutput.folder = 'out'")
    >>> fc.run("job.toml").premiums.num_rows
    2
    """
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"job takes the path of a job file, not {job!r:.60}.")
    return run_with_log(Path(job), force, lambda _: None)


def run_with_log(path: Path, force: bool, lines: Log) -> JobResult:
    with collect_warnings() as warnings:
        log = StepLog(lines, warnings)
        with log.step("job"):
            job = Job(path.expanduser())
        with taking_turn(job) as state:
            job_run, exports = JobRun(job, state), Exports(job.exports, job.folder)
            log.notes = job_run.notes
            with files_must_not_change():
                tables = _run_steps(job_run, force, log)
            with log.step("output") as line:
                result = _publish(job_run, tables, exports, warnings)
                line["run"] = result.settings["job"]["run"]
    return result


def _run_steps(job_run: JobRun, force: bool, log: StepLog) -> dict[str, Any]:
    """Run all steps and the guards. Returns the job's own tables."""
    job, tables = job_run.job, dict[str, Any]()
    job_run.multiply()
    for name in job_run.order():
        with log.step(name) as line:
            getattr(job_run, name)(job.steps[name])
            if name in job_run.steps:
                job_run.comparison.rows(name, job_run.steps[name])
                line["rows"] = job_run.steps[name].rows._asdict()
            job_run.multiply()
    if job.renewals:
        with log.step("renewals") as line:
            tables = job_run.renewals()
            count = tables["renewals"].num_rows
            line["rows"] = RowCounts(count, count, 0, 0)._asdict()
    with log.step("guards"):
        job_run.warn_of_unwatched_rates(tables.get("renewals"))
        job_run.comparison.guard(job.guards, force)
    return (
        tables | {name: one.to_arrow() for name, one in job_run.comparison.tables.items()} | job_run.comparison.previous
    )


def _publish(job_run: JobRun, tables: dict[str, Any], exports: Exports, warnings: list[str]) -> JobResult:
    """Write the run. The swap of the output folder is the one step that makes it, and its state, current."""
    job, state, history = job_run.job, job_run.state, History(job_run.job.folder)
    if job.exports:
        exports.prepare(job_run.steps["glm"])
    check_files_are_free(job)
    current = history.current()
    record = {
        "file": str(job.path.absolute()),
        "time": _now(),
        "run": max(history.runs(), default=0) + 1,
        "previous_run": current and current.number,
        "written": recorded(job.written),
        "state": state and state.id,
        "caps": asdict(job.caps),
        "totals": job_run.comparison.totals,
        "exports": exports.digests,
        "notes": job_run.notes,
        "warnings": warnings,
    }
    result = JobResult._of(job_run.steps, tables, record)
    if job.keep:
        history.keep_current(state.record if state else None)
    store.write(job.folder, result._tables, result._record(), job.format, partial(_finish, job, state))
    if job.keep:
        history.prune(job.keep)
    exports.write()
    if job.pack:
        job_run.steps["reserve"].pack(job.pack)
    return result


def _finish(job: Job, state: State | None, folder: Path) -> None:
    """What is left to do once the tables are written, and before they take the place of the last run's."""
    if job.report:
        from fastcred.report.page import render

        (folder / REPORT).write_bytes(render(folder))
    if state:
        state.propose()
