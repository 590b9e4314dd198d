"""Replacing a result in an object store, which can swap no folder, only one object.

Each run's files go under a new prefix, and then run.json is replaced by one that points there. The run before stays
until the next write, for readers who have just read its run.json.
"""

import datetime as dt
import json
import re
import secrets
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fastcred.core.errors import FastcredError, InputError
from fastcred.storage.manifest import MANIFEST, read_manifest
from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath, locate, map_requests

from .folder import check_apart

RUN = re.compile(r"run-\d{8}T\d{6}Z-[0-9a-f]{12}")
ABANDONED_AFTER = dt.timedelta(days=1)  # until then, files that no run.json names may be another writer's


def _listed(prefix: ObjectPath) -> ObjectPath:
    """The prefix as it is now."""
    fresh = locate(str(prefix), prefix.bucket.given)
    assert isinstance(fresh, ObjectPath)
    try:
        return fresh.load()
    except FileNotFoundError:
        raise InputError(f"There is no bucket {prefix.url!r}. Create it, or check its name.") from None


def check_prefix(prefix: ObjectPath, inputs: Sequence[AnyPath]) -> ObjectPath:
    """The prefix, if a result may go there."""
    name = repr(str(prefix))
    check_apart(name, prefix, [path for path in inputs if isinstance(path, ObjectPath) and path.url == prefix.url])
    own = _listed(prefix)
    others = [entry for entry in own.iterdir() if not RUN.fullmatch(entry.name)]
    if (others or (own.exists() and not own.is_dir())) and read_manifest(prefix) is None:
        raise InputError(f"{name} holds objects, and is not a fastcred result. Name a new or empty prefix.")
    return prefix


@contextmanager
def uploading(prefix: ObjectPath) -> Iterator[Path]:
    """Yields a local folder to write a result in, which takes the place of the prefix's if all goes well."""
    with tempfile.TemporaryDirectory(prefix="fastcred-") as scratch:
        yield (staging := Path(scratch))
        run = f"run-{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(6)}"
        manifest, files = read_manifest(staging) or {}, [one for one in staging.iterdir() if one.name != MANIFEST]
        try:
            map_requests(lambda file: prefix.bucket.write((prefix / run / file.name).key, file), files, [prefix])
            before = read_manifest(prefix) or {}
        except FastcredError as error:
            raise type(error)(f"{error} What {str(prefix)!r} held is unchanged.") from None
    for entry in manifest["tables"].values():
        entry["file"] = f"{run}/{entry['file']}"
    manifest |= {"run": run, "previous_run": before.get("run")}
    prefix.bucket.write((prefix / MANIFEST).key, json.dumps(manifest, indent=2).encode())
    with suppress(FastcredError, OSError):  # what cannot be cleared now waits for a later write
        _clear(_listed(prefix), {run, before.get("run")}, before.get("previous_run"))


def _clear(prefix: ObjectPath, kept: Collection[str | None], superseded: str | None) -> None:
    """Delete the superseded run, and what killed runs left."""
    limit = dt.datetime.now(dt.UTC) - ABANDONED_AFTER
    for run in (one for one in prefix.iterdir() if RUN.fullmatch(one.name) and one.name not in kept):
        if run.name == superseded or all(file.stored.modified < limit for file in run.iterdir()):
            for file in run.iterdir():
                prefix.bucket.delete(file.key)
