"""Numbers as files hold them become floats."""

import numpy as np

from .arrays import Floats, Ints, ReadOnlyInts
from .jit import inline, kernel
from .keys import LOW
from .labels import byte_of, text_address
from .memory import peek

MINUS, POINT, ZERO = b"-.0"
EACH_BYTE = 0x0101010101010101
MOST_DIGITS = 15  # a float holds them exactly, so that one division rounds rightly
POWERS = np.array([10.0**power for power in range(MOST_DIGITS + 1)])


@kernel
def from_decimals(words: ReadOnlyInts, unit: float, out: Floats) -> bool:
    """128-bit integers, as pairs of words, divided by `unit`. False if any has more digits than a float."""
    wide = 0
    for i in range(len(out)):
        low, high = words[2 * i], words[2 * i + 1]
        out[i], wide = np.float64(low) / unit, wide | (high ^ low >> 63) | (high ^ low >> 53)
    return wide == 0


@inline
def _short_number(word: int, length: int) -> float:
    """Up to eight digits or a point among them, worked on all at once. NaN for any other text."""
    high, apart = np.uint64(0x80) * np.uint64(EACH_BYTE), np.uint64(word ^ POINT * EACH_BYTE)
    points = (apart - np.uint64(EACH_BYTE)) & ~apart & high  # the lowest bit set marks the first point
    before = ((points & (np.uint64(0) - points)) >> np.uint64(7)) - np.uint64(1)  # the bytes before it, or all
    whole = np.int64((before & np.uint64(EACH_BYTE)) * np.uint64(EACH_BYTE) >> np.uint64(56))
    count = length - (points != 0)
    digits = np.uint64(word) & before | np.uint64(word) >> np.uint64(8) & ~before
    digits = (digits ^ np.uint64(ZERO * EACH_BYTE)) << np.uint64(64 - 8 * max(count, 1))
    wrong = (digits | digits + np.uint64(0x76 * EACH_BYTE)) & high
    digits = (digits * np.uint64(10) + (digits >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    digits = (digits * np.uint64(100) + (digits >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    digits = (digits * np.uint64(10_000) + (digits >> np.uint64(32))) & np.uint64(LOW)
    return np.nan if wrong else float(np.int64(digits) / POWERS[np.uint64(max(count - whole, 0))])


@inline
def _long_number(text: int, start: int, stop: int) -> float:
    value, count, whole = 0, 0, -1
    for at in range(start, stop):
        byte = byte_of(text, at)
        if byte == POINT and whole < 0:
            whole = count
        elif ZERO <= byte <= ZERO + 9 and count < MOST_DIGITS:
            value, count = 10 * value + byte - ZERO, count + 1
        else:
            return np.nan
    return float(value / POWERS[count - whole if whole >= 0 else 0])


@kernel
def from_text(views: ReadOnlyInts, buffers: Ints, out: Floats) -> bool:
    """Read string views such as -1234.56, with NaN for empty ones. False if any is written in another way."""
    for i in range(len(out)):
        text, length = text_address(views, buffers, i), views[2 * i] & LOW
        word = peek(text)
        signed = 1 if word & 255 == MINUS else 0
        if length <= 8:
            value = _short_number(word >> 8 & (1 << 56) - 1 if signed else word, length - signed)
        else:
            value = _long_number(text, signed, length)
        if np.isnan(value) and length:
            return False
        out[i] = -value if signed else value
    return True
