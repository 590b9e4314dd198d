"""A portfolio or triangle that cannot be fitted gets nulls and a status; alone, it is an error."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred_kernels.arrays import Floats, Ints

from .display import printable
from .doubtful import OTHER_STATUSES, SEPARATOR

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


def other_statuses_column(codes: Ints, notes: Ints, statuses: Mapping[int, Status]) -> pl.Series:
    """The statuses that apply beside each row's own, the gravest first, or null. `notes` has a bit for each code."""
    if np.bitwise_or.reduce(notes, initial=0) <= 1:  # all are ok, as in most runs
        return pl.Series(dtype=pl.String).clear(len(codes))
    with_figures = [code for code in sorted(statuses, reverse=True) if code and not statuses[code].remedy]
    others = notes & ~(1 << codes) & sum(1 << code for code in with_figures)
    rows = np.flatnonzero(others)
    distinct, places = np.unique(others[rows], return_inverse=True)
    texts = [
        SEPARATOR.join(statuses[code].text for code in with_figures if bits >> code & 1) for bits in distinct.tolist()
    ]
    choice = np.full(len(codes), len(texts), np.uint32)
    choice[rows] = places
    return pl.Series([*texts, None], dtype=pl.String)[choice]


def status_counts(table: pl.DataFrame) -> pl.DataFrame:
    """How many `rows` have each `status`, the most first. A row counts for every status that it has."""
    texts = table["status"].cast(pl.String)
    if OTHER_STATUSES in table.columns:
        others = [text for joined in table[OTHER_STATUSES].drop_nulls() for text in joined.split(SEPARATOR)]
        texts = pl.concat([texts, pl.Series("status", others, pl.String)])
    return texts.value_counts(name="rows").sort("rows", "status", descending=True)


def status_lines(table: pl.DataFrame, unit: str) -> list[str]:
    """For the console: a line for each status but ok, with the number of rows, or `unit`, that have it."""
    return [
        f"{rows:,} of {table.height:,} {unit}: {printable(status)}"
        for status, rows in status_counts(table).rows()
        if status != "ok"
    ]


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
