"""An actuary's tables by segment, and by origin or age. A blank key stands for any, and the closest row wins."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.names import giving_way
from fastcred.ingest.assumptions import (
    Assumptions,
    Candidates,
    RowChoice,
    TableForm,
    closest_rows,
    filled_keys,
    name_rows_unused_by_all,
    read_assumptions,
)
from fastcred.ingest.keys.lookup import map_distinct
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags


def read_by_origin(
    given: Any,
    argument: str,
    numbers: Sequence[str],
    columns: TriangleColumns,
    texts: Sequence[str] = (),
    strict: bool = True,
) -> Assumptions:
    """A table with any of the keys, numbers and texts. A dict by origin gives the first of the numbers."""
    if isinstance(given, Assumptions):
        return given
    periods = [columns.origin, columns.age_name]
    if isinstance(given, Mapping):
        column = giving_way(numbers[0], [*columns.by, *periods])
        given = pl.DataFrame({columns.origin: map(str, given), column: map(str, given.values())})
    form = TableForm(
        keys=columns.by, periods=periods, numbers=numbers, texts=texts, other_names=columns.other_names, strict=strict
    )
    return read_assumptions(given, argument, form, may_be_empty=argument == "overrides")


def choose_rows(table: Assumptions, runoff: Runoff) -> RowChoice:
    """The table's row for each origin.

    A row with an origin wins over one without; then that with more keys; then that with the highest age reached.
    """
    columns = runoff.columns
    owner, place, rows = runoff.origin_rows()
    keys = [table.keys[name] for name in columns.by if name in table.keys]
    subjects = [runoff.labels[key.name].gather(owner) for key in keys]
    has_origin = np.zeros(len(table), np.int64)
    if columns.origin in table.keys:
        keys.append(_numbered(table, columns.origin, runoff.calendar.read_origin))
        subjects.append(pl.Series(columns.origin, runoff.first[owner] + place))
        has_origin = filled_keys(keys[-1:], len(table))
    least_age = np.full(len(table), -1)
    if columns.age_name in table.keys:
        least_age = _numbered(table, columns.age_name, partial(_first_age_from, runoff)).fill_null(-1).to_numpy()

    ranks = np.column_stack([has_origin, filled_keys(keys, len(table)), least_age])
    closeness = np.unique(ranks, axis=0, return_inverse=True)[1].reshape(-1)
    candidates = Candidates(table.argument, table.row_numbers, keys, closeness, least_age)
    reached = runoff.triangles.last[rows].astype(np.int64)
    choice = closest_rows(candidates, pl.DataFrame(subjects), len(owner), partial(name_of_origin, runoff), reached)
    by_origin = np.full(len(runoff.triangles.last), -1)
    by_origin[rows] = choice.rows
    return RowChoice(by_origin, choice.matching)


def _first_age_from(runoff: Runoff, label: object, argument: str) -> int:
    """The first of the run's ages that has reached an age, which is written as the run labels them."""
    first, second = runoff.calendar.age_labels(np.arange(2))
    try:
        return max(int(-((first - float(str(label))) // (second - first))), 0)
    except ValueError:
        raise InputError(f"{argument} has the age {label!r:.40}. Write a number, such as {second}.") from None


def _numbered(table: Assumptions, name: str, read: Callable[[Any, str], Any]) -> pl.Series:
    """A column of origins or ages as the run numbers them."""
    labels = table.keys[name]

    def number(label: object) -> float:
        if label is None:
            return np.nan
        try:
            return float(read(label, table.argument))
        except InputError as error:
            raise InputError(f"Row {table.row_numbers[labels.to_list().index(label)]}: {error}") from None

    return pl.Series(name, map_distinct(labels, number), pl.Float64, nan_to_null=True).cast(pl.Int64)


def name_of_origin(runoff: Runoff, origin: int) -> str:
    """For a message. `origin` counts through all origins of the run."""
    owners, places, _ = runoff.origin_rows()
    owner = int(owners[origin])
    label = runoff.calendar.origin_labels(np.array([runoff.first[owner] + places[origin]]))[0]
    return f"origin {label} of {runoff.name_of(owner)}"


def check_all_used(table: Assumptions, matching: Flags, runoff: Runoff, subject: str, refuse: bool = False) -> None:
    """Name the rows that match nothing in any shard. Triangles cut back for a back-test may lack some origins."""
    if runoff.cut_back:
        return
    keys = list(table.keys.values())
    check = partial(name_rows_unused_by_all, table.argument, keys, table.row_numbers, subject, refuse)
    runoff.allreduce_once(table, check, lambda: matching)
