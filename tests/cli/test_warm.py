"""After fastcred warm nothing is compiled, even from a portable cache that has been moved and is read-only."""

import pytest

from fastcred.core import compiling
from fastcred.core.errors import FastcredError
from fastcred.core.options import Options
from support import ROOT, cli, python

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
fc.reserve(samples.triangles(5, 6), **claims, cumulative=True, method=runoff.ALL).write("out")
fc.backtest_reserves(samples.triangles(5, 6), **claims, cumulative=True).write("out")
kernels = [signatures.kernel_named(name) for name in signatures.kernel_names()]
used = sum(bool(one.signatures) for one in kernels)
for one in kernels:  # the rest serve rarer data, and are loaded here as a run would load them
    one.compile(signatures.signature_of(one))
print(len(compiled), used)
"""


def environment(cache):
    return {"FASTCRED_CACHE_DIR": str(cache), "FASTCRED_NO_CACHE": "0", "NUMBA_DISABLE_JIT": "0"}


def test_no_model_compiles_after_warming(tmp_path):
    def compilations(cache, script):
        done = python("-c", script, env=environment(cache) | {"PYTHONPATH": str(ROOT / "tests")}, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return list(map(int, done.stdout.split()))

    done = cli("warm", "--portable", env=environment(tmp_path / "made"))
    assert "kernels are ready for any processor" in done.stdout, done.stderr
    cache = (tmp_path / "made").rename(tmp_path / "moved")
    count, used = compilations(cache, EVERY_MODEL)
    assert (count, used > 40) == (0, True)

    for file in cache.rglob("moments.screen*"):  # which shows that the count is no formality
        file.unlink()
    assert compilations(cache, EVERY_MODEL)[0] > 0


def test_warming_needs_a_cache():
    done = cli("warm", env={"FASTCRED_NO_CACHE": "1"})
    assert (done.returncode, "Set FASTCRED_CACHE_DIR" in done.stderr) == (1, True)


def test_a_process_that_fails_is_reported(monkeypatch):
    monkeypatch.setattr(compiling.jit, "cache_is_writable", lambda: True)
    with pytest.raises(FastcredError, match=r"Cannot compile keys:absent: AttributeError"):
        compiling.compile_kernels(["keys:absent"], Options())
