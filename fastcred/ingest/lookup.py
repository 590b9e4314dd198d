"""Matching the keys of one table to those of another, whose columns may have other types."""

from collections.abc import Sequence

import polars as pl

from ..errors import InputError
from .keys import integers_if_lossless, is_text
from .scan import column
from .sources import Data, open_parts, reading


def read_whole(data: Data, keys: Sequence[str]) -> pl.DataFrame:
    """A table small enough to hold. Untyped columns get the type that loses nothing; keys never turn float."""
    parts, frames = open_parts(data), []
    for part in parts:
        for name in keys:
            column(part, name)
        with reading(part.path):
            frames.append(part.frame.collect())
    with reading(None):
        frame = pl.concat(frames, how="diagonal_relaxed")
    for name in frozenset.intersection(*(part.untyped for part in parts)):
        values = integers_if_lossless(frame[name])
        plain = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?$"
        if name not in keys and values.dtype == pl.String and values.str.contains(plain).all():
            values = values.cast(pl.Float64)
        frame = frame.with_columns(values)
    return frame


def _comparable(name: str, ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    if ours.dtype == theirs.dtype or theirs.null_count() == len(theirs):
        return ours, theirs.cast(ours.dtype, strict=False)
    for text, other in ((ours, theirs), (theirs, ours)):
        if is_text(text.dtype) and other.dtype.is_numeric():
            # '007' is not 7. But where one side has lost its zeros, a known risk would be priced as a new one.
            text = text.cast(pl.String)
            numbers = text.str.strip_chars().cast(pl.Int128, strict=False)
            spelt = numbers.cast(pl.String)
            clash = text.filter((spelt != text) & spelt.is_in(_as_text(other).implode()))
            if len(clash):
                raise InputError(
                    f"The key {name!r} is text such as {clash[0]!r} on one side and numbers on the other. "
                    "Keys are compared as typed, so give both sides the same type."
                )
    if ours.dtype.is_temporal() and theirs.dtype.is_temporal():
        return ours.cast(pl.Datetime("us")), theirs.cast(pl.Datetime("us"))
    return _as_text(ours), _as_text(theirs)


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype.is_float():
        values = values.fill_nan(None)
    text = values.cast(pl.String)
    return text.str.replace(r"\.0*$", "") if values.dtype.is_numeric() else text


def find_rows(table: pl.DataFrame, wanted: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """For each row of `wanted`, the row of `table` with its keys, or null. Those of `table` must be unique."""
    if not keys:
        return pl.zeros(max(wanted.height, 1), pl.UInt32, eager=True)
    pairs = {f"key{index}": _comparable(name, table[name], wanted[name]) for index, name in enumerate(keys)}
    ours, theirs = (pl.DataFrame({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))
    return theirs.join(ours.with_row_index("row"), on=list(pairs), how="left", maintain_order="left")["row"]
