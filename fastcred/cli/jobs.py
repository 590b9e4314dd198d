"""The commands for jobs: init, run, history, diff, rollback, explain and report."""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from .common import show, with_groups
from .file_flags import FileFlags, StorageFlag, storage_settings

JobPath = Annotated[Path, Argument(metavar="JOB.toml", help="fastcred init writes one to start from.")]
Folder = Annotated[str, Argument(metavar="DIR", help="A folder that --out or a job wrote.")]
FormatFlag = Annotated[Literal["table", "csv", "json"], Option(help="csv and json print the whole table.")]


def _print(text: str, table: Callable[[], Any], format: str) -> None:
    from fastcred.results.display import export

    show([f"{text}\n"]) if format == "table" else show(export(table(), format), "utf-8")


@with_groups
def init(
    *,
    file: Annotated[str, Argument(metavar="FILE", help="A file, folder or glob of experience or of claims.")],
    out: Annotated[Path, Option(metavar="FILE", help="The job file to write.")] = Path("job.toml"),
    file_flags: FileFlags,
) -> None:
    """Look at a file's columns, and write a commented job to start from."""
    from fastcred.jobs.starter import write_starter
    from fastcred.results.display import printable

    lacking = write_starter(replace(file_flags.source([file], None), path=file), out)
    todo = f"Fill in {' and '.join(lacking)}, and check the rest." if lacking else "Check the columns that it guessed."
    print(f"Wrote {printable(str(out))}. {todo}", file=sys.stderr)


def run(
    job: JobPath,
    force: Annotated[bool, Option("--force", help="Overrule the guards, or take over another job's folder.")] = False,
    check: Annotated[
        bool, Option("--check", help="Check the job, its sources and their columns, and write nothing.")
    ] = False,
    log: Annotated[
        Literal["text", "json"], Option(help="json prints a line for each step, in place of the summary.")
    ] = "text",
) -> None:
    """Do all that a job file says: earn, price, score and reserve, and write the tables and a report."""
    from fastcred.jobs.check import check_job
    from fastcred.jobs.run import run_with_log

    def line(step: dict[str, Any]) -> None:
        show([f"{json.dumps(step)}\n"] * (log == "json"))

    if check:
        text = (
            f"The job, its sources and their columns are in order: {', '.join(check_job(job, line))}. No row was read."
        )
    else:
        text = str(run_with_log(job, force, line))
    show([f"{text}\n"] * (log == "text"))


def history(job: JobPath, format: FormatFlag = "table") -> None:
    """List a job's current and past runs, with their totals."""
    from fastcred.jobs.audit import list_runs
    from fastcred.results.display import render

    runs = list_runs(job)
    _print(render(runs, runs.num_rows), lambda: runs, format)


def diff(
    job: JobPath,
    runs: Annotated[
        list[int] | None, Argument(metavar="[A [B]]", help="By default the run before, and the current one.")
    ] = None,
    format: FormatFlag = "table",
) -> None:
    """Show what changed between two runs of a job: totals, settings, files, parameters, premiums and reserves."""
    from fastcred.jobs.audit import Difference

    difference = Difference(job, runs or [])
    _print(str(difference), lambda: difference.changes, format)


def rollback(
    job: JobPath,
    run: Annotated[int | None, Argument(metavar="[RUN]", help="By default the run before the current one.")] = None,
) -> None:
    """Make an earlier run current again: its output, its state, and so the premiums that caps start from."""
    from fastcred.jobs.rollback import rollback

    restored = rollback(job, run)
    show([f"Run {restored.number} of {restored.job.get('time')} is current again.\n"])


def explain(
    folder: Folder,
    key: Annotated[
        list[str], Argument(metavar="KEY...", help="The risk: a value for each key column, or COLUMN=VALUE.")
    ],
    format: FormatFlag = "table",
    storage_options: StorageFlag = None,
) -> None:
    """Show how one risk's premium came about, and why it moved since the run before."""
    from fastcred.jobs.explain import explain
    from fastcred.storage.paths import locate

    text, table = explain(locate(folder, storage_settings(storage_options)), key)
    _print(text, lambda: table, format)


def report(
    folder: Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="DIR/report.html by default.")] = None,
    storage_options: StorageFlag = None,
) -> None:
    """Write a result as one HTML page."""
    from fastcred.report.page import write
    from fastcred.results.display import printable
    from fastcred.storage.paths import locate

    written = write(locate(folder, storage_settings(storage_options)), out)
    print(f"Wrote {printable(str(written))}", file=sys.stderr)
