"""Decimals and plain text as floats. Kernels take the usual cases, and give what Polars' much slower cast would."""

import numpy as np
import polars as pl

from fastcred.ingest.keys.views import addresses_of, views_of
from fastcred_kernels import numbers as kernels
from fastcred_kernels.arrays import read_only

EXACT_POWER = 22  # the last power of ten that a float holds exactly


def decimals_as_floats(values: pl.Series) -> pl.Series:
    array, out = values.to_arrow(), np.empty(len(values))
    words = np.frombuffer(array.buffers()[1], np.int64, 2 * len(array), 16 * array.offset)
    if array.type.scale > EXACT_POWER or not kernels.from_decimals(read_only(words), 10.0**array.type.scale, out):
        return values.cast(pl.Float64)
    return pl.Series(out).set(values.is_null(), None) if values.null_count() else pl.Series(out)


def text_as_floats(text: pl.Series) -> pl.Series:
    """Null for what is no plain number."""
    (views, buffers), out = views_of(text), np.empty(len(text))
    if not kernels.from_text(views, addresses_of(buffers), out):
        return text.cast(pl.Float64, strict=False)
    return pl.Series(out, nan_to_null=True)
