"""The files that a job writes beside its output folder: the pack, the rating table and the SQL.

They are written under hidden names before a run becomes current, so that a fault leaves everything as it was. Only
their renaming comes after.
"""

import errno
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from fastcred.core.errors import FastcredError, first_line
from fastcred.reserving.review.pack import check_pack_target
from fastcred.reserving.run import Run
from fastcred.storage.disk import cannot_write, check_not_in_use, flush, move

from .job_file import Job


def pack_content(job: Job, reserves: Run | None) -> dict[Path, bytes]:
    """The pack's path and content, if the job has one."""
    if job.pack is None or reserves is None:
        return {}
    check_pack_target(job.pack)  # it may have been edited during the run
    try:
        with tempfile.TemporaryDirectory(prefix="fastcred-") as scratch:
            draft = Path(scratch, job.pack.name)
            reserves.pack(draft)
            return {job.pack: draft.read_bytes()}
    except OSError as error:
        raise FastcredError(cannot_write(job.pack, error)) from error


@contextmanager
def written_with_output(job: Job, contents: Mapping[Path, bytes], run_number: int) -> Iterator[None]:
    """Surrounds the replacing of the output folder. The files take their places only if that succeeds."""
    drafts = {path: _draft_of(path, job, place) for place, path in enumerate(contents)}
    try:
        for path, draft in drafts.items():
            _write_draft(path, draft, contents[path])
        yield
        _put_in_place(drafts, job, run_number)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _draft_of(path: Path, job: Job, place: int) -> Path:
    """A draft has the same name on every run, so that the next one clears away what a killed run left."""
    if isinstance(job.folder, Path) and path.resolve().is_relative_to(job.folder):  # which is about to be swapped
        return job.folder.with_name(f".{job.folder.name}.{place}.fastcred-draft")
    return path.with_name(f".{path.name}.fastcred-draft")


def _write_draft(path: Path, draft: Path, content: bytes) -> None:
    check_not_in_use(path)
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        flush(draft)
    except OSError as error:
        raise FastcredError(
            f"Cannot write {str(path)!r}: {error.strerror or first_line(error)}. Nothing has changed, and the last "
            "output stands. Make that place writable, or name another file in [output]."
        ) from error


def _put_in_place(drafts: Mapping[Path, Path], job: Job, run_number: int) -> None:
    faults = []
    for path, draft in drafts.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            move(draft, path)
            flush(path.parent)
        except OSError as error:
            faults.append(f"{str(path)!r} ({error.strerror or first_line(error)})")
    if faults:
        raise FastcredError(
            f"Run {run_number} is now the current one in {str(job.folder)!r}, but these files could not be replaced, "
            f"and do not show it: {', '.join(faults)}. Close any program that has them open. The next run writes them."
        )
