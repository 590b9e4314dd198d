"""Workers that die, and schedulers that are not there."""

import socket
import threading
import time
from functools import partial
from itertools import count

import dask
import distributed
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, book
from fastcred.cluster import connection, coordinator
from fastcred.storage.spool import Spool
from policies import glm, policies
from runoff import frame, random_increments, reserve
from support import cli, price, python
from workers import assert_same, in_files

BOOK = book(risks=60)
CLAIMS = pl.concat(frame(*random_increments(seed)).with_columns(line=seed) for seed in range(12))
RUNS = {
    "pricing": (fc.hachemeister, BOOK, {**AMOUNTS, **HISTORY, "intercept": "origin"}),
    "glm": (glm, policies(), {"numeric": "age"}),
    "reserving": (reserve, CLAIMS, {"by": "line", "cumulative": False, "method": ["mack", "credibility-chain-ladder"]}),
}
MOMENTS = {
    "reading": (connection.Cluster, "result", 2),
    "shuffling": (connection.Cluster, "shuffle", 1),
    "estimating": (coordinator._ShardHandle, "answer", 14),
    "collecting": (Spool, "add", 1),
}


@pytest.mark.parametrize(
    ("run", "moment"),
    [*(("pricing", moment) for moment in MOMENTS), ("glm", "estimating"), ("reserving", "estimating")],
)
def test_a_worker_killed_in_mid_run_loses_no_row_and_counts_none_twice(cluster, tmp_path, monkeypatch, run, moment):
    (function, rows, arguments), (owner, method, turn) = RUNS[run], MOMENTS[moment]
    original, calls, killed = getattr(owner, method), count(1), []

    def striking(*arguments):
        if next(calls) == turn:
            busiest = max((held := cluster.client.has_what()), key=lambda address: len(held[address]))
            killed.append(cluster.kill(busiest))
        return original(*arguments)

    cluster.refill()
    monkeypatch.setattr(owner, method, striking)
    result = cluster.compare(function, in_files(tmp_path, rows, 6), **arguments)
    assert (len(killed), len(cluster.client.nthreads()), result.rows.read) == (1, 1, rows.height)


