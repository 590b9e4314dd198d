"""Which job an output folder belongs to. A run is capped and guarded against the last, which must be its own."""

from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from fastcred.core.errors import InputError, warn

from .history import History
from .job_file import Job
from .steps import recorded


def check_owner(job: Job, force: bool = False) -> None:
    """Refuse an output folder whose current run is another job's. With `force` this job takes it over."""
    history = History(job.folder)
    current = history.current()
    if current is None:
        return
    if not current.job:
        _check_plain_result(job, history, force)
    if "file" not in current.job:
        return
    owner = _job_file_of(current.job, job)
    if _is_same_file(owner, job.path):
        return
    if not owner.exists():
        if current.job["written"] == recorded(job.written):  # this job, under a new name or on another machine
            return
        newest = list(history.runs().values())[-1]
        if "file" in newest.job and _is_same_file(_job_file_of(newest.job, job), job.path):  # after a rollback
            return
    taken = f"The output folder {str(job.folder)!r} holds a run of another job, {current.job['file']!r}"
    if not force:
        raise InputError(
            f"{taken}. Name another folder in [output] of {str(job.path)!r}. If this is that job, moved or renamed, "
            "run it once with --force."
        )
    warn(f"{taken}. This job takes the folder over, and is compared, capped and guarded against that run.")


def _check_plain_result(job: Job, history: History, force: bool) -> None:
    """A job may start from a result that no job wrote. But not if that has taken the place of the job's own run."""
    holds = f"The output folder {str(job.folder)!r} holds a result that no job wrote"
    kept_runs = [run for run in history.past_runs() if run.job]
    if kept_runs and not force:
        raise InputError(
            f"{holds}, in place of this job's last run. Move it away and bring back run {kept_runs[-1].number} with "
            "fastcred rollback, or run once with --force to be compared with it."
        )
    if job.caps or kept_runs:
        warn(f"{holds}. This run is compared, capped and guarded against that result.")


def _is_same_file(path: Path, other: Path) -> bool:
    """A link to a job in another folder is another job, as its paths start from there."""
    return path.name == other.name and path.absolute().parent.resolve() == other.absolute().parent.resolve()


def _job_file_of(run: Mapping[str, Any], job: Job) -> Path:
    """Where the file of the job that made a run is now. It may have been copied or moved together with its output."""
    file = Path(run["file"])
    folder = run["written"]["output"]["folder"]
    if not isinstance(job.folder, Path) or folder != job.written["output"]["folder"]:
        return file
    if (file.parent / Path(folder).expanduser()).resolve() == job.folder.resolve():
        return file
    return job.home / PureWindowsPath(run["file"]).name  # which splits a path from any system
