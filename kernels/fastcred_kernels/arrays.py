"""Array types shared by the kernels and their callers."""

import math
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

Columns = NDArray[np.uint16]

# A kernel is compiled for the types that its annotations name. Those above have one axis, and can be written to.
READ_ONLY = "read-only"
Floats2D = Annotated[Floats, 2]
Floats3D = Annotated[Floats, 3]
Ints2D = Annotated[Ints, 2]
Codes2D = Annotated[Codes, 2]
Flags2D = Annotated[Flags, 2]
ReadOnlyFloats = Annotated[Floats, READ_ONLY]
ReadOnlyFloats2D = Annotated[Floats, READ_ONLY, 2]
ReadOnlyInts = Annotated[Ints, READ_ONLY]
ReadOnlyCodes = Annotated[Codes, READ_ONLY]
ReadOnlyBytes = Annotated[Bytes, READ_ONLY]
ReadOnlyColumns = Annotated[Columns, READ_ONLY]
ReadOnlyColumns2D = Annotated[Columns, READ_ONLY, 2]

HUGE_PAGE = 1 << 21
T = TypeVar("T", bound=np.generic)


def read_only(array: NDArray[T]) -> NDArray[T]:
    """A contiguous read-only view: the type of an Arrow buffer, so a kernel that takes both compiles once."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def zeros(shape: tuple[int, ...], dtype: type[T] | np.dtype[T]) -> NDArray[T]:
    """Zeros aligned to a cache line, or if large to a huge page: faults on small pages cost more than the sums."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    line = HUGE_PAGE if size >= HUGE_PAGE else 64
    raw = np.zeros(size + 2 * line, np.uint8)
    skip = -raw.ctypes.data % line
    return raw[skip : skip + size].view(dtype).reshape(shape)


def grown(array: NDArray[T], rows: int) -> NDArray[T]:
    """`array` if it has `rows` rows, else a copy padded with zeros.

    The padding is generous because untouched pages cost no memory, and every copy costs time.
    """
    if rows <= len(array):
        return array
    large = rows * array.itemsize * math.prod(array.shape[1:]) > 1 << 18
    room = len(array) * (8 if array.nbytes < 1 << 28 else 2)
    larger = zeros((max(rows, room, 1 << 21 if large else 0), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def edges_of(sizes: Ints) -> Ints:
    """Where pieces of these sizes begin when laid end to end, and where the last ends."""
    edges = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=edges[1:])
    return edges


def segment_index(sizes: Ints) -> tuple[Ints, Ints]:
    """For every item of pieces laid end to end: its piece, and its place in it."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) - edges_of(sizes)[owner]


def reduce_segments(how: np.ufunc, values: np.ndarray, edges: Ints, empty: float) -> np.ndarray:
    """One figure for each piece along the first axis. NumPy's own reduceat gives an empty piece its neighbour's."""
    filled = edges[:-1] < edges[1:]
    own = how.reduceat(values[: edges[-1]], edges[:-1][filled])
    out = np.full((len(filled), *values.shape[1:]), empty, own.dtype)
    out[filled] = own
    return out


def group_indices(owners: Ints) -> dict[int, Ints]:
    """The places of each owner, in order. -1 is none."""
    order = np.argsort(owners.astype(np.int16) if owners.max(initial=0) < 1 << 15 else owners, kind="stable")
    sizes = np.bincount(owners + 1)
    return {at - 1: own for at, own in enumerate(np.split(order, sizes.cumsum()[:-1])) if at and len(own)}


def dense_ranks(numbers: Ints) -> Ints:
    """The rank of each among the distinct numbers."""
    if numbers.max(initial=0) > 8 * len(numbers):
        return np.unique(numbers, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1)[numbers])
