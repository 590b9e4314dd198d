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

RISKS, MONTHS, LATE_ROWS, TARGET = 1_000_000, 100, 10_000, 10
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
RESERVE_JOB = """
[reserve]
data = ["history", "arrivals"]
origin = "accident"
valuation = "paid_on"
value = "paid"
by = "segment"
cumulative = false
grain = "quarter"
as_of = "2024-12-31"
method = "mack"
""" + JOB[JOB.index("[options]") :]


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
    _run_yesterday(HOME, JOB)


def _run_yesterday(home: Path, job: str) -> None:
    for name in ("out", "state", "yesterday"):
        shutil.rmtree(home / name, ignore_errors=True)
    (home / "arrivals" / "new.parquet").unlink(missing_ok=True)
    (home / "plain.toml").write_text(job)
    (home / "job.toml").write_text(job + 'state = "state"\n')
    fc.run(home / "job.toml")
    (home / "yesterday").mkdir()
    for name in ("out", "state"):
        (home / name).rename(home / "yesterday" / name)


def _night(job: str, kept: tuple[str, ...], rounds: int, home: Path = HOME) -> tuple[float, Any]:
    """Each round starts from these of yesterday's folders."""
    times = []
    for _ in range(rounds):
        for name in ("out", "state"):
            shutil.rmtree(home / name, ignore_errors=True)
        for name in kept:
            shutil.copytree(home / "yesterday" / name, home / name, copy_function=lambda a, b: Path(b).hardlink_to(a))
        if "state" in kept:  # links change the files' times, so a night with nothing new first notes those
            new = (home / "arrivals" / "new.parquet").rename(home / "waiting.parquet")
            fc.run(home / job)
            new.rename(home / "arrivals" / "new.parquet")
        started = time.perf_counter()
        result = fc.run(home / job)
        times.append(time.perf_counter() - started)
    return statistics.median(times), result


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
            apart = agreement(difference(answer.premiums, full.premiums, ["policy"]), 1e-10)
            yield "", label, f"{seconds:.2f}", f"{seconds / ours:.1f}", target, apart


def payments(_: list[str], rounds: int) -> Iterator[Row]:
    """The last month of 18 million payments, which lie in a file for each month."""
    yield "night", "run", "seconds", "times the update", "target", "difference"
    home, rows = workloads.FOLDER / "nightly-payments", pl.read_parquet(workloads.path("payments"))
    *past, last = rows.with_columns(month=pl.col("paid_on").dt.truncate("1mo")).partition_by("month", include_key=False)
    for index, month in enumerate(past):
        (folder := home / ("history" if index else "arrivals")).mkdir(parents=True, exist_ok=True)
        month.write_parquet(folder / f"{index:03}.parquet")
    _run_yesterday(home, RESERVE_JOB)
    last.write_parquet(home / "arrivals" / "new.parquet")
    (ours, answer), (seconds, full) = (
        _night("job.toml", ("out", "state"), rounds, home),
        _night("plain.toml", ("out",), rounds, home),
    )
    apart = agreement(difference(answer.totals, full.totals, ["segment"]), 1e-10)
    yield "a new month of payments", "update", f"{ours:.2f}", "1", "", ""
    yield (
        "",
        "full run without a state",
        f"{seconds:.2f}",
        f"{seconds / ours:.1f}",
        verdict(5, seconds >= 5 * ours),
        apart,
    )


def reports(_: list[str], rounds: int) -> Iterator[Row]:
    """After `updates`, whose last output has a million risks and their changes."""
    yield "report", "seconds in a job", "seconds as a command", "MB", "limit of each"
    CASES["mack-100k"].ours(workloads.path("triangles-100k")).write(HOME / "reserves")
    for label, folder in (("1 million risks", HOME / "out"), ("100,000 triangles", HOME / "reserves")):
        size, command = len(render(folder)) / 1e6, [sys.executable, "-m", "fastcred", "report", str(folder)]
        inside = seconds_of(partial(render, folder), rounds)
        whole = seconds_of(partial(subprocess.run, command, check=True, capture_output=True), rounds)
        yield label, f"{inside:.2f}", f"{whole:.2f}", f"{size:.2f}", verdict(3, max(whole, size) < 3)
