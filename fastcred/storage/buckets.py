"""One bucket of an object store, reached through obstore: its objects, and its failures in words."""

import datetime as dt
import os
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.extras import import_extra
from fastcred.core.redaction import is_secret, redacted

from .bucket_settings import RETRY_SECONDS, BucketSettings
from .irregular_keys import IrregularKeyClient, is_irregular, regular_form

PARTS_AT_ONCE, PART_BYTES = 4, 5 << 20  # of an upload
SLOWEST_UPLOAD = 20_000  # bytes a second
UPLOAD_ANSWER_SECONDS = 20
CLIENT_SETTINGS = re.compile(r"allow_\w+|(connect_|read_)?timeout|proxy_\w+|http[12]_\w+|pool_\w+|user_agent")
CLOUD_VARIABLES = ("AWS_", "AZURE_", "GOOGLE_")
_LIBRARY_FAILURE = re.compile(r"Generic \w+ error|Error performing|object.store error|HTTP error", re.IGNORECASE)
_DENIED = re.compile(r"\b40[13] (Unauthorized|Forbidden)|credential|/token|necessary privileges", re.IGNORECASE)


class StoredObject(NamedTuple):
    size: int
    etag: str | None
    version: str | None
    modified: dt.datetime

    @staticmethod
    def of(meta: Mapping[str, Any]) -> "StoredObject":
        etag = meta["e_tag"] and meta["e_tag"].strip('"')  # some stores quote it in a header and not in a listing
        return StoredObject(meta["size"], etag, meta["version"], meta["last_modified"])


class StorageError(FastcredError):
    """An object store did not answer, or an object changed while it was being read."""


