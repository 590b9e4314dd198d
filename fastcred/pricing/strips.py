"""Sums over all the cells of a portfolio, taken strip by strip: on all threads, and with little rounding."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Floats, Ints, edges_of, pieces, reduced
from fastcred_kernels.pricing.buhlmann import STRIP

from .blocks import by_portfolio
from .task import Task


class Strips:
    """Strip s has the risks edges[s]..edges[s + 1], all of the portfolio owner[s]."""

    def __init__(self, task: Task) -> None:
        counts = -(-np.diff(task.edges) // STRIP)
        self.owner, place = pieces(counts)
        self._task, self._firsts = task, edges_of(counts)
        self._edges = np.append(task.edges[self.owner] + place * STRIP, task.edges[-1])

    def figures(self, kernel: Callable[[Ints, int, int, Floats], None], *shape: int) -> Floats:
        """What kernel(edges, start, stop, out) leaves for each strip."""
        out = np.zeros((len(self.owner), *shape))
        by_portfolio(lambda start, stop: kernel(self._edges, start, stop, out), self._edges, self._task.options, 4)
        return out

    def reduce(self, how: np.ufunc, values: Floats, empty: float) -> Any:
        """From strips to portfolios."""
        return self._task.group.reduce(how, reduced(how, values, self._firsts, empty))
