"""Arrays that are read again and again. Past a share of the memory they wait in a temporary file."""

import math
import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from fastcred.core.errors import FastcredError, first_line
from fastcred.core.machine import memory
from fastcred_kernels.arrays import read_only, zeros

LazyArray = Callable[[], Any]  # gives a read-only array
MOST_BYTES, SLAB_BYTES = 1 << 29, 1 << 24

_stores: weakref.WeakSet["SpillStore"] = weakref.WeakSet()
_lock = threading.Lock()


class SpillStore:
    """Keeps arrays in memory or in a temporary file. All stores of a process share one allowance of memory."""

    def __init__(self) -> None:
        self._held = self._filed = 0
        self._slab = np.zeros(0, np.uint8)
        self._file: IO[bytes] | None = None
        with _lock:
            _stores.add(self)

    def put(self, shape: tuple[int, ...], dtype: type, fill: Callable[[Any], object]) -> LazyArray:
        """Keep what `fill` leaves in an array of zeros."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        room = self._room(size)
        array: np.ndarray = np.zeros(shape, dtype) if room is None else room.view(dtype).reshape(shape)
        fill(array)
        return partial(self._mapped, self._write(array), shape, dtype) if room is None else partial(read_only, array)

    def _room(self, size: int) -> np.ndarray | None:
        """Memory for an array, cut from slabs, which get huge pages."""
        with _lock:
            if size and sum(one._held for one in _stores) + size > min(MOST_BYTES, memory() // 8):
                return None
            self._held += size
            if size > len(self._slab):
                self._slab = zeros((max(size, SLAB_BYTES * (size > 1 << 16)),), np.uint8)
            room, self._slab = self._slab[:size], self._slab[size + -size % 64 :]
            return room

    def _write(self, array: np.ndarray) -> int:
        try:
            with _lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                start = self._file.seek(self._filed)
                self._file.write(array.data)
                self._file.flush()
                self._filed += array.nbytes + -array.nbytes % mmap.ALLOCATIONGRANULARITY
        except OSError as error:
            raise FastcredError(
                f"Cannot keep the rows in a temporary file: {first_line(error)}. Set TMPDIR to a disk with room."
            ) from error
        return start

    def _mapped(self, start: int, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        assert self._file is not None
        size = math.prod(shape) * np.dtype(dtype).itemsize
        with _lock:  # on Windows, mapping a file moves its position, which must not happen in the midst of a write
            content = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=start)
        return np.frombuffer(content, dtype).reshape(shape)
