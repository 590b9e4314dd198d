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


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The folder that the first walk-through has its reader make."""
    assert "\nfastcred demo --out example\n" in (ROOT / "docs" / "repricing.md").read_text("utf-8")
    folder = tmp_path_factory.mktemp("demo") / "example"
    assert cli("demo", "--out", folder).returncode == 0
    return folder


@pytest.mark.parametrize(
    "page", [one for one in PAGES if "```python" in one.read_text("utf-8")], ids=lambda one: one.name
)
def test_a_pages_examples_run_and_print_what_it_shows(page, request, capsys):
    text, names = page.read_text("utf-8"), {}
    if "example/" in text:
        shutil.copytree(request.getfixturevalue("example"), "example")
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S):
        exec(code, names)
        assert shown in capsys.readouterr().out
    assert names["fc"] is fc


@pytest.mark.parametrize("command", found(r"^fastcred (\w+ example/.*?)$"))
@pytest.mark.slow
def test_commands_on_the_example_run(command, example):
    shutil.copytree(example, "example")
    done = cli(*shlex.split(command))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", found(r"^fastcred (\w+ tests/.*?[^\\])$"))
@pytest.mark.slow
def test_commands_run(command):
    done = cli(*shlex.split(command.replace("\\\n", "")))
    assert done.returncode == 0, done.stderr


def test_every_command_that_a_page_shows_is_run():
    commands = [one.values[0] for one in found(r"```sh\n(.*?)```")]
    commands = [one for block in commands for one in re.findall(r"^fastcred (.*)", block, re.M)]
    assert [one for one in commands if not re.match(r"\w+ (tests/|example/|--out example$)", one)] == []


def test_every_public_name_exists_and_is_in_the_reference():
    reference = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    names = [name for name in fc.__all__ if not name.startswith("_") and getattr(fc, name)]
    assert sorted(re.findall(r"^::: fastcred\.(\w+)$", reference, re.M)) == sorted(names)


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
