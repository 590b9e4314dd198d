"""Serial kernels on threads. Pools last for one call, so none is alive across a fork."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from contextvars import copy_context
from itertools import islice
from typing import Any, TypeVar

from .machine import cores
from .options import Options
from .progress import progress_bar

T = TypeVar("T")
U = TypeVar("U")


def thread_count(options: Options) -> int:
    return options.threads or cores()


def run_in_blocks(work: Callable[[int, int], object], size: int, block: int, options: Options, label: str = "") -> None:
    """Call work(start, stop) over range(size), under a progress bar if there is a label."""
    starts = range(0, size, block)

    def run(start: int) -> int:
        work(start, stop := min(start + block, size))
        return stop - start

    threads = min(thread_count(options), len(starts))
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(label, lambda: size, options)) if label else int
        each = stack.enter_context(ThreadPoolExecutor(threads)).map if threads > 1 else map
        for done in each(run, starts):
            advance(done)


def map_in_order(work: Callable[[T], U], items: Generator[T, None, None], threads: int) -> Generator[U, None, None]:
    """Like map, with the next few items being worked on."""
    with closing(items), ThreadPoolExecutor(threads) as pool:
        pending = deque(pool.submit(work, item) for item in islice(items, threads))
        while pending:
            pending.extend([pool.submit(work, item) for item in islice(items, 1)])
            yield pending.popleft().result()


def prefetched(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """The same items in the same order, each prepared on another thread while the caller uses the last."""
    context: Any = copy_context()
    with closing(items), ThreadPoolExecutor(1) as pool:
        pending = pool.submit(context.run, next, items, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(context.run, next, items, None)
            yield item


def read_ahead(items: Generator[T, None, None], options: Options) -> Generator[T, None, None]:
    """The items, prefetched if a core is free for it. Polars keeps the second core busy decoding."""
    return items if thread_count(options) <= 2 else prefetched(items)
