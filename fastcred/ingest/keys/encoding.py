"""Key columns of any type become codes, and codes become the user's labels again, sorted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.labels import is_text
from fastcred.core.options import Options
from fastcred.ingest.parts import Input, Part
from fastcred.ingest.source import Source
from fastcred_kernels.arrays import Codes, Ints

from .coders import FEW_LABELS, ONE_THREAD, IntCoder, PairCoder, TextCoder, run_starts
from .sorting import order_of, sorted_text
from .spelling import check_accents, check_labels, integers_if_lossless


@dataclass(frozen=True)
class KeyType:
    """A key column's type. `untyped` text comes from CSV or a folder's name; `arrow` is an Arrow input's.

    `mixed` says that some files have integers and others text, and `keep_totals` that Total is a fair label.
    """

    dtype: pl.DataType
    untyped: bool = False
    arrow: Any = None
    mixed: bool = False
    keep_totals: bool = False

    @staticmethod
    def common(name: str, parts: Sequence[Part]) -> "KeyType":
        holders = {part.schema[name]: part for part in parts if part.schema[name] != pl.Null}
        dtypes = list(holders) or [pl.String()]
        dtype = dtypes[0]
        if len(dtypes) > 1:
            if all(one.is_integer() for one in dtypes):
                frames = [pl.DataFrame(schema={"key": one}) for one in dtypes]
                dtype = pl.concat(frames, how="vertical_relaxed").dtypes[0]
            elif all(one.is_integer() or is_text(one) for one in dtypes):
                dtype = pl.String()
            else:
                found = " but ".join(f"{one} in {part.name}" for one, part in holders.items())
                raise InputError(f"The key column {name!r} holds {found}. Give it one type.")
        if dtype.is_nested() or dtype == pl.Object:
            raise InputError(f"Column {name!r} holds {dtype}, which cannot be a key. Use integers or text.")
        typed_text = any(is_text(part.schema[name]) and name not in part.untyped for part in parts)
        mixed = dtype == pl.String and any(one.is_integer() for one in dtypes)
        keep = any(part.input.source.keep_totals for part in parts)
        return KeyType(dtype, dtype == pl.String and not typed_text, parts[0].arrow_types.get(name), mixed, keep)

    def as_part(self, name: str) -> Part:
        """A part without rows that has this key type, to stand for the files that an earlier run read."""
        rows = pl.LazyFrame(schema={name: self.dtype})
        input = Input(Source([], keep_totals=self.keep_totals), "the stored state")
        return Part(input, rows.collect_schema(), rows, int, frozenset([name] * self.untyped), {name: self.arrow})

    @property
    def as_text(self) -> bool:
        return is_text(self.dtype) or self.dtype.is_decimal() or self.dtype in (pl.Int128, pl.UInt128, pl.Binary)

    def read(self, values: pl.Expr) -> pl.Expr:
        """The column as the coders take it: text, bytes, or 64-bit integers."""
        if self.as_text:
            return values.cast(pl.Binary if self.dtype == pl.Binary else pl.String)
        values = values.cast(self.dtype)
        if self.dtype.is_float():
            values = values.cast(pl.Float64).fill_nan(None)
            return pl.when(values == 0).then(0.0).otherwise(values).reinterpret(dtype=pl.Int64)  # -0.0 is 0.0
        return values.reinterpret(signed=True) if self.dtype == pl.UInt64 else values.to_physical().cast(pl.Int64)

    def restore(self, values: pl.Series) -> pl.Series:
        if self.dtype.is_float():
            values = pl.Series(values.to_numpy().view(np.float64))
        elif self.dtype == pl.UInt64:
            values = values.reinterpret(signed=False)
        elif self.dtype in (pl.Int128, pl.UInt128):  # Arrow has neither
            decimals = values.cast(pl.Decimal(38, 0), strict=False)
            return values if decimals.null_count() else decimals
        return values.cast(self.dtype)


class ColumnCoder:
    def __init__(self, name: str, kind: KeyType, options: Options = ONE_THREAD) -> None:
        self.name, self.kind = name, kind
        self._coder = TextCoder(kind.dtype == pl.Binary, options) if kind.as_text else IntCoder(options)

    def __len__(self) -> int:
        return len(self._coder)

    def encode(self, values: pl.Series, rows: Ints | None = None) -> Codes:
        """The codes of `values`, as `KeyType.read` gives them, or of some `rows`. A missing key gets -1."""
        return self._coder.encode(values, rows)

    def close(self) -> None:
        self._coder.close()

    def forget(self) -> None:
        self._coder.forget()

    def values(self) -> pl.Series:
        return pl.Series(self._coder.values())

    def sorted(self) -> tuple[pl.Series, Codes]:
        """The labels in ascending order, and their codes."""
        if isinstance(self._coder, IntCoder) and self.kind.dtype.is_signed_integer():
            values, order = self._coder.ascending()
            return self.kind.restore(pl.Series(values)), order
        labels = self.kind.restore(self.values())
        if self.kind.untyped:
            labels = integers_if_lossless(labels)
        if labels.dtype == pl.String and (self.kind.untyped or self.kind.mixed):
            check_labels(self.name, labels, self.kind.mixed, self.kind.keep_totals)
        elif labels.dtype == pl.String:
            check_accents(self.name, labels)
        if labels.is_sorted():
            return labels, np.arange(len(labels), dtype=np.int32)
        if labels.dtype == pl.String and len(labels) > FEW_LABELS:
            return sorted_text(labels)
        rows = labels.arg_sort()
        return labels[rows], rows.to_numpy().astype(np.int32)


@dataclass(frozen=True)
class KeyLevel:
    """The combinations of the first few key columns, sorted.

    `order` has their codes, `parent` the row of each in the level above, and `label` the rank of its last label.
    """

    labels: pl.DataFrame
    order: Codes
    parent: Codes
    label: Codes

    def __len__(self) -> int:
        return len(self.order)


def _ranks(order: Codes, codes: Codes) -> Codes:
    """Where each of the codes stands in `order`."""
    if (order[:-1] < order[1:]).all():
        return codes
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order), dtype=np.int32)
    return rank[codes]


def level_edges(levels: Sequence[KeyLevel], depth: int) -> Ints:
    """Where the rows of the last level that belong to each row of levels[depth] begin, and the last end."""
    edges = np.arange(len(levels[depth]) + 1)
    for level in levels[depth + 1 :]:
        edges = np.searchsorted(level.parent, edges.astype(np.int32))
    return edges.astype(np.int64)


class Keys:
    """Several key columns. Each is paired with the code of those before it, which makes a tree."""

    def __init__(self, kinds: Mapping[str, KeyType], options: Options = ONE_THREAD) -> None:
        self.kinds, self._counting = dict(kinds), np.arange(0)
        self._columns = [ColumnCoder(name, kind, options) for name, kind in kinds.items()]
        self._pairs = [PairCoder(codes=True) for _ in self._columns[1:]]

    def __len__(self) -> int:
        return len(self._pairs[-1]) if self._pairs else len(self._columns[0]) if self._columns else 1

    def encode(self, columns: Sequence[pl.Series], rows: int) -> Codes:
        """A code per row; -1 where any column is missing. Without columns, all rows share the code 0."""
        return self._encode(columns, None) if columns else np.zeros(rows, np.int32)

    def encode_runs(self, columns: Sequence[pl.Series], rows: int) -> tuple[Codes, Ints]:
        """Like `encode`, but with a code per run of equal keys, and the edges of the runs."""
        if (starts := run_starts(columns, rows)) is None:
            self._counting = self._counting if len(self._counting) > rows else np.arange(2 * rows)
            return self.encode(columns, rows), self._counting[: rows + 1]
        return self._encode(columns, starts) if columns else np.zeros(1, np.int32), np.append(starts, rows)

    def _encode(self, columns: Sequence[pl.Series], rows: Ints | None) -> Codes:
        codes = self._columns[0].encode(columns[0], rows)
        for coder, pairs, values in zip(self._columns[1:], self._pairs, columns[1:], strict=True):
            if codes.min(initial=0) >= 0:
                own = coder.encode(values, rows)
            else:  # the rest of a broken key is no label, and has no say in the column's type
                own, whole = np.full_like(codes, -1), np.flatnonzero(codes >= 0)
                own[whole] = coder.encode(values, whole if rows is None else rows[whole])
            codes = pairs.encode(codes, own)
        return codes

    def absorb(self, listing: pl.DataFrame) -> Codes:
        """The code of each row of labels, such as another's `listing`."""
        columns = listing.select(kind.read(pl.nth(at)) for at, kind in enumerate(self.kinds.values()))
        return self.encode(list(columns.rechunk()), listing.height if self.kinds else 1)

    def _columns_of(self, codes: Codes, depth: int) -> list[pl.Series]:
        """For codes of the first `depth` columns together, those columns as the coders take them."""
        columns = []
        for coder, pairs in reversed(list(zip(self._columns[:depth], [None, *self._pairs], strict=False))):
            codes, own = (half[codes] for half in pairs.values()) if pairs is not None else (codes, codes)
            columns.append(coder.values().gather(own))
        return columns[::-1]

    def listing(self) -> pl.DataFrame:
        """A row per code, in their order, and then one for each beginning of a key that was never completed.

        Encoding these rows again gives the same codes.
        """
        if not self.kinds:
            return pl.DataFrame()
        frames, sizes = [], [len(self._columns[0]), *map(len, self._pairs)]
        for depth in range(len(sizes), 0, -1):
            open_ended = np.ones(sizes[depth - 1], np.bool_)
            if depth < len(sizes):
                open_ended[self._pairs[depth - 1].values()[0]] = False
            columns = self._columns_of(np.flatnonzero(open_ended).astype(np.int32), depth)
            restored = (
                kind.restore(one).alias(name) for (name, kind), one in zip(self.kinds.items(), columns, strict=False)
            )
            frames.append(pl.DataFrame(list(restored)))
        return pl.concat(frames, how="diagonal")

    def close(self) -> list[KeyLevel]:
        """Return the `levels`, and free everything else but the number of keys."""
        coders: list[ColumnCoder | PairCoder] = [*self._columns, *self._pairs]
        for coder in coders:
            coder.close()
        levels = self.levels()
        for coder in coders:
            coder.forget()
        return levels

    def levels(self) -> list[KeyLevel]:
        """The root, which has one row and no labels, and then a level per column."""
        levels = [KeyLevel(pl.DataFrame(), *np.zeros((3, 1), np.int32))]
        for name, coder, pairs in zip(self.kinds, self._columns, [None, *self._pairs], strict=False):
            labels, order = coder.sorted()
            if pairs is None:
                rows = np.arange(len(order), dtype=np.int32)
                levels.append(KeyLevel(labels.to_frame(name), order, np.zeros(len(order), np.int32), rows))
                continue
            left, right = pairs.values()
            parent, own = _ranks(levels[-1].order, left), _ranks(order, right)
            place = parent.astype(np.int64) * len(labels) + own
            if (place[:-1] < place[1:]).all():
                order = np.arange(len(place), dtype=np.int32)
            else:
                order = order_of(place)
                parent, own = parent[order], own[order]
            frame = levels[-1].labels[parent.view(np.uint32)].hstack([labels[own.view(np.uint32)].alias(name)])
            levels.append(KeyLevel(frame, order, parent, own))
        return levels

    @property
    def table(self) -> "TableMaker":
        return partial(keyed_table, types={name: kind.arrow for name, kind in self.kinds.items()})


TableMaker = Callable[[pl.DataFrame, Mapping[str, Any]], "pa.Table"]


def keyed_table(labels: pl.DataFrame, columns: Mapping[str, Any], types: Mapping[str, Any]) -> pa.Table:
    """A result table: the labels in the user's Arrow types, where they had any, and then the columns."""
    table = pl.DataFrame([*labels, *(pl.Series(name, values) for name, values in columns.items())]).to_arrow()
    return with_types(table, {name: types.get(name) for name in labels.columns})


def with_types(table: pa.Table, types: Mapping[str, Any]) -> pa.Table:
    """The table with its keys in the user's Arrow types, where they had any."""
    for index, name in enumerate(table.column_names):
        if types.get(name) not in (None, table.field(index).type):
            table = table.set_column(index, name, _cast(table.column(index), types[name]))
    return table


def _cast(values: pa.ChunkedArray, arrow: pa.DataType) -> pa.ChunkedArray:
    if pa.types.is_dictionary(arrow) and not pa.types.is_dictionary(values.type):
        values = values.cast(arrow.value_type).dictionary_encode()
    if isinstance(arrow, pa.BaseExtensionType):
        values = values.cast(arrow.storage_type)
    return values.cast(arrow)
