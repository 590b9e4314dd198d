"""The state folder: Parquet files that never change, and a JSON record that lists them.

A run adds its files and leaves its record as next.json. The swap of the output folder, whose run.json names that
record, is the one step that makes both count. Only then, or at the start of the next run, does it become state.json.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.version import __version__
from fastcred.storage.disk import flush, locked, write_whole
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import AnyPath

FORMAT, FORMAT_VERSION = "fastcred-state", 2
CURRENT, NEXT = "state.json", "next.json"
_OURS = re.compile(r"[a-z]+-[0-9a-f]{12}-\d+\.parquet|\.next\.json\.fastcred-[0-9a-f]{12}")


class UnusableState(Exception):
    """The state cannot serve, and all must be read again. The message says why."""


def fingerprint(path: Path, known: Mapping[str, Any]) -> dict[str, Any]:
    """A file's size and times, and its SHA-256. It is read for that only if it is not `known` or has been touched."""
    stat = path.stat()
    stamp = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
    if stamp == known.get("stamp"):
        return {"stamp": stamp, "sha256": known["sha256"]}
    with path.open("rb") as file:
        return {"stamp": stamp, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps({**record, "sha256": None}, sort_keys=True).encode()).hexdigest()


class State:
    def __init__(self, folder: Path, output: AnyPath) -> None:
        self.folder, self._output = folder, output
        self.id, self._written = secrets.token_hex(6), 0
        self.record: dict[str, Any] | None = None
        self.fault = "there is no state yet"
        self._fingerprints: dict[str, dict[str, Any]] = {}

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
        """Keep the record that the output names, and delete the files that it does not list."""
        current, waiting = self._read(CURRENT), self._read(NEXT)
        published = (read_manifest(self._output) or {}).get("settings", {}).get("job", {}).get("state")
        if waiting and waiting["id"] == published:
            (self.folder / NEXT).replace(self.folder / CURRENT)
            flush(self.folder)
            current = waiting
        self.record = current
        (self.folder / NEXT).unlink(missing_ok=True)
        if current or not (self.folder / CURRENT).exists():
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name) and path.name not in (current or {}).get("tables", ()):
                    path.unlink()

    def add(self, stem: str, frame: pl.DataFrame) -> str:
        """Write a table, and return its file's name. Floats hardly shrink, so nothing is compressed."""
        self._written += 1
        path = self.folder / f"{stem}-{self.id}-{self._written}.parquet"
        with self._writing():
            frame.write_parquet(path, compression="uncompressed", row_group_size=1 << 18)
            flush(path)
            self._fingerprints[path.name] = fingerprint(path, {})
        return path.name

    def check_tables(self) -> None:
        """Check that the state's files are intact. Format 1 knows only a file's size, and gets its checksum here."""
        for name, known in (self.record or {})["tables"].items():
            self._fingerprints[name] = self._checked(name, known if isinstance(known, dict) else {"bytes": known})

    def _checked(self, name: str, known: Mapping[str, Any]) -> dict[str, Any]:
        with suppress(OSError):
            own = fingerprint(self.folder / name, known)
            if own["sha256"] == known["sha256"] if "sha256" in known else own["stamp"][0] == known["bytes"]:
                return own
        raise UnusableState(f"{name} of the state is missing or damaged")

    def read(self, name: str, where: pl.Expr | bool = True) -> pl.DataFrame:
        """A table, after its content has been checked, whatever its times say."""
        self._checked(name, {"sha256": self._fingerprints[name]["sha256"]})
        try:
            return pl.scan_parquet(self.folder / name, glob=False).filter(where).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise UnusableState(f"{name} of the state is damaged") from error

    def stage(self, record: Mapping[str, Any], tables: Iterable[str]) -> None:
        """Leave the record of this run, with the files that belong to it, to wait for the output."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__, "id": self.id}
        whole = {**head, **record, "tables": {name: self._fingerprints[name] for name in tables}}
        with self._writing():
            write_whole(self.folder / NEXT, json.dumps({**whole, "sha256": _checksum(whole)}, indent=1).encode())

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
        with state._writing():
            state.recover()
        try:
            yield state
        finally:
            with suppress(OSError, FastcredError):  # the next run settles it too
                state.recover()
