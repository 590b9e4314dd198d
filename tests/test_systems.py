"""What differs between Linux, macOS and Windows."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from fastcred.storage import disk
from fastcred.tariff.rows.spill import SpillStore
from nightly import RESERVE, Night
from support import cli, price, python, random_book

BOOK = random_book()
COLUMNS = ["--risk", "policy", "--loss", "loss", "--weight", "exposure"]
PLACE = "from fastcred_kernels.jit import cache_folder; print(cache_folder().parent)"


@contextmanager
def open_in_excel(path, monkeypatch):
    """On Windows the file is held as Excel holds it. Elsewhere, the renames that Windows would refuse are refused."""
    if sys.platform == "win32":
        import _winapi

        both, share_reading = _winapi.GENERIC_READ | _winapi.GENERIC_WRITE, 1
        handle = _winapi.CreateFile(str(path), both, share_reading, 0, _winapi.OPEN_EXISTING, 0, 0)
    replace = Path.replace

    def refusing(source, target):
        if path.is_relative_to(source) or path == target:
            raise PermissionError(13, "Access is denied", str(source))
        return replace(source, target)

    with monkeypatch.context() as patch:  # Wine, too, lets a folder with an open file be renamed
        patch.setattr("fastcred.results.folder.exchange", lambda *_: False)
        patch.setattr(Path, "replace", refusing)
        yield
    if sys.platform == "win32":
        _winapi.CloseHandle(handle)


def test_a_workbook_that_is_open_stops_the_write_and_nothing_is_lost(tmp_path, monkeypatch):
    old, new, out = price(BOOK), price(random_book(1)), tmp_path.resolve() / "out"
    old.write(out, "xlsx")
    with open_in_excel(out / "result.xlsx", monkeypatch), pytest.raises(fc.FastcredError, match="open in Excel"):
        new.write(out, "xlsx")
    assert (fc.load(out).premiums, os.listdir(tmp_path)) == (old.premiums, ["out"])
    new.write(out, "xlsx")
    assert fc.load(out).premiums == new.premiums


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows keeps an open file from being replaced")
def test_a_pack_that_is_open_stops_a_job_before_its_run_is_current(tmp_path, monkeypatch):
    night = Night(tmp_path).add("1.parquet", BOOK)
    samples.triangles(1, 6).write_parquet(tmp_path / "claims.parquet")
    night.plan(reserve=RESERVE, output={"pack": "review.xlsx"}).run()
    with open_in_excel(tmp_path / "review.xlsx", monkeypatch), pytest.raises(fc.FastcredError, match="open in Excel"):
        night.run()
    assert fc.load(night.out).settings["job"]["run"] == 1
    assert night.run().settings["job"]["run"] == 2


def test_a_file_that_is_held_for_a_moment_is_replaced_after_it(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(disk, "PAUSES", (0, 0))
    monkeypatch.setattr(Path, "replace", held)
    disk.write_whole(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_a_glob_that_the_shell_left_alone_reads_no_hidden_file(tmp_path):
    for name in ("a.csv", "_copy.csv"):
        BOOK.write_csv(tmp_path / name)
    done = cli("price", tmp_path / "*.csv", *COLUMNS)
    assert f"{BOOK.height} rows read" in done.stdout, done.stderr


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
@pytest.mark.slow
def test_a_console_that_lacks_a_character_spells_it_out(tmp_path, encoding):
    BOOK.with_columns(policy=pl.format("Łódź {}", "policy")).write_csv(tmp_path / "book.csv")
    done = cli("price", tmp_path / "book.csv", *COLUMNS, env={"PYTHONIOENCODING": encoding}, errors="replace")
    assert "\\u0141" in done.stdout, done.stderr
    assert cli("price", "--help", env={"PYTHONIOENCODING": encoding}, errors="replace").returncode == 0


def test_the_cache_is_where_its_settings_say(tmp_path):
    both = {"FASTCRED_CACHE_DIR": str(tmp_path / "own"), "XDG_CACHE_HOME": str(tmp_path), "FASTCRED_NO_CACHE": ""}
    assert python("-c", PLACE, env=both).stdout.strip() == str(tmp_path / "own")
    assert python("-c", PLACE, env=both | {"FASTCRED_CACHE_DIR": ""}).stdout.strip() == str(tmp_path / "fastcred")


def test_arrays_on_disk_can_be_read_while_others_are_written(monkeypatch):
    monkeypatch.setattr("fastcred.tariff.rows.spill.MOST_BYTES", 0)
    store = SpillStore()

    def put_and_read(number):
        (kept := store.put((100,), float, lambda array: array.fill(number)))()
        return kept

    with ThreadPoolExecutor(4) as pool:
        arrays = list(pool.map(put_and_read, range(300)))
    assert [set(kept()) for kept in arrays] == [{number} for number in range(300)]
