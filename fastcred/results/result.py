"""The base of every result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import polars as pl
import pyarrow as pa

from fastcred.bindings import NOTEBOOK
from fastcred.core.errors import InputError, suggest, warn
from fastcred.core.options import Format
from fastcred.core.row_counts import RowCounts
from fastcred.storage.manifest import read_manifest
from fastcred.storage.paths import StorageOptions, locate

from . import store
from .display import as_pandas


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
    _main: ClassVar[str]  # the table that is meant where none is named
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
        target = locate(folder, storage_options)
        replaces_job = self._kind != "job" and (read_manifest(target) or {}).get("kind") == "job"
        store.write(target, self._tables, self._record(), format)
        if replaces_job:
            warn(
                f"{str(target)!r} held the output of a job, whose next run would be compared with this result, and "
                "capped against it. Write to another folder, and restore the job's run with fastcred rollback if it "
                "keeps any."
            )

    def to_polars(self, table: str | None = None) -> pl.DataFrame:
        """The table of this name as a Polars frame. By default it is the main one, such as `premiums` or `totals`."""
        return pl.DataFrame(self._table(table))

    def to_pandas(self, table: str | None = None) -> Any:
        """The table of this name as a pandas frame. By default it is the main one, such as `premiums` or `totals`."""
        return as_pandas(self._table(table))

    def plot(self, title: str | None = None) -> Any:
        """The report's pictures of this result, or those that have `title` in theirs.

        A notebook shows them. Elsewhere, `.write("plots.html")` saves them as a page, and `.titles` lists them.
        """
        return import_module(NOTEBOOK).plots(self, title)

    def _repr_html_(self) -> str:
        return str(import_module(NOTEBOOK).summary(self))

    def _table_names(self) -> list[str]:
        """The tables that the result holds, and offers under their own names."""
        offered = (name for name in self._tables if isinstance(getattr(type(self), name, None), property))
        return list(dict.fromkeys([self._main, *offered]))

    def _table(self, name: str | None) -> pa.Table:
        names = self._table_names()
        name = names[0] if name is None else name
        found = getattr(self, str(name), None)
        if not isinstance(found, pa.Table) and name not in names:
            raise InputError(f"This result has no table {name!r:.60}. {suggest(name, names)}")
        return found if isinstance(found, pa.Table) else self._tables[name]

    def _record(self) -> dict[str, Any]:
        files = {"inputs": self.inputs, "skipped": list(self.skipped)}
        return {"kind": self._kind, **files, "settings": self.settings, "rows": self.rows._asdict()}
