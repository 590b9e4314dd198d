"""Tables in which a user's key may have the name of a column of ours, such as `weight`, `method` or `change`."""

from collections.abc import Sequence

import polars as pl
import pyarrow as pa

from fastcred.core.names import SharedNames, giving_way


class KeyNames:
    """Converts between a table as the user has it, and one whose keys are marked and whose other names are as usual."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = list(keys)
        self._names = SharedNames(self._keys, self._keys)

    def marked(self, keys: Sequence[str] | None = None) -> list[str]:
        """The working names of these keys, or of all."""
        return [self._names.working_key(key) for key in (self._keys if keys is None else keys)]

    def ours(self, name: str) -> str:
        return giving_way(name, self._keys)

    def working(self, table: pa.Table | pl.DataFrame) -> pl.DataFrame:
        frame = pl.DataFrame(table)
        return _renamed(frame, self._names.working(frame.columns))

    def published(self, table: pl.DataFrame) -> pl.DataFrame:
        return _renamed(table, self._names.published(table.columns))


def _renamed(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame([column.alias(name) for column, name in zip(frame, names, strict=True)])
