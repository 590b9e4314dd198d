"""Sums over a portfolio whose risks are shared among several holders, each running the same kernel on its own.

`peers` is the address of a function that combines a few floats with those of the other holders, or 0 if there are
none. All holders must make the same calls in the same order, so a branch may depend on combined figures alone.
"""

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .arrays import Floats
from .jit import inline
from .memory import address, vector

SUM, MOST, FIRST, BEFORE = range(4)  # FIRST passes over NaN, and BEFORE sums over the holders of earlier risks
Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def call(peers: int, how: int, values: int, size: int) -> None:
    Callback(int(peers))(int(how), int(values), int(size))


def _call(_: Any, peers: Any, how: Any, values: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), generate


if not numba.config.DISABLE_JIT:
    call = intrinsic(_call)


@inline
def combine(peers: int, how: int, values: Floats) -> None:
    """In place. Entries that hold nothing do no harm."""
    if peers:
        call(peers, how, address(values), values.size)


@inline
def combined(peers: int, how: int, value: float) -> float:
    if not peers:
        return value
    values = vector()
    values[0] = value
    call(peers, how, address(values), 1)
    return float(values[0])


@inline
def summed(peers: int, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    if not peers:
        return a, b, c, d
    values = vector()
    values[0], values[1], values[2], values[3] = a, b, c, d
    call(peers, SUM, address(values), 4)
    return values[0], values[1], values[2], values[3]
