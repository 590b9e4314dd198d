"""The undocumented parts of Numba that make kernels quicker. Each is left out where it is missing or has changed."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from importlib import import_module
from pathlib import Path
from typing import Any

import numba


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
_CacheImpl, _Locator = _find("caching", "FunctionCache._impl_class"), _find("caching", "UserProvidedCacheLocator")
QUICK_CACHE = bool(
    _start_runtime
    and _find("caching", "FunctionCache._load_overload")
    and _find("caching", "FunctionCache._index_key")
    and _find("caching", "FunctionCache._impl_class._locator_classes")
    and _Locator
)
PORTABLE_CPU = "generic"


class _AnyFolder(_Locator or object):  # type: ignore[misc]
    """Finds a cache that is read-only, or that was made for an installation elsewhere."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        return cls(function, file)

    @classmethod
    def get_suitable_cache_subpath(cls, file: str) -> str:
        return Path(file).parent.name


class QuickCache(_NumbasCache or object):  # type: ignore[misc]
    """Numba's cache, but one that is damaged or full only costs a compilation.

    Where it has no code for this very processor, it takes portable code, unless `takes_portable` is turned off.
    """

    _impl_class = type("Impl", (_CacheImpl or object,), {"_locator_classes": [_AnyFolder]})
    takes_portable, _portable = True, False

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        types, (system, *processor), source = super()._index_key(signature, codegen)
        return types, (system, *((PORTABLE_CPU, "") if self._portable else processor)), source

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method first imports its whole compiler, and SciPy: 0.4 s that compiled code does not need.
        with suppress(Exception):
            _start_runtime(context)
            return self._either(self._load_overload, signature, context)
        with suppress(Exception):
            return self._either(super().load_overload, signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def _either(self, load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
        if (found := load(signature, context)) is not None or not self.takes_portable:
            return found
        self._portable = True
        try:
            return load(signature, context)
        finally:
            self._portable = False

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def use_quick_cache(compiled: Any, function: Callable[..., Any]) -> bool:
    """Gives a compiled function that cache, and says whether it could."""
    if QUICK_CACHE and hasattr(compiled, "_cache"):
        with suppress(TypeError, RuntimeError):
            compiled._cache = QuickCache(function)
            compiled._compilation_chain_init_hook = lambda: None  # other packages' plugins are loaded only to compile
            return True
    return False


def is_cached(compiled: Any, signature: Any) -> bool:
    """Whether the cache has code for these types. Without access to it, the answer is yes."""
    cache = getattr(compiled, "_cache", None)
    return not isinstance(cache, QuickCache) or cache.load_overload(signature, compiled.targetctx) is not None


_Compiler, _Library = _find("compiler", "Compiler"), _find("codegen", "JITCodeLibrary")


class _HelperLibrary(_Library or object):  # type: ignore[misc]
    """The code of a helper, which only ever runs inside a kernel. It is optimised and assembled there alone."""

    @property
    def codegen(self) -> Any:
        """With nothing assembled, there is no memory in which to note the helper's Python objects. It uses none."""
        (own := copy(self._codegen)).set_env = lambda *_: None
        return own

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperCompiler(_Compiler or object):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _HelperLibrary(target.codegen(), "helper"), *rest)


# A change in the steps left out here could crash and not merely fail, so only the versions that were tried skip them.
_SKIPS = numba.version_info.short in [(0, 68)] and _Compiler and _Library and "no_cpython_wrapper" in OPTIONS
HELPER_OPTIONS: dict[str, Any] = {"pipeline_class": _HelperCompiler} if _SKIPS else {}


def on_compile(package: str, callback: Callable[[], None]) -> None:
    """Calls back whenever a function of the package has to be compiled, not just loaded."""

    def on_start(_: Any, started: Any) -> None:
        with suppress(AttributeError, KeyError):
            if started.data["dispatcher"].py_func.__module__.startswith(package):
                callback()

    if (register := _find("event", "register")) and (listener := _find("event", "Listener")):
        register("numba:compile", type("Compiles", (listener,), {"on_start": on_start, "on_end": lambda *_: None})())
