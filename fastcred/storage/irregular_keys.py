"""Keys of S3 that obstore and Polars cannot name, such as 'book//1.parquet'. botocore lists and reads those.

A program makes such a key when it joins a prefix that ends in a slash to a name with another. The object is data like
its neighbours, and one of them fails obstore's listing of them all.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from fastcred.core.extras import import_extra

from .bucket_settings import DEFAULT_REGION, BucketSettings

CONNECT_SECONDS = 10
READ_SECONDS = 20
ATTEMPTS = 3
# obstore reads no profile in ~/.aws, and both clients must act for the same user.
WITHOUT_PROFILES = {
    "profile": (None, None, None, None),
    "config_file": (None, None, os.devnull, None),
    "credentials_file": (None, None, os.devnull, None),
}
_IRREGULAR = re.compile(r"^/|//|(^|/)\.\.?(/|$)|[\x00-\x1f\x7f]")


class RequestFailed(Exception):
    """A failure in the words of obstore, such as 'HTTP error: 403 Forbidden', so that both are explained alike."""


def is_irregular(key: str) -> bool:
    return bool(_IRREGULAR.search(key))


def regular_form(key: str) -> str:
    """The path that a file system would take the key for."""
    return "/".join(name for name in key.split("/") if name not in ("", "."))


class IrregularKeyClient:
    """Describes each object as obstore does."""

    def __init__(self, url: str, settings: BucketSettings) -> None:
        purpose = f"Reading keys with '//' in {url!r}"
        botocore = import_extra("botocore", "cloud", purpose)
        session = import_extra("botocore.session", "cloud", purpose).Session(WITHOUT_PROFILES)
        config = import_extra("botocore.config", "cloud", purpose).Config(
            connect_timeout=CONNECT_SECONDS,
            read_timeout=READ_SECONDS,
            retries={"total_max_attempts": ATTEMPTS},
            signature_version=botocore.UNSIGNED if settings.value("skip_signature") == "true" else "s3v4",
            use_fips_endpoint=False,
            use_dualstack_endpoint=False,
        )
        self._errors = import_extra("botocore.exceptions", "cloud", purpose)
        self._bucket_name = url.partition("://")[2]
        keys = settings.keys.by_name() if settings.keys else {}
        region = settings.value("region") or DEFAULT_REGION
        with self._worded_as_obstore():
            self._client = session.create_client(
                "s3", region, endpoint_url=settings.value("endpoint"), config=config, **keys
            )

    @contextmanager
    def _worded_as_obstore(self) -> Iterator[None]:
        try:
            yield
        except self._errors.ClientError as error:
            status = HTTPStatus(error.response["ResponseMetadata"]["HTTPStatusCode"])
            raise RequestFailed(f"HTTP error: {status.value} {status.phrase}") from None
        except self._errors.BotoCoreError as error:
            raise RequestFailed(f"HTTP error: {error}") from None

    def list(self, prefix: str) -> list[dict[str, Any]]:
        """The objects whose keys start with this text."""
        objects = []
        with self._worded_as_obstore():
            for page in self._client.get_paginator("list_objects_v2").paginate(Bucket=self._bucket_name, Prefix=prefix):
                for entry in page.get("Contents", ()):
                    objects.append(_described(entry["Key"], entry["Size"], entry))
        return objects

    def head(self, key: str) -> dict[str, Any]:
        with self._worded_as_obstore():
            answer = self._client.head_object(Bucket=self._bucket_name, Key=key)
        return _described(key, answer["ContentLength"], answer)

    def read(self, key: str, options: Mapping[str, Any]) -> bytes:
        """`options` are obstore's `range` and `if_match`."""
        conditions = {}
        if "range" in options:
            start, stop = options["range"]
            conditions["Range"] = f"bytes={start}-{stop - 1}"
        if "if_match" in options:
            conditions["IfMatch"] = options["if_match"]
        with self._worded_as_obstore():
            return bytes(self._client.get_object(Bucket=self._bucket_name, Key=key, **conditions)["Body"].read())


def _described(key: str, size: int, entry: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "path": key,
        "size": size,
        "e_tag": entry.get("ETag"),
        "version": entry.get("VersionId"),
        "last_modified": entry["LastModified"],
    }
