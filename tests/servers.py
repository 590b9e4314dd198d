"""Real servers for the tests, on free local ports: SeaweedFS for S3, and PostgreSQL."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import traceback
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

KEY, SECRET, PASSWORD = "fastcred-test-key", "fastcred-test-secret", "fastcred-test-password"


def missing(what):
    """Skip a test, unless the run is one that must have every server."""
    (pytest.fail if os.environ.get("FASTCRED_TEST_SERVERS") else pytest.skip)(f"{what} is not installed")


def program(name, what):
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    folders = [os.environ.get("FASTCRED_TEST_SERVERS"), os.environ.get("PATH"), *debian]
    return shutil.which(name, path=os.pathsep.join(map(str, filter(None, folders)))) or missing(what)


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [one.getsockname()[1] for one in sockets]


class Server:
    """A process that can be killed and started again on the same data."""

    def __init__(self, folder, **process):
        self.folder, self._settings, self._process = folder, process, None

    def start(self):
        if self._process is None:
            with (self.folder / "log").open("ab") as log:
                self._process = subprocess.Popen(
                    self.command, stdout=log, stderr=log, cwd=self.folder, **self._settings
                )
            deadline = time.monotonic() + 90
            while not self.answers():
                assert self._process.poll() is None, (self.folder / "log").read_text()[-2000:]
                assert time.monotonic() < deadline, "the server did not come up"
                time.sleep(0.1)
        return self

    def kill(self):
        if (process := self._process) is not None:
            self._process = None
            process.send_signal(signal.Signals[self.last_signal])
            process.wait()

    @contextmanager
    def freezing(self):
        """Yields a function that makes the server stop answering, until the block ends."""
        try:
            yield lambda: self._process.send_signal(signal.SIGSTOP)
        finally:
            self._process.send_signal(signal.SIGCONT)


class S3(Server):
    last_signal = "SIGKILL"

    def __init__(self, folder):
        super().__init__(folder)
        credentials = [{"accessKey": KEY, "secretKey": SECRET}]
        identity = {"name": "tests", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        names = [f"{part}.port{more}" for part in ("master", "volume", "filer", "s3") for more in ("", ".grpc")]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        flags = {"dir": folder, "ip": "127.0.0.1", "ip.bind": "127.0.0.1", "s3": "true", "s3.config": "s3.json"}
        flags |= {"s3.port.iceberg": 0, "master.peers": "none", "master.telemetry": "false", "volume.max": 100}
        flags |= {"master.volumeSizeLimitMB": 64, "volume.minFreeSpace": "10MiB", **ports}
        flags |= {"filer.localSocket": folder / "filer.sock", "s3.localSocket": folder / "s3.sock"}
        self.command = [program("weed", "SeaweedFS"), "server", *(f"-{name}={one}" for name, one in flags.items())]
        self.endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        self.options = {"aws_endpoint_url": self.endpoint, "aws_region": "us-east-1"}
        self.options |= {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}

    def client(self):
        from obstore.store import from_url

        own = {"client_options": {"allow_http": True}, "retry_config": {"max_retries": 0}}
        return from_url("s3://lake", config=self.options, **own)

    def answers(self):
        from obstore.exceptions import BaseError

        try:
            self.client().put("up", bytes(1 << 20))  # too large to be stored before the volumes are up
        except (BaseError, FileNotFoundError):
            return False
        return True


class PostgreSQL(Server):
    last_signal = "SIGQUIT"  # every connection ends at once

    def __init__(self, folder):
        initdb = program("initdb", "PostgreSQL")
        super().__init__(folder, **({"user": "nobody"} if os.geteuid() == 0 else {}))  # it refuses to run as root
        (folder / "password").write_text(PASSWORD)
        if self._settings:
            shutil.chown(folder, "nobody")
        flags = [
            "-D",
            "data",
            "-U",
            "tests",
            "--pwfile=password",
            "-A",
            "scram-sha-256",
            "-N",
            "-E",
            "UTF8",
            "--locale=C",
        ]
        subprocess.run([initdb, *flags], check=True, capture_output=True, cwd=folder, **self._settings)
        [self.port] = free_ports(1)
        self.command = [Path(initdb).with_name("postgres"), "-D", "data", "-F", "-h", "127.0.0.1", "-k", ""]
        self.command += ["-p", str(self.port)]
        self.uri = f"postgresql://tests:{PASSWORD}@127.0.0.1:{self.port}/postgres"

    def connect(self):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.uri, autocommit=True)

    def answers(self):
        from adbc_driver_manager import Error

        try:
            self.connect().close()
        except Error:
            return False
        return True

    @property
    def odbc(self):
        listed = subprocess.run([program("odbcinst", "unixODBC"), "-q", "-d"], capture_output=True, text=True).stdout
        if "[PostgreSQL Unicode]" not in listed:
            missing("PostgreSQL's ODBC driver")
        place = f"Server=127.0.0.1;Port={self.port};Database=postgres"
        return f"Driver={{PostgreSQL Unicode}};{place};Uid=tests;Pwd={PASSWORD};UseDeclareFetch=1;Fetch=10000"


@contextmanager
def running(kind):
    with tempfile.TemporaryDirectory(prefix="fastcred-") as folder:
        server = kind(Path(folder))
        try:
            yield server.start()
        finally:
            server.kill()


def assert_no_secret(*places):
    """No secret stands in any of these texts, errors, or the files under these folders."""
    for place in places:
        if isinstance(place, Path):
            text = "".join(file.read_bytes().decode("latin-1") for file in place.rglob("*") if file.is_file())
        else:
            text = "".join(traceback.format_exception(place, limit=0)) if isinstance(place, Exception) else str(place)
        assert text
        assert [one for one in (KEY, SECRET, PASSWORD) if one in text] == []