@pytest.fixture
def pause(cluster, monkeypatch):
    """A function that pauses workers as Dask does when they are short of memory. They resume after the test."""

    def set_status(name, dask_worker):
        dask_worker.status = distributed.Status[name]

    monkeypatch.setattr(connection, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(connection, "PAUSE_SECONDS", 0)
    cluster.refill()
    yield lambda addresses: cluster.client.run(set_status, "paused", workers=addresses)
    cluster.client.run(set_status, "running")


@pytest.mark.parametrize("moment", ["estimating", "collecting"])
def test_the_shards_of_a_paused_worker_move_to_another(cluster, pause, tmp_path, monkeypatch, moment):
    function, rows, arguments = RUNS["pricing"]
    owner, method, turn = MOMENTS[moment]
    original = getattr(owner, method)
    calls = count(1)

    def pausing(*arguments):
        if next(calls) == turn:
            held = cluster.client.has_what()
            pause([max(held, key=lambda address: len(held[address]))])
        return original(*arguments)

    monkeypatch.setattr(owner, method, pausing)
    assert cluster.compare(function, in_files(tmp_path, rows, 6), **arguments).rows.read == rows.height


def test_a_cluster_whose_workers_all_stay_paused_is_an_error(cluster, pause, monkeypatch):
    monkeypatch.setattr(connection, "WORKER_SECONDS", 0)
    pause(list(cluster.client.nthreads()))
    with pytest.raises(fc.FastcredError, match=r"paused the workers at 'tls://127.*more memory"):
        price(BOOK, options=fc.Options(scheduler=cluster.address))


def test_a_task_that_is_left_on_a_paused_worker_is_an_error(cluster, pause, monkeypatch):
    monkeypatch.setattr(connection, "WORKER_SECONDS", 0)
    address = min(cluster.client.nthreads())

    def until_paused():
        while distributed.get_worker().status != distributed.Status.paused:
            time.sleep(0.01)

    with connection.connected(fc.Options(scheduler=cluster.address)) as link:
        tasks = [link.submit("wait", until_paused, on=address) for _ in range(2)]
        while len(cluster.client.processing()[address]) < 2:
            time.sleep(0.01)
        pause([address])
        with pytest.raises(fc.FastcredError, match=f"paused the workers at '{address}' for"):
            list(link.results(tasks))


def test_a_file_that_changes_between_two_workers_fails_the_run(cluster, tmp_path, monkeypatch):
    shuffle = connection.Cluster.shuffle

    def overwriting(*arguments):
        parts = shuffle(*arguments)
        BOOK.write_parquet(tmp_path / "0.parquet")
        return parts

    monkeypatch.setattr(connection.Cluster, "shuffle", overwriting)
    with pytest.raises(fc.FastcredError, match=r"0\.parquet' changed while it was being read"):
        price(in_files(tmp_path, BOOK), options=fc.Options(scheduler=cluster.address))


def test_a_failed_run_leaves_nothing_on_the_workers(cluster):
    cluster.refill()
    cluster.fail_alike(price, BOOK.unique("policy"), "one observation per risk")

    def busy():
        return any(one.name == "fastcred-shard" for one in threading.enumerate())

    deadline = time.monotonic() + 60
    while any(cluster.client.run(busy).values()) or any(cluster.client.has_what().values()):
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    BOOK.write_parquet(tmp_path / "book.parquet")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = cli("price", tmp_path / "book.parquet", "--risk", "policy", "--loss", "loss", "--scheduler", address)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"Cannot reach a Dask scheduler at {address!r}" in done.stderr
    with pytest.raises(fc.InputError, match="Cannot reach"):
        price(BOOK, options=fc.Options(scheduler="locale"))
    with pytest.raises(fc.InputError, match="scheduler must be an address"):
        fc.Options(scheduler=8786)


def test_a_cluster_without_workers_or_with_another_version_is_an_error(cluster, monkeypatch):
    options = fc.Options(scheduler=cluster.address)
    with monkeypatch.context() as patch:
        patch.setattr(connection, "WORKER_SECONDS", 0)
        patch.setattr("distributed.Client.nthreads", lambda _: {})
        with pytest.raises(fc.FastcredError, match="no worker"):
            price(BOOK, options=options)
    monkeypatch.setattr(connection, "__version__", "0.0")
    with pytest.raises(fc.InputError, match=r"lack fastcred 0\.0"):
        price(BOOK, options=options)


def test_without_dask_the_extra_is_named():
    script = "import sys, fastcred as fc; sys.modules['distributed'] = None\n"
    done = python("-c", script + "fc.glm('any', loss='x', options=fc.Options(scheduler='local'))")
    assert "InputError: A scheduler needs Dask" in done.stderr


@pytest.mark.slow
def test_a_local_cluster_from_the_command_line(tmp_path):
    flags = ["--risk", "policy", "--loss", "loss", "--weight", "exposure", "--threads", 2, "--no-progress"]
    done = cli("price", in_files(tmp_path / "book", BOOK), *flags, "--scheduler", "local", "--out", tmp_path / "out")
    assert (done.stdout, done.stderr) == (f"{price(BOOK)}\n", f"Wrote {tmp_path / 'out'}\n")
    assert_same(fc.load(tmp_path / "out"), price(tmp_path / "book"))


def test_what_cannot_use_a_cluster_says_so():
    with pytest.warns(fc.FastcredWarning, match="A back-test runs on this machine"):
        fc.backtest_reserves(
            CLAIMS,
            origin="origin",
            valuation="year",
            value="paid",
            cumulative=False,
            by="line",
            options=fc.Options(scheduler="local"),
        )


def test_a_job_runs_on_a_cluster(cluster, tmp_path):
    in_files(tmp_path / "book", BOOK)
    job = '[price]\ndata = "book"\nrisk = "policy"\nloss = "loss"\nweight = "exposure"\n'
    job += f'[options]\nscheduler = "{cluster.address}"\n[output]\nfolder = "out"\nstate = "state"\n'
    (tmp_path / "job.toml").write_text(job)
    for _ in range(2):
        result = fc.run(tmp_path / "job.toml")
    assert result.premiums["premium"].to_pylist() == pytest.approx(price(BOOK).premiums["premium"].to_pylist(), 1e-12)
    assert "a cluster keeps no state" in result.settings["job"]["notes"][0]


def test_a_result_may_take_longer_to_arrive_than_the_caller_waits_between_looks(cluster, monkeypatch):
    monkeypatch.setattr("fastcred.cluster.connection.POLL_SECONDS", 0.002)
    looks = iter(range(5000))
    with connection.connected(fc.Options(scheduler=cluster.address)) as own:
        large = own.submit("large", partial(bytes, 1 << 27))
        assert len(own.result(lambda: large, lambda _: next(looks))) == 1 << 27


def test_a_local_cluster_admits_only_those_with_its_key(cluster):
    cluster.refill()
    assert cluster.local.folder.stat().st_mode & 0o077 == 0
    for address in (cluster.address, *cluster.client.nthreads()):
        assert address.startswith("tls://127.0.0.1:")
    with pytest.raises(OSError, match=r"reset|closed|Timed out"):
        distributed.Client(cluster.address.replace("tls", "tcp"), timeout=1, set_as_default=False)
    with pytest.raises((OSError, RuntimeError), match=r"(?i)tls|ssl|certificate"):
        distributed.Client(cluster.address, timeout=1, set_as_default=False, security=distributed.Security.temporary())
    with dask.config.set({"distributed.comm.tls.ca-file": None}), pytest.raises(fc.InputError, match="TLS__CA_FILE"):
        price(BOOK, options=fc.Options(scheduler=cluster.address))


def test_a_scheduler_without_tls():
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as plain:
        assert_same(price(BOOK, options=fc.Options(scheduler=plain.scheduler_address)), price(BOOK))
