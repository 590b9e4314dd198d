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
from .run import check_files_are_free, taking_turn


def rollback(path: Path, number: int | None) -> PastRun:
    """Restore a run's output and state, by default those of the run before. The run that they replace is kept."""
    job = Job(path.expanduser(), with_steps=False)
    with taking_turn(job) as state:
        history = History(job.folder)
        run = history.before(history.current()) if number is None else history.find(number)
        if not (isinstance(run.folder, Path) and isinstance(job.folder, Path)) or run.folder == job.folder:
            raise InputError(f"Run {run.number} is the current one already. Name another from fastcred history.")
        result, exports = load(run.folder), Exports(job.exports, job.folder)  # a damaged run must not become current
        if result.glm is not None:
            exports.prepare(result.glm, job.sql_arguments)
        check_files_are_free(job)
        history.keep_current(state.record if state else None)
        if state and (record := run.state_record()):
            state.restore(record)
        try:
            with replacing(job.folder, (run.folder / MANIFEST).read_text("utf-8")) as staging:
                for name in listed_files(run.folder) - {MANIFEST}:  # copied, so that no edit reaches the history
                    shutil.copyfile(run.folder / name, staging / name)
        except OSError as error:
            raise FastcredError(cannot_write(job.folder, error)) from error
        exports.write()
        if job.pack and result.reserve is not None:
            result.reserve.pack(job.pack)
    return run
