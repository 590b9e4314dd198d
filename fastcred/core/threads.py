"""Serial kernels on threads. Pools last for one call, so none is alive across a fork."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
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
    starts = deque(range(0, size, block))

    def run() -> None:
        try:
            for start in taken_from(starts):
                work(start, stop := min(start + block, size))
                advance(stop - start)
        finally:
            starts.clear()  # after a failure the others stop too

    helpers = min(thread_count(options), len(starts)) - 1  # this thread works too, which spares starting one
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(label, lambda: size, options)) if label else int
        pool = stack.enter_context(ThreadPoolExecutor(max(helpers, 1)))
        others = [pool.submit(run) for _ in range(helpers)]
        run()
        for other in others:
            other.result()


def taken_from(waiting: deque[T]) -> Iterator[T]:
    """The items of a queue that several threads share."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def map_in_order(work: Callable[[T], U], items: Generator[T, None, None], threads: int) -> Generator[U, None, None]:
    """Like map, with the next few items being worked on."""
    with closing(items), ThreadPoolExecutor(threads) as pool:
        pending = deque(pool.submit(work, item) for item in islice(items, threads))
        while pending:
            pending.extend([pool.submit(work, item) for item in islice(items, 1)])
            yield pending.popleft().result()


def prefetched(items: Generator[T, None, None], ahead: int = 2) -> Generator[T, None, None]:
    """The same items in the same order, the next few prepared on another thread while the caller uses the last."""
    context: Any = copy_context()
    with closing(items), ThreadPoolExecutor(1) as pool:
        pending = deque(pool.submit(context.run, next, items, None) for _ in range(ahead))
        while (item := pending.popleft().result()) is not None:
            pending.append(pool.submit(context.run, next, items, None))
            yield item


def read_ahead(items: Generator[T, None, None], options: Options, busy: int = 2) -> Generator[T, None, None]:
    """The items, prefetched if there are more than `busy` cores. Polars usually keeps the second busy decoding."""
    return items if thread_count(options) <= busy else prefetched(items)


@contextmanager
def meanwhile(work: Callable[[], T], options: Options) -> Iterator[Callable[[], T]]:
    """Do some work on another thread, if there is one. Yields a function that waits for its result."""
    if thread_count(options) == 1:
        yield work
    else:
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(copy_context().run, work).result
