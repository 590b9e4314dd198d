"""All kernels by name, and the types that each is compiled for, so that it can be compiled without data.

Run as a module, it compiles each kernel that a line of standard input names, and answers with that line.
"""

import pkgutil
import sys
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from . import numba_private
from .arrays import READ_ONLY

PACKAGE = "fastcred_kernels"
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_ITEMS = (np.float64, np.int64, np.int32, np.uint16, np.uint8, np.bool_)
_ARRAYS = {NDArray[item]: numba.from_dtype(np.dtype(item)) for item in _ITEMS}  # type: ignore[valid-type]


def kernel_named(name: str) -> Any:
    """The kernel of a name such as pricing.buhlmann:estimate."""
    return pkgutil.resolve_name(f"{PACKAGE}.{name}")


def kernel_names() -> list[str]:
    names = []
    for found in pkgutil.walk_packages(sys.modules[PACKAGE].__path__, f"{PACKAGE}."):
        for name, one in vars(pkgutil.resolve_name(f"{found.name}:")).items():
            if getattr(one, "targetoptions", {}).get("nogil") and one.__module__ == found.name:
                names.append(f"{found.name.partition('.')[2]}:{name}")
    return names


def _types_of(owner: Any) -> tuple[Any, ...]:
    hints = get_type_hints(owner, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(one) for one in get_args(hint)])
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(_types_of(hint), hint)
    plain, *marks = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    if plain in _SCALARS:
        return _SCALARS[plain]
    axes = next((mark for mark in marks if mark != READ_ONLY), 1)
    return types.Array(_ARRAYS[plain], axes, "C", readonly=READ_ONLY in marks)


def signature_of(kernel: Any) -> tuple[Any, ...]:
    return _types_of(kernel.py_func)


def is_cached(name: str) -> bool:
    return numba.config.DISABLE_JIT or numba_private.is_cached(own := kernel_named(name), signature_of(own))


if __name__ == "__main__":
    numba_private.QuickCache.takes_portable = False
    for line in sys.stdin:
        (kernel := kernel_named(line.strip())).compile(signature_of(kernel))
        print(line.strip(), flush=True)
