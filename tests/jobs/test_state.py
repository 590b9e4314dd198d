import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from fastcred.jobs.state.folder import State
from ledgers import as_ledger
from nightly import Night, same
from saving import heard
from support import CASES, cli, close, price, python, random_book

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
    "evolutionary": {"model": "evolutionary"},
    "counts": {"model": "evolutionary-counts", "max_lag": 1},
    "robust": {"robust": True, "decay": 0.9},
    "auto": {"model": "auto"},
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
    monkeypatch.setattr("fastcred.jobs.state.stored_rows.SEGMENT_ROWS", 60)
    night.plan(MODELS[name]).run()
    for file, rows in (("2.parquet", NEW), ("0.parquet", LATE), ("3.parquet", pl.concat([LATE[::2], NEW, NEW[:5]]))):
        result, full = night.add(file, rows).run(), in_full(night, MODELS[name])
        assert "Read 1 new file" in result.notes[0]
        assert (result.rows, len(result.inputs)) == (full.rows, len(full.inputs))
        same(result.premiums, full.premiums)
        same(*(pl.DataFrame(one.structure).drop("reason", strict=False) for one in (result, full)))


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
    assert [name for name in opened if not name.startswith(("keys-", "risks-", "rejected-"))] == ["2.parquet"]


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
    tariff = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"}
    notes = night.plan({"prior": "glm"}, glm=tariff).run().notes
    assert [note.split(":")[0] for note in notes] == [f"[{name}] Reading all files" for name in ("glm", "price")]
    assert "without a period" in night.plan({"robust": True, "period": None}, {"folder": "other"}).run().notes[0]


@pytest.mark.usefixtures("small_batches")
@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_changed_or_removed_file_is_taken_out(night, name, monkeypatch):
    """Policy 99 is in one file alone, and so is a rejected row. Without stored rows, all are read again."""
    monkeypatch.setattr("fastcred.jobs.state.stored_rows.SEGMENT_ROWS", 60)
    extra = pl.concat(
        [NEW[:2].with_columns(policy=99, rate=10.0), NEW[:1].with_columns(loss=None)], how="vertical_relaxed"
    )
    night.add("2.parquet", pl.concat([NEW, extra])).add("3.parquet", LATE).plan(MODELS[name]).run()
    for change, note in [
        (lambda: night.add("2.parquet", NEW[::2].with_columns(pl.col("loss") * 2)), "0 new files and 1 that changed"),
        (lambda: (night.home / "book" / "3.parquet").unlink(), "left out 1 removed"),
        (lambda: night.add("4.parquet", pl.concat([LATE[:9], extra[:1]])), "Read 1 new file"),
    ]:
        change()
        result, full = night.run(), in_full(night, MODELS[name])
        assert note in result.notes[0] or (
            name in ("without period", "variance", "classical") and "Reading all" in result.notes[0]
        )
        assert (result.rows, len(result.inputs)) == (full.rows, len(full.inputs))
        for table in ("premiums", "rejected", *["structure"] * (name != "auto")):
            same(getattr(result, table), getattr(full, table))


def test_a_changed_file_costs_only_its_own_periods(tmp_path, monkeypatch):
    night, rows = Night(tmp_path), random_book(1, 20, 30)
    for year in (2010, 2020, 2038):
        night.add(f"{year}.parquet", rows.filter(pl.col("year").is_between(year, year + 9))).run()
    stored = json.loads((night.state / "state.json").read_text())["steps"]["price"]["segments"]
    opened, read = set(), State.read
    monkeypatch.setattr(State, "read", lambda state, name, *more: opened.add(name) or read(state, name, *more))
    result = night.add("2038.parquet", rows.filter(year=2038)).run()
    assert [one["file"] in opened for one in stored] == [False, False, True]
    assert not (night.state / stored[2]["file"]).exists()
    same(result.premiums, in_full(night).premiums)


def test_removing_a_giant_loss_leaves_no_trace(night):
    night.add("2.parquet", NEW[:1].with_columns(loss=1e15)).run()
    (night.home / "book" / "2.parquet").unlink()
    same(night.run().structure, in_full(night).structure)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"by": "age"},
        {"splines": {"size": 4}, "numeric": "age"},
        {"penalty": {"strength": 1e-3, "l1_ratio": 0.3}, "monotone": {"age": "increasing"}},
    ],
)
def test_a_glm_starts_from_the_last_coefficients(night, more):
    model = {"loss": "loss", "weight": "exposure", "factors": ["zone", "year"], "family": "gamma", **more}
    night.plan(None, glm={"data": "book", **model}).run()
    warm, cold = night.add("2.parquet", NEW[:1]).run(), fc.glm(night.home / "book", **model)
    assert "from the last coefficients" in warm.notes[0]
    close(*(one.predict(OLD, into="fitted")["fitted"] for one in (warm.glm, cold)), 1e-6)
    assert sum(night.run().summary["iterations"].to_pylist()) <= sum(cold.summary["iterations"].to_pylist()) / 2


