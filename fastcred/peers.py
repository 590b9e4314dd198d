"""Those who do the same work on the rest of the data. On one machine there are none, and an exchange is a call."""

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any, TypeVar, cast

import numpy as np

from fastcred_kernels import peers as kernels
from fastcred_kernels.arrays import Floats

from .errors import warn

T = TypeVar("T")
U = TypeVar("U")
SOME, ALL = "\0some", "\0all"


class Peers:
    """All must make the same exchanges in the same order. `address` is what the kernels know them by."""

    address, rank, size = 0, 0, 1

    def exchange(self, merge: Callable[[list[T]], U], value: T) -> U:
        """merge(the values of all, in order). It runs once, in the caller's own process, so it may warn or raise."""
        return merge([value])

    def reduce(self, how: Callable[[Any, Any], Any], value: Any) -> Any:
        return self.exchange(partial(reduce, how), value)

    def warn_of(self, some: int, among: int, text: Callable[[], str]) -> None:
        """One warning for all. In the text, SOME and ALL stand for the sums of the two counts."""
        self.exchange(_warn_of, (some, among, text() if some else ""))


def _warn_of(findings: Sequence[tuple[int, int, str]]) -> None:
    some, among, texts = zip(*findings, strict=True)
    if sum(some):
        warn(next(filter(None, texts)).replace(SOME, f"{sum(some):,}").replace(ALL, f"{sum(among):,}"))


ALONE = Peers()


class Abandoned(BaseException):
    """The others will not answer."""


class Linked(Peers):
    """One of several. ask(merge, value) waits for the others, and returns what `exchange` does."""

    def __init__(self, ask: Callable[[Callable[[list[Any]], Any], Any], Any], rank: int, size: int) -> None:
        self._ask, self.rank, self.size = ask, rank, size
        self._callback = kernels.Callback(self._for_kernel)
        self.address = cast(int, ctypes.cast(self._callback, ctypes.c_void_p).value)

    def exchange(self, merge: Callable[[list[T]], U], value: T) -> U:
        return cast(U, self._ask(merge, value))

    def _for_kernel(self, how: int, address: int, size: int) -> None:
        """Nothing can be raised through a kernel. An abandoned one ends on its own sums."""
        values = np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))
        with suppress(Abandoned):
            answer = self.exchange(partial(_merged, how), values.copy())
            values[:] = answer[self.rank] if how == kernels.BEFORE else answer


def _first(earlier: Floats, later: Floats) -> Floats:
    return np.where(np.isnan(earlier), later, earlier)


def _merged(how: int, values: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        if how == kernels.BEFORE:
            return np.cumsum([np.zeros_like(values[0]), *values], 0)
        merges: dict[int, Any] = {kernels.SUM: np.add, kernels.MOST: np.fmax, kernels.FIRST: _first}
        return reduce(merges[how], values)
