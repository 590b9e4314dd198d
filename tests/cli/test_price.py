import io
import json

import polars as pl
import pytest

import fastcred as fc
from fastcred.core import progress
from support import CASES, case, cli, close, price, python, random_book

HACHEMEISTER = ["price", CASES / "hachemeister.csv", "--risk", "state", "--ratio", "ratio", "--weight", "weight"]


def test_prints_a_short_table_and_writes_the_folder(tmp_path):
    done = cli(*HACHEMEISTER, "--estimator", "iterative", "--out", tmp_path / "out")
    assert done.returncode == 0
    assert "2,053.06" in done.stdout
    close(fc.load(tmp_path / "out").premiums["premium"], case("hachemeister")["buhlmann_straub_iterative"]["premium"])


@pytest.mark.parametrize("format", ["csv", "json"])
def test_prints_the_whole_table_and_nothing_else(tmp_path, format):
    book = random_book(risks=100_001, periods=2).with_columns(line=pl.col("policy") % 2, zone=1)
    pl.concat([book, book.head(1).with_columns(exposure=-1.0)]).write_parquet(tmp_path / "book.parquet")
    flags = "--risk policy --loss loss --weight exposure --by line --by zone --structure within=2,between=0.5"
    done = cli("price", tmp_path / "book.parquet", *flags.split(), "--format", format, "--threads", 1)
    shown = pl.read_csv(io.StringIO(done.stdout)) if format == "csv" else pl.DataFrame(json.loads(done.stdout))
    expected = price(book, by=["line", "zone"], structure={"within": 2, "between": 0.5})
    assert shown.rows() == pl.DataFrame(expected.premiums).rows()
    assert "warning: 1 of" in done.stderr


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--period", "quater"], 2, "Did you mean 'quarter'?"),
        (["--estimator", "best"], 2, "iterative"),
        (["--structure", "within=a"], 2, "within=2"),
        (["--out", CASES], 2, "overlaps the input"),
        (["--out", CASES / "README.md" / "out"], 1, "Cannot write"),
    ],
)
def test_mistakes_get_a_message_and_an_exit_code(flags, code, message):
    done = cli(*HACHEMEISTER, *flags)
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_demo(tmp_path):
    done = cli("demo", cwd=tmp_path)
    assert "1,000,000 used" in done.stdout
    assert "million rows a second" in done.stdout
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    done = python("-X", "importtime", "-m", "fastcred", "price", "--help")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--risk" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "polars", "pyarrow", "rich"}


@pytest.mark.parametrize(
    ("terminal", "wanted", "quiet", "shown"),
    [(True, True, 0, True), (False, True, 0, False), (True, False, 0, False), (True, True, 600, False)],
)
def test_a_bar_shows_on_long_runs_on_a_terminal(monkeypatch, terminal, wanted, quiet, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    monkeypatch.setenv("TERM", "xterm")
    fc.buhlmann_straub(CASES / "hachemeister.csv", risk="state", ratio="ratio", options=fc.Options(progress=wanted))
    assert ("Reading" in stream.getvalue()) == shown


def test_flags_that_would_not_give_the_file_that_is_meant(tmp_path):
    for flags, remedy in ((["--out", tmp_path / "a.xlsx"], "--out-format xlsx"), (["--out-format", "csv"], "--format")):
        done = cli(*HACHEMEISTER, *flags)
        assert (done.returncode, remedy in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
