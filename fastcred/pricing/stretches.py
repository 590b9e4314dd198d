"""Estimating one large portfolio on several threads, which hold a stretch of its risks each, as shards would."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from ..peers import Abandoned, Linked
from ..threads import thread_count
from .blocks import by_portfolio
from .task import Task

FEWEST_RISKS, MOST_STRETCHES = 1 << 16, 32


class _Meeting:
    """Every stretch has a thread, since it waits in the middle of a kernel. A thread runs only if it has a `turn`."""

    def __init__(self, size: int, threads: int) -> None:
        self.turn, self.barrier = threading.Semaphore(threads), threading.Barrier(size, self._merge)
        self._asked: list[Any] = [None] * size

    def _merge(self) -> None:
        merges, values = zip(*self._asked, strict=True)
        self._answer = merges[0](list(values))

    def ask(self, rank: int, merge: Callable[[list[Any]], Any], value: Any) -> Any:
        self._asked[rank] = merge, value
        self.turn.release()
        try:
            self.barrier.wait()
        except threading.BrokenBarrierError:
            raise Abandoned from None
        finally:
            self.turn.acquire()
        return self._answer


def by_stretch(work: Callable[..., object], task: Task, cost: int, *outputs: np.ndarray) -> None:
    """Call work(edges, peers, start, stop, *outputs) over the portfolios. The outputs have a row for each.

    The stretches depend on a portfolio's size alone, so neither its neighbours nor the threads change a bit.
    """
    edges, shares = task.edges, np.diff(task.edges) // FEWEST_RISKS
    large = np.flatnonzero((shares > 1) & (not task.peers))

    def small(start: int, stop: int) -> None:
        for before, end in pairwise([start - 1, *large[(start <= large) & (large < stop)].tolist(), stop]):
            work(edges, task.peers, before + 1, end, *outputs)

    by_portfolio(small, edges, task.options, cost)
    for place in large.tolist():
        _together(work, task, place, min(1 << int(shares[place]).bit_length() - 1, MOST_STRETCHES), outputs)


def _together(work: Callable[..., object], task: Task, place: int, size: int, outputs: tuple[np.ndarray, ...]) -> None:
    """All stretches come to the same figures, and only the first keeps them."""
    meeting, (first, end) = _Meeting(size, thread_count(task.options)), task.edges[place : place + 2]
    cuts = first + (end - first) * np.arange(size + 1) // size
    own = [outputs, *([one.copy() for one in outputs] for _ in range(1, size))]

    def run(rank: int) -> None:
        peers, edges = Linked(lambda merge, value: meeting.ask(rank, merge, value), rank, size), task.edges.copy()
        edges[place : place + 2] = cuts[rank : rank + 2]
        try:
            with meeting.turn:
                work(edges, peers.address, place, place + 1, *own[rank])
        except BaseException:
            meeting.barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        try:
            list(pool.map(run, range(size)))
        finally:
            meeting.barrier.abort()
