"""A job's past runs. Each is a result folder, named by its number, in a folder beside the output.

The current run is linked there just before another takes its place. A run arrives and leaves by one rename.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from fastcred.core.errors import FastcredError, InputError, first_line, quote_all
from fastcred.results.folder import listed_files, recover
from fastcred.storage.access import copy_access
from fastcred.storage.disk import flush, move, write_whole
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import AnyPath

STATE = "state.json"  # the record of the state that a past run left


class PastRun(NamedTuple):
    folder: AnyPath
    manifest: dict[str, Any]

    @property
    def job(self) -> dict[str, Any]:
        return dict(self.manifest["settings"].get("job", {}))

    @property
    def number(self) -> int:
        """A result from before runs were numbered is the first."""
        return int(self.job.get("run", 1))

    def state_record(self) -> dict[str, Any] | None:
        with suppress(OSError, ValueError):
            return dict(json.loads((self.folder / STATE).read_bytes()))
        return None


def history_folder(output: Path) -> Path:
    return output.with_name(f"{output.name}.history")


class History:
    """The runs of one output folder. One in an object store has only its current run."""

    def __init__(self, output: AnyPath) -> None:
        self._output, self._folder = output, history_folder(output) if isinstance(output, Path) else None

    def current(self) -> PastRun | None:
        recover(self._output)
        manifest = read_manifest(self._output)
        return None if manifest is None else PastRun(self._output, manifest)

    def past_runs(self) -> list[PastRun]:
        """The runs in the history folder, oldest first. The current one may be among them."""
        folders = (
            [one for one in self._folder.iterdir() if one.name.isdecimal()]
            if self._folder and self._folder.is_dir()
            else []
        )
        found = [PastRun(one, manifest) for one in folders if (manifest := read_manifest(one))]
        return sorted((one for one in found if str(one.number) == one.folder.name), key=lambda one: one.number)

    def runs(self) -> dict[int, PastRun]:
        """All runs by number, oldest first."""
        runs = {run.number: run for run in self.past_runs()}
        current = self.current()
        if current is not None and (current.job or current.number not in runs):
            runs[current.number] = current
        return dict(sorted(runs.items()))

    def find(self, number: int) -> PastRun:
        if number not in (runs := self.runs()):
            kept = f"Its runs are {quote_all(runs, 40)}." if runs else "It has not run yet."
            raise InputError(f"The job has no run {number}. {kept} To keep past runs, set keep in [output].")
        return runs[number]

    def before(self, run: PastRun | None) -> PastRun:
        """The run that another replaced."""
        if run is None or run.job.get("previous_run") not in (runs := self.runs()):
            raise InputError(
                "No run before the current one is kept. Name a run from fastcred history, or set keep in [output]."
            )
        return runs[run.job["previous_run"]]

    def keep_current(self, state: Mapping[str, Any] | None) -> None:
        """Link the current run into the history, with the record of the state if that is the one it left."""
        if (run := self.current()) is None or self._folder is None:
            return
        assert isinstance(run.folder, Path)
        target, partial = self._folder / str(run.number), self._folder / f".partial-{run.number}"
        kept = read_manifest(target)
        if kept == run.manifest or (kept is not None and not run.job):  # a result of no job has no number of its own
            return
        with self._writing():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            copy_access(run.folder, partial, unfinished=True)
            for name in listed_files(run.folder):
                try:
                    os.link(run.folder / name, partial / name)
                except OSError:
                    shutil.copy2(run.folder / name, partial / name)
                    flush(partial / name)
            if state and state["id"] == run.job.get("state"):
                write_whole(partial / STATE, json.dumps(state).encode())
            flush(partial)
            move(partial, target)
            flush(self._folder)

    def prune(self, keep: int) -> None:
        """Delete all but the newest past runs. What cannot be deleted now waits for the next run."""
        current = self.current()
        others = [one for one in self.past_runs() if current is None or one.number != current.number]
        with suppress(OSError):
            for run in others[: max(len(others) - keep, 0)]:
                assert isinstance(run.folder, Path)
                run.folder.rename(run.folder.with_name(f".partial-{run.number}"))
            for leftover in self._folder.glob(".partial-*") if self._folder else ():
                shutil.rmtree(leftover)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FastcredError(
                f"Cannot keep the last run in {str(self._folder)!r}: {first_line(error)}. It is still the current one."
            ) from error
