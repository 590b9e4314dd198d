"""A file that is written again during a run fails the run, as its old and new rows would be mixed."""

import os

import polars as pl
import pytest

import fastcred as fc
from fastcred.ingest.parts import Part
from fastcred.jobs import run as job_run
from nightly import Night
from saving import BOOK
from support import price

OTHER_BOOK = BOOK.reverse()  # as text, it has the same size
CHANGED = "changed while it was being read. Run again"


def write(path, rows):
    writers = {".csv": rows.write_csv, ".parquet": rows.write_parquet, ".arrow": rows.write_ipc}
    writers[path.suffix](path)
    return path


def before_first_pass(monkeypatch, action):
    """Do something once the files have been opened, and before their rows are read."""
    batches = Part.batches
    pending = [action]

    def interrupted(part, columns):
        while pending:
            pending.pop()()
        return batches(part, columns)

    monkeypatch.setattr(Part, "batches", interrupted)


@pytest.mark.parametrize("ending", ["csv", "parquet", "arrow"])
@pytest.mark.parametrize("how", ["in place", "renamed", "cut short", "removed"])
def test_a_file_of_a_folder_that_changes_is_named(tmp_path, monkeypatch, ending, how):
    write(tmp_path / f"a.{ending}", BOOK)
    path = write(tmp_path / f"b.{ending}", BOOK)
    actions = {
        "in place": lambda: write(path, OTHER_BOOK),
        "renamed": lambda: write(tmp_path / f"new.{ending}", OTHER_BOOK).replace(path),
        "cut short": lambda: os.truncate(path, 40),
        "removed": path.unlink,
    }
    before_first_pass(monkeypatch, actions[how])
    with pytest.raises(fc.FastcredError, match=f"b.{ending}' {CHANGED}"):
        price(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="Windows does not tell when a file's status last changed")
def test_a_copy_that_keeps_the_size_and_time_is_noticed(tmp_path, monkeypatch):
    path = write(tmp_path / "book.csv", BOOK)
    status = path.stat()

    def overwrite():
        while path.stat().st_ctime_ns == status.st_ctime_ns:  # the clock of a file system is coarse
            os.utime(write(path, OTHER_BOOK), ns=(status.st_atime_ns, status.st_mtime_ns))

    before_first_pass(monkeypatch, overwrite)
    with pytest.raises(fc.FastcredError, match=CHANGED):
        price(path)


def test_a_file_may_change_between_two_calls(tmp_path):
    source = fc.Source(write(tmp_path / "book.csv", BOOK[:30]))
    assert price(source).rows.read == 30
    write(source.path, BOOK)
    assert price(source).rows.read == len(BOOK)


def test_the_steps_of_a_job_read_the_same_file(tmp_path, monkeypatch):
    glm = {"data": "book", "loss": "loss", "weight": "exposure", "factors": ["year"], "family": "gamma"}
    night = Night(tmp_path).add("0.csv", BOOK).plan({"prior": "glm"}, {"state": None}, glm=glm)
    night.run()
    price_step = job_run.JobRun.price

    def price_other_rows(run, step):
        night.add("0.csv", BOOK.with_columns(pl.col("loss") * 10))
        price_step(run, step)

    monkeypatch.setattr(job_run.JobRun, "price", price_other_rows)
    with pytest.raises(fc.FastcredError, match=f"0.csv' {CHANGED}"):
        night.run()
