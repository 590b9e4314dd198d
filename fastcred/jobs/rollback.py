"""Making an earlier run of a job the current one."""

import shutil
from pathlib import Path

from fastcred.core.errors import FastcredError, InputError
from fastcred.results.folder import listed_files, replacing
from fastcred.results.loading import load
from fastcred.storage.disk import cannot_write
from fastcred.storage.manifest import MANIFEST

from .exports import Exports
from .history import History, PastRun
from .job_file import Job
from .ownership import check_owner
from .run import taking_turn
from .side_files import pack_content, written_with_output


def rollback(path: Path, number: int | None) -> PastRun:
    """Restore a run's output and state, by default those of the run before. The run that they replace is kept."""
    job = Job(path.expanduser(), with_steps=False)
    with taking_turn(job) as state:
        check_owner(job)
        history = History(job.folder)
        run = history.before(history.current()) if number is None else history.find(number)
        if not (isinstance(run.folder, Path) and isinstance(job.folder, Path)) or run.folder == job.folder:
            raise InputError(f"Run {run.number} is the current one already. Name another from fastcred history.")
        result, exports = load(run.folder), Exports(job.exports, job.folder)  # a damaged run must not become current
        if result.glm is not None:
            exports.prepare(result.glm, job.sql_arguments)
        with written_with_output(job, exports.contents | pack_content(job, result.reserve), run.number):
            history.keep_current(state.record if state else None)
            if state and (record := run.state_record()):
                state.restore(record)
            _copy_result(run.folder, job.folder)
    return run


def _copy_result(source: Path, output: Path) -> None:
    """The files are copied and not linked, so that no edit reaches the history."""
    try:
        with replacing(output, (source / MANIFEST).read_text("utf-8")) as staging:
            for name in listed_files(source) - {MANIFEST}:
                shutil.copyfile(source / name, staging / name)
    except OSError as error:
        raise FastcredError(cannot_write(output, error)) from error
