import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from support import CASES, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def found(pattern):
    matches = [(page, match) for page in PAGES for match in re.findall(pattern, page.read_text("utf-8"), re.S | re.M)]
    assert matches
    return [pytest.param(match, id=page.name) for page, match in matches]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(CASES, tmp_path / "tests" / "cases")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", found(r"```python\n(.*?)```"))
def test_python_examples_run(code):
    exec(code, names := {})
    assert names["fc"] is fc


@pytest.mark.parametrize("command", found(r"^\.venv/bin/fastcred (.*?[^\\])$"))
@pytest.mark.slow
def test_commands_run(command):
    done = cli(*shlex.split(command.replace("\\\n", "")))
    assert done.returncode == 0, done.stderr


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [name for name in fc.__all__ if not name.startswith("_") and getattr(fc, name)]
    assert [name for name in names if f"fc.{name}" not in manual] == []


@pytest.mark.parametrize("name", [name for name in fc.__all__ if inspect.isfunction(getattr(fc, name))])
def test_every_public_function_has_an_example_that_runs(name):
    names = {"fc": fc, "pl": pl, "np": np, "Path": Path}
    example = doctest.DocTestParser().get_doctest(getattr(fc, name).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_modules_that_the_architecture_names_exist():
    paths = re.findall(r"`(\w+/[\w/]+\.pyi?)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / "fastcred" / path.removeprefix("fastcred/")).is_file()] == []
