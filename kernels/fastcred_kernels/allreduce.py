"""Sums over a portfolio whose risks are divided among shards, each running the same kernel on its own part.

`comm` is the address of a function that combines a few floats with those of the other shards, or 0 if there are
none. All shards must make the same calls in the same order, so a branch may depend on combined figures alone.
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

SUM, MAX, FIRST, BEFORE = range(4)  # FIRST passes over NaN, and BEFORE sums over the holders of earlier risks
Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def call(comm: int, how: int, values: int, size: int) -> None:
    Callback(int(comm))(int(how), int(values), int(size))


def _call(_: Any, comm: Any, how: Any, values: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), generate


if not numba.config.DISABLE_JIT:
    call = intrinsic(_call)


@inline
def allreduce(comm: int, how: int, values: Floats) -> None:
    """Combine an array with those of the other shards, in place. Unused entries do no harm."""
    if comm:
        call(comm, how, address(values), values.size)


@inline
def allreduce_value(comm: int, how: int, value: float) -> float:
    if not comm:
        return value
    values = vector()
    values[0] = value
    call(comm, how, address(values), 1)
    return float(values[0])


@inline
def allreduce_sums(comm: int, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    if not comm:
        return a, b, c, d
    values = vector()
    values[0], values[1], values[2], values[3] = a, b, c, d
    call(comm, SUM, address(values), 4)
    return values[0], values[1], values[2], values[3]
