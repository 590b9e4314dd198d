"""The state folder: Parquet files that never change, and a JSON record that lists them.

A run adds its files and leaves its record as next.json. The swap of the output folder, whose run.json names that
record, is the one step that makes both count. Only then, or at the start of the next run, does it become state.json.
"""

import hashlib
import json
import re
import secrets
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.version import __version__
from fastcred.jobs.history import History
from fastcred.results.folder import recover
from fastcred.storage.disk import flush, locked, write_whole
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import AnyPath

FORMAT, FORMAT_VERSION = "fastcred-state", 3
MOST_WAITING = 3  # tables that are held in memory until they are written
CURRENT, NEXT = "state.json", "next.json"
_OURS = re.compile(r"[a-z]+-[0-9a-f]{12}-\d+\.parquet|\.next\.json\.fastcred-[0-9a-f]{12}")


class UnusableState(Exception):
    """The state cannot serve, and all must be read again. The message says why."""


def fingerprint(path: Path, known: Mapping[str, Any]) -> dict[str, Any]:
    """A file's size and times, and its SHA-256. It is read for that only if it is not `known` or has been touched.

    Windows does not tell when a file was last touched, so there it is always read.
    """
    stat = path.stat()
    stamp = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
    if stamp == known.get("stamp") and sys.platform != "win32":
        return {"stamp": stamp, "sha256": known["sha256"]}
    with path.open("rb") as file:
        return {"stamp": stamp, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps({**record, "sha256": None}, sort_keys=True).encode()).hexdigest()


def _steps(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """The record of each step of the job. Before version 3 there was only that of [price]."""
    return dict(record["steps"]) if record["format_version"] >= 3 else {"price": record}


class State:
    def __init__(self, folder: Path, output: AnyPath) -> None:
        self.folder, self._output = folder, output
        self.id, self._written = secrets.token_hex(6), 0
        self.record: dict[str, Any] | None = None
        self.fault = "there is no state yet"
        self._fingerprints: dict[str, dict[str, Any]] = {}
        self.writer, self._waiting = ThreadPoolExecutor(2), deque[Future[None]]()
        self._staged: dict[str, dict[str, Any]] = {}

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            record: dict[str, Any] = json.loads((self.folder / name).read_bytes())
            ours, newer = record["format"] == FORMAT, record["format_version"] > FORMAT_VERSION
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            ours = newer = False
        if ours and newer:
            raise InputError(
                f"The state in {str(self.folder)!r} has format version {record['format_version']}, and fastcred "
                f"{__version__} reads up to {FORMAT_VERSION}. Upgrade fastcred, or name another folder."
            )
        if not ours and not any(_OURS.fullmatch(path.name) for path in self.folder.iterdir()):
            raise InputError(
                f"{str(self.folder / name)!r} is not a fastcred state. Name a new or empty folder for the state."
            )
        if ours and (record["format_version"] > 1 or "sha256" in record):
            ours = record.get("sha256") == _checksum(record)
        self.fault = self.fault if ours else f"{name} is damaged"
        return record if ours else None

    def recover(self) -> None:
        """Keep the record that the output names, and delete the files that neither it nor a past run's lists."""
        current, waiting = self._read(CURRENT), self._read(NEXT)
        published = (read_manifest(self._output) or {}).get("settings", {}).get("job", {}).get("state")
        if waiting and waiting["id"] == published:
            (self.folder / NEXT).replace(self.folder / CURRENT)
            flush(self.folder)
            current = waiting
        self.record = current
        (self.folder / NEXT).unlink(missing_ok=True)
        if current or not (self.folder / CURRENT).exists():
            records = [current, *(run.state_record() for run in History(self._output).past_runs())]
            listed = {
                name for record in records if record for step in _steps(record).values() for name in step["tables"]
            }
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name) and path.name not in listed:
                    path.unlink()

    def add(self, stem: str, frame: pl.DataFrame) -> str:
        """Have a table written while the run goes on, and return its file's name."""
        self._written += 1
        name = f"{stem}-{self.id}-{self._written}.parquet"
        self._settle(MOST_WAITING)
        self._waiting.append(self.writer.submit(self._write, name, frame))
        return name

    def _write(self, name: str, frame: pl.DataFrame) -> None:
        """Floats hardly shrink, so nothing is compressed."""
        with self._writing():
            frame.write_parquet(self.folder / name, compression="uncompressed", row_group_size=1 << 18)
            flush(self.folder / name)
            self._fingerprints[name] = fingerprint(self.folder / name, {})

    def _settle(self, left: int = 0) -> None:
        """Wait until at most so many tables are still to be written."""
        while len(self._waiting) > left:
            self._waiting.popleft().result()

    def earlier(self, step: str) -> dict[str, Any]:
        """A step's record, if its files are intact. Format 1 knows only a file's size, and gets its checksum here."""
        if self.record is None or step not in (steps := _steps(self.record)):
            raise UnusableState(self.fault)
        for name, known in steps[step]["tables"].items():
            self._fingerprints[name] = self._checked(name, known if isinstance(known, dict) else {"bytes": known})
        return dict(steps[step])

    def _checked(self, name: str, known: Mapping[str, Any]) -> dict[str, Any]:
        with suppress(OSError):
            own = fingerprint(self.folder / name, known)
            if own["sha256"] == known["sha256"] if "sha256" in known else own["stamp"][0] == known["bytes"]:
                return own
        raise UnusableState(f"{name} of the state is missing or damaged")

    def read(self, name: str, where: pl.Expr | bool = True) -> pl.DataFrame:
        """A table, after its content has been checked, whatever its times say."""
        if name not in self._fingerprints:  # it is still being written
            self._settle()
        self._checked(name, {"sha256": self._fingerprints[name]["sha256"]})
        try:
            return pl.scan_parquet(self.folder / name, glob=False).filter(where).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise UnusableState(f"{name} of the state is damaged") from error

    def stage(self, step: str, record: Mapping[str, Any], tables: Iterable[str]) -> None:
        """Note a step's record for this run, with the files that belong to it."""
        self._staged[step] = {**record, "tables": list(tables)}

    def propose(self) -> None:
        """Leave the record of this run to wait for the output."""
        self._settle()
        steps = {
            step: {**record, "tables": {name: self._fingerprints[name] for name in record["tables"]}}
            for step, record in self._staged.items()
        }
        whole = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "id": self.id,
            "steps": steps,
        }
        if steps:
            self.restore({**whole, "sha256": _checksum(whole)})

    def restore(self, record: Mapping[str, Any]) -> None:
        """Leave a whole record, such as a past run's, to wait for its output."""
        with self._writing():
            write_whole(self.folder / NEXT, json.dumps(record).encode())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pl.exceptions.PolarsError) as error:
            raise FastcredError(
                f"Cannot write the state in {str(self.folder)!r}: {first_line(error)}. The last run's stands."
            ) from error


@contextmanager
def open_state(folder: Path, output: AnyPath) -> Iterator[State]:
    """Lock and open a state folder. A second run on the same state waits here for the first."""
    state = State(folder, output)
    with state._writing():
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        recover(output)
        with state._writing():
            state.recover()
        try:
            with state.writer:
                yield state
        finally:
            with suppress(OSError, FastcredError):  # the next run settles it too
                state.recover()
