"""Keys become codes 0, 1, 2, ... in order of first appearance.

A key is one 64-bit word, or for text the two words of an Arrow string view: the length and the first four
bytes, then either eight more bytes or, past 12 bytes, where the text lies. `known` holds the key of each
code in the same form, with long text copied to `heap`. `used` is [codes given out, bytes of heap taken].
Both encoders stop at the first row that needs more room, and return its index.
"""

import numpy as np

from .arrays import Bytes, Codes, Ints
from .jit import inline, kernel
from .memory import address, peek, prefetch

LOW = 0xFFFFFFFF
INLINE_BYTES = 12
AHEAD = 64


@kernel
def encode_dense(keys: Ints, start: int, lowest: int, table: Codes, known: Ints, used: Ints, out: Codes) -> int:
    """Index `table` directly by key - lowest. It holds code + 1; `known` must have room for every row."""
    count, size = used[0], np.uint64(len(table))
    stop, last, base = len(keys), len(keys) - 1, address(table) - 4 * lowest
    for row in range(start, stop):
        prefetch(base + 4 * keys[np.uint64(min(row + AHEAD, last))])
        i = np.uint64(row)
        slot = np.uint64(keys[i]) - np.uint64(lowest)
        if slot >= size:
            stop = row
            break
        entry = table[slot]
        if entry == 0:
            known[count] = keys[i]
            count += 1
            table[slot] = entry = count
        out[i] = entry - 1
    used[0] = count
    return stop


@inline
def _mix(state: int, word: int) -> int:
    bits = (np.uint64(state) ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64((bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93))  # type: ignore[return-value]


@inline
def _text(buffers: int, tail: int) -> int:
    return peek(buffers + 8 * (tail & LOW)) + (tail >> 32)


@inline
def _hash(key: int, width: int, buffers: int) -> int:
    """31 bits, of which a table takes the highest it needs, so that it can grow without hashing again."""
    head = peek(key)
    state = _mix(0, head)
    if width == 2:
        length = head & LOW
        if length <= INLINE_BYTES:
            state = _mix(state, peek(key + 8))
        else:
            text = _text(buffers, peek(key + 8))
            for at in range(4, length - 8, 8):
                state = _mix(state, peek(text + at))
            state = _mix(state, peek(text + length - 8))
    return (state >> 33) & 0x7FFFFFFF


@inline
def _same(key: int, other: int, width: int, buffers: int, heap: int) -> bool:
    head = peek(key)
    if head != peek(other):
        return False
    if width == 1:
        return True
    length = head & LOW
    if length <= INLINE_BYTES:
        return peek(key + 8) == peek(other + 8)
    text, stored = _text(buffers, peek(key + 8)), heap + peek(other + 8)
    differ = peek(text + length - 8) ^ peek(stored + length - 8)
    for at in range(4, length - 8, 8):
        differ |= peek(text + at) ^ peek(stored + at)
    return differ == 0


@kernel
def encode_hashed(
    keys: Ints,
    width: int,
    buffers: Ints,
    start: int,
    slots: Ints,
    known: Ints,
    heap: Ints,
    used: Ints,
    out: Codes,
) -> int:
    """Open addressing over `slots`, each hash << 32 | code + 1. Empty text gets the code -1.

    Files sorted by risk repeat the last key, and files written period by period go on to the key that
    followed it before. Both are tried first, and need no hash. `buffers` has the addresses of long text.
    """
    rows, count, taken = len(out), used[0], used[1]
    keys_at, known_at = address(keys), address(known)
    slots_at, heap_at = address(slots), address(heap)
    buffers_at, step, size = address(buffers), 8 * width, len(slots)
    room = min(size // 2, len(known) // width)
    hashes = np.empty(AHEAD, np.int64)
    hashed_from = hashed_to = start
    code, stop = 0, rows
    for row in range(start, rows):
        key = keys_at + step * row
        if code + 1 < count and _same(key, known_at + step * (code + 1), width, buffers_at, heap_at):
            code += 1
        elif not (count > 0 and _same(key, known_at + step * code, width, buffers_at, heap_at)):
            length = peek(key) & LOW if width == 2 else 1
            if length == 0:
                out[row] = -1
                continue
            if row >= hashed_to:
                # Fetch the slots of the next rows, then their keys, so that the cache misses overlap.
                hashed_from, hashed_to = row, min(row + AHEAD, rows)
                for i in range(hashed_to - row):
                    hashes[i] = _hash(key + step * i, width, buffers_at)
                    prefetch(slots_at + 8 * ((hashes[i] * size) >> 31))
                for i in range(hashed_to - row):
                    prefetch(known_at + step * ((slots[(hashes[i] * size) >> 31] & LOW) - 1))
            mark = hashes[row - hashed_from]
            slot = (mark * size) >> 31
            while slots[slot] != 0:
                code = (slots[slot] & LOW) - 1
                if slots[slot] >> 32 == mark and _same(key, known_at + step * code, width, buffers_at, heap_at):
                    break
                slot = (slot + 1) & (size - 1)
            if slots[slot] == 0:
                if count == room or taken + length + 8 > 8 * len(heap):
                    stop = row
                    break
                code, count = count, count + 1
                slots[slot] = mark << 32 | count
                for i in range(width):
                    known[width * code + i] = keys[width * row + i]
                if length > INLINE_BYTES:
                    text = _text(buffers_at, peek(key + 8))
                    known[2 * code + 1] = taken
                    whole, rest = length >> 3, length & 7
                    for i in range(whole):
                        heap[(taken >> 3) + i] = peek(text + 8 * i)
                    if rest:  # reading past the end could leave the buffer
                        heap[(taken >> 3) + whole] = peek(text + length - 8) >> (64 - 8 * rest)
                    taken += (length + 7) & -8
        out[np.uint64(row)] = code
    used[0], used[1] = count, taken
    return stop


@kernel
def rehash(slots: Ints, out: Ints) -> None:
    size = len(out)
    for entry in slots:
        if entry != 0:
            slot = ((entry >> 32) * size) >> 31
            while out[slot] != 0:
                slot = (slot + 1) & (size - 1)
            out[slot] = entry


@kernel
def unpack_text(known: Ints, known_bytes: Bytes, heap: Bytes, offsets: Ints, out: Bytes) -> None:
    """Write the known text end to end, as Arrow's large_string has it."""
    end = offsets[0] = 0
    for code in range(len(offsets) - 1):
        length = known[2 * code] & LOW
        if length <= INLINE_BYTES:
            for i in range(length):
                out[np.uint64(end + i)] = known_bytes[np.uint64(16 * code + 4 + i)]
        else:
            for i in range(length):
                out[np.uint64(end + i)] = heap[np.uint64(known[2 * code + 1] + i)]
        end += length
        offsets[code + 1] = end