def test_a_loaded_tariff_is_a_setting(night):
    night.plan({"prior": "tariff"})
    for rows, note in ((OLD, "no state yet"), (OLD, "Read 0 new"), (BOOK, "'prior' has changed")):
        fc.glm(rows, loss="loss", weight="exposure", factors="zone", family="gamma").write(night.home / "tariff")
        assert note in night.run().notes[0]


def test_a_newer_state_is_refused_and_kept(night):
    night.run()
    record = json.loads((night.state / "state.json").read_text())
    (night.state / "state.json").write_text(json.dumps(record | {"format_version": 99}))
    before = night.bytes()
    with pytest.raises(fc.InputError, match=r"format version 99.*Upgrade"):
        night.run()
    assert night.bytes() == before


KILLED = """
import os, sys, fastcred as fc, fastcred.results.folder as folder, fastcred.jobs.state.folder as state
kill, swap, add = lambda *_: os.kill(os.getpid(), 9), folder._swap, state.State.add
if sys.argv[2] == "in the state":
    state.State.add = lambda *own: kill(add(*own))
else:
    folder._swap = kill if sys.argv[2] == "before the swap" else lambda *paths: kill(swap(*paths))
fc.run(sys.argv[1])
"""


@pytest.mark.parametrize("moment", ["in the state", "before the swap", "after the swap"])
def test_a_kill_leaves_the_old_state_and_output_or_the_new(night, moment):
    night.run()
    night.add("2.parquet", NEW)
    assert python("-c", KILLED, night.job, moment).returncode in (9, -9)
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


@pytest.mark.filterwarnings("ignore:1 of .* rows cannot be used")  # the GLM has no use for a cancellation
@pytest.mark.parametrize("stored", ["format-1", "format-2", "format-3"])
def test_a_stored_job_opens_and_goes_on(tmp_path, stored):
    """Its files are never made again: they stand for what users have on disk."""
    home = shutil.copytree(CASES.parent / "stored" / stored, tmp_path / "job")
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


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("name", ["plain", "prior", "esscher", "trend", "hierarchical", "robust"])
@pytest.mark.parametrize("order", ["shuffled", "by period", "claims first"])
def test_a_ledger_over_several_nights(tmp_path, name, order):
    """A claim that arrives before its exposure is rejected, and is used once that has come."""
    night, rows = Night(tmp_path), as_ledger(BOOK)
    rows = rows if order == "shuffled" else rows.sort("year" if order == "by period" else "exposure")
    lenient = {"options": {"max_rejected": 1}}
    night.add("0.parquet", BOOK.with_columns(pl.col("year") - 7)).plan(MODELS[name], **lenient).run()
    for at, part in enumerate(rows.iter_slices(rows.height // 3 + 1), 1):
        result = night.add(f"{at}.parquet", part).plan(MODELS[name], **lenient).run()
        full = night.plan(MODELS[name], {"state": None, "folder": "full"}, **lenient).run()
        assert ("Read 1 new file" in result.notes[0], result.rows) == (True, full.rows)
        same(result.premiums, full.premiums)
        same(result.rejected, full.rejected)
    assert result.rows.rejected == 0
    (night.home / "book" / "2.parquet").unlink()
    result = night.plan(MODELS[name], **lenient).run()
    full = night.plan(MODELS[name], {"state": None, "folder": "full"}, **lenient).run()
    assert ("left out 1 removed" in result.notes[0], result.rows) == (True, full.rows)
    same(result.premiums, full.premiums)
    same(result.rejected, full.rejected)


def flip(path, place):
    """One bit, with the file's size and time of change kept."""
    stat, content = path.stat(), bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


@pytest.mark.parametrize("stem", ["keys", "risks", "rejected", "rows", "state"])
def test_damage_of_the_same_size_is_found(night, stem):
    night.run()
    [path] = night.state.glob(f"{stem}*")
    flip(path, path.read_bytes().index(b'"read": ') + 9 if stem == "state" else path.stat().st_size // 3)
    result = night.add("2.parquet", NEW).run()
    assert f"Reading all files: {path.name}" in result.notes[0]
    same(result.premiums, in_full(night).premiums)


def test_damage_that_leaves_the_times_alone_is_found_when_the_file_is_read(night, monkeypatch):
    night.run()

    def trusting(state, step):
        state._fingerprints.update(state.record["steps"][step]["tables"])
        return state.record["steps"][step]

    monkeypatch.setattr("fastcred.jobs.state.folder.State.earlier", trusting)
    flip(next(night.state.glob("rows*")), 99)
    assert "Reading all files: rows-" in night.add("2.parquet", LATE).run().notes[0]


def test_a_state_of_format_1_that_rejected_claims_is_built_again(tmp_path):
    home = shutil.copytree(CASES.parent / "stored" / "format-1", tmp_path / "job")
    record = json.loads((home / "state" / "state.json").read_text())
    path = home / "state" / record["rejected"]
    pl.read_parquet(path).clear(1).with_columns(reason=pl.lit("loss on zero weight")).write_parquet(path)
    record["tables"][path.name] = path.stat().st_size
    (home / "state" / "state.json").write_text(json.dumps(record))
    assert any("may now be added" in note for note in fc.run(home / "job.toml").notes)
