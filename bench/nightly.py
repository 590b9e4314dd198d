"""A job's update against its full run, and the report on large results."""

import shutil
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import fastcred as fc
from fastcred.report.page import render

from . import workloads
from .measure import difference

RISKS, MONTHS, LATE_ROWS, TARGET = 1_000_000, 100, 10_000, 5
HOME = workloads.FOLDER / "nightly"
JOB = """
[price]
data = ["history", "arrivals"]
risk = "policy"
period = "month"
loss = "loss"
weight = "exposure"
[options]
progress = false
[output]
folder = "out"
report = false
"""


def _month(index: int) -> pl.DataFrame:
    """A thousand risks join each month."""
    size, random = RISKS + 1000 * (index - MONTHS), np.random.default_rng(index + 1)
    means, exposure = np.random.default_rng(0).gamma(4, 25, size), random.uniform(0.05, 0.4, size)
    month = np.full(size, (2016 + index // 12) * 100 + index % 12 + 1, np.int32)
    loss = random.gamma(exposure * means / 25, 25)
    return pl.DataFrame({"policy": np.arange(size), "month": month, "exposure": exposure, "loss": loss})


def _prepare() -> None:
    for index in range(MONTHS):
        file = HOME / ("history" if index else "arrivals") / f"{index:03}.parquet"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            _month(index).write_parquet(file)
    for name in ("out", "state", "yesterday"):
        shutil.rmtree(HOME / name, ignore_errors=True)
    (HOME / "arrivals" / "new.parquet").unlink(missing_ok=True)
    (HOME / "plain.toml").write_text(JOB)
    (HOME / "job.toml").write_text(JOB + 'state = "state"\n')
    fc.run(HOME / "job.toml")
    (HOME / "yesterday").mkdir()
    for name in ("out", "state"):
        (HOME / name).rename(HOME / "yesterday" / name)


def _night(job: str, kept: tuple[str, ...], rounds: int) -> tuple[float, Any]:
    """Each round starts from these of yesterday's folders."""
    times = []
    for _ in range(rounds):
        for name in ("out", "state"):
            shutil.rmtree(HOME / name, ignore_errors=True)
        for name in kept:
            shutil.copytree(HOME / "yesterday" / name, HOME / name, copy_function=lambda a, b: Path(b).hardlink_to(a))
        started = time.perf_counter()
        result = fc.run(HOME / job)
        times.append(time.perf_counter() - started)
    return statistics.median(times), result.premiums


def updates(rounds: int) -> Iterator[tuple[str, bool]]:
    """Lines of a table, and whether the answers agree."""
    _prepare()
    late = _month(MONTHS - 1).sample(LATE_ROWS, seed=0)
    for name, rows in (("a new month", _month(MONTHS)), ("with late rows", pl.concat([late, _month(MONTHS)]))):
        rows.write_parquet(HOME / "arrivals" / "new.parquet")
        ours, answer = _night("job.toml", ("out", "state"), rounds)
        yield f"| {name} | update | {ours:.2f} | 1.00 |  |  |", True
        for label, job in (("full run that builds the state", "job.toml"), ("full run without a state", "plain.toml")):
            seconds, full = _night(job, ("out",), max(rounds // 3, 1))
            gap = difference(answer, full, ["policy"])
            verdict = f"{TARGET}: {'met' if seconds >= TARGET * ours else 'MISSED'}" * (rows.height == RISKS)
            yield f"|  | {label} | {seconds:.2f} | {seconds / ours:.2f} | {verdict} | {gap:.0e} |", gap <= 1e-10


def _median(call: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def reports(rounds: int) -> Iterator[str]:
    """After `updates`, whose last output has a million risks and their changes."""
    warnings.simplefilter("ignore", fc.FastcredWarning)
    columns: dict[str, Any] = {"origin": "origin", "valuation": "year", "value": "paid", "by": ["company", "line"]}
    fc.reserve(workloads.path("triangles-100k"), **columns, cumulative=True, method="mack").write(HOME / "reserves")
    for label, folder in (("1 million risks", HOME / "out"), ("100,000 triangles", HOME / "reserves")):
        size, command = len(render(folder)) / 1e6, [sys.executable, "-m", "fastcred", "report", str(folder)]
        inside = _median(partial(render, folder), rounds)
        whole = _median(partial(subprocess.run, command, check=True, capture_output=True), rounds)
        verdict = "met" if max(whole, size) < 3 else "MISSED"
        yield f"| {label} | {inside:.2f} | {whole:.2f} | {size:.2f} | 3 s, 3 MB: {verdict} |"
