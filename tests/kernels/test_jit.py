import shutil
from pathlib import Path

import pytest

import fastcred_kernels
from support import python

NOTE = "compiling kernels"
ANSWER = """
import fastcred.core.progress, fastcred as fc
from fastcred_kernels.probe import answer
fastcred.core.progress.announce_compiling(fc.Options(progress={progress}))
print(answer())
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that calls into another file, in a private copy of the package."""
    copy = tmp_path / "fastcred_kernels"
    shutil.copytree(Path(fastcred_kernels.__file__).parent, copy)
    (copy / "probe.py").write_text(
        "from .jit import kernel\nfrom .callee import value\n@kernel\ndef answer(): return value()"
    )

    def run(value=1, progress=True, **env):
        (copy / "callee.py").write_text(f"from .jit import inline\n@inline\ndef value(): return {value}")
        base = {"PYTHONPATH": str(tmp_path), "FASTCRED_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}
        base |= {"PYTHONDONTWRITEBYTECODE": "1", "FASTCRED_NO_CACHE": "0"}
        done = python("-c", ANSWER.format(progress=progress), env=base | env)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr.count(NOTE)

    return run


@pytest.mark.slow
def test_compiles_once_says_so_and_never_runs_stale_code(run):
    assert [run(1), run(1), run(2)] == [(1, 1), (1, 0), (2, 1)]


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert [run(), run()] == [(1, 1), (1, 0)]


def test_runs_without_a_cache(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(FASTCRED_CACHE_DIR=str(tmp_path / "file" / "cache")) == (1, 1)
    assert run(FASTCRED_NO_CACHE="1", progress=False) == (1, 0)
    assert not list(tmp_path.rglob("*.nbi"))
