import dataclasses
import json
import os
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from fastcred.results import store
from fastcred.results.display import export
from support import LENIENT, price, python, random_book

FILES = ["premiums.parquet", "rejected.parquet", "run.json", "structure.parquet"]


@pytest.fixture(scope="module")
def old():
    return price(random_book(1))


@pytest.fixture(scope="module")
def new():
    return price(random_book(2))


@pytest.fixture(params=["exchange", "two renames"])
def out(request, tmp_path, old, monkeypatch):
    """A good result, with the user's own files beside it."""
    if request.param == "two renames":
        monkeypatch.setattr("fastcred.results.folder.exchange", lambda *_: False)
    old.write(tmp_path / "out")
    (tmp_path / "out" / "mine").mkdir()
    (tmp_path / "out" / "mine" / "notes.txt").write_text("mine")
    return tmp_path / "out"


def holds(out, fit):
    assert (out / "mine" / "notes.txt").read_text() == "mine"
    assert os.listdir(out.parent) == ["out"]
    return fc.load(out).premiums.equals(fit.premiums)


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow", "xlsx"])
def test_a_result_reads_back_whole(tmp_path, format):
    names = ["=1+1", "'quoted", "-5", "@x", 'a,"b"\nc', "\x1b[2J", "007", "+A1", "NA", "<r>z</r>", " ", None]
    book = random_book().with_columns(pl.Series("=key", names).gather(random_book()["policy"]))
    with pytest.warns(fc.FastcredWarning):
        fit = price(book, risk="=key", options=LENIENT)
    fit.write(tmp_path / "a" / "b", format=format)
    loaded = fc.load(tmp_path / "a" / "b")
    for name in ("premiums", "structure", "rejected"):
        assert getattr(loaded, name).equals(getattr(fit, name))
    assert (type(loaded), loaded.rows, loaded.settings, repr(loaded)) == (fc.Fit, fit.rows, fit.settings, repr(fit))
    assert loaded.predict(book.drop_nulls()).equals(fit.predict(book.drop_nulls()))
    assert "\x1b" not in repr(fit)
    if format == "csv":
        lines = (tmp_path / "a" / "b" / "premiums.csv").read_text().splitlines()
        assert [line[:2] for line in lines if line[0] in "=+-@\t"] == ["-5"]


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow", "xlsx"])
def test_any_name_of_a_column_reads_back(tmp_path, format):
    names = ["\ufeffa", 'a"b', '"', '""a', "a,b", "a\nb", "a\r\n", "=a", "'=a", "^a$", "^.*$", "*", " a ", "#a", ""]
    values = [["x", None, 'y"\n'], [1, 2, None], [0.5, None, 2.0], [[1.0], None, []], [b"x", b"y", None]]
    table = pa.table({name: values[place % 5] for place, name in enumerate([*names, "^b$", "^c$", "^d$", "^e$"])})
    tables = {"full": table, "empty": table[:0], "quoted": table.select([5, 1, 2])}
    store.write(tmp_path, tables, {"inputs": []}, format)
    assert store.read(tmp_path)[1] == tables
    assert json.loads("".join(export(table, "json")))[0]["^a$"] == "78"


def test_a_csv_whose_columns_were_moved_is_refused(tmp_path, old):
    old.write(tmp_path, "csv")
    path = tmp_path / "premiums.csv"
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes())
    assert fc.load(tmp_path).premiums == old.premiums
    path.write_bytes(path.read_bytes().replace(b"weight,mean", b"mean,weight"))
    with pytest.raises(fc.InputError, match="its columns are 'policy', 'mean', 'weight'"):
        fc.load(tmp_path)


def test_results_are_frozen(old):
    with pytest.raises(dataclasses.FrozenInstanceError):
        old.rows = None


def test_a_new_result_replaces_ours_and_keeps_theirs(out, new):
    new.write(out, "csv")
    assert holds(out, new)
    assert sorted(os.listdir(out)) == ["mine", *(name.replace("parquet", "csv") for name in FILES)]


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(28, "No space left"), fc.FastcredError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_last_good_result(out, old, new, monkeypatch, fault, raised):
    def fail(_, path, **__):
        path.write_text("half")
        raise fault

    monkeypatch.setattr(pl.LazyFrame, "sink_parquet", fail)
    with pytest.raises(raised):
        new.write(out)
    assert holds(out, old)


KILLED = """
import os, sys, fastcred as fc, fastcred.results.folder as folder
fit, kill = fc.load(sys.argv[1]), lambda *_: os.kill(os.getpid(), 9)
swap = folder._swap
folder._swap = {
    "before": kill,
    "between": lambda staging, out: kill(out.rename(f"{staging}.old")),
    "after": lambda *paths: kill(swap(*paths)),
}[sys.argv[3]]
fit.write(sys.argv[2])
"""


@pytest.mark.parametrize("out", ["exchange"], indirect=True)
@pytest.mark.parametrize("moment", ["before", "between", "after"])
def test_a_kill_loses_nothing(out, old, new, tmp_path_factory, moment):
    new.write(source := tmp_path_factory.mktemp("new"))
    assert python("-c", KILLED, source, out, moment).returncode in (9, -9)
    assert fc.load(out).premiums.equals((new if moment == "after" else old).premiums)
    new.write(out)
    assert holds(out, new)


def test_writers_take_turns(out, old, new):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda fit: fit.write(out), [old, new] * 6))
    assert holds(out, old) != holds(out, new)


def test_a_file_of_theirs_is_never_overwritten(out, old, new):
    (out / "premiums.csv").write_text("mine")
    with pytest.raises(fc.InputError, match=r"premiums\.csv.* is no result file"):
        new.write(out, "csv")
    assert holds(out, old)
    assert (out / "premiums.csv").read_text() == "mine"


def test_places_that_are_refused(tmp_path, old, monkeypatch):
    (tmp_path / "run.json").write_text('{"format": "theirs"}')
    random_book().write_parquet(tmp_path / "book.parquet")
    (tmp_path / "here").mkdir()
    for fit, folder, message in [
        (old, tmp_path, "not a fastcred result"),
        (old, tmp_path / "run.json", "is a file"),
        (price(tmp_path / "book.parquet"), tmp_path, "overlaps the input"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fit.write(folder)
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(fc.InputError, match="working directory"):
        old.write(".")
    assert sorted(os.listdir(tmp_path)) == ["book.parquet", "here", "run.json"]


def test_a_link_to_the_folder_stays_a_link(out, new, tmp_path_factory):
    (link := tmp_path_factory.mktemp("links") / "latest").symlink_to(out)
    if not link.is_symlink():
        pytest.skip("this system makes no links")
    new.write(link)
    assert link.is_symlink()
    assert holds(out, new)


def test_what_cannot_be_loaded(tmp_path, old):
    with pytest.raises(fc.InputError, match="not a fastcred result"):
        fc.load(tmp_path)
    old.write(tmp_path, "csv")
    lines = (tmp_path / "premiums.csv").read_text().splitlines(keepends=True)
    (tmp_path / "premiums.csv").write_text("".join(lines[:-1]))
    with pytest.raises(fc.InputError, match=r"premiums\.csv.*11 rows"):
        fc.load(tmp_path)
    manifest = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps({**manifest, "format_version": 99}))
    with pytest.raises(fc.InputError, match="Upgrade"):
        fc.load(tmp_path)
