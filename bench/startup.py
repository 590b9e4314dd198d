"""Whole commands, from the shell's point of view."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from . import workloads


def timings(rounds: int) -> Iterator[tuple[str, float, float]]:
    """Each command's label, seconds and limit."""
    price = ["price", str(workloads.path("small")), "--risk", "policy", "--loss", "loss", "--weight", "exposure"]
    with tempfile.TemporaryDirectory() as cache:

        def seconds(arguments: list[str]) -> float:
            started, env = time.perf_counter(), {**os.environ, "FASTCRED_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-m", "fastcred", *arguments], check=True, capture_output=True, env=env)
            return time.perf_counter() - started

        yield "--help", statistics.median(seconds(["--help"]) for _ in range(rounds)), 0.2
        yield "price, first compile", seconds(price), 20
        yield "price, small file, warm", statistics.median(seconds(price) for _ in range(rounds)), 1
