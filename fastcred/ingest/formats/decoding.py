"""A text file's bytes, unpacked and decoded, as blocks of whole lines in UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.ingest.parts import Input
from fastcred_kernels import text as text_kernels

BLOCK_BYTES = 1 << 21
LONGEST_LINE = 1 << 24
LONGEST_QUOTED = 1 << 17
FIRST_ACCENT_BYTE = 0xCC  # in UTF-8, combining accents start here

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.input_stream(file, compression="zstd"),
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def count(block: bytes, byte: bytes) -> int:
    """Count a byte in a block, several times as fast as bytes.count."""
    return text_kernels.count(np.frombuffer(block, np.uint8), ord(byte)) if byte in block else 0


@contextmanager
def _unpacked(input: Input) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file: Any = stack.enter_context(input.path.open("rb"))
        start = file.peek(8)
        if start.startswith(b"PK\3\4"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = [one for one in archive.infolist() if not (one.is_dir() or one.filename.startswith("__MACOSX"))]
            if len(members) != 1:
                raise InputError(f"{input.name} holds {len(members)} files, not one. Unpack it, and name the folder.")
            try:
                file = stack.enter_context(archive.open(members[0]))
            except RuntimeError:
                raise InputError(f"{input.name} has a password or a rare compression. Unpack it first.") from None
        elif opener := next((one for mark, one in _OPENERS.items() if start.startswith(mark)), None):
            file = stack.enter_context(opener(file))
        yield file


def _encoding(start: bytes, input: Input) -> str | None:
    """The encoding that the file marks, or else that the user gave. None means UTF-8 as far as it is valid."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name if name != "utf-8" else None
    if input.source.encoding:
        return input.source.encoding
    even, odd = start[:1000:2].count(0), start[1:1000:2].count(0)
    if max(even, odd) > len(start[:1000]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(input: Input, size: int) -> Iterator[bytes]:
    with _unpacked(input) as file:
        block = file.read(size)
        encoding = _encoding(block, input)
        if encoding:
            input.found["encoding"] = encoding
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
        while block or decoder.getstate()[0]:
            if encoding or decoder.getstate()[0] or np.frombuffer(block, np.uint8).max() > 127:
                try:
                    text = decoder.decode(block, final=not block)
                except UnicodeError:
                    raise InputError(
                        f"{input.name} is not {encoding} text throughout. Set another encoding, or export it again."
                    ) from None
                block = text.replace("\ufeff", "").encode() if encoding else _as_utf8(text, input)
            if b"\0" in block:
                raise InputError(f"{input.name} is not text, or is damaged: it has zero bytes. Export it again.")
            yield block
            block = file.read(size)


def _as_utf8(text: str, input: Input) -> bytes:
    """Bytes that are not UTF-8 are taken for Windows-1252. A byte-order mark goes, wherever it stands."""
    text = text.replace("\ufeff", "")
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        text = text.translate(_WESTERN)
        if "encoding" not in input.found and "\0" not in text:
            input.found["encoding"] = "cp1252"
            near = max(re.split(r"[\r\n]", text[max(error.start - 12, 0) : error.start + 12]), key=_is_non_ascii)
            input.warn(
                f"{input.name} is not UTF-8, and is read as Windows-1252, as in {near!r}. If that is garbled, set "
                "encoding: 'cp1250' for Central European text, 'cp1251' for Cyrillic."
            )
        return text.encode()


def _is_non_ascii(text: str) -> bool:
    return not text.isascii()


def _end_of_lines(block: bytes, odd: bool) -> int:
    """Where a block's last whole line ends. `odd` says whether a quote is open at the end of the block.

    A stray quote that opens no field must not hold up the rest of the file.
    """
    last = cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
    quotes = odd + block.count(b'"', cut)
    while quotes % 2 and cut and last - cut < LONGEST_QUOTED:
        before = block.rfind(block[last - 1], 0, cut - 1) + 1
        quotes, cut = quotes + block.count(b'"', before, cut), before
    return last if quotes % 2 and last - cut >= LONGEST_QUOTED else cut


def _normalise_line_ends(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    data = np.frombuffer(block, np.uint8)
    lone = block.endswith(b"\r") or ((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))).any()
    return re.sub(rb"\r\r?\n|\r", b"\n", block) if lone else block


def _composed(block: bytes) -> bytes:
    """A letter followed by its accent becomes the accented letter, so that a key is one key however it was typed."""
    if np.frombuffer(block, np.uint8).max(initial=0) < FIRST_ACCENT_BYTE:
        return block
    return unicodedata.normalize("NFC", block.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def blocks(input: Input, size: int | None = None) -> Generator[bytes, None, None]:
    """The file in blocks of whole lines. Only the last block may lack a line end."""
    rest = b""
    for block in _decoded(input, size or BLOCK_BYTES):
        cut = _end_of_lines(block, (count(rest, b'"') + count(block, b'"')) % 2 == 1)
        if cut:
            yield _composed(_normalise_line_ends(b"".join([rest, memoryview(block)[:cut]])))
        if len(rest := block[cut:] if cut else rest + block) > LONGEST_LINE:
            raise InputError(f"{input.name} has a line of more than {LONGEST_LINE >> 20} MB, so it is no table.")
    if rest := rest.rstrip(b"\x1a"):
        yield _composed(_normalise_line_ends(rest))
