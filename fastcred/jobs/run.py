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
from fastcred.results.loading import steps_of
from fastcred.storage.disk import locked
from fastcred.storage.stamps import files_must_not_change

from .assumptions import loaded_tariffs
from .exports import Exports
from .guards import check_guards
from .history import History
from .inputs import JobInputs
from .job_file import Job
from .ownership import check_owner
from .result import JobResult
from .side_files import pack_content, written_with_output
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
        Go on though a guard would stop the run, or the output folder holds the run of another job.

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
            check_owner(job, force)
            job_run, exports = JobRun(job, state), Exports(job.exports, job.folder)
            inputs = JobInputs(job, job_run.comparison.last_record)
            log.notes = job_run.notes
            with files_must_not_change():
                tables = _run_steps(job_run, inputs, force, log)
            with log.step("output") as line:
                result = _publish(job_run, inputs, tables, exports, warnings)
                line["run"] = result.settings["job"]["run"]
    return result


def _run_steps(job_run: JobRun, inputs: JobInputs, force: bool, log: StepLog) -> dict[str, Any]:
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
            job_run.comparison.renewal_rows(count)
            line["rows"] = RowCounts(count, count, 0, 0)._asdict()
    with log.step("guards"):
        job_run.warn_of_unwatched_rates(tables.get("renewals"))
        inputs.warn_of_copies()
        job_run.comparison.complete_totals()
        input_rows = [] if job.guards.rows_fall is None else list(inputs.row_counts())
        if job_run.comparison.has_last_run:
            check_guards(job.guards, job_run.comparison.totals, input_rows, force)
    return (
        tables | {name: one.to_arrow() for name, one in job_run.comparison.tables.items()} | job_run.comparison.previous
    )


def _publish(
    job_run: JobRun, inputs: JobInputs, tables: dict[str, Any], exports: Exports, warnings: list[str]
) -> JobResult:
    """Write the run. The swap of the output folder is the one step that makes it, and its state, current."""
    job, state, history = job_run.job, job_run.state, History(job_run.job.folder)
    if job.exports:
        exports.prepare(job_run.steps["glm"], job.sql_arguments)
    side_files = exports.contents | pack_content(job, job_run.steps.get("reserve"))
    tariff_tables, assumptions = loaded_tariffs(job.tariffs)
    current = history.current()
    number = max(history.runs(), default=0) + 1
    record = {
        "file": str(job.path.absolute()),
        "time": _now(),
        "run": number,
        "previous_run": current and current.number,
        "written": recorded(job.written),
        "state": state and state.id,
        "caps": asdict(job.caps),
        "totals": job_run.comparison.totals,
        "exports": exports.digests,
        "assumptions": assumptions,
        **inputs.record(),
        "notes": job_run.notes,
        "warnings": warnings,
    }
    last_price = steps_of(current.manifest).get("price", {}) if current else {}
    if "rate_level" in last_price.get("settings", {}):  # for explain
        record["previous_rate_level"] = last_price["settings"]["rate_level"]
    result = JobResult._of(job_run.steps, tables | tariff_tables, record)
    with written_with_output(job, side_files, number):
        if job.keep:
            history.keep_current(state.record if state else None)
        store.write(job.folder, result._tables, result._record(), job.format, partial(_finish, job, state))
        if job.keep:
            history.prune(job.keep)
    return result


def _finish(job: Job, state: State | None, folder: Path) -> None:
    """What is left to do once the tables are written, and before they take the place of the last run's."""
    if job.report:
        from fastcred.report.page import render

        (folder / REPORT).write_bytes(render(folder))
    if state:
        state.propose()
