"""Keys become codes 0, 1, 2, ... in order of first appearance.

A key is one 64-bit word, or for text the two words of an Arrow string view: the length and the first four
bytes, then either eight more bytes or, past 12 bytes, where the text lies. `known` holds the key of each
code in the same form, with long text copied to `heap`, after a word with its code and length. `used` is
[codes given out, bytes of heap taken].
The encoders stop at the first row that needs more room, and return its index.
"""

import numpy as np

from .arrays import Codes, Codes2D, Flags, Ints, Ints2D, ReadOnlyCodes, ReadOnlyFloats, ReadOnlyInts
from .jit import inline, kernel
from .memory import address, peek, prefetch

LOW = 0xFFFFFFFF
INLINE_BYTES = 12
AHEAD, FEW_KEYS = 64, 1024
UNKNOWN = -2
ODD = 0x2545F4914F6CDD1D  # a multiplier that mixes bits well


@kernel
def encode_dense(keys: ReadOnlyInts, start: int, lowest: int, table: Codes, known: Ints, used: Ints, out: Codes) -> int:
    """Index `table` directly by key - lowest. It holds code + 1; `known` must have room for every row."""
    count, size = used[0], np.uint64(len(table))
    rows, base, one = np.uint64(len(keys)), address(table) - 4 * lowest, np.uint64(1)
    i = np.uint64(start)
    while i < rows and count <= FEW_KEYS:  # as for a factor, all of whose levels are soon known
        slot = np.uint64(keys[i]) - np.uint64(np.int64(lowest))
        if slot >= size:
            break
        if table[slot] == 0:
            known[count] = keys[i]
            table[slot] = count = count + 1
        out[i], i = table[slot] - 1, i + one
    while i < rows:
        prefetch(base + 4 * keys[min(i + np.uint64(AHEAD), rows - one)])
        key = keys[i]
        slot = np.uint64(key) - np.uint64(np.int64(lowest))
        if slot >= size:
            break
        entry = table[slot]
        if entry == 0:
            known[count] = key
            count += 1
            table[slot] = entry = count
        out[i], i = entry - 1, i + one
        while i < rows and keys[i] == key:
            out[i] = entry - 1
            i += one
    used[0] = count
    return int(np.int64(i))


@kernel
def encode_nested(left: Codes, right: Codes, table: Ints, known: Ints, used: Ints, out: Codes) -> int:
    """Pairs in which `right` settles `left`, as a policy settles its line. Stops where that proves untrue.

    `table` holds left << 32 | code + 1 for each right, and `known` left << 32 | right for each code.
    """
    count, stop, last, base = used[0], len(out), len(out) - 1, address(table)
    for i in range(len(out)):
        if left[i] < 0 or right[i] < 0:
            out[i] = -1
            continue
        prefetch(base + 8 * right[np.uint64(min(i + AHEAD, last))])
        entry, high = table[np.uint64(right[i])], np.int64(left[i]) << 32
        if entry == 0:
            known[count] = high | right[i]
            count += 1
            table[right[i]] = entry = high | count
        elif entry >> 32 != left[i]:
            stop = i
            break
        out[i] = (entry & LOW) - 1
    used[0] = count
    return stop


@kernel
def pack_pairs(left: Codes, right: Codes, out: Ints) -> None:
    for i in range(len(out)):
        out[i] = np.int64(left[i]) << 32 | np.int64(right[i]) & LOW


@kernel
def encode_recent(left: ReadOnlyCodes, right: ReadOnlyCodes, recent: Codes, known: Ints, out: Codes) -> int:
    """Look pairs up in a table indexed by the low bytes of both. Those that it lacks get -1, and are counted."""
    missed = 0
    for i in range(len(out)):
        code = recent[np.uint64((left[i] & 255) << 8 | right[i] & 255)]
        found = code >= 0 and known[np.uint64(code)] == np.int64(left[i]) << 32 | np.int64(right[i]) & LOW
        out[i] = code if found else -1
        missed += not found
    return missed


@kernel
def encode_table(left: Codes, right: Codes, table: Codes2D, known: Ints, used: Ints, out: Codes) -> None:
    """Pairs of codes index table[right, left], which holds code + 1. `known` must have room for every row."""
    flat, width, count = table.reshape(-1), table.shape[1], used[0]
    base, last = address(table), len(out) - 1
    for i in range(len(out)):
        soon = np.uint64(min(i + AHEAD, last))
        prefetch(base + 4 * (right[soon] * width + left[soon]))
        at = np.uint64(right[i] * width + left[i])
        new = np.int64(flat[at] == 0)  # no branch, as new and known pairs alternate at random
        known[np.uint64(count)] = np.int64(left[i]) << 32 | right[i]
        count += new
        flat[at] += new * count
        out[i] = flat[at] - 1
    used[0] = count


