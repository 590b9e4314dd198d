"""One bucket of an object store, reached through obstore: its settings, its objects, and its failures in words."""

import datetime as dt
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.extras import import_extra
from fastcred.core.redaction import is_secret, redacted

# With these, a store that stops answering ends a run within two minutes.
PATIENCE = {"connect_timeout": "10s", "read_timeout": "20s", "max_retries": "5"}
RETRY_SECONDS = 30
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
    """A bucket, with what has been listed of it. `folders` has the names in each prefix that has objects."""

    def __init__(self, url: str, options: Mapping[str, object] | None) -> None:
        self.url, self.given = url, dict(options or {})
        self.objects: dict[str, StoredObject] = {}
        self.folders: dict[str, set[str]] = {}

    @cached_property
    def options(self) -> dict[str, str]:
        """The settings as text. Plain HTTP is allowed where the user names such an endpoint."""
        given = {
            name.lower(): str(one).lower() if isinstance(one, bool) else str(one) for name, one in self.given.items()
        }
        given = {re.sub("^(aws|azure|google)_(?=allow_http)", "", name): one for name, one in given.items()}
        named = {name: one for name, one in os.environ.items() if name.startswith(CLOUD_VARIABLES)} | given
        for name, one in named.items():  # the libraries panic over these
            if one != one.strip() and not one.lstrip().startswith("{"):
                raise InputError(f"The setting {name} starts or ends with a space or a line end. Remove that.")
            if re.search("endpoint(_url)?$", name.lower()) and one and not re.fullmatch(r"https?://\S+", one):
                raise InputError(f"The setting {name} must be an address that starts with https:// or http://.")
        plain = any("endpoint" in name.lower() and one.startswith("http://") for name, one in named.items())
        return {**PATIENCE, **({"allow_http": "true"} if plain else {}), **given}

    def polars_options(self) -> dict[str, Any]:
        retries = {"max_retries": int(self.options["max_retries"]), "retry_timeout_ms": 1000 * RETRY_SECONDS}
        return self.options | retries

    def delta_options(self) -> dict[str, str]:
        return self.options | {"retry_timeout": f"{RETRY_SECONDS}s"}

    @cached_property
    def client(self) -> Any:
        stores = import_extra("obstore.store", "cloud", f"Reaching {self.url!r}")
        config = dict(self.options)
        client = {name: config.pop(name) for name in list(config) if CLIENT_SETTINGS.fullmatch(name)}
        try:
            retries = {"max_retries": int(config.pop("max_retries")), "retry_timeout": dt.timedelta(0, RETRY_SECONDS)}
            return stores.from_url(self.url, config=config, client_options=client, retry_config=retries)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # the library panics over some settings
            raise InputError(
                f"Cannot set up {self.url!r}: {self.cause(error)}. Check storage_options and the environment."
            ) from None

    def cause(self, error: BaseException) -> str:
        """A library's message, without secrets."""
        settings = {name: one for name, one in os.environ.items() if name.startswith(CLOUD_VARIABLES)} | self.options
        text = redacted(first_line(error), [one for name, one in settings.items() if is_secret(name)])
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
        return f"{self.url}/{key}" if key else self.url

    def list(self, prefix: str) -> None:
        """Note every object under a prefix."""
        with self.naming_errors(repr(self.name_of(prefix))):
            found = self.client.list(prefix or None, chunk_size=1000).collect()
        for meta in found:
            if meta["size"] or "." in meta["path"].rpartition("/")[2]:  # or else it only marks a folder
                self._note(meta)

    def _note(self, meta: Mapping[str, Any]) -> None:
        self.objects[key := meta["path"]] = StoredObject.of(meta)
        while key:
            key, _, name = key.rpartition("/")
            if name in (names := self.folders.setdefault(key, set())):
                break
            names.add(name)

    def holds_any(self, prefix: str) -> bool:
        with self.naming_errors(repr(self.name_of(prefix))):
            return bool(next(iter(self.client.list(prefix or None, chunk_size=1)), None))

    def head(self, key: str) -> StoredObject:
        """An object as it is now."""
        with self.naming_errors(repr(self.name_of(key))):
            return StoredObject.of(self.client.head(key))

    def read(self, key: str, **options: Any) -> bytes:
        with self.naming_errors(repr(self.name_of(key))):
            return bytes(self.client.get(key, options=options).bytes())

    def write(self, key: str, content: Any) -> None:
        """Store bytes or a local file. The object appears whole or not at all."""
        with self.naming_errors(repr(self.name_of(key))):
            self.client.put(key, content, max_concurrency=4)

    def delete(self, key: str) -> None:
        with self.naming_errors(repr(self.name_of(key))):
            self.client.delete(key)


def changed(name: str) -> StorageError:
    return StorageError(f"{name} changed while it was being read. Run again when its writer has finished.")
