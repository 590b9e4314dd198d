"""A job's update against its full run, and the report on large results."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import fastcred as fc
from fastcred.report.page import render

from . import workloads
from .cases import CASES
from .measure import difference, seconds_of
from .table import Row, agreement, verdict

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
        if "state" in kept:  # links change the files' times, so a night with nothing new first notes those
            new = (HOME / "arrivals" / "new.parquet").rename(HOME / "waiting.parquet")
            fc.run(HOME / job)
            new.rename(HOME / "arrivals" / "new.parquet")
        started = time.perf_counter()
        result = fc.run(HOME / job)
        times.append(time.perf_counter() - started)
    return statistics.median(times), result.premiums


def updates(_: list[str], rounds: int) -> Iterator[Row]:
    yield "night", "run", "seconds", "times the update", "target", "difference"
    _prepare()
    late = _month(MONTHS - 1).sample(LATE_ROWS, seed=0)
    for name, rows in (("a new month", _month(MONTHS)), ("with late rows", pl.concat([late, _month(MONTHS)]))):
        rows.write_parquet(HOME / "arrivals" / "new.parquet")
        ours, answer = _night("job.toml", ("out", "state"), rounds)
        yield name, "update", f"{ours:.2f}", "1", "", ""
        for label, job in (("full run that builds the state", "job.toml"), ("full run without a state", "plain.toml")):
            seconds, full = _night(job, ("out",), max(rounds // 3, 1))
            target = verdict(TARGET * (rows.height == RISKS), seconds >= TARGET * ours)
            apart = agreement(difference(answer, full, ["policy"]), 1e-10)
            yield "", label, f"{seconds:.2f}", f"{seconds / ours:.1f}", target, apart


def reports(_: list[str], rounds: int) -> Iterator[Row]:
    """After `updates`, whose last output has a million risks and their changes."""
    yield "report", "seconds in a job", "seconds as a command", "MB", "limit of each"
    CASES["mack-100k"].ours(workloads.path("triangles-100k")).write(HOME / "reserves")
    for label, folder in (("1 million risks", HOME / "out"), ("100,000 triangles", HOME / "reserves")):
        size, command = len(render(folder)) / 1e6, [sys.executable, "-m", "fastcred", "report", str(folder)]
        inside = seconds_of(partial(render, folder), rounds)
        whole = seconds_of(partial(subprocess.run, command, check=True, capture_output=True), rounds)
        yield label, f"{inside:.2f}", f"{whole:.2f}", f"{size:.2f}", verdict(3, max(whole, size) < 3)