@kernel
def distinct_views(views: ReadOnlyInts, slots: Codes, distinct: Ints, out: Codes) -> int:
    """Number the string views of one array by their 16 bytes alone, and copy the first of each to `distinct`.

    Rows that a reader took from one entry of a Parquet dictionary have equal views, so no text is read. `slots` holds
    zeros, and its size is a power of two. Returns the number of views, or -1 if `distinct` has no room for them.
    """
    count, mask, one = 0, np.uint64(len(slots) - 1), np.uint64(1)
    for i in range(len(out)):
        head, tail = views[2 * i], views[2 * i + 1]
        slot = np.uint64(_mix(head, tail * ODD)) >> np.uint64(40) & mask
        while True:
            entry = slots[slot]
            if entry == 0:
                if 2 * count == len(distinct):
                    return -1
                distinct[2 * count], distinct[2 * count + 1] = head, tail
                count += 1
                slots[slot] = entry = count
                break
            at = np.uint64(2 * entry - 2)
            if (distinct[at] ^ head) | (distinct[at + one] ^ tail) == 0:
                break
            slot = slot + one & mask
        out[i] = entry - 1
    return count


@kernel
def look_up(values: ReadOnlyCodes, lowest: int, table: Codes, out: Codes) -> None:
    """table[value - lowest] for each value. One beyond the table gets its last entry. `out` may be `values`."""
    last = np.uint64(len(table) - 1)
    for i in range(len(out)):
        out[i] = table[min(np.uint64(values[i] - lowest), last)]


@kernel
def mark_present(values: ReadOnlyCodes, lowest: int, present: Flags) -> None:
    """Flag value - lowest for each value. One beyond the flags sets the last."""
    last = np.uint64(len(present) - 1)
    for i in range(len(values)):
        present[min(np.uint64(values[i] - lowest), last)] = True


@kernel
def count_weighted(values: ReadOnlyCodes, weight: ReadOnlyFloats, lowest: int, counts: Ints) -> None:
    """Count the rows with weight at value - lowest. A value beyond the counts goes to the last."""
    last = np.uint64(len(counts) - 1)
    for i in range(len(values)):
        counts[min(np.uint64(values[i] - lowest), last)] += weight[i] > 0


@kernel
def mark_changes(keys: ReadOnlyInts, width: int, changed: Flags) -> None:
    """Flag the rows whose key may differ from the one before."""
    for i in range(len(changed) - 1 if width == 1 else 0):
        changed[i + 1] |= keys[i + 1] != keys[i]
    for i in range(len(changed) - 1 if width == 2 else 0):
        changed[i + 1] |= (keys[2 * i + 2] ^ keys[2 * i]) | (keys[2 * i + 3] ^ keys[2 * i + 1]) != 0


