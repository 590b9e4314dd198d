"""The model of the contributor's guide, added to a copy of the package just as the guide says."""

import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest

import fastcred as fc
from fastcred.pricing.models.registry import MODELS
from fastcred.reserving.methods.registry import METHODS
from support import ROOT, cli, close, python, random_book, values

MODEL, LINE, CALLS, JOB = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "contributing.md").read_text("utf-8"), re.S)
CALL, COMMAND = CALLS.splitlines()
BOOK = random_book()
TOTALS = BOOK.group_by("policy").agg(pl.sum("loss", "exposure")).sort("policy")
EXPECTED = (TOTALS["loss"] + 4 * BOOK["loss"].sum() / BOOK["exposure"].sum()) / (TOTALS["exposure"] + 4)


@pytest.fixture
def env(tmp_path, monkeypatch):
    models = shutil.copytree(Path(fc.__file__).parent, tmp_path / "copy" / "fastcred") / "pricing" / "models"
    (models / "fixed_k.py").write_text(MODEL, "utf-8")
    registry = (models / "registry.py").read_text("utf-8")
    (models / "registry.py").write_text(registry.replace("    },", f"{LINE}    }},"), "utf-8")
    monkeypatch.chdir(tmp_path)
    BOOK.write_csv("book.csv")
    return {"PYTHONPATH": str(tmp_path / "copy")}


def check(done, folder="out"):
    assert done.returncode == 0, done.stderr
    close(values(fc.load(folder).premiums, "premium"), EXPECTED)


def test_it_is_short():
    assert (len(MODEL.splitlines()) < 80, len(LINE.splitlines())) == (True, 1)


@pytest.mark.slow
def test_from_python_on_one_machine_and_on_a_cluster(env):
    spread = CALL.replace(")", ", options=fc.Options(scheduler='local', threads=2))")
    done = python("-c", f"import fastcred as fc\n{CALL}.write('out')\n{spread}.write('cluster')", env=env)
    check(done)
    check(done, "cluster")


def test_from_the_command_line(env):
    check(cli(*shlex.split(COMMAND)[1:], "--out", "out", env=env))
    assert "fixed-k" in re.sub(r"\s", "", cli("price", "--help", env=env).stdout)


@pytest.mark.slow
def test_from_a_job_with_a_state_and_a_back_test(env):
    Path("job.toml").write_text(JOB.replace("k = 4", 'k = 4\nperiod = "year"\nbacktest = 1'))
    for _ in range(2):
        check(cli("run", "job.toml", env=env))
    result = fc.load("out")
    assert "Read 0 new files" in result.notes[0]
    assert "fixed-k" in result.price_backtest.ranking["model"].to_pylist()
    assert "fixed-k" in Path("out/report.html").read_text("utf-8")


def test_the_registries_agree_with_the_classes_and_the_public_names():
    assert [kind.name for kind in MODELS.values()] == list(MODELS)
    assert [kind._name for kind in METHODS.values()] == list(METHODS)
    assert {name.replace("-", "_") for name in MODELS} | {kind.__name__ for kind in METHODS.values()} < set(fc.__all__)


def test_a_method_in_the_registry_alone_is_found(monkeypatch):
    monkeypatch.setitem(METHODS.paths, "factors", "factors:FactorMethod")
    assert fc.FactorMethod is METHODS["factors"]
    assert not hasattr(fc, "NoSuchMethod")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fastcred.cli; print({'numba', 'numpy', 'polars', 'pyarrow'} & set(sys.modules))"
    assert python("-c", code).stdout == "set()\n"
