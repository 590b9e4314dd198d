import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from nightly import RESERVE, Night, same
from saving import heard
from support import CASES, cli, price, python, random_book

BOOK = random_book(3, 40, 7).with_columns(zone=pl.format("zone {}", pl.col("policy") % 4), age=pl.col("policy") % 5)
BOOK = BOOK.with_columns(rate=10.0 + pl.col("age"), size=pl.col("exposure").sqrt())
OLD, NEW = BOOK.filter(pl.col("year") < 2016, pl.col("policy") > 2), BOOK.filter(year=2016)
LATE = BOOK.filter(pl.col("year") < 2016).head(50).with_columns(pl.col("exposure") / 3, pl.col("loss") / 2)
MODELS = {
    "plain": {},
    "without period": {"period": None},
    "portfolios": {"by": "zone", "estimator": "iterative"},
    "prior": {"prior": "rate"},
    "variance": {"loading": {"name": "variance", "alpha": 0.1, "next_weight": "rate"}},
    "esscher": {"loading": "esscher:0.01"},
    "hierarchical": {"model": "hierarchical", "risk": None, "levels": ["zone", "policy"]},
    "trend": {"model": "hachemeister"},
    "regressors": {"model": "hachemeister", "regressors": "size", "degree": 0},
    "crossed": {"model": "crossed", "risk": None, "factors": ["zone", "age"]},
    "classical": {"model": "limited-fluctuation", "manual": "rate"},
    "bayes": {"model": "bayes", "distribution": {"name": "normal-normal"}},
}


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path / "job").add("1.parquet", OLD)


def in_full(night, own=()):
    """The same job without a state."""
    text = night.job.read_text()
    result = night.plan(own, {"state": None, "folder": "full"}).run()
    night.job.write_text(text)
    return result


@pytest.mark.usefixtures("small_batches")
@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("name", MODELS)
def test_updates_give_what_a_full_run_gives(night, name, monkeypatch):
    monkeypatch.setattr("fastcred.jobs.history.SEGMENT_ROWS", 60)
    night.plan(MODELS[name]).run()
    for file, rows in (("2.parquet", NEW), ("0.parquet", LATE), ("3.parquet", pl.concat([LATE[::2], NEW, NEW[:5]]))):
        result, full = night.add(file, rows).run(), in_full(night, MODELS[name])
        assert "Read 1 new file" in result.notes[0]
        assert (result.rows, len(result.inputs)) == (full.rows, len(full.inputs))
        same(result.premiums, full.premiums)
        same(result.structure, full.structure)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(2, 4), st.sampled_from([0, 1e4]))
def test_any_split_of_the_rows_into_nights(tmp_path_factory, seed, nights, shift):
    rows = pl.concat([random_book(seed), random_book(seed + 1)[::2]]).with_columns(
        pl.col("loss") + shift * pl.col("exposure")
    )
    own, night = np.random.default_rng(seed).integers(0, nights, rows.height), Night(tmp_path_factory.mktemp("job"))
    for at in range(nights):
        result = night.add(f"{at}.parquet", rows.filter(own == at)).run()
    same(result.premiums, price(rows, period="year").premiums)


def test_a_reversed_giant_loss_leaves_no_trace_in_the_squares(night):
    giant = OLD[:1].with_columns(exposure=1.0, loss=2.0**24)
    night.add("2.parquet", giant).run()
    result = night.add("3.parquet", giant.with_columns(loss=-(2.0**24))).run()
    same(result.structure, in_full(night).structure, 1e-9)


def test_old_files_are_not_opened_and_nothing_counts_twice(night, monkeypatch):
    first = night.run()
    opened, scan = [], pl.scan_parquet
    monkeypatch.setattr(pl, "scan_parquet", lambda path, **more: opened.append(path.name) or scan(path, **more))
    again = night.run()
    assert (again.premiums, again.rows, "Read 0 new files" in again.notes[0]) == (first.premiums, first.rows, True)
    night.add("2.parquet", NEW).run()
    assert opened == ["2.parquet"]


def test_dates_rejected_rows_and_keys_from_text_carry_over(tmp_path):
    rows = BOOK.with_columns(
        year=pl.date(2020, pl.col("year") - 2009, 1).dt.strftime("%Y-%m"), policy=pl.col("policy").cast(pl.String)
    )
    bad = pl.concat([rows[:1].with_columns(exposure=-1.0), rows[:1].with_columns(policy=None)]).with_columns(loss=1.0)
    night = Night(tmp_path).plan(own := {"by": "zone", "model": "hachemeister"}).add("1.csv", pl.concat([rows, bad]))
    heard(night.run)
    for name, more in (
        ("2.csv", rows[:9]),
        ("3.csv", rows[:9].with_columns(policy=pl.lit("007"))),
        ("4.csv", rows[:0]),
    ):
        (result, _), (full, _) = heard(night.add(name, more).run), heard(in_full, night, own)
        assert "Read 1 new file" in result.notes[0]
        for table in ("premiums", "structure", "rejected"):
            same(getattr(result, table), getattr(full, table))
    with pytest.raises(fc.InputError, match="mixes months"):
        night.add("5.csv", BOOK).run()


def test_new_months_far_apart_are_judged_with_the_stored_ones(tmp_path):
    rows = BOOK.with_columns(year=202001 + pl.col("year") - 2010)
    night = Night(tmp_path).plan({"model": "hachemeister"}).add("1.parquet", rows)
    night.run()
    assert "Read 1 new file" in night.add("2.parquet", rows.filter(pl.col("year") % 3 == 0)).run().notes[0]


