"""A portfolio or triangle that cannot be fitted gets nulls and a status; alone, it is an error."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred_kernels.arrays import Floats, Ints

NO_KEYS = "No row has all its keys, so there is no {} to fit. Check the key columns."


class Status(NamedTuple):
    """The text of a status. One with a remedy is a failure; one without comes with figures."""

    text: str
    remedy: str | None = None


def nullable(values: Floats) -> pl.Series:
    """An array as a column, with null for NaN. Further axes become lists, each known or null as a whole."""
    if values.ndim == 1:
        return pl.Series(values, nan_to_null=True)
    known, dtype = ~np.isnan(values).any(tuple(range(1, values.ndim))), pl.List(pl.Float64)
    rows = pl.Series(np.arange(len(values))).set(pl.Series(np.asarray(~known)), None)
    return pl.Series(np.ascontiguousarray(values)).cast(dtype if values.ndim == 2 else pl.List(dtype)).gather(rows)


def status_column(codes: Ints, statuses: Mapping[int, Status]) -> pl.Series:
    return pl.Series([statuses[code].text for code in range(len(statuses))])[codes.astype(np.uint32)]


def report_failures(codes: Ints, statuses: Mapping[int, Status], labels: pl.DataFrame, unit: str) -> int:
    """Warn of the failures and count them, or raise where there is nothing else."""
    failed = np.flatnonzero(np.isin(codes, [code for code, status in statuses.items() if status.remedy]))
    if len(codes) == 0:
        raise InputError(NO_KEYS.format(unit))
    if len(failed):
        text, remedy = statuses[codes[failed[0]]]
        if len(codes) == 1:
            raise InputError(f"The {unit} cannot be fitted: {text}. {remedy}")
        example = ", ".join(f"{values.name!r} = {values[int(failed[0])]!r:.60}" for values in labels)
        warn(
            f"{len(failed):,} of {len(codes):,} {unit}s cannot be fitted; they have nulls and a status. "
            f"For example {example}: {text}. {remedy}"
        )
    return len(failed)
