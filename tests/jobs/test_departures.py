"""A state holds what its input files hold now, and does not grow with those that are gone."""

import shutil

import polars as pl
import pytest

import fastcred as fc
from ledgers import as_ledger
from nightly import RESERVE, Night, same
from support import CASES, random_book

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
BOOK = random_book(3, 20, 7).with_columns(zone=pl.format("zone {}", pl.col("policy") % 3))
MODELS = {
    "plain": {},
    "portfolios": {"by": "zone"},
    "trend": {"model": "hachemeister"},
    "histories": {"robust": True, "decay": 0.9},
}


def stored(night, stem):
    return pl.concat(pl.read_parquet(path) for path in night.state.glob(f"{stem}-*"))


def rows_of_night(number):
    """Half of the risks are new each night, and half are those of the night before."""
    return as_ledger(BOOK.with_columns(pl.col("policy") + 10 * number, pl.col("year") + number))


def check_against_a_full_run(night, model):
    result = night.plan(model).run()
    full = night.plan(model, {"state": None, "folder": "full"}).run()
    assert result.rows == full.rows
    for table in ("premiums", "structure", "rejected"):
        same(getattr(result, table), getattr(full, table), 1e-8)
    return result


@pytest.mark.parametrize("model", MODELS)
def test_a_window_of_files_that_moves_on(tmp_path, model):
    night = Night(tmp_path)
    for number in range(5):
        night.add(f"{number}.parquet", rows_of_night(number))
        (tmp_path / "book" / f"{number - 2}.parquet").unlink(missing_ok=True)
        result = check_against_a_full_run(night, MODELS[model])
        assert number == 0 or "Read 1 new file" in result.notes[0]
        assert sorted(stored(night, "keys")["policy"]) == sorted(result.premiums["policy"].to_pylist())
        assert stored(night, "rows").height == result.rows.read


def test_a_portfolio_whose_risks_have_left_but_not_its_row_without_a_risk(tmp_path):
    elsewhere = BOOK.with_columns(zone=pl.lit("elsewhere"))
    night = Night(tmp_path).add("1.parquet", pl.concat([BOOK, BOOK, elsewhere[:1].with_columns(policy=None)]))
    night.add("2.parquet", elsewhere).plan({"by": "zone"}).run()
    (tmp_path / "book" / "2.parquet").unlink()
    check_against_a_full_run(night, {"by": "zone"})


def test_a_large_state_waits_until_many_have_left(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.jobs.state.price_update.FEW_ROWS", 0)
    night = Night(tmp_path).add("all.parquet", BOOK)
    for policy in (-1, -2, -3):
        night.add(f"{policy}.parquet", as_ledger(BOOK.filter(policy=0).with_columns(pl.col("policy") + policy)))
    night.run()
    for policy, risks in ((-1, 23), (-2, 23), (-3, 20)):
        (tmp_path / "book" / f"{policy}.parquet").unlink()
        check_against_a_full_run(night, {})
        assert stored(night, "keys").height == risks


def test_a_file_that_changes_every_night_beside_files_that_stay(tmp_path):
    night = Night(tmp_path)
    for number in range(4):
        night.add(f"{number}.parquet", BOOK[number : number + 1])
        night.add("current.parquet", BOOK.with_columns(pl.col("loss") + number))
        result = check_against_a_full_run(night, {})
        assert stored(night, "rows").height == result.rows.read


@pytest.mark.parametrize("version", ["format-1", "format-2", "format-3"])
def test_risks_leave_a_state_that_an_earlier_release_wrote(tmp_path, version, monkeypatch):
    monkeypatch.setattr("fastcred.jobs.state.price_update.MOST_DEPARTED", 0.01)
    home = shutil.copytree(CASES.parent / "stored" / version, tmp_path / "job")
    rows = pl.read_csv(home / "book" / "first.csv")
    columns = {"risk": "state", "ratio": "ratio", "weight": "weight", "period": "quarter"}
    for name, shift in (("leaves", 100), ("stays", 200)):
        rows.with_columns(pl.col("state") + shift).write_csv(home / "book" / f"{name}.csv")
    fc.run(home / "job.toml", force=True)
    (home / "book" / "leaves.csv").unlink()
    assert any("left out 1 removed" in note for note in fc.run(home / "job.toml", force=True).notes)
    pl.concat([rows[::5], rows[::7].with_columns(pl.col("state") + 200)]).write_csv(home / "book" / "late.csv")
    same(fc.run(home / "job.toml", force=True).premiums, fc.buhlmann_straub(home / "book", **columns).premiums)


def test_triangles_leave_a_state_too(tmp_path, monkeypatch):
    monkeypatch.setattr("fastcred.jobs.state.reserve_update.MOST_BATCHES", 2)
    cells = pl.DataFrame({"origin": [2022, 2022, 2023], "year": [2022, 2023, 2023], "paid": [10.0, 15.0, 12.0]})
    night = Night(tmp_path).plan(None, reserve=RESERVE | {"data": "book", "by": "line"})
    for number in range(6):
        night.add(f"{number}.parquet", cells.with_columns(line=pl.lit(f"stays {number}")))
        night.add("current.parquet", cells.with_columns(line=pl.lit(f"leaves {number}")))
        assert night.run().totals.num_rows == number + 2
        assert stored(night, "keys")["line"].str.starts_with("leaves").sum() <= 2
