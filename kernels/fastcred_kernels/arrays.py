"""Array types shared by the kernels and their callers."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

T = TypeVar("T", bound=np.generic)


def frozen(array: NDArray[T]) -> NDArray[T]:
    """A contiguous read-only view: the type of an Arrow buffer, so a kernel that takes both compiles once."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def grown(array: NDArray[T], rows: int) -> NDArray[T]:
    """`array` if it has `rows` rows, else a copy padded with zeros and aligned to a cache line.

    The padding is generous because untouched pages cost no memory, and every copy costs time.
    """
    if rows <= len(array):
        return array
    shape = (max(rows, 4 * len(array), 1 << 21 if rows > 1 << 13 else 0), *array.shape[1:])
    size = int(np.prod(shape)) * array.itemsize
    raw: NDArray[Any] = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    larger: NDArray[T] = raw[skip : skip + size].view(array.dtype).reshape(shape)
    larger[: len(array)] = array
    return larger