CHANGES = {
    "'book/1.parquet' has changed": lambda night: night.add("1.parquet", OLD.with_columns(pl.col("loss").reverse())),
    "'book/2.parquet' was removed": lambda night: (night.home / "book" / "2.parquet").unlink(),
    "the setting 'weight' has changed": lambda night: night.plan({"weight": None}),
    "the setting 'missing_loss'": lambda night: night.plan(options={"missing_loss": "zero"}),
    "settings for reading": lambda night: night.plan({"data": {"path": "book", "decimal": ","}}),
    "another type": lambda night: night.add("3.parquet", NEW.cast({"policy": pl.String})),
    "missing or damaged": lambda night: next(night.state.glob("rows-*")).write_text("damaged"),
    "state.json is damaged": lambda night: (night.state / "state.json").write_text("{"),
}


@pytest.mark.parametrize("reason", CHANGES)
def test_a_change_leads_to_a_rebuild_that_says_why(night, reason, capsys):
    night.add("2.parquet", NEW).run()
    CHANGES[reason](night)
    result = night.run()
    assert "Reading all files" in result.notes[0]
    assert reason in capsys.readouterr().err
    assert result.premiums.equals(price(night.home / "book", period="year", weight=result.settings["weight"]).premiums)
    assert len(list(night.state.iterdir())) == 5


def test_a_job_may_be_copied_elsewhere(night, tmp_path):
    night.run()
    shutil.copytree(night.home, tmp_path / "moved", copy_function=shutil.copy)
    assert "Read 0 new files" in fc.run(tmp_path / "moved" / "job.toml").notes[0]


def test_a_file_that_arrives_twice(night):
    night.run()
    with pytest.warns(fc.FastcredWarning, match="is a copy of 'book/1.parquet'"):
        night.add("1 (2).parquet", OLD).run()


def test_what_cannot_be_updated_says_so(night):
    pl.read_csv(CASES / "raa.csv").write_parquet(night.home / "claims.parquet")
    tariff = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"}
    notes = night.plan({"prior": "glm"}, glm=tariff, reserve=RESERVE).run().notes
    assert [note.split(":")[0] for note in notes] == [
        f"[{name}] Reading all files" for name in ("glm", "price", "reserve")
    ]
    assert (
        "evolutionary model cannot be updated"
        in night.plan({"model": "evolutionary"}, {"folder": "other"}).run().notes[0]
    )


def test_a_loaded_tariff_is_a_setting(night):
    night.plan({"prior": "tariff"})
    for rows, note in ((OLD, "no state yet"), (OLD, "Read 0 new"), (BOOK, "'prior' has changed")):
        fc.glm(rows, loss="loss", weight="exposure", factors="zone", family="gamma").write(night.home / "tariff")
        assert note in night.run().notes[0]


def test_a_newer_state_is_refused_and_kept(night):
    night.run()
    record = json.loads((night.state / "state.json").read_text())
    (night.state / "state.json").write_text(json.dumps(record | {"format_version": 2}))
    before = night.bytes()
    with pytest.raises(fc.InputError, match=r"format version 2.*Upgrade"):
        night.run()
    assert night.bytes() == before


KILLED = """
import os, signal, sys, fastcred as fc, fastcred.results.folder as folder, fastcred.jobs.state as state
kill, swap, add = lambda *_: os.kill(os.getpid(), signal.SIGKILL), folder._swap, state.State.add
if sys.argv[2] == "in the state":
    state.State.add = lambda *own: kill(add(*own))
else:
    folder._swap = kill if sys.argv[2] == "before the swap" else lambda *paths: kill(swap(*paths))
fc.run(sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("moment", ["in the state", "before the swap", "after the swap"])
def test_a_kill_leaves_the_old_state_and_output_or_the_new(night, moment):
    night.run()
    night.add("2.parquet", NEW)
    assert python("-c", KILLED, night.job, moment).returncode == -signal.SIGKILL
    done = moment == "after the swap"
    assert fc.load(night.out).rows.read == OLD.height + done * NEW.height
    result = night.run()
    assert f"Read {1 - done} new" in result.notes[0]
    same(result.premiums, in_full(night).premiums)
    assert sorted(os.listdir(night.home)) == ["book", "full", "job.toml", "out", "state"]
    assert len(list(night.state.iterdir())) == 6


def test_runs_at_once_take_turns(night):
    night.run()
    night.add("2.parquet", pl.concat([NEW, LATE]))
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: cli("run", night.job), range(2)))
    assert sorted("Read 1 new file" in one.stderr for one in runs if one.returncode == 0) == [False, True]
    same(fc.load(night.out).premiums, in_full(night).premiums)


def test_the_stored_job_of_format_1_opens_and_goes_on(tmp_path):
    """Its files are never made again: they stand for what users have on disk."""
    home = shutil.copytree(CASES.parent / "stored" / "format-1", tmp_path / "job")
    stored, rows = fc.load(home / "out"), pl.read_csv(home / "book" / "first.csv")
    columns = {"risk": "state", "ratio": "ratio", "weight": "weight", "period": "quarter"}
    same(stored.premiums, fc.buhlmann_straub(rows, **columns).premiums)
    assert round(stored.totals["std_error"][0].as_py()) == 26_909
    assert stored.predict(rows)["premium"].null_count == stored.glm.predict(rows)["rate"].null_count == 0
    assert cli("report", home / "out").returncode == 0
    rows[::7].with_columns(pl.col("quarter") + 1).write_csv(home / "book" / "second.csv")
    result = fc.run(home / "job.toml")
    assert any("Read 1 new file" in note for note in result.notes)
    same(result.premiums, fc.buhlmann_straub(home / "book", **columns).premiums)
    assert result.premium_changes["previous"] == stored.premiums["premium"]
