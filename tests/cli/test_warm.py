"""After fastcred warm nothing is compiled, even from a cache that has been moved and is read-only."""

import json
import shutil

import pytest

from fastcred.cli.demo import KERNELS
from fastcred.core import compiling
from fastcred.core.errors import FastcredError
from fastcred.core.options import Options
from fastcred_kernels import jit
from support import ROOT, cli, python

IGNORED = shutil.ignore_patterns("moments.screen*", "*.tmp*")

# Permissions do not bind the superuser, so an audit hook refuses every write to the cache.
EVERY_MODEL = """
import os, sys, warnings

def read_only(event, arguments):
    writes = event in ("os.mkdir", "os.rename", "os.remove") or (event == "open" and arguments[2] & os.O_ACCMODE)
    if writes and str(arguments[0]).startswith(os.environ["FASTCRED_CACHE_DIR"]):
        raise PermissionError(13, "Read-only file system")

sys.addaudithook(read_only)
warnings.simplefilter("ignore")
import numpy as np, fastcred as fc, books, runoff
from fastcred import samples
from fastcred_kernels import jit, signatures

compiled = []
jit.on_compile(lambda: compiled.append(1))
assert not jit.cache_is_writable()
book = books.book()
book.write_csv("book.csv")
for name in books.MODELS:
    books.fit(name, "book.csv").write("out")
history = {**books.HISTORY, **books.AMOUNTS}
for loading in (fc.VarianceLoading(0.1), fc.EsscherLoading(0.01)):
    fc.buhlmann_straub(book, **history, loading=loading)
fc.linear_credibility(book, **history, means=30, covariance=np.eye(9) + 1)
fc.glm(book, **books.AMOUNTS, factors="zone", numeric="x", family="tweedie").check(book).residuals
claims = {"origin": "origin", "valuation": "year", "value": "paid", "by": "line", "volume": "premium"}
fc.reserve(samples.triangles(5, 6), **claims, cumulative=True, method=[*runoff.ALL, "auto"]).write("out")
fc.backtest_reserves(samples.triangles(5, 6), **claims, cumulative=True).write("out")
kernels = [signatures.kernel_named(name) for name in signatures.kernel_names()]
used = sum(bool(one.signatures) for one in kernels)
for one in kernels:  # the rest serve rarer data, and are loaded here as a run would load them
    one.compile(signatures.signature_of(one))
print(len(compiled), used)
"""


def environment(cache):
    return {"FASTCRED_CACHE_DIR": str(cache), "FASTCRED_NO_CACHE": "0", "NUMBA_DISABLE_JIT": "0"}


def numbers_from(script, cache, folder):
    done = python("-c", script, env=environment(cache) | {"PYTHONPATH": str(ROOT / "tests")}, cwd=folder)
    assert done.returncode == 0, done.stderr
    return list(map(int, done.stdout.split()))


@pytest.mark.slow
def test_no_model_compiles_after_warming(tmp_path):
    if jit.cache_folder():  # what other tests have compiled saves a minute. One kernel is always left to do
        shutil.copytree(jit.cache_folder(), tmp_path / "made" / jit.cache_folder().name, ignore=IGNORED)
    done = cli("warm", env=environment(tmp_path / "made"))
    assert "kernels are ready" in done.stdout, done.stderr
    count, used = numbers_from(EVERY_MODEL, (tmp_path / "made").rename(tmp_path / "moved"), tmp_path)
    assert (count, used > 40) == (0, True)


PORTABLE = """
from typer.testing import CliRunner
from fastcred.cli import app
from fastcred_kernels import signatures
signatures.kernel_names = lambda: ["moments:screen"]
print(CliRunner().invoke(app, ["warm", "--portable"]).exit_code)
"""
COUNTED = """
from fastcred_kernels import jit, signatures
for name in ("moments:screen", "keys:rehash"):
    compiled = []
    jit.on_compile(lambda own=compiled: own.append(1))
    (kernel := signatures.kernel_named(name)).compile(signatures.signature_of(kernel))
    print(len(compiled))
"""


@pytest.mark.parametrize("processor", [None, "generic"])
@pytest.mark.slow
def test_a_portable_cache_serves_other_processors(tmp_path, monkeypatch, processor):
    """The kernel that was left out shows that compilations are counted."""
    assert numbers_from(PORTABLE, tmp_path, tmp_path) == [0]
    if processor:
        monkeypatch.setenv("NUMBA_CPU_NAME", processor)
    warmed, left_out = numbers_from(COUNTED, tmp_path, tmp_path)
    assert (warmed, left_out > 0) == (0, True)


def test_warming_needs_a_cache():
    done = cli("warm", env={"FASTCRED_NO_CACHE": "1"})
    assert (done.returncode, "Set FASTCRED_CACHE_DIR" in done.stderr) == (1, True)


def test_a_process_that_fails_is_reported(monkeypatch):
    monkeypatch.setattr(compiling.jit, "cache_is_writable", lambda: True)
    with pytest.raises(FastcredError, match=r"Cannot compile keys:absent: AttributeError"):
        compiling.compile_kernels(["keys:absent"], Options())


DEMO = """
import contextlib, io, json
from fastcred.cli.demo import demo
from fastcred.core import compiling
from fastcred_kernels import signatures
compiling.compile_if_cold = lambda *_: None
with contextlib.redirect_stdout(io.StringIO()):
    demo()
print(json.dumps([name for name in signatures.kernel_names() if signatures.kernel_named(name).signatures]))
"""


def test_the_demo_lists_the_kernels_that_it_runs():
    """One that was left out would start the compiler again, after the others were done."""
    used = json.loads(python("-c", DEMO, env={"NUMBA_DISABLE_JIT": "0"}).stdout)
    assert set(used) == {f"{module}:{name}" for module, names in KERNELS.items() for name in names}


def test_warming_needs_the_compiler():
    done = cli("warm", env={"NUMBA_DISABLE_JIT": "1", "FASTCRED_NO_CACHE": "0"})
    assert (done.returncode, "NUMBA_DISABLE_JIT is set" in done.stderr) == (1, True)
