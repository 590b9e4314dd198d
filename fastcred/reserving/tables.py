"""Joining the methods' rows into the tables of a run. Each has the keys, then the method, then its figures."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.names import SharedNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.doubtful import OTHER_STATUSES
from fastcred.results.large_tables import is_string
from fastcred.storage.lazy import EncodedPiece
from fastcred_kernels.arrays import Floats, Ints

from .statuses import STATUSES

TableDraft = tuple[Ints, dict[str, Any]]  # each row's triangle, and the columns
STATUS_TEXTS = [STATUSES[code].text for code in range(len(STATUSES))]
CODED = ("method", "status")
ORIGIN, AGE, PERIOD = "(origin)", "(age)", "(period)"  # in a draft, where the user's names could clash with ours
OUTPUTS = (
    "method",
    "latest",
    "ultimate",
    "reserve",
    "std_error",
    "status",
    OTHER_STATUSES,
    "origins",
    "ages",
    "payment",
    "increment",
    "cumulative",
    "fitted",
)


def labeller(label: Callable[[Ints], pl.Series], low: Ints, high: Ints) -> Callable[[Ints], pl.Series]:
    """A function that labels numbers from the least of `low` to the greatest of `high`, all in one type."""
    lowest = int(low.min()) if len(low) else 0
    labels = label(np.arange(lowest, high.max(initial=lowest) + 1))
    if labels.dtype.is_integer():
        return lambda numbers: pl.Series(labels.to_numpy().take(numbers - lowest))
    return lambda numbers: labels[(numbers - lowest).astype(np.uint32)]


def labelled(label: Callable[[Ints], pl.Series], numbers: Ints) -> pl.Series:
    return labeller(label, numbers, numbers)(numbers)


def coded(texts: Sequence[str], codes: np.ndarray) -> pl.Series:
    """The text of each code, as a column that keeps only the codes."""
    return _enum(tuple(texts))[codes.astype(np.uint32)]


@lru_cache(16)
def _enum(texts: tuple[str, ...]) -> pl.Series:
    return pl.Series(texts, dtype=pl.Enum(texts))


def finite(values: Floats) -> Floats:
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else np.ascontiguousarray(values)


def _stacked(parts: Mapping[str, TableDraft]) -> tuple[np.ndarray, dict[str, pl.Series]]:
    """The methods' rows, by triangle and then in the methods' order. A figure that a method lacks is null."""
    frames = [pl.DataFrame(columns, nan_to_null=True) for _, columns in parts.values()]
    owner = np.concatenate([owner for owner, _ in parts.values()], dtype=np.uint32, casting="unsafe")
    method = np.arange(len(parts), dtype=np.int32).repeat([len(own) for own, _ in parts.values()])
    frame = pl.concat(frames, how="diagonal_relaxed") if frames[1:] else frames[0]
    frame.insert_column(0, coded(list(parts), method).alias("method"))
    if len(parts) > 1:
        order = np.argsort(owner, kind="stable")
        frame, owner = frame[order], owner[order]
    return owner, {
        name: frame[name] for name in sorted(frame.columns, key=lambda name: name in ("status", OTHER_STATUSES))
    }


def _final_name(runoff: Runoff, names: SharedNames, name: str) -> str:
    columns = runoff.columns
    keys = {ORIGIN: columns.origin, AGE: columns.age_name, PERIOD: columns.period_name}
    return keys.get(name) or names.ours(name)


def _with_keys(runoff: Runoff, names: SharedNames, owner: Ints, columns: Mapping[str, pl.Series]) -> pa.Table:
    named = {}
    for name, values in columns.items():
        named[_final_name(runoff, names, name)] = values.cast(pl.String) if name in CODED else values
    return runoff.keyed(runoff.labels[owner] if runoff.labels.width else runoff.labels, named)


def stack(runoff: Runoff, names: SharedNames, parts: Mapping[str, TableDraft]) -> pa.Table:
    """The table of the methods' drafts."""
    return _with_keys(runoff, names, *_stacked(parts))


def stack_encoded(runoff: Runoff, names: SharedNames, parts: Mapping[str, TableDraft]) -> EncodedPiece:
    """The same table with its text as dictionaries and its labels marked as never null, which is quicker to write."""
    owner, columns = _stacked(parts)
    schema = _with_keys(runoff, names, owner[:0], {name: values[:0] for name, values in columns.items()}).schema
    arrays = []
    for key in runoff.keyed(runoff.labels, {}).columns:
        labels = key.combine_chunks()
        if is_string(labels.type):
            labels = labels.dictionary_encode()
        arrays.append(labels.take(owner))
    nullable = [False] * len(arrays) + [name not in (*CODED, ORIGIN, AGE, PERIOD) for name in columns]
    arrays += [values.to_arrow() for values in columns.values()]
    fields = map(pa.field, schema.names, [array.type for array in arrays], nullable)
    return EncodedPiece(schema, pa.table(arrays, schema=pa.schema(fields)))
