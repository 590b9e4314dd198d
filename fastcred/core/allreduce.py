"""Sums across the shards of a cluster run. On one machine a sum returns its input."""

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any, TypeVar, cast

import numpy as np

from fastcred_kernels import allreduce as kernels
from fastcred_kernels.arrays import Floats

from .errors import warn

T = TypeVar("T")
U = TypeVar("U")
SOME, ALL = "\0some", "\0all"


class Communicator:
    """Joins shards, which must all make the same calls in the same order. Kernels know it by its `address`."""

    address, rank, size = 0, 0, 1

    def allreduce(self, merge: Callable[[list[T]], U], value: T) -> U:
        """Return merge(the values of all shards). `merge` runs once, in the user's process, so it may warn or raise."""
        return merge([value])

    def reduce(self, how: Callable[[Any, Any], Any], value: Any) -> Any:
        return self.allreduce(partial(reduce, how), value)

    def warn_of(self, some: int, among: int, text: Callable[[], str]) -> None:
        """Give one warning for all shards. In the text, SOME and ALL stand for the sums of the two counts."""
        self.allreduce(_warn_with_counts, (some, among, text() if some else ""))


def _warn_with_counts(findings: Sequence[tuple[int, int, str]]) -> None:
    some, among, texts = zip(*findings, strict=True)
    if sum(some):
        warn(next(filter(None, texts)).replace(SOME, f"{sum(some):,}").replace(ALL, f"{sum(among):,}"))


SINGLE_SHARD = Communicator()


class RunAbandoned(BaseException):
    """Raised in a shard when the run has been given up, and no answer will come."""


class ShardCommunicator(Communicator):
    """The communicator of one shard among several. ask(merge, value) waits for the others and returns the merge."""

    def __init__(self, ask: Callable[[Callable[[list[Any]], Any], Any], Any], rank: int, size: int) -> None:
        self._ask, self.rank, self.size = ask, rank, size
        self._callback = kernels.Callback(self._for_kernel)
        self.address = cast(int, ctypes.cast(self._callback, ctypes.c_void_p).value)

    def allreduce(self, merge: Callable[[list[T]], U], value: T) -> U:
        return cast(U, self._ask(merge, value))

    def _for_kernel(self, how: int, address: int, size: int) -> None:
        """The callback for kernels. Nothing can be raised through one, so an abandoned kernel ends on its own sums."""
        values = np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))
        with suppress(RunAbandoned):
            answer = self.allreduce(partial(_combine, how), values.copy())
            values[:] = answer[self.rank] if how == kernels.BEFORE else answer


def _first_known(earlier: Floats, later: Floats) -> Floats:
    return np.where(np.isnan(earlier), later, earlier)


def _combine(how: int, values: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        if how == kernels.BEFORE:
            return np.cumsum([np.zeros_like(values[0]), *values], 0)
        merges: dict[int, Any] = {kernels.SUM: np.add, kernels.MAX: np.fmax, kernels.FIRST: _first_known}
        return reduce(merges[how], values)
