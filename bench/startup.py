"""Cold starts: whole processes, with the kernels' cache empty and then filled."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import polars as pl

from . import workloads
from .cases import CASES
from .commits import unpacked
from .measure import difference, seconds_of
from .process import ROOT, once
from .table import Row, agreement, verdict

RELEASE = "d7b79ec"
COLUMNS = ["--risk", "policy", "--loss", "loss", "--weight", "exposure"]
PROCESSES = {"price-sorted": 0.8, "price-shuffled": 1.2}  # the targets
COMPILED = [
    *(f"model-sorted-{name}" for name in ("hierarchical", "origin", "evolutionary-estimated", "density")),
    "glm-poisson",
    "mack-10k",
    "bootstrap-one",
]


def commands(_: list[str], rounds: int) -> Iterator[Row]:
    price = ["price", str(workloads.path("small")), *COLUMNS]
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


def _timer(command: list[object], **environment: str) -> Callable[[], object]:
    words = [sys.executable, "-P", *map(str, command)]
    return partial(subprocess.run, words, check=True, capture_output=True, env={**os.environ, **environment})


def whole_processes(cases: list[str], rounds: int) -> Iterator[Row]:
    """fastcred price against a Polars script. Each starts Python, reads the file and writes the premiums."""
    yield "case", "seconds", "the script's", "times ours", "target", "difference"
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            path, out, theirs = (
                workloads.path(CASES[case].workload),
                Path(folder, "out"),
                Path(folder, "script.parquet"),
            )
            runs = [
                _timer(["-m", "fastcred", "price", path, *COLUMNS, "--out", out]),
                _timer(["-m", "bench.peers.polars_query", path, theirs], PYTHONPATH=str(ROOT)),
            ]
            _, *turns = ([seconds_of(run) for run in runs] for _ in range(1 + rounds))
            ours, script = map(statistics.median, zip(*turns, strict=True))
            apart = difference(pl.read_parquet(out / "premiums.parquet"), pl.read_parquet(theirs), ["policy"])
        target = verdict(PROCESSES[case], script >= PROCESSES[case] * ours)
        yield case, f"{ours:.2f}", f"{script:.2f}", f"{script / ours:.2f}", target, agreement(apart, 1e-9)


def first_release(_: list[str], rounds: int) -> Iterator[Row]:
    """Two whole processes against those of the first release, each timed once."""
    yield "command", "seconds", RELEASE, "times ours", "target"
    reserve = ["reserve", "--origin", "origin", "--valuation", "year", "--value", "paid", "--cumulative"]
    reserve += ["--by", "company", "--by", "line", "--method", "mack"]
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for source in (ROOT, unpacked(RELEASE, folder)):
            with tempfile.TemporaryDirectory() as scratch:
                paths = {"PYTHONPATH": f"{source}{os.pathsep}{source / 'kernels'}", "FASTCRED_CACHE_DIR": scratch}
                demo = seconds_of(_timer(["-m", "fastcred", "demo"], **paths))
                for data in (workloads.path("triangle"), workloads.tenfold("triangles-100k")):  # the first compiles
                    out = Path(scratch, data.stem)
                    written = seconds_of(_timer(["-m", "fastcred", *reserve, data, "--out", out], **paths))
            times.append((demo, written))
    for label, target, ours, theirs in zip(("demo, empty cache", "reserve --out"), (2, 3), *times, strict=True):
        yield label, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}", verdict(target, theirs >= target * ours)


def compiling(cases: list[str], rounds: int) -> Iterator[Row]:
    yield "case", "empty cache", "filled cache"
    for case in cases:
        path = workloads.path(workloads.SMALL[CASES[case].workload])
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (
                once(case, {"FASTCRED_CACHE_DIR": cache}, path=path).seconds for _ in range(1 + min(rounds, 3))
            )
        yield case, f"{cold:.1f}", f"{statistics.median(warm):.1f}"
