"""The files that a job writes for its tariff: the rating table and the SQL. One that was edited is never replaced."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastcred.core.errors import InputError
from fastcred.storage.paths import AnyPath
from fastcred.tariff.rating.table import file_content
from fastcred.tariff.result import Tariff

from .history import History


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Exports:
    """A run records the `digests` of the files as it found them and as it leaves them, as it may be killed between."""

    def __init__(self, paths: Mapping[str, Path], folder: AnyPath) -> None:
        self._paths, self._contents = paths, dict[Path, bytes]()
        runs = History(folder).runs().values() if paths else ()
        known = [digest for run in runs for digest in run.job.get("exports", ())]
        self.digests = []
        for path in (path for path in paths.values() if path.exists()):
            if not path.is_file() or (found := _digest(path.read_bytes())) not in known:
                raise InputError(
                    f"{str(path)!r} is not as this job left it, and would be overwritten. Move it away, or name "
                    "another file in [output]."
                )
            self.digests.append(found)

    def prepare(self, tariff: Tariff, sql_arguments: Mapping[str, Any]) -> None:
        for key, path in self._paths.items():
            if key == "sql":
                content = f"{tariff.to_sql(**sql_arguments)}\n".encode()
            else:
                content = file_content(tariff.rating_table, path)
            self._contents[path] = content
            self.digests.append(_digest(content))

    @property
    def contents(self) -> dict[Path, bytes]:
        """What `prepare` has made for each file."""
        return self._contents
