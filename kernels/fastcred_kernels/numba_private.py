"""The undocumented parts of Numba that make kernels quicker. Each is left out where it is missing or has changed."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any


def _find(module: str, path: str) -> Any:
    try:
        found = import_module(f"numba.core.{module}")
        for name in path.split("."):
            found = getattr(found, name)
    except (ImportError, AttributeError):
        return None
    return found


STACK_ARRAYS = all(_find("base", f"BaseContext.{name}") for name in ("make_array", "populate_array"))
# Without its runtime (_nrt) Numba allocates nothing, so small arrays must then be on the stack.
OPTIONS = frozenset(
    name
    for name in ("forceinline", "no_cfunc_wrapper", "no_cpython_wrapper", *["_nrt"] * STACK_ARRAYS)
    if _find("cpu", f"CPUTargetOptions.{name}") is not None
)
_NumbasCache, _start_runtime = _find("caching", "FunctionCache"), _find("runtime", "rtsys.initialize")
QUICK_CACHE = bool(_start_runtime and _find("caching", "FunctionCache._load_overload"))


class _QuickCache(_NumbasCache or object):  # type: ignore[misc]
    """Numba's cache, but one that is damaged or full only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method first imports its whole compiler, and SciPy: 0.4 s that compiled code does not need.
        with suppress(Exception):
            _start_runtime(context)
            return self._load_overload(signature, context)
        with suppress(Exception):
            return super().load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def use_quick_cache(compiled: Any, function: Callable[..., Any]) -> bool:
    """Gives a compiled function that cache, and says whether it could."""
    if QUICK_CACHE and hasattr(compiled, "_cache"):
        with suppress(TypeError):
            compiled._cache = _QuickCache(function)
            return True
    return False


def on_compile(package: str, callback: Callable[[], None]) -> None:
    """Calls back whenever a function of the package has to be compiled, not just loaded."""

    def on_start(_: Any, started: Any) -> None:
        with suppress(AttributeError, KeyError):
            if started.data["dispatcher"].py_func.__module__.startswith(package):
                callback()

    if (register := _find("event", "register")) and (listener := _find("event", "Listener")):
        register("numba:compile", type("Compiles", (listener,), {"on_start": on_start, "on_end": lambda *_: None})())
