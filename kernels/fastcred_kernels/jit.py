"""The JIT policy: lazy, without the GIL, and cached on disk where that is possible."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """A folder named after all the kernels' source, since Numba misses edits to a callee in another file."""
    if os.environ.get("FASTCRED_NO_CACHE", "0") not in ("", "0"):
        return None
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    try:
        root = os.environ.get("FASTCRED_CACHE_DIR")
        root = root or str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fastcred"))
        folder = Path(root, f"{digest}-{numba.__version__}").absolute()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def kernel(function: F) -> F:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy."""
    folder, theirs = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")  # read once, as the function is wrapped
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=folder is not None))
    finally:
        numba.config.CACHE_DIR = theirs


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True))


def on_compile(callback: Callable[[], None]) -> None:
    """Call back whenever one of these kernels has to be compiled, not just loaded."""

    def on_start(_: Any, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            callback()

    listener = type("Compiles", (event.Listener,), {"on_start": on_start, "on_end": lambda *_: None})
    event.register("numba:compile", listener())
