"""Those who do the same work on the rest of the data. On one machine there are none, and an exchange is a call."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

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
