"""A night's record is true: guards, the owner of a folder, files beside the output, and what `diff` sees."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from fastcred.jobs import inputs, side_files, steps
from fastcred.jobs.audit import Difference
from fastcred.jobs.check import check_job
from fastcred.jobs.rollback import rollback
from nightly import PRICE, RESERVE, Night
from support import random_book

BOOK = random_book(0, 30).with_columns(zone=pl.col("policy") % 3)
TARIFF = {"loss": "loss", "weight": "exposure", "factors": ["zone"], "family": "tweedie"}
GUARDS = {"total_change": 0.1, "rows_fall": 0.3}
KEEP = {"keep": 2}


@pytest.fixture
def night(tmp_path):
    night = Night(tmp_path / "job").add("1.parquet", BOOK)
    samples.triangles(2, 6).write_parquet(night.home / "claims.parquet")
    return night


def reserve(*methods, **keys):
    return RESERVE | {"method": list(methods), **keys}


def tail(factor):
    return {"name": "chain-ladder", "tail": factor}


def test_a_method_with_other_arguments_is_compared_with_itself(night):
    night.plan(None, reserve=reserve(tail(1.05), tail(1.1)), guards=GUARDS).run()
    with pytest.raises(fc.FastcredError, match=r"tail=1.5\), which was the reserve by .*tail=1.05\), went from"):
        night.plan(None, reserve=reserve(tail(1.5), tail(1.1)), guards=GUARDS).run()
    result = night.plan(None, reserve=reserve(tail(1.051), tail(1.1)), guards=GUARDS).run()
    assert result.reserve_changes["status"].to_pylist() == ["kept", "kept"]


@pytest.mark.filterwarnings("ignore:The last run", "ignore:A guard was overruled", "ignore:A change in the")
@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"reserve": reserve("chain-ladder")}, "reserve by mack was .* and is gone"),
        ({"reserve": reserve("chain-ladder", "mack", tail(1.2))}, r"tail=1.2\) of .* was not in the last run"),
        ({"reserve": None}, "reserve by chain-ladder was .* and is gone"),
        ({"reserve": reserve(tail(1.5), "mack", by=["company", "line"])}, "reserve by chain-ladder went from"),
        ({"price": None}, "mean premium was .* and is gone"),
        ({"price": {"prior": "exposure"}}, "mean relativity of .* was not in the last run"),
        ({"price": {"by": "zone", "loss": "exposure"}}, "mean premium went from"),
    ],
)
def test_a_total_that_vanishes_appears_or_has_other_keys_meets_the_guard(night, plan, message):
    usual = {"reserve": reserve("chain-ladder", "mack"), "guards": {"total_change": 0.1}}
    night.plan(**usual).run()
    with pytest.raises(fc.FastcredError, match=message):
        night.plan(**usual | plan).run()
    night.run(force=True)
    night.run()


def test_caps_may_come_and_go_under_a_guard(night):
    for caps in (None, {"up": 0.1}, None):
        night.plan(caps=caps, guards=GUARDS).run()


@pytest.mark.parametrize("data", [["book/1.parquet", "book/2.parquet"], "book"])
def test_rows_fall_judges_each_file(night, data):
    small = BOOK[:10].with_columns(pl.col("policy") + 100)
    night.add("2.parquet", small).plan({"data": data}, guards={"rows_fall": 0.3}).run()
    night.run()
    with pytest.raises(
        fc.FastcredError, match=r"the rows of 'book/2.parquet' went from 10 to 3 \(-70.0%\), and [^;]*$"
    ):
        night.add("2.parquet", small[:3]).run()


@pytest.mark.filterwarnings("ignore:.*a risk that the fit has not seen")
def test_rows_fall_judges_a_source_under_a_new_name_and_the_renewals(night):
    small = BOOK[:10].with_columns(pl.col("policy") + 100)
    sections = {"guards": {"rows_fall": 0.3}, "renewals": {"data": "book/2.csv"}}
    night.add("2.csv", small).plan({"data": ["book/1.parquet", "book/2.csv"]}, **sections).run()
    with pytest.raises(fc.FastcredError, match=r"'book/3\.csv' went from 10 to 3"):
        night.add("3.csv", small[:3]).plan({"data": ["book/1.parquet", "book/3.csv"]}, **sections).run()
    with pytest.raises(fc.FastcredError, match=r"scored in \[renewals\] went from 10 to 3"):
        night.add("2.csv", small[:3]).plan({"data": "book/1.parquet"}, **sections).run()


def test_rows_fall_judges_the_claims_apart_from_the_policies(night):
    terms = pl.DataFrame({"policy": range(50), "start": "2020-01-01", "end": "2021-01-01"})
    claims = pl.DataFrame({"policy": range(10), "date": "2020-06-01", "paid": 5.0})
    columns = {"risk": "policy", "start": "start", "end": "end", "claim_date": "date", "amount": "paid"}
    experience = {"policies": "book/terms.csv", "claims": "book/claims.csv", "end_inclusive": False, **columns}
    night.add("terms.csv", terms).add("claims.csv", claims).plan(None, experience=experience, guards=GUARDS).run()
    with pytest.raises(fc.FastcredError, match=r"claim rows used in \[experience\] went from 10 to 2"):
        night.add("claims.csv", claims[:2]).run()


def test_a_second_job_does_not_take_over_the_folder(night):
    night.plan(output=KEEP).run()
    night.run()
    second = shutil.copy(night.job, night.home / "second.toml")
    before = night.bytes()
    for call in (fc.run, lambda job: rollback(job, None), lambda job: check_job(job, lambda _: None)):
        with pytest.raises(fc.InputError, match=r"holds a run of another job, .*job\.toml"):
            call(second)
    assert night.bytes() == before
    with pytest.warns(fc.FastcredWarning, match="takes the folder over"):
        fc.run(second, force=True)
    with pytest.raises(fc.InputError, match=r"second\.toml"):
        night.run()


def test_a_job_of_the_same_name_in_another_folder_is_another_job(night, tmp_path):
    other = Night(tmp_path / "other").add("1.parquet", BOOK)
    night.plan(output={"folder": "../out"}).run()
    with pytest.raises(fc.InputError, match="another job"):
        other.plan(output={"folder": "../out"}).run()


def test_a_job_that_is_copied_renamed_or_moved_goes_on(night, tmp_path):
    night.plan(output=KEEP).run()
    copy = shutil.copytree(night.home, tmp_path / "copy")
    assert fc.run(copy / "job.toml").settings["job"]["run"] == 2
    night.job = night.job.rename(night.home / "renamed.toml")
    assert night.run().settings["job"]["run"] == 2
    night.job = night.job.rename(night.home / "edited.toml")
    with pytest.raises(fc.InputError, match="run it once with --force"):
        night.plan({"estimator": "iterative"}, KEEP).run()
    with pytest.warns(fc.FastcredWarning, match="takes the folder over"):
        night.run(force=True)
    rollback(night.job, None)
    assert night.run().settings["job"]["previous_run"] == 2


SIDE_FILES = {"pack": "pack.xlsx", "rating_table": "rates.csv", "sql": "rate.sql"}


def with_side_files(night, **files):
    return night.plan(output=KEEP | SIDE_FILES | files, glm={"data": "book", **TARIFF}, reserve=RESERVE)


@pytest.mark.parametrize("key", SIDE_FILES)
def test_a_file_that_cannot_be_written_leaves_all_as_it_was(night, key):
    with_side_files(night).run()
    night.add("1.parquet", BOOK[5:]).run()
    with_side_files(night, **{key: f"claims.parquet/{SIDE_FILES[key]}"})

    def files():
        return {path: path.read_bytes() for path in night.home.rglob("*") if path.is_file()}

    before = files()
    for call in (night.run, lambda: rollback(night.job, None)):
        with pytest.raises(fc.FastcredError, match="Nothing has changed"):
            call()
        assert files() == before


def test_a_file_that_fails_at_the_last_moment_is_told_truly(night, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with_side_files(night, pack="out/pack.xlsx").run()
    with monkeypatch.context() as patch:
        patch.setattr(side_files, "move", refuse)
        with pytest.raises(fc.FastcredError, match=r"Run 2 is now the current one .*rates\.csv.*pack\.xlsx"):
            night.add("1.parquet", BOOK[5:]).run()
    result = night.run()
    assert (night.home / "rate.sql").read_text() == f"{result.glm.to_sql()}\n"
    assert (night.out / "pack.xlsx").exists()
    assert list(night.home.rglob("*draft")) == []


def difference(night):
    night.run()
    return str(Difference(night.job, []))


@pytest.mark.parametrize("format", ["parquet", "xlsx"])
def test_diff_shows_the_tables_of_assumptions_of_a_step(night, monkeypatch, format):
    tables, run_step = {}, steps.JobRun.reserve

    def reserve_with_tables(job_run, step):
        run_step(job_run, step)
        run, stored, listed = job_run.steps["reserve"], {}, {}
        for number, (argument, factors) in enumerate(tables.items(), 1):
            name = f"assumptions_{number}_{argument}"
            stored[name] = pl.DataFrame({"development": [1, 2], "factor": factors}).to_arrow()
            listed[name] = {"argument": argument, "digest": str(factors), "rows": 2}
            listed[name]["method"] = run.totals["method"][0].as_py()
        settings = {**run.settings, "assumptions": listed}
        job_run.steps["reserve"] = replace(run, _tables={**run._tables, **stored}, settings=settings)

    monkeypatch.setattr(steps.JobRun, "reserve", reserve_with_tables)
    tables |= {"pattern": [0.5, 1.0], "factors": [1.5, 1.1]}
    night.plan(None, KEEP | {"format": format}, reserve=reserve(tail(1.05), tail(1.1))).run()
    assert "Assumptions: no change" in difference(night)
    tables.clear()
    tables |= {"factors": [1.5, 1.2], "a_very_long_name_of_a_table": [1.0, 1.0]}
    text = difference(night.plan(None, KEEP | {"format": format}, reserve=reserve(tail(1.06), tail(1.1))))
    assert text.split("\n\n")[3].splitlines() == [
        "Assumptions:",
        "changed: [reserve] factors of chain-ladder(tail=1.06), from 2 rows to 2",
        "  was: development = 2, factor = 1.1",
        "  now: development = 2, factor = 1.2",
        "added: [reserve] a_very_long_name_of_a_table of chain-ladder(tail=1.06), with 2 rows",
        "removed: [reserve] pattern of chain-ladder(tail=1.05), which had 2 rows",
    ]


@pytest.mark.parametrize("plan", [{"price": {"prior": "rates.csv"}}, {"price": None, "glm": {"load": "rates.csv"}}])
@pytest.mark.filterwarnings("ignore:The experience is .* times the rating table")
def test_diff_shows_an_edit_to_a_rating_table(night, plan):
    table = "term,kind,level,relativity\nbase rate,base,,10\nzone,level,0,1\nzone,level,1,1\nzone,level,2,{}\n"
    BOOK.unique("policy").write_csv(night.home / "renewals.csv")
    (night.home / "rates.csv").write_text(table.format(2))
    night.plan(**plan, output=KEEP, renewals={"data": "renewals.csv"}).run()
    (night.home / "rates.csv").write_text(table.format(4))
    text = difference(night)
    wanted = ["now: term = zone, kind = level, level = 2, relativity = 4", "changed: rates.csv", "mean charged premium"]
    assert [line for line in wanted if line not in text] == []


def test_diff_sees_edits_that_keep_a_files_size_and_sections_without_keys(night, monkeypatch):
    renewals = night.home / "renewals.csv"
    renewals.write_text("policy,zone\n1,1\n")
    sections = {"output": KEEP, "glm": {"data": "book", **TARIFF}, "renewals": {"data": "renewals.csv"}}
    night.plan({"prior": "glm"}, **sections).run()
    renewals.write_text("policy,zone\n1,1\n")
    assert "Settings: no change\n\nAssumptions: no change\n\nFiles: no change" in difference(night)
    renewals.write_text("policy,zone\n1,2\n")
    text = difference(night.plan({"prior": "glm"}, **sections, rebalance={}))
    assert ("changed: renewals.csv" in text, "[rebalance] was added" in text) == (True, True)
    monkeypatch.setattr(inputs, "MOST_HASHED", 0)
    renewals.write_text("policy,zone\n1,0\n")
    assert "too large to compare: renewals.csv" in difference(night)


def test_diff_does_not_call_a_query_unchanged(night):
    with closing(sqlite3.connect(night.home / "book.db")) as database, database:
        database.execute("create table book (policy, year, loss, exposure)")
        database.executemany("insert into book values (?, ?, ?, ?)", BOOK["policy", "year", "loss", "exposure"].rows())
    queries = [
        {"query": f"select * from book where policy % 2 = {half}", "uri": "sqlite:///book.db"} for half in (0, 1)
    ]
    night.plan(PRICE | {"data": queries}, KEEP, guards=GUARDS).run()
    assert "not compared: the rows of the query in [price] data" in difference(night)
    counts = json.loads((night.out / "run.json").read_text())["settings"]["job"]["source_rows"]["[price] data"]
    assert sum(counts.values()) == BOOK.height


def test_diff_shows_an_edit_to_a_file_of_factors(night):
    factors = night.home / "factors.csv"
    factors.write_text("development,factor\n12,1.5\n")
    night.plan(None, KEEP, reserve=reserve({"name": "chain-ladder", "factors": "factors.csv"})).run()
    factors.write_text("development,factor\n12,2.5\n")
    text = difference(night)
    wanted = ["changed: [reserve] factors", "now: development = 12, factor = 2.5", "changed: factors.csv"]
    assert [line for line in wanted if line not in text] == []
