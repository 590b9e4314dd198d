"""Using all threads on one large portfolio: each takes a range of its risks, and their sums are added."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from fastcred.core.allreduce import RunAbandoned, ShardCommunicator
from fastcred.core.portfolios import by_portfolio
from fastcred.core.threads import thread_count
from fastcred_kernels.arrays import Floats, Ints, edges_of, reduce_segments, segment_index
from fastcred_kernels.pricing.buhlmann import CHUNK

from .risks import Risks

FEWEST_RISKS, MOST_PARTS = 1 << 16, 32


class _ThreadAllreduce:
    """Sums across threads. Each part has a thread, as it waits inside a kernel, and runs only when it has a `turn`."""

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
            raise RunAbandoned from None
        finally:
            self.turn.acquire()
        return self._answer


def estimate_in_parts(work: Callable[..., object], risks: Risks, cost: int, *outputs: np.ndarray) -> None:
    """Call work(edges, comm, start, stop, *outputs) over the portfolios. The outputs have a row for each.

    The parts depend on a portfolio's size alone, so neither other portfolios nor the threads change the result.
    """
    edges, shares = risks.edges, np.diff(risks.edges) // FEWEST_RISKS
    large = np.flatnonzero((shares > 1) & (not risks.comm))

    def small(start: int, stop: int) -> None:
        for before, end in pairwise([start - 1, *large[(start <= large) & (large < stop)].tolist(), stop]):
            work(edges, risks.comm, before + 1, end, *outputs)

    by_portfolio(small, edges, risks.options, cost)
    for place in large.tolist():
        _estimate_large(work, risks, place, min(1 << int(shares[place]).bit_length() - 1, MOST_PARTS), outputs)


def _estimate_large(
    work: Callable[..., object], risks: Risks, place: int, size: int, outputs: tuple[np.ndarray, ...]
) -> None:
    """Estimate one portfolio in `size` parts. All come to the same figures, and only the first keeps them."""
    threads, (first, end) = _ThreadAllreduce(size, thread_count(risks.options)), risks.edges[place : place + 2]
    cuts = first + (end - first) * np.arange(size + 1) // size
    own = [outputs, *([one.copy() for one in outputs] for _ in range(1, size))]

    def run(rank: int) -> None:
        comm = ShardCommunicator(lambda merge, value: threads.ask(rank, merge, value), rank, size)
        edges = risks.edges.copy()
        edges[place : place + 2] = cuts[rank : rank + 2]
        try:
            with threads.turn:
                work(edges, comm.address, place, place + 1, *own[rank])
        except BaseException:
            threads.barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        try:
            list(pool.map(run, range(size)))
        finally:
            threads.barrier.abort()


class Chunks:
    """Runs of up to CHUNK risks of one portfolio. Summing by chunk uses all threads and keeps rounding small.

    `owner` has the portfolio of each chunk.
    """

    def __init__(self, risks: Risks) -> None:
        counts = -(-np.diff(risks.edges) // CHUNK)
        self.owner, place = segment_index(counts)
        self._risks, self._firsts = risks, edges_of(counts)
        self._edges = np.append(risks.edges[self.owner] + place * CHUNK, risks.edges[-1])

    def figures(self, kernel: Callable[[Ints, int, int, Floats], None], *shape: int) -> Floats:
        """What kernel(edges, start, stop, out) leaves for each chunk."""
        out = np.zeros((len(self.owner), *shape))
        by_portfolio(lambda start, stop: kernel(self._edges, start, stop, out), self._edges, self._risks.options, 4)
        return out

    def reduce(self, how: np.ufunc, values: Floats, empty: float) -> Any:
        """Reduce figures by chunk to figures by portfolio."""
        return self._risks.group.reduce(how, reduce_segments(how, values, self._firsts, empty))
