"""Starting a job, checking it, and following it from a scheduler."""

import datetime as dt
import json
import shutil
import tomllib

import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.check import check_job
from fastcred.jobs.example import write_example
from fastcred.jobs.run import run_with_log
from fastcred.jobs.starter import write_starter
from nightly import RESERVE, Night
from support import CASES, cli, outside, random_book

BOOK = random_book().with_columns(zone=pl.col("policy") % 3)
TARIFF = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"}


def files(home):
    return {path: path.stat().st_mtime_ns for path in home.rglob("*")}


@pytest.fixture
def night(tmp_path):
    pl.read_csv(CASES / "raa.csv").write_parquet(tmp_path / "claims.parquet")
    BOOK.write_csv(tmp_path / "next.csv")
    sections = {"glm": TARIFF, "reserve": RESERVE, "renewals": {"data": "next.csv"}, "validate": {"data": "next.csv"}}
    return Night(tmp_path).add("1.parquet", BOOK).plan({"prior": "glm"}, {"keep": 3}, **sections)


def test_a_check_writes_nothing(night):
    before = files(night.home)
    assert check_job(night.job, lambda _: None) == ["glm", "validate", "price", "reserve", "renewals"]
    assert files(night.home) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda night: night.add("2.parquet", BOOK.rename({"zone": "zones"})), r"\[glm\].*'zone'.*2.parquet"),
        (lambda night: night.add("2.parquet", BOOK.drop("year")), r"\[price\].*'year'"),
        (lambda night: BOOK.drop("loss").write_csv(night.home / "next.csv"), r"\[validate\].*'loss'"),
        (lambda night: BOOK.drop("policy").write_csv(night.home / "next.csv"), r"\[renewals\].*'policy'"),
        (lambda night: BOOK.write_parquet(night.home / "claims.parquet"), r"\[reserve\].*'paid'"),
        (lambda night: (night.home / "claims.parquet").unlink(), r"\[reserve\].*claims.parquet"),
    ],
)
def test_a_check_finds_the_column_that_a_later_step_lacks(night, change, message):
    change(night)
    with pytest.raises(fc.InputError, match=message):
        check_job(night.job, lambda _: None)


@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_a_check_knows_the_columns_of_the_jobs_own_experience(tmp_path):
    write_example(tmp_path)
    job = tmp_path / "job.toml"
    assert "experience" in check_job(job, lambda _: None)
    job.write_text(job.read_text().replace('loss = "loss"', 'loss = "losses"'))
    with pytest.raises(fc.InputError, match="Did you mean 'loss'"):
        check_job(job, lambda _: None)


def test_the_log_has_a_line_for_each_step_and_for_the_one_that_fails(night):
    lines, flawed = [], pl.concat([BOOK] * 3 + [BOOK[:1].with_columns(loss=None)])
    with pytest.warns(fc.FastcredWarning):
        result = run_with_log(night.add("1.parquet", flawed).job, False, lines.append)
    assert [one["step"] for one in lines] == [
        "job",
        "glm",
        "validate",
        "price",
        "reserve",
        "renewals",
        "guards",
        "output",
    ]
    assert (lines[1]["rows"], "cannot be used" in lines[1]["warnings"][0]) == (result.glm.rows._asdict(), True)
    assert (lines[4]["warnings"], {one["status"] for one in lines}, lines[1]["seconds"] > 0) == ([], {"ok"}, True)
    with pytest.raises(fc.InputError) as error:
        run_with_log(night.add("1.parquet", BOOK.drop("year")).job, False, lines.append)
    assert [lines[-1][name] for name in ("step", "status", "error")] == ["price", "failed", str(error.value)]


def started(file, folder, **source):
    assert write_starter(fc.Source(str(file), **source), folder / "job.toml") == []
    written = tomllib.loads((folder / "job.toml").read_text("utf-8"))
    return fc.run(folder / "job.toml"), written.get("price") or written["reserve"]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("hachemeister.csv", {"risk": "state", "ratio": "ratio", "weight": "weight", "period": "quarter"}),
        ("raa.csv", {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": True}),
        ("workers_comp.csv", {"risk": "CL", "loss": "LOSS", "weight": "PR", "period": "YR"}),
        ("french_motor.parquet", {"risk": "IDpol", "loss": "NbClaim", "weight": "Expo", "period": "Year"}),
        ("schedule_p.parquet", {"origin": "AccidentYear", "value": "CumPaidLoss", "cumulative": True}),
    ],
)
def test_init_writes_a_job_that_runs(name, keys, tmp_path):
    result, written = started(CASES / name if (CASES / name).exists() else outside(name), tmp_path)
    assert (written | keys, result.rows.used > 0) == (written, True)


def test_init_keeps_names_as_text_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = 'policy "no"\\\n[output]'
    BOOK.select(
        pl.col("policy").alias(name), "loss", "exposure", start_date=pl.date("year", 3, 1), note=pl.lit("a\n[x]")
    ).write_parquet("a.parquet")
    result, written = started("a.parquet", tmp_path / "jobs")
    assert (written["data"], written["risk"], written["grain"], result.premiums.num_rows) == (
        "../a.parquet",
        name,
        "year",
        12,
    )
    with pytest.raises(fc.InputError, match="would be overwritten"):
        started("a.parquet", tmp_path / "jobs")
    pl.DataFrame({"a": [1], "b": [dt.date(2020, 1, 1)]}).write_csv("odd.csv")
    assert write_starter(fc.Source("odd.csv"), tmp_path / "odd.toml") == ["loss"]


@pytest.mark.slow
def test_the_commands(tmp_path):
    shutil.copy(CASES / "hachemeister.csv", tmp_path)
    assert cli("init", "hachemeister.csv", cwd=tmp_path).returncode == 0
    assert "in order: price" in cli("run", "job.toml", "--check", cwd=tmp_path).stdout
    lines = cli("run", "job.toml", "--log", "json", cwd=tmp_path).stdout.splitlines()
    assert [json.loads(one)["step"] for one in lines] == ["job", "price", "guards", "output"]


def test_a_setting_for_reading_a_file_is_sent_to_its_place(night):
    with pytest.raises(fc.InputError, match=r"as in data = { path = .*, date_format = "):
        night.plan({"date_format": "day-first"}).run()
    assert night.plan({"data": {"path": "book", "date_format": "day-first"}}).run().rows.used > 0


def test_init_takes_the_date_of_a_payment_for_the_valuation(tmp_path):
    (file := tmp_path / "payments.csv").write_text("accident_date,paid_date,paid\n2020-03-01,2020-12-31,5\n")
    assert write_starter(fc.Source(str(file)), tmp_path / "job.toml") == []
    assert 'valuation = "paid_date"' in (tmp_path / "job.toml").read_text()
