"""Without the private or unstable parts of Numba and Polars, and inside a container's limits."""

import sys

import polars as pl
import pytest

import fastcred as fc
from fastcred.core import machine
from fastcred.core.threads import thread_count
from runoff import frame, random_increments, reserve
from support import price, python, random_book

BOOK = random_book().with_columns(policy=pl.format("a policy with a long name, {}", "policy"))


@pytest.mark.parametrize("gone", ["missing", "changed"])
@pytest.mark.parametrize("form", ["file", "frame"])
def test_without_streaming(tmp_path, monkeypatch, gone, form):
    BOOK.write_parquet(tmp_path / "book.parquet")
    expected = price(BOOK)
    monkeypatch.setattr("fastcred.ingest.parts.SLICE_ROWS", 11)
    if gone == "missing":
        monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    else:
        monkeypatch.setattr(pl.LazyFrame, "collect_batches", lambda rows, size: None)
    fit = price(tmp_path / "book.parquet" if form == "file" else BOOK.lazy())
    assert (fit.rows, fit.premiums) == (expected.rows, expected.premiums)


@pytest.mark.parametrize("gone", ["missing", "changed"])
def test_without_string_views(monkeypatch, gone):
    expected = price(BOOK).premiums
    if gone == "missing":
        monkeypatch.delattr(pl.CompatLevel, "newest")
    else:
        monkeypatch.setattr(pl.CompatLevel, "newest", pl.CompatLevel.oldest)
    assert price(BOOK).premiums == expected


def test_without_sources_in_python(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.reserving.projection.PIECE_CELLS", 50)
    monkeypatch.delattr("polars.io.plugins.register_io_source")
    rows = pl.concat(frame(random_increments(seed)[0]).with_columns(line=seed) for seed in range(5))
    (run := reserve(rows, cumulative=False, by="line")).write(tmp_path)
    assert fc.load(tmp_path).cells.equals(run.cells)


# Numba needs these itself, so they are hidden only while the kernels' policy is settled.
HIDDEN = """
import numba, numpy as np
from numba.core import base, caching, cpu, event, runtime
parts = [(caching, "FunctionCache"), (runtime, "rtsys"), (event, "register"), (base.BaseContext, "populate_array")]
parts += [(cpu, "CPUTargetOptions")]
kept = [(owner, name, getattr(owner, name)) for owner, name in parts]
for owner, name in parts:
    delattr(owner, name)
import fastcred.core.progress
from fastcred_kernels import jit, memory, moments, numba_private
for part in kept:
    setattr(*part)
assert not (numba_private.OPTIONS or numba_private.QUICK_CACHE or numba_private.STACK_ARRAYS)
import fastcred as fc, polars as pl
from fastcred_kernels.memory import vector

@jit.subroutine
def on_the_stack():
    own = vector()
    own[:] = 2
    return own.sum()

fit = fc.buhlmann_straub(pl.DataFrame({"r": [1, 1, 2, 2], "x": [1.0, 3, 5, 9]}), risk="r", loss="x")
print(on_the_stack(), *fit.premiums["premium"].to_pylist(), sum(moments.accumulate.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_without_numbas_private_parts(tmp_path):
    runs = [python("-c", HIDDEN, env={"FASTCRED_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}) for _ in range(2)]
    assert [list(map(float, one.stdout.split())) for one in runs] == [
        pytest.approx([26, 2.5, 6.5, hits]) for hits in (0, 1)
    ], runs[0].stderr


@pytest.mark.parametrize(
    ("groups", "files", "threads", "memory"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": "4096"}, 3, 4096),
        (
            "0::/pod/job",
            {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000", "pod/memory.max": "99"},
            1,
            99,
        ),
        (
            "4:cpu,cpuacct:/docker/a\n3:memory:/docker/a",
            {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "7"},
            4,
            7,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, None),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
def test_a_containers_limits(tmp_path, monkeypatch, groups, files, threads, memory):
    for name, text in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert (thread_count(fc.Options()), thread_count(fc.Options(threads=9))) == (threads, 9)
    assert machine.memory.__wrapped__() == memory if memory else machine.memory.__wrapped__() > 1 << 28
