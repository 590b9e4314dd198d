"""Reading and sorting text that lies in Arrow's string views. `buffers` has the addresses of long text."""

from .arrays import Bytes, Codes, Ints, ReadOnlyInts
from .jit import inline, kernel
from .keys import INLINE_BYTES, LOW, long_text
from .memory import address, peek, poke, prefetch

AHEAD = 16


@inline
def text_address(views: Ints, buffers: Ints, row: int) -> int:
    """The address of a view's text, short or long."""
    if views[2 * row] & LOW <= INLINE_BYTES:
        return int(address(views) + 16 * row + 4)
    return long_text(address(buffers), views[2 * row + 1])


@inline
def byte_of(text: int, at: int) -> int:
    """A byte of a view's text. The word that is read lies inside the view, or inside long text."""
    return (peek(text + at - 7) >> 56 if at >= 7 else peek(text) >> 8 * at) & 255


@kernel
def prefixes(views: ReadOnlyInts, buffers: Ints, out: Ints) -> None:
    """For each text, the first eight bytes after those that all share, as an unsigned number that sorts as they do."""
    shared, first = views[0] & LOW, text_address(views, buffers, 0)
    for i in range(len(out)):
        text, same = text_address(views, buffers, i), 0
        while same < min(shared, views[2 * i] & LOW) and byte_of(text, same) == byte_of(first, same):
            same += 1
        shared = same
    for i in range(len(out)):
        text, length, prefix = text_address(views, buffers, i), views[2 * i] & LOW, 0
        for at in range(shared, shared + 8):
            prefix = prefix << 8 | (byte_of(text, at) if at < length else 0)
        out[i] = prefix


@kernel
def gather(views: ReadOnlyInts, buffers: Ints, rows: Codes, offsets: Ints, out: Bytes) -> None:
    """Copy the text of rows[i] to offsets[i]. `out` has 12 bytes to spare."""
    last = len(rows) - 1
    for i in range(len(rows)):
        prefetch(address(views) + 16 * rows[min(i + 2 * AHEAD, last)])
        soon = text_address(views, buffers, rows[min(i + AHEAD, last)])
        prefetch(soon)
        prefetch(soon + 40)
        text, to, length = text_address(views, buffers, rows[i]), address(out) + offsets[i], offsets[i + 1] - offsets[i]
        at, end = 0, max(length, INLINE_BYTES) - 8
        while at < end:
            poke(to + at, peek(text + at))
            at += 8
        poke(to + end, peek(text + end))
