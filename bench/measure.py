"""Ours against the peers: time, peak memory and agreement."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from . import workloads
from .cases import CASES, Case, Run
from .process import once
from .table import Row, agreement, verdict

OURS, READ = "fastcred", "read only"
SECONDS_EACH = 8.0


def contenders(case: Case) -> dict[str, Run]:
    return {
        OURS: case.answer,
        **case.peers,
        **case.yardstick,
        READ: partial(_read, case.columns),
    }


def _read(columns: list[str], path: Path) -> Any:
    """The bare decode. Without columns, a folder's files are different tables, and each is read whole."""
    if path.is_dir() and not columns:
        return [pl.read_parquet(file) for file in path.iterdir()]
    return (pl.read_csv if path.suffix == ".csv" else pl.read_parquet)(path, columns=columns)


def seconds_of(call: Callable[[], object], rounds: int = 1) -> float:
    """The median."""
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def race(runs: Mapping[str, Run], path: Path, rounds: int) -> tuple[dict[str, float], dict[str, pa.Table]]:
    """Median seconds, and the answers. Contenders take turns, so that a noisy moment falls on all alike."""
    answers = {name: run(path) for name, run in runs.items()}
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            if sum(times[name]) < SECONDS_EACH:
                times[name].append(seconds_of(partial(run, path)))
    return {name: statistics.median(own) for name, own in times.items()}, answers


def difference(ours: pa.Table, theirs: pa.Table, keys: Sequence[str]) -> float:
    """The largest relative difference in any figure of the peer's; infinite if anything else differs."""
    left, right = (pl.DataFrame(table).sort(keys) if keys else pl.DataFrame(table) for table in (ours, theirs))
    figures = [one.name for one in right if one.dtype.is_float()]
    if left.height != right.height or not all(left[one.name].eq_missing(one).all() for one in right.drop(figures)):
        return float("inf")
    a, b = (frame[figures].to_numpy() for frame in (left, right))
    apart = np.where(np.isnan(a) & np.isnan(b), 0, np.abs(a - b) / np.maximum(np.abs(b), 1e-300))
    return float(np.nan_to_num(apart, nan=np.inf, posinf=np.inf).max())


def against_peers(cases: list[str], rounds: int) -> Iterator[Row]:
    """A row per case, against its fastest peer. Every peer's answer is compared."""
    yield "case", "seconds", "peak MB", "times the read", "fastest peer", "its MB", "times ours", "target", "difference"
    for name in cases:
        case, path = CASES[name], workloads.path(CASES[name].workload)
        times, answers = race(contenders(case), path, rounds)
        ours = name, f"{times[OURS]:.3f}", f"{once(name).megabytes:,.0f}", f"{times[OURS] / times[READ]:.1f}"
        if not case.peers:
            yield *ours, *[""] * 5
            continue
        answer = case.compared(case.ours(path)) if case.compared else answers[OURS]
        apart = agreement(max(difference(answer, answers[one], case.keys) for one in case.peers), case.tolerance)
        peer = min(case.peers, key=times.__getitem__)
        memory = "" if peer == "actuar" else f"{once(name, contender=peer).megabytes:,.0f}"  # R is another process
        ratio = times[peer] / case.peer_share / times[OURS]
        yield (
            *ours,
            peer,
            memory,
            f"{ratio:,.{2 * (ratio < 30)}f}",
            verdict(case.target, ratio >= (case.target or 0)),
            apart,
        )


def against_ours(cases: list[str], rounds: int) -> Iterator[Row]:
    yield "case", "seconds", "peak MB", "times the yardstick", "limit"
    for name in cases:
        case = CASES[name]
        times, _ = race({OURS: case.answer, **case.yardstick}, workloads.path(case.workload), rounds)
        fresh, (ours, yardstick) = once(name), times.values()
        figures = f"{ours:.3f}", f"{fresh.megabytes:,.0f}", f"{ours / yardstick:.2f}"
        yield name, *figures, verdict(case.limit, ours <= (case.limit or 0) * yardstick)
