"""What a job read: a fingerprint of every file that it names, for `diff`, and the rows of each input, for the guard."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.ingest.parts import Input, WantedColumns
from fastcred.ingest.source import Query, Source
from fastcred.ingest.sources.files import FileListing, list_files, paths_of
from fastcred.ingest.sources.opening import open_parts
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import AnyPath

from .job_file import Job

MOST_HASHED = 256 << 20  # bytes in one run. Files beyond that are known by their size and time.
ROW_KEYS = ("data", "policies", "claims")  # the keys of a job that name rows, and not assumptions
Entry = dict[str, Any]


class JobInputs:
    """`files` has an entry for each file by its path from the job. `last` is the record of the last run."""

    def __init__(self, job: Job, last: Mapping[str, Any]) -> None:
        self._job = job
        self._last_files: Mapping[str, Entry] = last.get("files", {})
        self._last_rows: Mapping[str, Mapping[str, int]] = last.get("source_rows", {})
        self._source_rows: dict[str, dict[str, int]] = {}
        self._inputs = {source: _files_of(source) for sources in job.sources.values() for source in sources}
        self.files = self._fingerprints()

    def record(self) -> dict[str, Any]:
        queries = {}
        for (section, key), sources in self._job.sources.items():
            databases = [source.path.database for source in sources if isinstance(source.path, Query)]
            if databases:
                queries[f"[{section}] {key}"] = databases
        return {"files": self.files, "queries": queries, "source_rows": self._source_rows}

    def _path_name(self, path: AnyPath) -> str:
        """A path from the job's folder, so that a job which is moved with its data has the same files."""
        if isinstance(path, Path):
            with suppress(ValueError):  # on another drive
                return Path(os.path.relpath(path, self._job.home)).as_posix()
        return str(path)

    def _file_name(self, file: Input) -> str:
        name = self._path_name(Path(file.file) if isinstance(file.path, Path) and file.file else file.path)
        if file.source.sheet is not None:
            name += f", sheet {file.source.sheet}"
        return name

    def _source_name(self, source: Source) -> str:
        if isinstance(source.path, Query):
            return repr(source.path)
        name = self._path_name(paths_of(source)[0])
        if source.sheet is not None:
            name += f", sheet {source.sheet}"
        return name

    def _fingerprints(self) -> dict[str, Entry]:
        """A file that has not been touched keeps its entry. The others are hashed, the smallest first."""
        paths = {self._file_name(file): file.path for files in self._inputs.values() for file in files}
        entries = {}
        for name, path in paths.items():
            entry = _size_and_stamp(path)
            last = self._last_files.get(name, {})
            if all(last.get(key) == value for key, value in entry.items()) and os.name != "nt":
                entry = dict(last)
            entries[name] = entry
        budget = MOST_HASHED
        for name in sorted(entries, key=lambda name: entries[name]["bytes"]):
            entry, path = entries[name], paths[name]
            if isinstance(path, Path) and "sha256" not in entry and entry["bytes"] <= budget:
                budget -= entry["bytes"]
                with suppress(OSError), path.open("rb") as file:  # the step that reads it will name any fault
                    entry["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
        return entries

    def warn_of_copies(self) -> None:
        """A file that lies twice in one folder of rows is counted twice, night after night."""
        for (_, key), sources in self._job.sources.items():
            if key not in ROW_KEYS:
                continue
            originals: dict[tuple[str, Path], str] = {}
            names = [self._file_name(file) for source in sources for file in self._inputs[source]]
            for name in sorted(names, key=lambda name: (len(name), name)):  # a copy's name is the longer
                if "sha256" not in self.files[name] or ", sheet " in name:
                    continue
                original = originals.setdefault((self.files[name]["sha256"], Path(name).parent), name)
                if original != name:
                    warn(f"{name!r} is a copy of {original!r}, and the rows of both count. Remove it if it is a slip.")

    def row_counts(self) -> Iterator[tuple[str, int, int]]:
        """Count the rows of a step's several inputs. Yields what was counted, its rows last time, and its rows now."""
        for (section, key), sources in self._job.sources.items():
            if key in ROW_KEYS and self._needs_counting(section, sources):
                label = f"[{section}] {key}"
                now = {self._source_name(source): self._rows_of_source(source) for source in sources}
                self._source_rows[label] = now
                for name, before in _under_todays_names(self._last_rows.get(label, {}), list(now)).items():
                    yield f"rows of {name!r}", before, now[name]
        for name, entry in self.files.items():
            if "rows" in entry and "rows" in self._last_files.get(name, {}):
                yield f"rows of {name!r}", self._last_files[name]["rows"], entry["rows"]

    def _needs_counting(self, section: str, sources: Sequence[Source]) -> bool:
        """A step's own count serves for a single file or query. [rebalance] has no such count."""
        if section == "rebalance":
            return "data" in self._job.written[section]
        return len(sources) > 1 or len(self._inputs[sources[0]]) > 1

    def _rows_of_source(self, source: Source) -> int:
        if not paths_of(source):
            return _count_rows(source, "a query")
        total = 0
        for file in self._inputs[source]:
            entry = self.files[self._file_name(file)]
            if "rows" not in entry:
                entry["rows"] = _count_rows(FileListing([file]), file.name)
            total += entry["rows"]
        return total


def _files_of(source: Source) -> list[Input]:
    """The files of a source. Those of a result folder are its tables."""
    for folder in paths_of(source):
        if (manifest := read_manifest(folder)) is not None:
            names = sorted({entry["file"] for entry in manifest["tables"].values()})
            return [Input(source, str(folder / name), folder / name) for name in names]
    with suppress(InputError):  # the step that reads it will name the fault
        return list_files([source]).inputs
    return []


def _size_and_stamp(path: AnyPath) -> Entry:
    try:
        if isinstance(path, Path):
            status = path.stat()
            return {"bytes": status.st_size, "stamp": [status.st_mtime_ns, status.st_ctime_ns]}
        stored = path.stored or path.load().stored
        return {"bytes": stored.size, "etag": stored.etag}
    except OSError:
        return {"bytes": 0}


def _count_rows(data: Source | FileListing, name: str) -> int:
    try:
        with collect_warnings(silent=True):
            parts, _ = open_parts(data, WantedColumns(rest="keep"))
            return sum(frame.height for part in parts for frame in part.batches([pl.nth(0)]))
    except InputError as error:
        warn(f"The rows of {name} cannot be counted, so rows_fall takes them for none. {error}")
        return 0


def _under_todays_names(before: Mapping[str, int], names: Sequence[str]) -> dict[str, int]:
    """The last run's counts of the sources that are still named, or that another has taken the place of."""
    counts = {name: rows for name, rows in before.items() if name in names}
    gone = [name for name in before if name not in names]
    new = [name for name in names if name not in before]
    if len(gone) == len(new):
        counts |= {name: before[old] for old, name in zip(gone, new, strict=True)}
    return counts


def changed_files(before: Mapping[str, Entry], now: Mapping[str, Entry]) -> Iterator[str]:
    """A line for each file that came, went or changed between two runs."""
    for name in {**before, **now}:
        if name not in before:
            yield f"added: {name}"
        elif name not in now:
            yield f"removed: {name}"
        elif "sha256" in before[name] and "sha256" in now[name]:
            if before[name]["sha256"] != now[name]["sha256"]:
                yield f"changed: {name}"
        elif any(before[name].get(key) != now[name].get(key) for key in ("bytes", "etag")):
            yield f"changed: {name}"
        elif before[name].get("stamp") != now[name].get("stamp"):
            yield f"written again at the same size, and too large to compare: {name}"