class Bucket:
    """A bucket, with what has been listed of it. `folders` has the names in each prefix that has objects.

    Objects are known by the regular form of their keys. `irregular_keys` has the true key of those for which obstore
    cannot ask, and `typed_key` is the key in the address as the user wrote it.
    """

    def __init__(self, url: str, options: Mapping[str, object] | None, typed_key: str = "") -> None:
        self.url = url
        self.given = dict(options or {})
        self.typed_key = typed_key
        self.objects: dict[str, StoredObject] = {}
        self.folders: dict[str, set[str]] = {}
        self.irregular_keys: dict[str, str] = {}

    @cached_property
    def settings(self) -> BucketSettings:
        return BucketSettings(self.url, self.given)

    @cached_property
    def client(self) -> Any:
        return self._new_client({})

    @cached_property
    def _irregular_client(self) -> IrregularKeyClient:
        return IrregularKeyClient(self.url, self.settings)

    def _new_client(self, client_changes: Mapping[str, str]) -> Any:
        stores = import_extra("obstore.store", "cloud", f"Reaching {self.url!r}")
        config = self.settings.options_without_keys()
        client = {name: config.pop(name) for name in list(config) if CLIENT_SETTINGS.fullmatch(name)}
        client.update(client_changes)
        keys = self.settings.keys
        try:
            retries = {"max_retries": int(config.pop("max_retries")), "retry_timeout": dt.timedelta(0, RETRY_SECONDS)}
            return stores.from_url(
                self.url,
                config=config,
                client_options=client,
                retry_config=retries,
                credential_provider=keys.for_obstore if keys else None,
            )
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # the library panics over some settings
            raise InputError(
                f"Cannot set up {self.url!r}: {self.cause(error)}. Check storage_options and the environment."
            ) from None

    def cause(self, error: BaseException) -> str:
        """A library's message, without secrets."""
        variables = {name: value for name, value in os.environ.items() if name.startswith(CLOUD_VARIABLES)}
        settings = variables | self.settings.options
        text = redacted(first_line(error), [value for name, value in settings.items() if is_secret(name)])
        return re.sub(r":? *<\?xml.*", "", text).rstrip(".")

    @contextmanager
    def naming_errors(self, name: str) -> Iterator[None]:
        """Turn the failure of a request, by any library, into an error that says what to do. Others pass."""
        try:
            yield
        except Exception as error:
            if isinstance(error, FastcredError) or not _LIBRARY_FAILURE.search(text := first_line(error)):
                raise
            if _DENIED.search(text):
                raise InputError(
                    f"Access to {name} is refused: {self.cause(error)}. Check the credentials, in the environment or "
                    "in storage_options, and their rights."
                ) from None
            if re.search(r"\b404 Not Found", text):
                raise FileNotFoundError(2, "No such object or bucket") from None
            if re.search(r"\b41[26] (Precondition|Range)", text):
                raise changed(name) from None
            raise StorageError(
                f"Cannot reach {name}: {self.cause(error)}. Check the endpoint, the region and the network, and run "
                "again."
            ) from None

    def name_of(self, key: str) -> str:
        return f"{self.url}/{self.irregular_keys.get(key, key)}" if key else self.url

    def list(self, prefix: str) -> None:
        """Note every object under a prefix."""
        with self.naming_errors(repr(self.name_of(prefix))):
            listed = self._list_as_typed(prefix) or self._list_under(prefix)
        paths = sorted(meta["path"] for meta in listed)
        for meta in listed:
            if not self._marks_folder(meta, paths):
                self._note(meta)

    def _list_under(self, prefix: str) -> Sequence[Mapping[str, Any]]:
        try:
            listed: Sequence[Mapping[str, Any]] = self.client.list(prefix or None, chunk_size=1000).collect()
            return listed
        except self._invalid_path_error() as error:
            if not self.settings.is_s3:
                raise InputError(
                    f"Cannot list {self.name_of(prefix)!r}: {self.cause(error)}. Rename that object, or name a prefix "
                    "that does not hold it."
                ) from None
        return self._irregular_client.list(f"{prefix}/" if prefix else "")

    def _invalid_path_error(self) -> Any:
        return import_extra("obstore.exceptions", "cloud", f"Reaching {self.url!r}").InvalidPathError

    def _list_as_typed(self, prefix: str) -> Sequence[Mapping[str, Any]]:
        """If the user wrote this prefix with '//', the objects that have it so. A slip of the pen finds none."""
        typed_prefix = self._as_typed(prefix)
        if typed_prefix is None:
            return []
        listed = []
        with suppress(InputError), self.naming_errors(repr(self.name_of(prefix))):  # listing it may be forbidden
            for meta in self._irregular_client.list(typed_prefix):
                if meta["path"] == typed_prefix or meta["path"].startswith(f"{typed_prefix}/"):
                    listed.append(meta)
        return listed

    def _as_typed(self, key: str) -> str | None:
        """The start of the user's address that stands for this key, if it is irregular."""
        if not (is_irregular(self.typed_key) and self.settings.is_s3):
            return None
        names = self.typed_key.split("/")
        for count in range(1, len(names) + 1):
            start = "/".join(names[:count])
            if regular_form(start) == key:
                return start if is_irregular(start) else None
        return None

    def is_typed_irregularly(self, key: str) -> bool:
        return self._as_typed(key) is not None

    def _marks_folder(self, meta: Mapping[str, Any], sorted_paths: Sequence[str]) -> bool:
        """Whether an object only stands for a folder. obstore drops the slash at the end of such a key."""
        path = meta["path"]
        if path.endswith("/"):
            return True
        if meta["size"]:
            return False
        name = path.rpartition("/")[2]
        if "." not in name:
            return True
        following = bisect_left(sorted_paths, f"{path}/")
        if following < len(sorted_paths) and sorted_paths[following].startswith(f"{path}/"):
            return True
        if is_irregular(path) or name.startswith("."):  # every folder may have its .keep, which is not worth a request
            return False
        # 'x.parquet' is either the marker of an empty folder, or a file whose writer failed, which must not pass.
        try:
            self.head(path)
        except FileNotFoundError:
            return True
        return False

    def _note(self, meta: Mapping[str, Any]) -> None:
        true_key = meta["path"]
        key = regular_form(true_key)
        if key in self.objects and self.irregular_keys.get(key, key) != true_key:
            raise InputError(
                f"{self.name_of(key)!r} and {f'{self.url}/{true_key}'!r} differ only in their slashes, and may be "
                "copies of each other. Remove or rename one."
            )
        if is_irregular(true_key):
            self.irregular_keys[key] = true_key
        self.objects[key] = StoredObject.of(meta)
        while key:
            key, _, name = key.rpartition("/")
            if name in (names := self.folders.setdefault(key, set())):
                break
            names.add(name)

    def holds_any(self, prefix: str) -> bool:
        with self.naming_errors(repr(self.name_of(prefix))):
            try:
                return bool(next(iter(self.client.list(prefix or None, chunk_size=1)), None))
            except self._invalid_path_error():  # there is an object, though obstore cannot name it
                return True

    def head(self, key: str) -> StoredObject:
        """An object as it is now."""
        with self.naming_errors(repr(self.name_of(key))):
            if key in self.irregular_keys:
                return StoredObject.of(self._irregular_client.head(self.irregular_keys[key]))
            return StoredObject.of(self.client.head(key))

    def read(self, key: str, **options: Any) -> bytes:
        with self.naming_errors(repr(self.name_of(key))):
            if key in self.irregular_keys:
                return self._irregular_client.read(self.irregular_keys[key], options)
            return bytes(self.client.get(key, options=options).bytes())

    def write(self, key: str, content: bytes | Path) -> None:
        """Store bytes or a local file. The object appears whole or not at all."""
        size = len(content) if isinstance(content, bytes) else content.stat().st_size
        with self.naming_errors(repr(self.name_of(key))):
            self._upload_client(size).put(key, content, chunk_size=PART_BYTES, max_concurrency=PARTS_AT_ONCE)

    def _upload_client(self, size: int) -> Any:
        """obstore counts the time of sending as time without an answer, so the limit must grow with what is sent."""
        sending_seconds = min(size, PARTS_AT_ONCE * PART_BYTES) // SLOWEST_UPLOAD
        if sending_seconds == 0 or "read_timeout" in self.settings.given:
            return self.client
        return self._new_client({"read_timeout": f"{UPLOAD_ANSWER_SECONDS + sending_seconds}s"})

    def delete(self, key: str) -> None:
        with self.naming_errors(repr(self.name_of(key))):
            self.client.delete(key)


def changed(name: str) -> StorageError:
    return StorageError(f"{name} changed while it was being read. Run again when its writer has finished.")