@inline
def _mix(state: int, word: int) -> int:
    bits = (np.uint64(state) ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64((bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93))  # type: ignore[return-value]


@inline
def long_text(buffers: int, tail: int) -> int:
    return peek(buffers + 8 * (tail & LOW)) + (tail >> 32)


@inline
def _hash(key: int, width: int, buffers: int) -> int:
    """31 bits, of which a table takes the highest it needs, so that it can grow without hashing again.

    The lowest bit says whether the key is long text.
    """
    head = peek(key)
    state, long = _mix(0, head), 0
    if width == 2:
        length = head & LOW
        if length <= INLINE_BYTES:
            state = _mix(state, peek(key + 8))
        else:
            text = long_text(buffers, peek(key + 8))
            at = 4
            while at < length - 8:
                state, at = (state ^ state >> 29 ^ peek(text + at)) * ODD, at + 8
            state, long = _mix(state ^ state >> 29, peek(text + length - 8)), 1
    return (state >> 33) & 0x7FFFFFFE | long


@inline
def _same_text(text: int, stored: int, length: int) -> bool:
    differ = peek(text + length - 8) ^ peek(stored + length - 8)
    at = 0
    while at < length - 8 and differ == 0:  # a loop that can stop early is not vectorised, which suits short text
        differ, at = peek(text + at) ^ peek(stored + at), at + 8
    return differ == 0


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
    return _same_text(long_text(buffers, peek(key + 8)), heap + peek(other + 8), length)


@inline
def _equal(key: int, other: int, width: int) -> bool:
    """Whether two rows have the same key. Equal long text at two addresses may be missed."""
    return peek(key) == peek(other) and (width == 1 or peek(key + 8) == peek(other + 8))


@inline
def _copy_text(text: int, length: int, heap: Ints, at: int) -> None:
    whole, rest = length >> 3, length & 7
    for i in range(whole):
        heap[at + i] = peek(text + 8 * i)
    if rest:  # reading past the end could leave the buffer
        heap[at + whole] = peek(text + length - 8) >> (64 - 8 * rest)


@kernel
def encode_hashed(
    keys: ReadOnlyInts,
    width: int,
    buffers: Ints,
    start: int,
    slots: Ints,
    known: Ints,
    heap: Ints,
    used: Ints,
    spare: Ints2D,
    insert: bool,
    out: Codes,
) -> int:
    """Open addressing over `slots`, each hash << 32 | code + 1. Empty text gets the code -1.

    For long text a slot has the text's place in `heap` instead of the code, which saves a cache miss. Without
    `insert` a new key gets UNKNOWN and the table is only read, so several threads may share it.

    Files sorted by risk repeat the last key, and files written period by period go on to the key that
    followed it before. Both are tried first, and need no hash. `buffers` has the addresses of long text.
    """
    keys_at, known_at, heap_at, buffers_at = address(keys), address(known), address(heap), address(buffers)
    rows, step, size = len(out), 8 * width, len(slots)
    room = min(size // 2, len(known) // width)
    heads, marks, likely = spare[0], spare[1], spare[2]
    row, code = start, 0
    while row < rows:
        count = used[0]
        while row < rows and count:
            key = keys_at + step * row
            if code + 1 < count and _same(key, known_at + step * (code + 1), width, buffers_at, heap_at):
                code += 1
            elif not _same(key, known_at + step * code, width, buffers_at, heap_at):
                break
            out[np.uint64(row)] = code
            row += 1
        # Look up the next runs together. Slots and then keys are fetched, so the cache misses overlap.
        runs = 0
        while row < rows and runs < AHEAD:
            key = keys_at + step * row
            heads[runs], marks[runs] = row, _hash(key, width, buffers_at)
            prefetch(address(slots) + 8 * ((marks[runs] * size) >> 31))
            runs, row = runs + 1, row + 1
            while row < rows and _equal(key, keys_at + step * row, width):
                row += 1
        heads[runs] = row
        for run in range(runs):
            slot = (marks[run] * size) >> 31
            while slots[slot] != 0 and slots[slot] >> 32 != marks[run]:
                slot = (slot + 1) & (size - 1)
            likely[run], entry = slot, slots[slot] & LOW
            if marks[run] & 1:
                prefetch(heap_at + 8 * entry - 8)
                prefetch(heap_at + 8 * entry + (peek(keys_at + step * heads[run]) & LOW) - 1)
            else:
                prefetch(known_at + step * (entry - 1))

        for run in range(runs):
            key, slot, found = keys_at + step * heads[run], likely[run], -1
            length = peek(key) & LOW if width == 2 else 1
            while slots[slot] != 0:
                entry = slots[slot] & LOW
                if slots[slot] >> 32 == marks[run]:
                    if length > INLINE_BYTES:
                        stored, text = heap_at + 8 * entry, long_text(buffers_at, peek(key + 8))
                        if peek(stored - 8) & LOW == length and _same_text(text, stored, length):
                            found = peek(stored - 8) >> 32
                            break
                    elif _equal(key, known_at + step * (entry - 1), width):
                        found = entry - 1
                        break
                slot = (slot + 1) & (size - 1)
            if found < 0 and length > 0 and not insert:
                found = UNKNOWN
            elif found < 0 and length > 0:
                if used[0] == room or used[1] + length + 16 > 8 * len(heap):
                    return int(heads[run])
                found = used[0]
                used[0] += 1
                slots[slot] = marks[run] << 32 | used[0]
                for i in range(width):
                    known[width * found + i] = peek(key + 8 * i)
                if length > INLINE_BYTES:
                    heap[used[1] >> 3] = found << 32 | length
                    used[1] += 8
                    slots[slot] = marks[run] << 32 | used[1] >> 3
                    _copy_text(long_text(buffers_at, peek(key + 8)), length, heap, used[1] >> 3)
                    known[2 * found + 1] = used[1]
                    used[1] += (length + 7) & -8
            for i in range(heads[run], heads[run + 1]):
                out[np.uint64(i)] = found
            code = max(found, 0)
    return rows


@kernel
def rehash(slots: Ints, out: Ints) -> None:
    size = len(out)
    for entry in slots:
        if entry != 0:
            slot = ((entry >> 32) * size) >> 31
            while out[slot] != 0:
                slot = (slot + 1) & (size - 1)
            out[slot] = entry
