"""The JIT policy: lazy, without the GIL, and cached on disk where that is possible."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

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


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, but one that is damaged or full only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method first imports its whole compiler, and SciPy: 0.4 s that compiled code does not need.
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


# Without Numba's runtime no array is allocated, and none is reference-counted: in inner loops that tripled the time.
POLICY = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: F, **options: Any) -> F:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy. The caller supplies every array."""
    compiled = numba.njit(function, nogil=True, **POLICY, **options)
    if folder := cache_folder():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(F, compiled)


def reordering_kernel(function: F) -> F:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return kernel(function, fastmath={"reassoc"})


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **POLICY))


def fusing_inline(function: F) -> F:
    """One whose products and sums may be fused, where the processor can."""
    return cast(F, numba.njit(function, forceinline=True, no_cpython_wrapper=True, fastmath={"contract"}, **POLICY))


def subroutine(function: F) -> F:
    """A helper that is too large to copy into each of its callers."""
    return cast(F, numba.njit(function, no_cpython_wrapper=True, **POLICY))


def on_compile(callback: Callable[[], None]) -> None:
    """Call back whenever one of these kernels has to be compiled, not just loaded."""

    def on_start(_: Any, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            callback()

    listener = type("Compiles", (event.Listener,), {"on_start": on_start, "on_end": lambda *_: None})
    event.register("numba:compile", listener())
