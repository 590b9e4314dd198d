"""The connection to a Dask scheduler, which lasts for one call."""

import asyncio
import logging
import secrets
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.metadata import version
from operator import itemgetter
from typing import Any

import distributed

from fastcred.core.errors import FastcredError, InputError, collect_warnings, first_line, quote_all, warn
from fastcred.core.options import LOCAL, Options
from fastcred.core.threads import thread_count
from fastcred.core.version import __version__

from .local import local_cluster
from .pauses import PauseWatch

CONNECT_SECONDS, WORKER_SECONDS, POLL_SECONDS = 3, 60, 0.5
PAUSE_SECONDS = 30  # after which a paused worker's shards move; shorter than WORKER_SECONDS
TLS_VARIABLES = ", ".join(f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY"))


def for_workers(options: Options) -> Options:
    """The options for a worker's tasks: one thread each, since Dask keeps the cores busy."""
    return replace(options, scheduler=None, threads=1, progress=False)


async def _fetched(future: Any) -> Any:
    return await future


class Cluster:
    """Submits tasks and waits for results. Tasks are pure, so Dask may run any of them again after a worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client, self._last_worker = client, time.monotonic()
        self._pauses = PauseWatch()
        self._key_ending = secrets.token_hex(8)  # tells this run's tasks from those of others on the cluster

    def submit(self, label: str, function: Callable[..., Any], *inputs: Any, on: str | None = None) -> Any:
        """Submit a task. `inputs` are futures or lists of them. Other arguments go in a partial."""
        key = f"fastcred-{label}-{secrets.token_hex(8)}{self._key_ending}"
        return self._client.submit(function, *inputs, key=key, workers=on and [on])

    def workers(self) -> dict[str, int]:
        """The number of threads of each worker, by address."""
        workers: dict[str, int] = self._client.nthreads()
        if workers:
            self._last_worker = time.monotonic()
        elif time.monotonic() - self._last_worker > WORKER_SECONDS:
            raise FastcredError(
                f"The cluster has had no worker for {WORKER_SECONDS} seconds. Start some, and run again."
            )
        return workers

    def working_workers(self) -> dict[str, int]:
        """The workers, but for those that have stayed paused. Fails if the run cannot go on without those."""
        workers = self.workers()
        self._pauses.update(self._client.scheduler_info(n_workers=-1)["workers"])
        given_up = self._pauses.stalled_for(WORKER_SECONDS)
        if given_up and (set(workers) <= set(given_up) or self._has_tasks_on(given_up)):
            raise FastcredError(
                f"Dask has paused the workers at {quote_all(given_up, 3)} for {WORKER_SECONDS} seconds, as they are "
                "short of memory. Restart them with more memory or fewer threads, and run again."
            )
        stalled = self._pauses.stalled_for(PAUSE_SECONDS)
        return {address: threads for address, threads in workers.items() if address not in stalled}

    def _has_tasks_on(self, addresses: list[str]) -> bool:
        tasks_by_worker = self._client.processing()
        keys = (key for address in addresses for key in tasks_by_worker.get(address, ()))
        return any(str(key).endswith(self._key_ending) for key in keys)

    def check_workers(self) -> None:
        while not (workers := self.workers()):
            time.sleep(0.1)
        try:
            theirs = self._client.run(version, "fastcred", workers=list(workers), on_error="return").values()
        except OSError:  # a worker has just gone
            return
        if any(isinstance(one, ImportError) or (isinstance(one, str) and one != __version__) for one in theirs):
            raise InputError(f"Some workers lack fastcred {__version__}. Install that version on all of them.")

    def result(self, future: Callable[[], Any], meanwhile: Callable[[dict[str, int]], object] = len) -> Any:
        """Wait for a future. `meanwhile` is shown the workers now and then, and may change what `future` gives."""
        while True:
            # Dask's own timeout would cover the transfer too, and start a slow one again for ever.
            fetch = asyncio.run_coroutine_threadsafe(_fetched(own := future()), self._client.loop.asyncio_loop)
            try:
                while future() is own:
                    if wait([fetch], POLL_SECONDS).done:
                        return fetch.result()
                    meanwhile(self.working_workers())
            finally:
                fetch.cancel()

    def results(self, futures: list[Any]) -> Iterator[Any]:
        """The futures' results in order, so that of several errors the first in the data is raised."""
        return (self.result(lambda one=one: one) for one in futures)  # type: ignore[misc]

    def shuffle(self, cuts: list[Any]) -> dict[int, list[Any]]:
        """Regroup the pieces' parts by shard. The parts move from worker to worker, not through the caller."""
        parts: dict[int, list[Any]] = {}
        for cut, shards in zip(cuts, self.results([self.submit("list", list, one) for one in cuts]), strict=True):
            for shard in shards:
                parts.setdefault(shard, []).append(self.submit("part", itemgetter(shard), cut))
        return dict(sorted(parts.items()))


@contextmanager
def connected(options: Options) -> Iterator[Cluster]:
    """Connect to the scheduler. A warning that several workers give is shown once."""
    collected: list[str] = []
    try:
        with ExitStack() as stack:
            collected = stack.enter_context(collect_warnings(silent=True))
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "Sending large graph")  # a frame in memory has to travel
            stack.enter_context(_quiet())
            address, security = str(options.scheduler), None
            if address == LOCAL:
                local = stack.enter_context(local_cluster(thread_count(options)))
                address, security = local.address, local.security
            cluster = Cluster(stack.enter_context(_client(address, security)))
            cluster.check_workers()
            yield cluster
    except distributed.KilledWorker as error:
        raise FastcredError(
            "Several workers died on the same task, most likely out of memory. Give each more, or fewer threads."
        ) from error
    except (CancelledError, distributed.client.ClosedClientError, distributed.comm.CommClosedError) as error:
        raise FastcredError(f"The scheduler at {options.scheduler!r} was lost. Restart it, and run again.") from error
    finally:
        for message in collected:
            warn(message)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _client(address: str, security: Any) -> Any:
    """A Dask client. Without `security`, a tls:// address takes its credentials from Dask's configuration."""
    if security is None and address.startswith("tls://") and not distributed.Security().tls_ca_file:
        raise InputError(f"The scheduler at {address!r} needs TLS credentials. Name their files in {TLS_VARIABLES}.")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        secure = f" Check the files named in {TLS_VARIABLES}." * address.startswith("tls://")
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {first_line(error)}.{secure} Give its address, such as "
            f"'tls://host:8786' or 'tcp://host:8786', or {LOCAL!r} to start a cluster on this machine."
        ) from error
