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
import platformdirs

from . import numba_private

F = TypeVar("F", bound=Callable[..., Any])
PUBLIC_OPTIONS = ("nogil", "cache", "fastmath", "pipeline_class")


def _usual_place() -> Path:
    if caches := os.environ.get("XDG_CACHE_HOME"):  # which platformdirs does not heed on Windows
        return Path(caches, "fastcred")
    place = platformdirs.user_cache_path("fastcred", appauthor=False)
    if not place.is_absolute():
        raise OSError("The user has no home folder.")
    return place


@cache
def cache_folder() -> Path | None:
    """A folder named after all the kernels' source, since Numba misses edits to a callee in another file."""
    if os.environ.get("FASTCRED_NO_CACHE", "0") not in ("", "0"):
        return None
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    try:
        folder = Path(
            os.environ.get("FASTCRED_CACHE_DIR") or _usual_place(), f"{digest}-{numba.__version__}"
        ).absolute()
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


@cache
def cache_is_writable() -> bool:
    with suppress(OSError):
        if folder := cache_folder():
            tempfile.TemporaryFile(dir=folder).close()
            return True
    return False


def _compiled(function: F, **options: Any) -> Any:
    """Compile a function without Numba's runtime, whose reference counting tripled the time of inner loops."""
    wishes = {"_nrt": False, "no_cfunc_wrapper": True, **options}
    own = {name: one for name, one in wishes.items() if name in PUBLIC_OPTIONS or name in numba_private.OPTIONS}
    return numba.njit(function, error_model="numpy", **own)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy. The caller supplies every array."""
    compiled = _compiled(function, nogil=True, **options)
    if folder := cache_folder():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            if not numba_private.use_quick_cache(compiled, function) and cache_is_writable():
                compiled = _compiled(function, nogil=True, cache=True, **options)
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(F, compiled)


def reordering_kernel(function: F) -> F:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return kernel(function, fastmath={"reassoc"})


def _helper(function: F, **options: Any) -> F:
    return cast(F, _compiled(function, no_cpython_wrapper=True, **numba_private.HELPER_OPTIONS, **options))


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return _helper(function, forceinline=True)


def fusing_inline(function: F) -> F:
    """A helper like `inline` whose products and sums may be fused, where the processor can."""
    return _helper(function, forceinline=True, fastmath={"contract"})


def subroutine(function: F) -> F:
    """A helper that is too large to copy into each of its callers."""
    return _helper(function)


def reordering_subroutine(function: F) -> F:
    """A helper whose sums may be taken in any order, so that they vectorise."""
    return _helper(function, fastmath={"reassoc"})


def on_compile(callback: Callable[[], None]) -> None:
    """Call back whenever one of these kernels has to be compiled, not just loaded."""
    numba_private.on_compile(__package__, callback)
