"""The base of every result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pyarrow as pa

from fastcred.core.options import Format
from fastcred.core.row_counts import RowCounts
from fastcred.storage.paths import StorageOptions, locate

from . import store


class StoredTable(property):
    """The property of a result that gives its table of the same name, with this description."""

    def __init__(self, doc: str) -> None:
        super().__init__(lambda result: result._tables[self._name])
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Arrow tables, with the row counts, the resolved settings, the files read and those beside them that were not."""

    _kind: ClassVar[str]
    _tables: Mapping[str, pa.Table]
    rows: RowCounts
    settings: Mapping[str, Any]
    inputs: list[dict[str, Any]]
    skipped: Sequence[Mapping[str, str]] = ()

    rejected = StoredTable(
        "The rows that could not be used: file, row (the first is 1), reason, column, value and key."
    )

    def write(
        self, folder: str | os.PathLike[str], format: Format = "parquet", *, storage_options: StorageOptions = None
    ) -> None:
        """Write run.json and a file per table, or one workbook. An earlier result is replaced whole or not at all.

        The folder may be in an object store, such as "s3://lake/priced", with `storage_options` as in `Source`.
        """
        store.write(locate(folder, storage_options), self._tables, self._record(), format)

    def _record(self) -> dict[str, Any]:
        files = {"inputs": self.inputs, "skipped": list(self.skipped)}
        return {"kind": self._kind, **files, "settings": self.settings, "rows": self.rows._asdict()}
