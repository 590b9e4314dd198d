"""The growing tables behind the key kernels: integers, text or pairs of codes in, dense codes out."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks, thread_count
from fastcred_kernels import keys as kernels
from fastcred_kernels.arrays import Codes, Ints, grown, read_only, zeros

from .views import addresses_of, views_of

MOST_KEYS, MANY_SLOTS, MOST_TEXT_BYTES = 1 << 30, 1 << 20, 1 << 34
FEW_LABELS, MANY_KEYS = 1 << 14, 1 << 17
SAMPLE_ROWS, ROWS_PER_THREAD = 1 << 10, 1 << 13
ONE_THREAD = Options(threads=1)
BUFFER_BYTES = 1 << 30  # a view has 31 bits for its place in a buffer
NO_BUFFERS = np.zeros(1, np.int64)


def run_starts(columns: Sequence[pl.Series], rows: int) -> Ints | None:
    """The rows where any of these text or Int64 columns may change, or None if they change in most rows."""
    words = []
    for values in columns:
        text = values.dtype in (pl.String, pl.Binary)
        if values.null_count() and not text:
            return None
        words.append((views_of(values)[0], 2) if text else (read_only(values.to_numpy()), 1))
    for size in (min(rows, SAMPLE_ROWS), rows):
        changed = np.zeros(size, np.bool_)
        changed[0] = True
        for own, width in words:
            kernels.mark_changes(own, width, changed)
        if 2 * np.count_nonzero(changed) > size + 1:
            return None
    return np.flatnonzero(changed)


class HashCoder:
    """Codes keys of `width` 64-bit words each, in a hash table."""

    def __init__(self, width: int, options: Options = ONE_THREAD) -> None:
        self._width, self._options, self._mostly_known = width, options, False
        self._used = np.zeros(2, np.int64)
        self._slots = np.zeros(1024, np.int64)
        self._known = np.zeros(512 * width, np.int64)
        self._heap = np.zeros(512, np.int64)

    def __len__(self) -> int:
        return int(self._used[0])

    def close(self) -> None:
        """Free the table. The known keys stay, but no more can be coded."""
        del self._slots

    def forget(self) -> None:
        """Free the known keys too. Only their number stays."""
        del self._known, self._heap

    def _hash(self, words: Ints, buffers: Ints, row: int, out: Codes) -> Codes:
        """Code the keys from `row` on. In a large table, all threads look them up, and one then adds the new ones."""
        known, threads = len(self), thread_count(self._options)
        if known < MANY_KEYS or threads == 1 or row:
            return self._insert(words, buffers, row, out)
        if self._mostly_known:
            block = max(-(-len(out) // threads), ROWS_PER_THREAD)
            run_in_blocks(lambda a, b: self._probe(words, buffers, a, False, out[:b]), len(out), block, self._options)
            new = np.flatnonzero(out == kernels.UNKNOWN)
            words = read_only(words.reshape(-1, self._width).take(new, 0).reshape(-1))
            out[new] = self._insert(words, buffers, 0, np.empty(len(new), np.int32))
        else:
            self._insert(words, buffers, 0, out)
        self._mostly_known = 2 * int(np.count_nonzero(out >= known)) < len(out)
        return out

    def _probe(self, words: Ints, buffers: Ints, row: int, insert: bool, out: Codes) -> int:
        tables, spare = (self._slots, self._known, self._heap, self._used), np.empty((3, kernels.AHEAD + 1), np.int64)
        return kernels.encode_hashed(words, self._width, buffers, row, *tables, spare, insert, out)

    def _insert(self, words: Ints, buffers: Ints, row: int, out: Codes) -> Codes:
        while True:
            if (row := self._probe(words, buffers, row, True, out)) == len(out):
                return out
            if len(self) >= MOST_KEYS or self._used[1] >= MOST_TEXT_BYTES:
                raise InputError(f"There are {len(self):,} different keys or more, which is too many. Split the data.")
            if len(self) == len(self._slots) // 2:
                larger = zeros((len(self._slots) * (4 if len(self._slots) < MANY_SLOTS else 2),), np.int64)
                kernels.rehash(self._slots, larger)
                self._slots = larger
                self._known = grown(self._known, len(self._slots) // 2 * self._width)
            else:
                self._heap = grown(self._heap, len(self._heap) + 1)[: 2 * MOST_TEXT_BYTES // 8 - 1]

    def _hash_known(self) -> None:
        """Move from a directly indexed table to hashing. Every key keeps its code."""
        known, self._known = self._known[: len(self)], np.zeros(len(self._slots) // 2, np.int64)
        self._used[0] = 0
        self._insert(read_only(known), NO_BUFFERS, 0, np.empty(len(known), np.int32))


class TextCoder(HashCoder):
    """Hashes text where it lies, in Arrow's string views. Missing and empty text get -1."""

    def __init__(self, binary: bool = False, options: Options = ONE_THREAD) -> None:
        super().__init__(2, options)
        self._type, self._few_views = pa.binary_view() if binary else pa.string_view(), True

    def encode(self, text: pl.Series, rows: Ints | None = None) -> Codes:
        out = np.empty(len(text if rows is None else rows), np.int32)
        if len(out) == 0:
            return out
        words, buffers = views_of(text)
        words = words if rows is None else read_only(words.reshape(-1, 2).take(rows, 0).reshape(-1))
        if self._few_views and len(self) < FEW_LABELS and len(out) >= SAMPLE_ROWS:  # hash each distinct view once
            slots, distinct = np.zeros(4 * FEW_LABELS, np.int32), np.empty(2 * FEW_LABELS, np.int64)
            if (count := kernels.distinct_views(words, slots, distinct, out)) >= 0:
                codes = self._insert(read_only(distinct), addresses_of(buffers), 0, np.empty(count, np.int32))
                kernels.look_up(read_only(out), 0, codes, out)
                return out
            self._few_views = False
        return self._hash(words, addresses_of(buffers), 0, out)

    def values(self) -> pl.Series:
        """The known keys as text. They are string views already, except for where long text lies."""
        views, heap = self._known[: 2 * len(self)], self._heap.view(np.uint8)[: self._used[1]]
        if len(heap):
            views = views.copy()
            heads, tails = views.reshape(-1, 2).T
            long = heads & kernels.LOW > kernels.INLINE_BYTES
            np.copyto(tails, tails % BUFFER_BYTES << 32 | tails // BUFFER_BYTES, where=long)
        buffers = [heap[at : at + 2 * BUFFER_BYTES - 1] for at in range(0, len(heap), BUFFER_BYTES)]
        return pl.Series(pa.Array.from_buffers(self._type, len(self), [None, *map(pa.py_buffer, [views, *buffers])]))


class IntCoder(HashCoder):
    """Indexes a table directly while the keys lie close together, and hashes from then on."""

    def __init__(self, options: Options = ONE_THREAD) -> None:
        super().__init__(1, options)
        self._lowest = 0
        self._table: Codes | None = np.zeros(0, np.int32)

    def encode(self, values: pl.Series, rows: Ints | None = None) -> Codes:
        """The codes of Int64 values, with -1 for missing ones."""
        if not values.null_count():
            return self._encode(values.to_numpy() if rows is None else values.to_numpy()[rows])
        values = values if rows is None else values[rows]
        codes = np.full(len(values), -1, np.int32)
        codes[values.is_not_null().to_numpy()] = self._encode(values.drop_nulls().to_numpy())
        return codes

    def _encode(self, keys: Ints) -> Codes:
        keys, out, row = read_only(keys), np.empty(len(keys), np.int32), 0
        while self._table is not None:
            self._known = grown(self._known, len(self) + len(keys))
            row = kernels.encode_dense(keys, row, self._lowest, self._table, self._known, self._used, out)
            if row == len(keys):
                return out
            self._widen(self._table, keys[row:])
        return self._hash(keys, NO_BUFFERS, row, out)

    def values(self) -> Ints:
        return self._known[: len(self)]

    def ascending(self) -> tuple[Ints, Codes]:
        """The keys in order, and their codes."""
        values = self.values()
        if (values[:-1] < values[1:]).all():
            return values, np.arange(len(self), dtype=np.int32)
        if self._table is None:
            order = np.argsort(values)
            return values[order], order.astype(np.int32)
        table = self._table[values.min() - self._lowest : values.max() - self._lowest + 1]
        taken = np.flatnonzero(table != 0)
        return taken + values.min(), table[taken] - 1

    def _widen(self, table: Codes, keys: Ints) -> None:
        known, low, high = self.values(), int(keys.min()), int(keys.max())
        if len(known):
            first, last = int(known.min()), int(known.max())
            low, high = min(low, first), max(high, last)
        span, most = high - low + 1, len(known) + len(keys)
        # Up to 64 MB a table beats hashing however thinly it is filled; past that it must earn its memory.
        if span > max(1 << 12, min(128 * most, 1 << 24), min(8 * most, MOST_KEYS // 4)) or abs(low) >= 1 << 62:
            self._table = None
            self._hash_known()
            return
        lowest, self._table = low - 4 * span, zeros((16 * span,), np.int32)
        if len(known):
            self._table[first - lowest : last - lowest + 1] = table[first - self._lowest : last - self._lowest + 1]
        self._lowest = lowest


class PairCoder(HashCoder):
    """Codes pairs of a code (-1 for none) and a 32-bit integer.

    With `codes`, the second is a code too, and indexes a table directly for as long as it determines the first.
    """

    def __init__(self, codes: bool = False) -> None:
        super().__init__(width=1)
        self._codes = codes
        self._table: Ints | None = np.zeros(0, np.int64) if codes else None

    def encode(self, left: Codes, right: Codes) -> Codes:
        out = np.empty(len(left), np.int32)
        if self._table is not None:
            self._table = grown(self._table, int(right.max(initial=0)) + 1)
            self._known = grown(self._known, len(self) + len(left))
            if kernels.encode_nested(left, right, self._table, self._known, self._used, out) == len(out):
                return out
            self._table = None
            self._hash_known()
        words = np.empty(len(left), np.int64)
        kernels.pack_pairs(left, right, words)
        if left.min(initial=0) >= 0 and not (self._codes and right.min(initial=0) < 0):
            return self._hash(read_only(words), NO_BUFFERS, 0, out)
        valid = (left | right if self._codes else left) >= 0
        codes = self._hash(read_only(words[valid]), NO_BUFFERS, 0, np.empty(valid.sum(), np.int32))
        out[:], out[valid] = -1, codes
        return out

    def values(self) -> tuple[Codes, Codes]:
        words = self._known[: len(self)]
        return (words >> 32).astype(np.int32), words.astype(np.int32)


class TableCoder(PairCoder):
    """Codes pairs of codes, such as a triangle and a cell, in a table for as long as enough of the pairs occur."""

    def __init__(self) -> None:
        super().__init__()
        self._pairs: Codes | None = np.zeros((0, 0), np.int32)

    def encode(self, left: Codes, right: Codes) -> Codes:
        if self._pairs is not None:
            width, height = int(left.max(initial=0)) + 1, int(right.max(initial=0)) + 1
            if width > self._pairs.shape[1] or height > len(self._pairs):
                self._widen(self._pairs, height, width, len(self) + len(left))
        if self._pairs is None:
            return super().encode(left, right)
        self._known, out = grown(self._known, len(self) + len(left) + 1), np.empty(len(left), np.int32)
        kernels.encode_table(left, right, self._pairs, self._known, self._used, out)
        return out

    def _widen(self, table: Codes, height: int, width: int, most: int) -> None:
        """Rows that are never touched cost no memory, so there are plenty."""
        if height * width > max(8 * most, 1 << 24):
            self._pairs = None
            self._hash_known()
            return
        rows, columns = table.shape
        shape = 4 * height if height > rows else rows, max(width, columns * 3 // 2) if width > columns else columns
        self._pairs = zeros(shape, np.int32)
        used = int(self.values()[1].max(initial=-1)) + 1
        self._pairs[:used, :columns] = table[:used]


class GridCoder(PairCoder):
    """Codes pairs of 32-bit integers that are few and close together, such as origins and ages."""

    def __init__(self) -> None:
        super().__init__()
        self._recent = np.full(1 << 16, -1, np.int32)

    def encode(self, left: Codes, right: Codes) -> Codes:
        left, right, out = read_only(left), read_only(right), np.empty(len(left), np.int32)
        start = 0
        for taught in (SAMPLE_ROWS, 4 * SAMPLE_ROWS, 16 * SAMPLE_ROWS, None):  # a few new rows teach most new pairs
            if not kernels.encode_recent(left[start:], right[start:], self._recent, self._known, out[start:]):
                break
            new = np.flatnonzero(out[start:] < 0)[:taught] + start
            a, b, words, start = left[new], right[new], np.empty(len(new), np.int64), new[-1] + 1
            kernels.pack_pairs(a, b, words)
            found = self._insert(read_only(words), NO_BUFFERS, 0, np.empty(len(new), np.int32))
            out[new] = self._recent[(a & 255) << 8 | b & 255] = found
        return out
