"""A cluster on this machine for one call. It speaks TLS, with a key that only this user can read."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import dask
import distributed

from fastcred.core.errors import InputError

WORKER_FLAGS = (
    "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --death-timeout 30"
)


class LocalCluster(NamedTuple):
    """A scheduler and its workers. `folder` holds the certificate, its key, and the workers' files."""

    address: str
    security: Any
    folder: Path

    def start_worker(self) -> "subprocess.Popen[bytes]":
        """Start a worker as a separate command, so that the user's script needs no __main__ guard."""
        certificate, key = self.folder / "certificate.pem", self.folder / "key.pem"
        files = {
            "--tls-ca-file": certificate,
            "--tls-cert": certificate,
            "--tls-key": key,
            "--local-directory": self.folder,
        }
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", self.address, *WORKER_FLAGS.split()]
        settings = {"POLARS_MAX_THREADS": "1", "OMP_NUM_THREADS": "1", "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]"}
        # Each worker is allowed only its share of the machine's memory, and one that paused there would never resume.
        settings["DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE"] = "False"
        return subprocess.Popen(
            [*command, *(f"{flag}={path}" for flag, path in files.items())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **settings},
        )


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    if find_spec("cryptography") is None:
        raise InputError(
            "A local cluster needs cryptography. Install fastcred with its extra: pip install '.[cluster]'."
        )
    security = distributed.Security.temporary()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fastcred-", ignore_cleanup_errors=True)))
        (folder / "certificate.pem").write_text(security.tls_worker_cert)
        (folder / "key.pem").write_text(security.tls_worker_key)
        with dask.config.set({"distributed.scheduler.http.routes": []}):  # Dask's web pages ask for no credentials
            scheduler = distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                security=security,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        local = LocalCluster(str(stack.enter_context(scheduler).scheduler_address), security, folder)
        for _ in range(workers):
            stack.callback(stack.enter_context(local.start_worker()).kill)
        yield local
