"""Where a job's data and output are: paths from the job's folder, objects and queries. Secrets come by variable."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastcred.core.descriptions import check_known_keys
from fastcred.core.errors import InputError
from fastcred.core.redaction import from_environment, is_secret, secrets_in
from fastcred.ingest.source import SQLITE, Query, Source
from fastcred.storage.paths import AnyPath, StorageOptions, is_url, locate

QUERY_KEYS = ("query", "uri", "uri_env", "odbc", "odbc_env")
STORAGE_KEYS = ("storage_options", "storage_options_env")
COPIED = "A job file is copied into its result, so it may hold no password or key."


def place(home: Path, key: str, text: object, options: StorageOptions = None) -> AnyPath:
    if not (isinstance(text, str) and text) or text == "-":
        raise InputError(f"{key} must be a path, not {text!r:.60}.")
    return locate(text, options) if is_url(text) else home / Path(text).expanduser()


def storage_options(own: dict[str, Any]) -> StorageOptions:
    """Take a table's settings for an object store out of it: the plain ones, and those that name a variable."""
    plain, named = (own.pop(key, {}) for key in STORAGE_KEYS)
    if not (isinstance(plain, Mapping) and isinstance(named, Mapping)):
        raise InputError('storage_options and storage_options_env take tables, such as { aws_region = "eu-west-1" }.')
    for name in (name for name, value in plain.items() if is_secret(name) or secrets_in(str(value))):
        raise InputError(f'{COPIED} Write storage_options_env = {{ {name} = "VARIABLE" }}, and set that variable.')
    return {
        **plain,
        **{name: from_environment(f"storage_options_env.{name}", one) for name, one in named.items()},
    } or None


def _query(home: Path, own: dict[str, Any]) -> Query:
    places = {}
    for key in ("uri", "odbc"):
        if secrets_in(str(own.get(key, ""))):
            raise InputError(f'{COPIED} Put {key} in an environment variable, and write {key}_env = "VARIABLE".')
        if key in own and f"{key}_env" in own:
            raise InputError(f"Give {key} or {key}_env, not both.")
        places[key] = (
            from_environment(f"{key}_env", own.pop(f"{key}_env")) if f"{key}_env" in own else own.pop(key, None)
        )
    if isinstance(uri := places["uri"], str) and uri.startswith(SQLITE):
        places["uri"] = f"{SQLITE}{home / Path(uri.removeprefix(SQLITE)).expanduser()}"
    return Query(own.pop("query"), **places)


def source(home: Path, key: str, given: object) -> Source:
    """The source that a path stands for, or a table with a path or a query and how to read it."""
    own: dict[str, Any] = dict(given) if isinstance(given, dict) else {"path": given}
    check_known_keys(own, [*(one.name for one in fields(Source)), STORAGE_KEYS[1], *QUERY_KEYS], key)
    options = storage_options(own)
    if ("query" in own) == ("path" in own) or ("path" in own and own.keys() & set(QUERY_KEYS)):
        raise InputError(f"{key} needs either a path, or a query with one of {', '.join(QUERY_KEYS[1:])}.")
    rows = _query(home, own) if "query" in own else str(place(home, key, own.pop("path")))
    return Source(rows, **own, storage_options=options)
