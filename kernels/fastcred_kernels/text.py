"""Lines of delimited text become Arrow string views, for the wanted columns alone.

Polars counts a line's fields only if it builds them all, and refuses spaces around quotes. Here every line is counted,
so an unquoted 1,000 cannot pass as 1.
"""

import numpy as np

from .arrays import Bytes, Flags, Ints, ReadOnlyBytes
from .jit import inline, kernel
from .memory import address, peek
from .vectors import WINDOW, bytes_between, lowest_bit

DONE, TOO_MANY_FIELDS, OPEN_QUOTE = range(3)
TAB, NEWLINE, RETURN, SPACE, QUOTE, EQUALS = b'\t\n\r "='
HARD_SPACE = tuple("\xa0".encode())
INLINE = 12
FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(8)] + [-1])


@kernel
def count(data: ReadOnlyBytes, byte: int) -> int:
    total, at = 0, 0
    while at + 192 <= len(data):  # a count of one byte's width fills the vectors best
        own = np.uint8(0)
        for k in range(np.uint64(at), np.uint64(at + 192)):
            own = np.uint8(own + (data[k] == np.uint8(byte)))
        total, at = total + int(own), at + 192
    for k in range(at, len(data)):
        total += data[k] == byte
    return total


@inline
def _at(data: Bytes, place: int) -> int:
    return np.int64(data[np.uint64(place)])  # type: ignore[return-value]


@inline
def _is_space(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB) | (byte == RETURN)


@inline
def _trimmed(data: Bytes, start: int, stop: int) -> tuple[int, int]:
    while start < stop:
        if _is_space(_at(data, start)):
            start += 1
        elif _is_space(_at(data, stop - 1)):
            stop -= 1
        elif _at(data, start) == HARD_SPACE[0] and _at(data, start + 1) == HARD_SPACE[1]:
            start += 2
        elif _at(data, stop - 1) == HARD_SPACE[1] and _at(data, stop - 2) == HARD_SPACE[0]:
            stop -= 2
        else:
            break
    return start, stop


@inline
def _word(data: Bytes, start: int, size: int) -> int:
    """The first `size` bytes, of up to eight."""
    word = 0
    if start + 8 <= len(data):
        word = peek(address(data) + start)
    else:
        for k in range(size):
            word |= _at(data, start + k) << 8 * k
    return word if size >= 8 else word & ((1 << 8 * max(size, 0)) - 1)


@inline
def _put(views: Ints, cell: int, data: Bytes, start: int, size: int, buffer: int) -> None:
    """A view has the length, and then the text, or else its first four bytes, its buffer and its offset."""
    views[np.uint64(2 * cell)] = size | _word(data, start, min(size, 4)) << 32
    views[np.uint64(2 * cell + 1)] = _word(data, start + 4, size - 4) if size <= INLINE else buffer | start << 32


@inline
def _split_plain(
    data: Bytes, at: int, mark: int, columns: Ints, rows: int, row: int, views: Ints, filled: Flags
) -> int:
    """Split a line of plain ASCII without spaces or quotes, and return where the next starts. -1 for any other line."""
    base, start, field = address(data), at, 0
    while at + WINDOW + INLINE < len(data):
        newlines, marks = bytes_between(base + at, NEWLINE, NEWLINE), bytes_between(base + at, mark, mark)
        last = lowest_bit(newlines)
        odd = lowest_bit(~(bytes_between(base + at, QUOTE + 1, 127) | marks))
        if odd < last and not (odd + 1 == last < WINDOW and _at(data, at + odd) == RETURN):
            return -1
        while marks != 0 or odd < WINDOW:
            end = min(lowest_bit(marks), odd)
            if field == len(columns):
                return -1
            column, size = columns[np.uint64(field)], at + end - start
            if column >= 0 and size:
                cell, head, tail = np.uint64(column * rows + row), peek(base + start), peek(base + start + 4)
                filled[cell], views[cell + cell] = True, size | (head & FIRST_BYTES[np.uint64(min(size, 4))]) << 32
                rest = tail & FIRST_BYTES[np.uint64(min(max(size - 4, 0), 8))]
                views[cell + cell + np.uint64(1)] = rest if size <= INLINE else start << 32
            if end == odd:
                return at + last + 1
            start, field, marks = at + end + 1, field + 1, marks & marks - 1
        at += WINDOW
    return -1


@kernel
def split(
    data: ReadOnlyBytes, mark: int, columns: Ints, rows: int, views: Ints, filled: Flags, spare: Bytes
) -> tuple[int, int]:
    """`data` ends in a newline. `columns` has each field's column, or -1; each column has room for `rows` rows.

    Text with doubled quotes is rewritten into `spare`. Returns DONE and the rows, or a fault and where its row starts.
    """
    at = row = used = 0
    size, width = len(data), len(columns)
    while at < size:
        after = -1 if mark == SPACE else _split_plain(data, at, mark, columns, rows, row, views, filled)
        if after >= 0:
            at, row = after, row + 1
            continue
        line, field, blank, byte = at, 0, True, 0
        while byte != NEWLINE:
            byte = _at(data, at)
            while byte == SPACE or (byte == TAB and mark != TAB):
                at += 1
                byte = _at(data, at)
            if byte == EQUALS and _at(data, at + 1) == QUOTE:  # ="007" keeps Excel from dropping the zeros
                at, byte = at + 1, QUOTE
            start, stop, doubled = at, at, False
            if byte == QUOTE:
                start = at = at + 1
                while at < size and (_at(data, at) != QUOTE or _at(data, at + 1) == QUOTE):
                    doubled |= _at(data, at) == QUOTE
                    at += 1 + (_at(data, at) == QUOTE)
                if at >= size:
                    return OPEN_QUOTE, line
                stop, at = at, at + 1
                while _is_space(_at(data, at)) and _at(data, at) != mark:
                    at += 1
                byte = _at(data, at)
                if byte != mark and byte != NEWLINE:
                    return OPEN_QUOTE, line
            else:
                while byte != mark and byte != NEWLINE:
                    at += 1
                    byte = _at(data, at)
                stop = at
            at += 1
            if start < stop and not (SPACE < _at(data, start) < 128 and SPACE < _at(data, stop - 1) < 128):
                start, stop = _trimmed(data, start, stop)
            if start < stop:
                blank = False
                if field < width and columns[np.uint64(field)] >= 0:
                    cell = columns[np.uint64(field)] * rows + row
                    filled[np.uint64(cell)] = True
                    if doubled:
                        first = used
                        while start < stop:
                            spare[used], used = data[start], used + 1
                            start += 1 + (_at(data, start) == QUOTE)
                        _put(views, cell, spare, first, used - first, 1)
                    else:
                        _put(views, cell, data, start, stop - start, 0)
                field += 1
            elif mark != SPACE or byte != NEWLINE:
                field += 1
        if field > width and not blank:
            return TOO_MANY_FIELDS, line
        row += 1
    return DONE, row
