"""Text as the kernels read it: Arrow's string views, and the buffers that hold long text."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Ints, read_only


def views_of(text: pl.Series) -> tuple[Ints, list[pa.Buffer]]:
    """Text as Arrow string views. Polars' export of them is unstable, so Arrow makes them if that changes."""
    text = text.fill_null(b"" if text.dtype == pl.Binary else "") if text.null_count() else text
    try:
        array = text.to_arrow(compat_level=pl.CompatLevel.newest())
    except (AttributeError, TypeError):
        array = text.to_arrow()
    if array.type not in (pa.string_view(), pa.binary_view()):
        array = array.cast(pa.binary_view())
    _, views, *buffers = array.buffers()
    return read_only(np.frombuffer(views, np.int64, 2 * len(array), 16 * array.offset)), buffers


def addresses_of(buffers: Sequence[pa.Buffer]) -> Ints:
    return np.array([one.address if one else 0 for one in buffers] or [0], np.int64)
