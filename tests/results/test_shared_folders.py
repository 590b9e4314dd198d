"""Folders that several people and hosts write."""

import errno
import os
import stat
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastcred as fc
from fastcred.results import store
from fastcred.storage.disk import locked, write_whole
from support import price, random_book

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(scope="module")
def fit():
    return price(random_book())


@pytest.fixture
def nfs(monkeypatch):
    """Locks as they are between two hosts: a folder's stays on its host, and a file must be open for writing."""
    flock = fcntl.flock

    def over_nfs(handle, operation):
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            return
        if fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(handle, operation)

    monkeypatch.setattr(fcntl, "flock", over_nfs)


@pytest.fixture
def group():
    others = set(os.getgroups() if os.geteuid() else [4242]) - {os.getegid()}
    if not others:
        pytest.skip("the user has only one group")
    return min(others)


def access(path):
    return path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)


@pytest.mark.usefixtures("nfs")
@pytest.mark.parametrize("name", ["", "job.toml"])
def test_a_lock_holds_between_hosts_and_leaves_no_file(tmp_path, name):
    counter = tmp_path / "job.toml"
    counter.write_text("0")

    def count(_):
        with locked(tmp_path / name) as alone:
            counter.write_text(str(int(counter.read_text()) + alone))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(200)))
    assert (counter.read_text(), os.listdir(tmp_path)) == ("200", ["job.toml"])


@pytest.mark.usefixtures("nfs")
def test_writers_on_several_hosts_take_turns(tmp_path, fit):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fit.write(tmp_path / "out"), range(12)))
    assert (fc.load(tmp_path / "out").premiums, os.listdir(tmp_path)) == (fit.premiums, ["out"])


def test_a_file_system_without_locks_is_written_all_the_same(tmp_path, fit, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    fit.write(tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]


def test_where_locks_stay_on_each_host_another_hosts_files_are_spared_for_a_day(tmp_path, fit, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    out = tmp_path / "out"

    def write_from_another_host(staging):
        files = sorted(os.listdir(staging))
        monkeypatch.setattr("socket.gethostname", lambda: "another host")
        (writer := threading.Thread(target=fit.write, args=[out])).start()
        writer.join()
        assert sorted(os.listdir(staging)) == files
        for path in (*staging.iterdir(), staging):
            os.utime(path, (0, 0))
        fit.write(out)
        assert not staging.exists()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store.write(out, fit._tables, fit._record(), "parquet", write_from_another_host)
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("swaps", [True, False])
def test_a_replaced_folder_keeps_its_group_and_modes(tmp_path, fit, group, swaps, monkeypatch):
    if not swaps:
        monkeypatch.setattr("fastcred.results.folder.exchange", lambda *_: False)
    out = tmp_path / "out"
    fit.write(out)
    for path, mode in ((out, 0o2750), (out / "run.json", 0o640)):
        os.chown(path, -1, group)
        path.chmod(mode)
    fit.write(out, "csv")
    assert (access(out), access(out / "run.json")) == ((group, 0o2750), (group, 0o640))
    assert access(out / "premiums.csv")[0] == group


def test_a_replaced_file_keeps_its_group_and_mode(tmp_path, group):
    (path := tmp_path / "rates.sql").write_text("old")
    os.chown(path, -1, group)
    path.chmod(0o660)
    write_whole(path, b"new")
    assert access(path) == (group, 0o660)


def test_a_group_that_cannot_be_kept_is_named(tmp_path, fit, group, monkeypatch):
    def refuse(*_):
        raise PermissionError

    out = tmp_path / "out"
    fit.write(out)
    os.chown(out, -1, group)
    monkeypatch.setattr(os, "chown", refuse)
    with pytest.warns(fc.FastcredWarning, match="loses its group"):
        fit.write(out)


def test_a_replaced_folder_keeps_its_access_lists(tmp_path, fit):
    out = tmp_path / "out"
    fit.write(out)
    nobody = 0xFFFFFFFF
    entries = [(1, 7, nobody), (2, 5, 4242), (4, 5, nobody), (16, 5, nobody), (32, 0, nobody)]  # user 4242 may read
    access_list = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    try:
        os.setxattr(out, "system.posix_acl_default", access_list)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    fit.write(out, "csv")
    assert os.getxattr(out, "system.posix_acl_default") == access_list
    assert "system.posix_acl_access" in os.listxattr(out / "premiums.csv")
