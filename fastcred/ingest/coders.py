"""The growing tables behind the key kernels: integers, text or pairs of codes in, dense codes out."""

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels import keys as kernels
from fastcred_kernels.arrays import Codes, Ints, frozen, grown

from ..errors import InputError

MOST_KEYS = 1 << 30
NO_BUFFERS = np.zeros(1, np.int64)


class HashCoder:
    """Any keys of `width` words each."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._used = np.zeros(2, np.int64)
        self._slots = np.zeros(1024, np.int64)
        self._known = np.zeros(512 * width, np.int64)
        self._heap = np.zeros(512, np.int64)

    def __len__(self) -> int:
        return int(self._used[0])

    def _hash(self, words: Ints, buffers: Ints, row: int, out: Codes) -> Codes:
        while True:
            row = kernels.encode_hashed(
                words, self._width, buffers, row, self._slots, self._known, self._heap, self._used, out
            )
            if row == len(out):
                return out
            if len(self) >= MOST_KEYS:
                raise InputError(f"There are over {MOST_KEYS:,} different keys. Split the data.")
            if len(self) == len(self._slots) // 2:
                slots, self._slots = self._slots, np.zeros(min(4 * len(self._slots), 2 * MOST_KEYS), np.int64)
                kernels.rehash(slots, self._slots)
                self._known = grown(self._known, len(self._slots) // 2 * self._width)
            else:
                self._heap = grown(self._heap, len(self._heap) + 1)


class TextCoder(HashCoder):
    """Hashes text where it lies, in Arrow's string views. Missing and empty text get -1."""

    def __init__(self) -> None:
        super().__init__(width=2)

    def encode(self, text: pl.Series) -> Codes:
        out = np.empty(len(text), np.int32)
        if len(text) == 0:
            return out
        array = (text.fill_null("") if text.null_count() else text).to_arrow(compat_level=pl.CompatLevel.newest())
        _, views, *data = array.buffers()
        words = np.frombuffer(views, np.int64, 2 * len(array), 16 * array.offset)
        addresses = np.array([buffer.address if buffer else 0 for buffer in data] or [0], np.int64)
        return self._hash(frozen(words), addresses, 0, out)

    def values(self) -> pl.Series:
        offsets = np.empty(len(self) + 1, np.int64)
        text = np.empty(kernels.INLINE_BYTES * len(self) + self._used[1], np.uint8)
        kernels.unpack_text(self._known, self._known.view(np.uint8), self._heap.view(np.uint8), offsets, text)
        return pl.Series(pa.LargeStringArray.from_buffers(len(self), pa.py_buffer(offsets), pa.py_buffer(text)))


class IntCoder(HashCoder):
    """Indexes a table directly while the keys lie close together, and hashes from then on."""

    def __init__(self) -> None:
        super().__init__(width=1)
        self._lowest = 0
        self._table: Codes | None = np.zeros(0, np.int32)

    def encode(self, keys: Ints) -> Codes:
        keys, out, row = frozen(keys), np.empty(len(keys), np.int32), 0
        while self._table is not None:
            self._known = grown(self._known, len(self) + len(keys))
            row = kernels.encode_dense(keys, row, self._lowest, self._table, self._known, self._used, out)
            if row == len(keys):
                return out
            self._widen(self._table, keys[row:])
        return self._hash(keys, NO_BUFFERS, row, out)

    def values(self) -> Ints:
        return self._known[: len(self)]

    def ascending(self) -> Codes:
        """The codes in order of their keys."""
        values = self.values()
        if (values[:-1] < values[1:]).all():
            return np.arange(len(self), dtype=np.int32)
        if self._table is None:
            return np.argsort(values).astype(np.int32)
        return np.asarray(self._table[self._table != 0] - 1)

    def _widen(self, table: Codes, keys: Ints) -> None:
        known, low, high = self.values(), int(keys.min()), int(keys.max())
        if len(known):
            first, last = int(known.min()), int(known.max())
            low, high = min(low, first), max(high, last)
        span, most = high - low + 1, len(known) + len(keys)
        # Up to 64 MB a table beats hashing however thinly it is filled; past that it must earn its memory.
        if span > max(1 << 12, min(128 * most, 1 << 24), min(8 * most, MOST_KEYS // 4)) or abs(low) >= 1 << 62:
            self._table, self._known = None, np.zeros(len(self._slots) // 2, np.int64)
            self._used[0] = 0
            self._hash(frozen(known), NO_BUFFERS, 0, np.empty(len(known), np.int32))
            return
        lowest, self._table = low - span, np.zeros(4 * span, np.int32)
        if len(known):
            self._table[first - lowest : last - lowest + 1] = table[first - self._lowest : last - self._lowest + 1]
        self._lowest = lowest


class PairCoder:
    """Pairs of a code and any 32-bit integer."""

    def __init__(self) -> None:
        self._pairs = IntCoder()

    def __len__(self) -> int:
        return len(self._pairs)

    def encode(self, left: Codes, right: Codes, valid: np.ndarray | None = None) -> Codes:
        """Rows that are not `valid` get -1."""
        words = np.empty((len(left), 2), np.int32)
        words[:, 0], words[:, 1] = right, left
        return encode_valid(self._pairs, words.view(np.int64).ravel(), valid)

    def values(self) -> tuple[Codes, Codes]:
        halves = self._pairs.values().view(np.int32)
        return np.ascontiguousarray(halves[1::2]), np.ascontiguousarray(halves[::2])


def encode_valid(coder: IntCoder, keys: Ints, valid: np.ndarray | None) -> Codes:
    if valid is None:
        return coder.encode(keys)
    codes = np.full(len(keys), -1, np.int32)
    codes[valid] = coder.encode(keys[valid])
    return codes
