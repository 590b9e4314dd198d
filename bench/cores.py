"""Each kernel within a real run, with one thread and with two."""

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

import fastcred as fc
from fastcred_kernels.arrays import Floats

from . import workloads
from .cases import CASES, MODELS
from .table import Row

LEAST_SECONDS = 0.002
WATCHED = [
    "price-shuffled",
    "price-text",
    "price-portfolios",
    "price-period",
    "price-csv",
    *(f"model-sorted-{name}" for name in MODELS),
    "glm-poisson",
    "mack-100k",
    "mack-shuffled",
    "least-squares",
    *(name for name in CASES if name.startswith("method")),
    "bootstrap-1k",
]


class _Watch:
    """The time during which a kernel runs on any thread, and the process's time on all cores meanwhile."""

    def __init__(self) -> None:
        self.spent, self._inside, self._lock = np.zeros(2), 0, threading.Lock()

    def _count(self, step: int) -> None:
        with self._lock:
            self._inside += step
            if self._inside == (step > 0):
                self.spent -= step * np.array([time.perf_counter(), time.process_time()])

    def around(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*arguments: Any) -> Any:
            self._count(1)
            try:
                return kernel(*arguments)
            finally:
                self._count(-1)

        return watched


@contextmanager
def _watching() -> Iterator[dict[str, _Watch]]:
    """Only kernels that are compiled already may run."""
    watches = defaultdict[str, _Watch](_Watch)
    spaces = [vars(module) for name, module in sys.modules.items() if name.startswith("fastcred")]
    kernels = [(space, name, one) for space in spaces for name, one in space.items() if isinstance(one, Dispatcher)]
    for space, name, kernel in kernels:
        space[name] = watches[f"{kernel.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"].around(kernel)
    try:
        yield watches
    finally:
        for space, name, kernel in kernels:
            space[name] = kernel


def _spent(case: str, threads: int, rounds: int) -> dict[str, Floats]:
    chosen, runs = CASES[case], []
    for _ in range(rounds):
        with _watching() as watches:
            getattr(chosen.ours(workloads.path(chosen.workload), options=fc.Options(threads=threads)), chosen.table)
        runs.append(watches)
    return {name: np.median([one[name].spent for one in runs], 0) for name in runs[0]}


def kernels(cases: list[str], rounds: int) -> Iterator[Row]:
    """A kernel is shown for the case in which it takes longest."""
    found: dict[str, tuple[float, Floats, str]] = {}
    for case in cases:
        CASES[case].answer(workloads.path(CASES[case].workload))
        one, two = (_spent(case, threads, min(rounds, 3)) for threads in (1, 2))
        for name, (seconds, _) in one.items():
            if seconds > found.get(name, [LEAST_SECONDS])[0]:
                found[name] = seconds, two[name], case
    yield "kernel", "case", "ms, one thread", "ms, two", "speed-up", "cores busy"
    for name, (alone, (seconds, busy), case) in sorted(found.items()):
        yield (
            name,
            case,
            f"{1000 * alone:,.0f}",
            f"{1000 * seconds:,.0f}",
            f"{alone / seconds:.1f}",
            f"{busy / seconds:.1f}",
        )
