"""The columns that a file does not hold itself: from its table's log, or else from folders named column=value."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar
from unicodedata import normalize
from urllib.parse import unquote

import polars as pl

from fastcred.ingest.cleaning.header import fold_name
from fastcred.ingest.parts import Input, WantedColumns

T = TypeVar("T")
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@lru_cache(1 << 8)
def _values_in_path(folder: str) -> Mapping[str, str | None]:
    return {
        unquote(name): None if value == NULL_PARTITION else normalize("NFC", unquote(value))
        for name, sign, value in (segment.partition("=") for segment in Path(folder).parts)
        if sign
    }


def partition_values(input: Input) -> Mapping[str, Any]:
    """With a log, every column of the table is listed, as a file may lack those that were added after it."""
    if input.logged is None:
        return _values_in_path(os.path.dirname(str(input.file)))
    schema, partition = input.logged.schema, input.logged.partition
    return dict.fromkeys(schema) | (partition.row(0, named=True) if partition.width else {})


def partition_columns(input: Input) -> dict[str, pl.Expr]:
    types = input.logged.schema if input.logged else {}
    return {name: pl.lit(value, types.get(name, pl.String)) for name, value in partition_values(input).items()}


def by_wanted_name(columns: Mapping[str, T], wanted: WantedColumns) -> dict[str, T]:
    """The columns under the caller's spelling of their names."""
    asked = {fold_name(name): name for name in wanted.names}
    return {asked.get(fold_name(name), name): one for name, one in columns.items()}
