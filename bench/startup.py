"""Cold starts: whole processes on small files, with the kernels' cache empty and then filled."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from . import workloads
from .cases import CASES
from .measure import seconds_of
from .process import once
from .table import Row, verdict

COMPILED = [
    *(f"model-sorted-{name}" for name in ("hierarchical", "origin", "evolutionary-estimated", "density")),
    "glm-poisson",
    "mack-10k",
    "bootstrap-one",
]


def commands(_: list[str], rounds: int) -> Iterator[Row]:
    price = ["price", str(workloads.path("small")), "--risk", "policy", "--loss", "loss", "--weight", "exposure"]
    yield "command", "seconds", "limit"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, check=True, capture_output=True, env={**os.environ, "FASTCRED_CACHE_DIR": cache})
        for label, arguments, times, limit in (
            ("--help", ["--help"], rounds, 0.2),
            ("price, empty cache", price, 1, 20),
            ("price, filled cache", price, rounds, 1),
        ):
            seconds = seconds_of(partial(run, [sys.executable, "-m", "fastcred", *arguments]), times)
            yield label, f"{seconds:.2f}", verdict(limit, seconds < limit)


def compiling(cases: list[str], rounds: int) -> Iterator[Row]:
    yield "case", "empty cache", "filled cache"
    for case in cases:
        path = workloads.path(workloads.SMALL[CASES[case].workload])
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (
                once(case, {"FASTCRED_CACHE_DIR": cache}, path=path).seconds for _ in range(1 + min(rounds, 3))
            )
        yield case, f"{cold:.1f}", f"{statistics.median(warm):.1f}"
