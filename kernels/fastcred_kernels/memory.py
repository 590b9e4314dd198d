"""Addresses and arrays on the stack, which Numba lacks. The Python bodies serve runs with the JIT off."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .arrays import Floats
from .jit import inline
from .numba_private import STACK_ARRAYS

SIDE = 13
PREFETCH = "llvm.prefetch.p0"


@inline
def address(array: np.ndarray) -> Any:
    return np.intp(array.ctypes.data)


def peek(address: int) -> int:
    """The eight bytes at an address, aligned or not."""
    return cast(int, np.int64(ctypes.c_int64.from_address(int(address)).value))


def poke(address: int, word: int) -> None:
    """Write eight bytes at an address, aligned or not."""
    ctypes.c_int64.from_address(int(address)).value = int(word)


def prefetch(address: int) -> None:
    """Start fetching a cache line. Any address is safe."""


def _peek(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], ir.IntType(64).as_pointer()), align=1)

    return types.int64(types.int64), generate


def _poke(_: Any, address: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], ir.IntType(64).as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.globals.get(PREFETCH) or ir.Function(builder.module, kind, PREFETCH)
        builder.call(function, [builder.inttoptr(args[0], pointer), number(0), number(3), number(1)])
        return context.get_dummy_value()

    return types.none(types.int64), generate


if not numba.config.DISABLE_JIT:
    peek, poke, prefetch = map(intrinsic, (_peek, _poke, _prefetch))


def _on_stack(*shape: int) -> Callable[[], Floats]:
    """An array with any contents, which lasts until its function returns. Indexed by constants, it is registers."""
    if numba.config.DISABLE_JIT:
        return lambda: np.zeros(shape)
    if not STACK_ARRAYS:
        return inline(lambda: np.empty(shape))
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, number = context.make_array(kind)(context, builder), context.get_value_type(types.intp)
        with builder.goto_entry_block():
            data = builder.alloca(ir.ArrayType(ir.DoubleType(), math.prod(shape)))
        context.populate_array(
            array,
            data=builder.bitcast(data, array.data.type),
            shape=[number(side) for side in shape],
            strides=[number(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))],
            itemsize=8,
            meminfo=None,
        )
        return array._getvalue()

    return cast(Callable[[], Floats], intrinsic(lambda _: (kind(), generate)))


vector, matrix, cube = _on_stack(SIDE), _on_stack(SIDE, SIDE), _on_stack(SIDE, SIDE, SIDE)
