"""Past runs: keeping, listing, comparing and restoring them, whatever stops a run."""

import errno
import json
import os
import shutil
import sys
import threading
from contextlib import contextmanager, suppress

import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.audit import Difference, list_runs
from fastcred.jobs.rollback import rollback
from nightly import RESERVE, Night, same
from support import CASES, cli, close, price, random_book, values

pytestmark = pytest.mark.filterwarnings("ignore:.*more than the caps allow")
BOOK, PLAN = random_book(3, 12, 9), {"output": {"keep": 2}, "caps": {"up": 0.02, "down": 0.02}}
_watchers = []


def _audit(event, arguments):
    writes = event == "open" and isinstance(arguments[2], int) and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    ours = _watchers and threading.current_thread() is threading.main_thread()
    if ours and (writes or event in ("os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "os.chmod")):
        watcher = _watchers.pop()
        try:
            watcher(event)
        finally:
            _watchers.append(watcher)


sys.addaudithook(_audit)


@contextmanager
def before_each_change_on_disk(watcher):
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.clear()


def nights(home, count, **plan):
    night = Night(home).plan(**PLAN | plan).add("0.parquet", BOOK.filter(pl.col("year") < 2013))
    return night, [night.add(f"{at}.parquet", BOOK.filter(year=2012 + at)).run() for at in range(1, count + 1)]


def test_the_newest_runs_are_kept_with_their_states_and_no_more(tmp_path):
    night, results = nights(tmp_path, 5)
    listed = list_runs(night.job)
    assert (listed["run"].to_pylist(), listed["current"].to_pylist()) == ([3, 4, 5], [False, False, True])
    assert listed["rows used in [price]"].to_pylist() == [one.rows.used for one in results[2:]]
    assert sorted(os.listdir(tmp_path / "out.history")) == ["3", "4"]
    assert fc.load(tmp_path / "out.history" / "3").premiums == results[2].premiums
    assert len(list(night.state.glob("risks-*"))) == 3


def test_a_rollback_restores_the_output_the_state_and_the_base_for_caps(tmp_path):
    night, results = nights(tmp_path / "job", 2)
    clean = shutil.copytree(night.home, tmp_path / "clean")
    night.add("3.parquet", BOOK.filter(year=2015).with_columns(pl.col("loss") * 9)).run()
    night.run()
    (night.out / "notes.txt").write_text("mine")
    assert [rollback(night.job, None).number for _ in range(2)] == [3, 2]
    assert (fc.load(night.out).premiums, (night.out / "notes.txt").read_text()) == (results[1].premiums, "mine")
    for home in (night.home, clean):
        BOOK.filter(year=2015).write_parquet(home / "book" / "3.parquet")
    result, known = night.run(), fc.run(clean / "job.toml")
    assert (result.premiums, result.notes) == (known.premiums, ["[price] Read 1 new file; the state had 3."])
    assert list_runs(night.job).select(["run", "previous_run"]).to_pylist()[-1] == {"run": 5, "previous_run": 2}


def test_a_rollback_needs_no_data_and_restores_the_files_of_the_tariff(tmp_path):
    tariff = {"data": "book", "loss": "loss", "weight": "exposure", "family": "gamma"}
    night, results = nights(tmp_path, 2, output={"keep": 1, "rating_table": "rates.xlsx"}, glm=tariff)
    shutil.move(tmp_path / "book", tmp_path / "away")
    rollback(night.job, 1)
    close(
        values(fc.Tariff.from_table(tmp_path / "rates.xlsx").rating_table, "relativity"),
        values(results[0].rating_table, "relativity"),
    )
    for number, message in ((None, "No run before"), (1, "current one already"), (7, "no run 7. Its runs are 1, 2")):
        with pytest.raises(fc.InputError, match=message):
            rollback(night.job, number)
    (tmp_path / "out.history" / "2" / "premiums.parquet").write_text("damaged")
    with pytest.raises(fc.InputError, match="Cannot read"):
        rollback(night.job, 2)
    assert fc.load(night.out).premiums == results[0].premiums


def check_whole(home, runs):
    """One of the runs is current, every kept run opens, and the next run goes on from the current one's state."""
    current = fc.load(home / "out")
    assert current.premiums == runs[current.settings["job"]["run"]].premiums
    for folder in (home / "out.history").glob("[0-9]*"):
        assert fc.load(folder).premiums == runs[int(folder.name)].premiums
    result = fc.run(home / "job.toml")
    assert result.notes[0].endswith(f"the state had {len(current.inputs)}.")
    close(values(result.premiums, "premium"), values(price(home / "book", period="year").premiums, "premium"))
    assert [one.name for one in (*home.iterdir(), *(home / "out.history").iterdir()) if one.name[0] == "."] == []
    return current.settings["job"]["run"]


def prepared(home, action):
    night, results = nights(home, 2, output={"keep": 1})
    night.add("3.parquet", BOOK.filter(year=2015))
    ahead = shutil.copytree(home, home.with_name("ahead"))
    runs = dict(enumerate([*results, fc.run(ahead / "job.toml")], 1))
    return runs, fc.run if action == "run" else lambda job: rollback(job, None), {2, 3 if action == "run" else 1}


@pytest.mark.parametrize("action", ["run", "rollback"])
@pytest.mark.parametrize("swap", ["in one step", "by two renames"])
@pytest.mark.slow
def test_a_kill_at_every_step_leaves_one_whole_run_current(tmp_path, action, swap, monkeypatch):
    """A copy of the folders from just before a change is what a kill at that moment would leave."""
    if swap == "by two renames":
        monkeypatch.setattr("fastcred.results.folder.exchange", lambda *_: False)
    (runs, act, outcomes), copies = prepared(home := tmp_path / "job", action), []
    with before_each_change_on_disk(lambda _: copies.append(shutil.copytree(home, tmp_path / str(len(copies))))):
        act(home / "job.toml")
    assert len(copies) > 25
    assert {check_whole(one, runs) for one in copies} == outcomes


@pytest.mark.parametrize("state", ["state", None])
def test_a_run_after_a_kill_between_two_renames_goes_on_from_the_last(tmp_path, state):
    night, results = nights(tmp_path, 1, output={"state": state})
    night.out.rename(tmp_path / ".out.fastcred-0123456789ab.old")
    result = night.add("2.parquet", BOOK.filter(year=2014)).run()
    assert result.premium_changes["previous"] == results[0].premiums["capped_premium"]
    assert result.settings["job"]["previous_run"] == 1


@pytest.mark.parametrize("action", ["run", "rollback"])
@pytest.mark.slow
def test_a_disk_that_fills_at_any_step_leaves_one_whole_run_current(tmp_path, action):
    (runs, act, outcomes), found, room = prepared(tmp_path / "job", action), set(), 0
    while True:
        home, left = shutil.copytree(tmp_path / "job", tmp_path / str(room)), [room]

        def fill(event, left=left):
            left[0] -= event in ("open", "os.mkdir", "os.link")
            if left[0] < 0 and event in ("open", "os.mkdir", "os.link"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with before_each_change_on_disk(fill), suppress(fc.FastcredError):
            act(home / "job.toml")
        found.add(check_whole(home, runs))
        if left[0] >= 0:
            break
        room += 1
    assert (room > 15, found) == (True, outcomes)


def test_the_difference_between_any_two_runs(tmp_path):
    pl.read_csv(CASES / "raa.csv").write_parquet(tmp_path / "claims.parquet")
    night, results = nights(tmp_path, 2, reserve=RESERVE)
    same(Difference(night.job, []).changes, results[1].premium_changes)
    third = night.plan(**PLAN, price={"estimator": "iterative"}, reserve=RESERVE).run()
    across = Difference(night.job, [1, 3])
    close(
        values(across.changes, "change"),
        values(third.premiums, "capped_premium") - values(results[0].premiums, "capped_premium"),
    )
    wanted = [
        "From run 1",
        "[price] estimator: None became 'iterative'",
        "added: ",
        "2.parquet",
        "reserve by chain-ladder: 52,135",
    ]
    assert [one for one in wanted if one not in str(across)] == []


@pytest.mark.parametrize("stored", ["format-1", "format-2"])
@pytest.mark.filterwarnings("ignore:1 of .* rows cannot be used")
def test_a_run_of_an_older_format_is_kept_and_restored(tmp_path, stored):
    home = shutil.copytree(CASES.parent / "stored" / stored, tmp_path / "job")
    job, before = home / "job.toml", fc.load(home / "out")
    job.write_text(job.read_text().replace("[output]", "[output]\nkeep = 3"))
    pl.read_csv(home / "book" / "first.csv")[::7].with_columns(pl.col("quarter") + 1).write_csv(
        home / "book" / "second.csv"
    )
    after = fc.run(job)
    assert "added" in str(Difference(job, []))
    assert (rollback(job, None).number, fc.load(home / "out").premiums) == (1, before.premiums)
    again = fc.run(job)
    assert (again.premiums, any("[price] Read 1 new file" in note for note in again.notes)) == (after.premiums, True)


@pytest.mark.slow
def test_the_commands(tmp_path):
    night, _ = nights(tmp_path, 2)
    assert [one["run"] for one in json.loads(cli("history", night.job, "--format", "json").stdout)] == [1, 2]
    assert cli("diff", night.job, 1, 2).stdout == f"{Difference(night.job, [])}\n"
    assert "own experience" in cli("explain", night.out, 3).stdout
    assert cli("rollback", night.job).stdout.startswith("Run 1 of")
    assert cli("rollback", night.job).returncode == 2
