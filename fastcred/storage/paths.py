"""A path that is local or in an object store, and the few ways of reading one that differ between the two."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from fastcred.core.errors import InputError, quote_all

from .buckets import Bucket
from .objects import ObjectPath

if TYPE_CHECKING:
    import polars as pl

T = TypeVar("T")
U = TypeVar("U")
AnyPath: TypeAlias = Path | ObjectPath
StorageOptions: TypeAlias = Mapping[str, object] | None

SCHEMES = ("s3", "s3a", "gs", "az", "abfs", "abfss")
REQUESTS = 16  # at one time
_URL = re.compile(rf"(?:({'|'.join(SCHEMES)}):/+|([a-z][a-z\d+]+)://)([^/]*)(.*)", re.IGNORECASE | re.DOTALL)


def is_url(text: object) -> bool:
    return isinstance(text, str | os.PathLike) and bool(_URL.fullmatch(os.fspath(text)))


def locate(path: "str | os.PathLike[str] | ObjectPath", options: StorageOptions = None) -> AnyPath:
    """The local path or the object that a text names. Nothing is looked up."""
    if isinstance(path, ObjectPath):
        return path
    if not (match := _URL.fullmatch(os.fspath(path))):
        return Path(path).expanduser()
    scheme, other, bucket, key = match.groups()
    if other:  # the rest is not shown, as it may hold a password or a signature
        raise InputError(
            f"fastcred does not open {other}:// addresses. Name a file, or an address that starts with "
            f"{quote_all(f'{one}://' for one in ('s3', 'gs', 'az'))}. For a database, give a query."
        )
    if ":" in bucket or re.search(r"\?[\w-]+=.*&|\?(sig|x-amz-|x-goog-)", bucket + key, re.IGNORECASE):
        raise InputError(
            f"The {scheme}:// address holds a password, port or signature. Leave it out, and give the credentials and "
            "endpoint in the environment or in storage_options."
        )
    url = f"{scheme.lower()}://{bucket}"
    return ObjectPath(url, (), Bucket(url, options, key.removeprefix("/"))) / key


def path_from(home: Path, path: str | Path) -> str:
    """The way from a folder to a path, with forward slashes. To another drive of Windows it is the whole path."""
    try:
        return Path(os.path.relpath(path, home)).as_posix()
    except ValueError:
        return Path(os.path.abspath(path)).as_posix()


def size_of(path: AnyPath) -> int:
    return path.stored.size if isinstance(path, ObjectPath) else path.stat().st_size


def naming_storage_errors(path: AnyPath) -> AbstractContextManager[None]:
    return path.bucket.naming_errors(repr(str(path))) if isinstance(path, ObjectPath) else nullcontext()


def arrow_file(path: AnyPath) -> Any:
    import pyarrow as pa

    return pa.PythonFile(path.open("rb"), "r") if isinstance(path, ObjectPath) else pa.OSFile(str(path))


def polars_can_scan(path: AnyPath) -> bool:
    return not (isinstance(path, ObjectPath) and path.has_irregular_key)


def scan_parquet(paths: Sequence[AnyPath], schema: "pl.Schema | None" = None) -> "pl.LazyFrame":
    """Scan files that are all local, or all in one bucket. Of objects, Polars fetches only the columns asked for."""
    import polars as pl

    own: dict[str, Any] = {"hive_partitioning": False, "glob": False}
    if isinstance(first := paths[0], ObjectPath):
        # Polars gives up a transfer that pauses for under a second, unless this is set before its first request.
        os.environ.setdefault("POLARS_HTTP_STALL_TIMEOUT_MS", "0")
        own |= first.bucket.settings.polars_arguments()
    sources: list[Any] = [one.absolute() if isinstance(one, Path) else str(one) for one in paths]
    return pl.scan_parquet(sources if len(sources) > 1 else sources[0], schema=schema, **own)


@contextmanager
def local_copy(path: AnyPath) -> Iterator[Path]:
    """A file itself, or a temporary copy of an object."""
    if isinstance(path, Path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="fastcred-") as folder:
        with path.open("rb") as original, (copy := Path(folder, f"copy{path.suffix}")).open("wb") as file:
            shutil.copyfileobj(original, file)
        yield copy


def map_requests(work: Callable[[T], U], items: Sequence[T], paths: Iterable[AnyPath]) -> list[U]:
    """Like map. If any of the paths is an object, several items are worked on at once, as each waits on a network."""
    if len(items) < 2 or not any(isinstance(path, ObjectPath) for path in paths):
        return list(map(work, items))
    pool = ThreadPoolExecutor(REQUESTS)
    try:
        return [one.result() for one in [pool.submit(copy_context().run, work, item) for item in items]]
    finally:
        pool.shutdown(cancel_futures=True)


def check_unchanged(paths: Iterable[AnyPath]) -> None:
    """Fail if any of these is an object that has been replaced since it was listed."""
    objects = [path for path in paths if isinstance(path, ObjectPath)]
    map_requests(ObjectPath.check_unchanged, objects, objects)
