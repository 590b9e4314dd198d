"""Interruptions, cramped machines, concurrent callers, and requests past the limits."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import fastcred as fc
import fastcred_kernels
from runoff import frame, random_increments, reserve
from saving import saved, text
from support import CASES, cli, price, python, random_book

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals, fork and resource limits")
PRICE = ["price", CASES / "hachemeister.csv", "--risk", "state", "--ratio", "ratio", "--weight", "weight"]
STUCK = """
import ctypes, sys, fastcred.cli, fastcred.results.store as store
def stuck(*_):
    print("stuck", flush=True)
    spin, lock = ctypes.CDLL(None).pthread_mutex_lock, ctypes.create_string_buffer(64)
    spin(lock), spin(lock)
store._write_table = stuck
fastcred.cli.main()
"""


def test_ctrl_c_ends_native_code_and_keeps_the_last_output(tmp_path):
    old = price(random_book())
    old.write(tmp_path / "out")
    command = [sys.executable, "-P", "-c", STUCK, *PRICE, "--out", tmp_path / "out"]

    def as_on_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=as_on_a_terminal) as run:
        try:
            assert run.stdout.readline() == b"stuck\n"
            time.sleep(0.3)
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130
        finally:
            run.kill()
    assert fc.load(tmp_path / "out").premiums.equals(old.premiums)


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow", "xlsx"])
def test_a_full_disk_keeps_the_last_output(tmp_path, format):
    import resource

    old, new = price(random_book()), price(random_book(risks=3000))
    old.write(tmp_path / "out", format)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    new.write(source := tmp_path / "new")
    code = f"import fastcred as fc; fc.load({str(source)!r}).write({str(tmp_path / 'out')!r}, {format!r})"
    done = python("-c", code, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1])))
    assert "FastcredError: Cannot write" in done.stderr
    assert fc.load(tmp_path / "out").premiums.equals(old.premiums)
    assert sorted(os.listdir(tmp_path)) == ["new", "out"]


@pytest.mark.slow
def test_an_install_with_nowhere_to_write(tmp_path):
    """The superuser may write anywhere, so the test also shows that nothing was."""
    for package in (fc, fastcred_kernels):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    before = sorted(tmp_path.rglob("*"))
    env = {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1", "HOME": "/dev/null/home"}
    try:
        for path in (*before, tmp_path):
            path.chmod(0o555)
        done = cli(*PRICE, env=env | {"FASTCRED_CACHE_DIR": "", "XDG_CACHE_HOME": ""})
    finally:
        for path in (tmp_path, *before):
            path.chmod(0o755)
    assert (done.returncode, "cannot be kept" in done.stderr, "2,055.17" in done.stdout) == (0, True, True)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.slow
def test_processes_that_start_at_once_on_an_empty_cache(tmp_path):
    def run(_):
        return cli(*PRICE, env={"FASTCRED_CACHE_DIR": str(tmp_path), "FASTCRED_NO_CACHE": "0"})

    with ThreadPoolExecutor(3) as pool:
        runs = [*pool.map(run, range(3)), run(3)]
    assert {(one.returncode, "2,055.17" in one.stdout) for one in runs} == {(0, True)}
    assert "compiling" not in runs[-1].stderr


def test_calls_from_several_threads(tmp_path):
    path, triangle = saved(tmp_path, text(separator=";")), frame(random_increments(0)[0])
    calls = [
        lambda: price(path, period="year").premiums,
        lambda: price(random_book(1, 5000)).premiums,
        lambda: reserve(triangle, "mack", False).reserves,
        lambda: fc.glm(path, loss="loss", weight="exposure", factors="year", family="gamma").coefficients,
    ]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda call: call(), calls * 4))
    assert together == [call() for call in calls] * 4


FORKED = """
import multiprocessing, sys, fastcred as fc
from fastcred.core.threads import run_in_blocks
from fastcred import buhlmann_straub
def premium(_):
    return buhlmann_straub(sys.argv[1], risk="state", ratio="ratio", weight="weight").premiums["premium"][0].as_py()
run_in_blocks(lambda *_: None, 8, 1, fc.Options(threads=4))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print({round(one, 2) for one in [*pool.map(premium, range(4)), premium(0)]})
"""


def test_calls_after_a_fork():
    assert python("-c", FORKED, CASES / "hachemeister.csv").stdout == "{2055.17}\n"


def test_limits_refuse_before_anything_is_allocated():
    rows = frame(random_increments(0)[0])
    for name in ("origin", "year"):
        mistyped = rows.with_columns(pl.when(pl.int_range(pl.len()) == 3).then(20224).otherwise(name).alias(name))
        with pytest.raises(fc.InputError, match="20224 in row 4"):
            reserve(mistyped)
    with pytest.raises(fc.InputError, match="1,500"):
        reserve(pl.concat([rows, rows[:1].with_columns(year=pl.lit(4024, pl.Int64))]), cumulative=False, as_of=4024)
    with pytest.raises(fc.InputError, match="degree must be"):
        fc.hachemeister("never read.csv", risk="policy", period="year", loss="loss", degree=500)
    with pytest.raises(fc.InputError, match="10,000,000"):
        fc.Bootstrap(draws=10**9)
