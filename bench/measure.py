"""Time, peak memory and agreement. Run as a module, it prints the peak memory of one contender."""

import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from . import workloads
from .cases import CASES, Case, Run

OURS, READ = "fastcred", "read only"
SECONDS_EACH = 8.0


def contenders(case: Case) -> dict[str, Run]:
    return {
        OURS: case.ours,
        **case.peers,
        **case.yardstick,
        READ: lambda path: (pl.read_csv if path.suffix == ".csv" else pl.read_parquet)(path, columns=case.columns),
    }


def race(runs: Mapping[str, Run], path: Path, rounds: int) -> tuple[dict[str, float], dict[str, pa.Table]]:
    """Median seconds, and the answers. Contenders take turns, so that a noisy moment falls on all alike."""
    answers = {name: run(path) for name, run in runs.items()}
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            if sum(times[name]) < SECONDS_EACH:
                started = time.perf_counter()
                run(path)
                times[name].append(time.perf_counter() - started)
    return {name: statistics.median(own) for name, own in times.items()}, answers


def difference(ours: pa.Table, theirs: pa.Table, keys: Sequence[str]) -> float:
    """The largest relative difference in any figure of the peer's; infinite if the keys differ."""
    left, right = (pl.DataFrame(table).sort(keys) if keys else pl.DataFrame(table) for table in (ours, theirs))
    if left.height != right.height or not all((left[key] == right[key]).all() for key in keys):
        return float("inf")
    a, b = (frame[right.drop(keys).columns].to_numpy() for frame in (left, right))
    return float(np.nan_to_num(np.abs(a - b) / np.maximum(np.abs(b), 1e-300), nan=np.inf, posinf=np.inf).max())


def peak_megabytes(case: str, contender: str) -> float:
    """Of a fresh process that runs the contender once."""
    command = [sys.executable, "-m", "bench.measure", case, contender]
    return float(subprocess.run(command, capture_output=True, check=True, cwd=Path(__file__).parent.parent).stdout)


def _own_peak() -> float:
    # getrusage would carry over the peak of the parent process.
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), float("nan"))


if __name__ == "__main__":
    chosen = CASES[sys.argv[1]]
    contenders(chosen)[sys.argv[2]](workloads.path(chosen.workload))
    print(_own_peak())
