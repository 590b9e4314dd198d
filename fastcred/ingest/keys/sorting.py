"""Sorting millions of distinct keys. NumPy sorts plain numbers fastest, so each carries its row in its low bits."""

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels import labels as kernels
from fastcred_kernels.arrays import Codes, Ints, edges_of
from fastcred_kernels.keys import INLINE_BYTES, LOW

from .views import addresses_of, views_of


def order_of(numbers: Ints) -> Codes:
    """The rows that sort numbers from 0 up. Equal numbers keep their order."""
    bits = len(numbers).bit_length()
    if int(numbers.max()) >> 63 - bits:
        return np.argsort(numbers, kind="stable").astype(np.int32)
    packed = numbers << bits
    packed |= np.arange(len(numbers))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed.astype(np.int32)


def _ties(numbers: np.ndarray) -> Ints:
    """The places of the sorted numbers that equal a neighbour."""
    same = numbers[1:] == numbers[:-1]
    return np.flatnonzero(np.append(same, False) | np.append(False, same))


def _order_of_text(text: pl.Series) -> Codes:
    """The rows that sort distinct texts. Their first bytes settle most, and Polars the rest."""
    (views, buffers), prefixes = views_of(text), np.empty(len(text), np.uint64)
    kernels.prefixes(views, addresses_of(buffers), prefixes.view(np.int64))
    coarse = (prefixes >> np.uint64(1 + len(text).bit_length())).view(np.int64)
    rows = order_of(coarse)
    ties = _ties(coarse[rows])
    rows[ties] = rows[ties][np.argsort(prefixes[rows[ties]])]
    ties = ties[_ties(prefixes[rows[ties]])]
    rows[ties] = rows[ties][text.gather(rows[ties].view(np.uint32)).arg_sort().to_numpy()]
    return rows


def sorted_text(text: pl.Series) -> tuple[pl.Series, Codes]:
    """The texts in order, and the row that each came from."""
    (views, buffers), rows = views_of(text), _order_of_text(text)
    offsets = edges_of((views[::2] & LOW)[rows])
    kernels.gather(views, addresses_of(buffers), rows, offsets, out := np.empty(offsets[-1] + INLINE_BYTES, np.uint8))
    array = pa.Array.from_buffers(pa.large_string(), len(rows), [None, pa.py_buffer(offsets), pa.py_buffer(out)])
    return pl.Series(text.name, array), rows
