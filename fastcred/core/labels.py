"""Keys of any type as text, for messages, reports and comparisons across types."""

import uuid

import polars as pl


def bytes_as_text(value: bytes) -> str:
    """A binary key as text if it is printable, else as a UUID, else in hexadecimal."""
    if (text := value.decode(errors="surrogateescape")).isprintable():
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()


def as_text(labels: pl.Series) -> pl.Series:
    if isinstance(labels.dtype, pl.BaseExtension):
        labels = labels.ext.storage()
    if labels.dtype == pl.Binary:
        return pl.Series(labels.name, [None if one is None else bytes_as_text(one) for one in labels], pl.String)
    return labels.dt.to_string("iso") if labels.dtype == pl.Duration else labels.cast(pl.String)


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)
