"""Vector instructions, which Numba does not find by itself. The Python bodies serve runs with the JIT off.

They are written in LLVM's own terms, so they compile for any processor.
"""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WINDOW = 64
_WORD = ir.IntType(64)


def bytes_between(address: int, least: int, most: int) -> int:
    """A bit for each of the WINDOW bytes at an address, set if the byte lies in the range."""
    data = np.frombuffer(ctypes.string_at(int(address), WINDOW), np.uint8)
    return int(np.packbits((data >= least) & (data <= most), bitorder="little").view(np.int64)[0])


def lowest_bit(word: int) -> int:
    """The place of the lowest bit that is set, or 64."""
    return (int(word) & -int(word)).bit_length() - 1 if word else 64


def add_four(to: int, source: int) -> None:
    """Add the four floats at one address to those at another."""
    ours, theirs = (np.ctypeslib.as_array((ctypes.c_double * 4).from_address(int(at))) for at in (to, source))
    ours += theirs


def _bytes_between(_: Any, address: Any, least: Any, most: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, number = ir.VectorType(ir.IntType(8), WINDOW), ir.IntType(32)

        def repeated(value: Any) -> Any:
            first = builder.insert_element(kind(None), builder.trunc(value, kind.element), number(0))
            return builder.shuffle_vector(first, first, ir.VectorType(number, WINDOW)(None))

        data = builder.load(builder.inttoptr(args[0], kind.as_pointer()), align=1)
        above, span = builder.sub(data, repeated(args[1])), repeated(builder.sub(args[2], args[1]))
        return builder.bitcast(builder.icmp_unsigned("<=", above, span), _WORD)

    return types.int64(types.int64, types.int64, types.int64), generate


def _lowest_bit(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


def _add_four(_: Any, to: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ours, theirs = (builder.inttoptr(at, ir.VectorType(ir.DoubleType(), 4).as_pointer()) for at in args)
        builder.store(builder.fadd(builder.load(ours, align=8), builder.load(theirs, align=8)), ours, align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


if not numba.config.DISABLE_JIT:
    bytes_between, lowest_bit, add_four = map(intrinsic, (_bytes_between, _lowest_bit, _add_four))
