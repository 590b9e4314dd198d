"""Numbers by age that the actuary supplies: one list for all triangles, or a table with a row per age."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Grain
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.keys.lookup import as_numbers, checked_numbers, map_distinct
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.ingest.sources.opening import is_data
from fastcred.reserving.triangles import matching
from fastcred.reserving.triangles.calendar import Calendar
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats, Ints, group_indices, segment_index
from fastcred_kernels.reserving.triangles import GivenByAge

ByAge: TypeAlias = "Sequence[float | None] | Data"


def checked_by_age(argument: str, source: "ByAge | None", least: float = -math.inf) -> "ByAge | None":
    """A list becomes a tuple of checked numbers; a table is checked when it is read."""
    if not isinstance(source, list | tuple | np.ndarray | pl.Series):
        if not (source is None or is_data(source)):
            raise InputError(f"{argument} takes a list of numbers by age, or a table, not {source!r:.60}.")
        return source
    for value in source:
        if value is not None:
            check_number(
                f"Each of {argument}",
                value,
                "a number" + (f" above {least:g}" if least > -math.inf else ""),
                lambda x: x > least,
            )
    return tuple(None if value is None else float(value) for value in source)


def read_by_age(
    source: "ByAge | None", column: str, columns: TriangleColumns
) -> "tuple[float | None, ...] | pl.DataFrame | None":
    if source is None or isinstance(source, tuple):
        return source
    by = columns.by
    table = read_table(source, WantedColumns(keys=[*by, columns.age_name], numbers=[column], optional=by, rest="keep"))
    if table.is_empty():
        raise InputError(f"The table of {column}s has no rows. Check the export or filter that made it.")
    return table


def steps_covered(argument: str, source: "ByAge", columns: TriangleColumns) -> int:
    """For how many steps from one age to the next there are numbers. A pattern's first is for no step."""
    table = read_by_age(source, "factor" if argument == "factors" else "rate", columns)
    count = table[columns.age_name].n_unique() if isinstance(table, pl.DataFrame) else len(table or ())
    return count - (argument == "pattern")


def by_age(
    source: "ByAge | None",
    argument: str,
    column: str,
    runoff: Runoff,
    least: float = -math.inf,
    grain: Grain | None = None,
) -> GivenByAge:
    """The numbers at the run's ages, interpolated if they are for another `grain`, or for ages between its own."""
    size, table, calendar = len(runoff), read_by_age(source, column, runoff.columns), runoff.calendar
    if not isinstance(table, pl.DataFrame):
        values = np.array(table or (), np.float64)
        if grain and len(values):
            values = _interpolated(
                MONTHS[grain] * np.arange(1, len(values) + 1), values, MONTHS[grain], argument, calendar
            )
        return GivenByAge(values, np.zeros(size, np.int64), np.ones(size, np.int64), np.full(size, len(values)))
    age, by = runoff.columns.age_name, runoff.columns.by
    matching.check_unique(table, [*by, age], argument)
    values = checked_numbers(table, column, argument)
    checked_by_age(argument, values[values <= least][:1].tolist(), least)
    own, theirs, groups = matching.match_groups(table, runoff.labels, size)
    if (months := _months_of(table[age], calendar, grain)) is None:
        ages = map_distinct(table[age], lambda label: calendar.read_age(label, argument))
    else:
        step = MONTHS[grain] if grain else np.diff(np.unique(months)).min(initial=12)
        rows = {group: at[np.argsort(months[at])] for group, at in group_indices(own).items()}
        parts = [_interpolated(months[at], values[at], step, argument, calendar) for at in rows.values()]
        place, ages = segment_index(np.array(list(map(len, parts))))
        own, values = np.array(list(rows))[place], np.concatenate(parts)
    known = ~np.isnan(values) & (own >= 0)
    grid, count = np.full((groups, ages.max(initial=0) + 1), np.nan), np.full(groups + 1, -1)
    grid[own[known], ages[known]] = values[known]
    np.maximum.at(count, own[known], ages[known] + 1)
    return GivenByAge(grid.reshape(-1), theirs * grid.shape[1], np.ones(size, np.int64), count[theirs])


def _months_of(labels: pl.Series, calendar: Calendar, grain: Grain | None) -> Floats | None:
    """A table's ages in months, if it is to be interpolated: given a grain, or regular ages that the run lacks."""
    ages, own = as_numbers(labels), calendar.age_months(np.arange(2))
    if grain:
        return (ages - ages.min() + 1) * MONTHS[grain] if (np.diff(np.unique(ages)) == 1).all() else ages
    in_months = calendar.age_labels(np.arange(2)).to_list() == own.tolist()
    regular = (
        len(steps := np.unique(np.diff(np.unique(ages)))) == 1 and steps[0] in (3, 6, 12) and ages.min() <= steps[0]
    )
    return (
        ages
        if in_months and regular and ages.min() > 0 and ((ages - own[0]) % calendar.development != 0).any()
        else None
    )


def _interpolated(months: Floats | Ints, values: Floats, step: float, argument: str, calendar: Calendar) -> Floats:
    """Factors or rates at the run's ages. The developed share is linear between the given ages.

    Before the first it grows with the square of the age, as both the losses that have occurred and their age do.
    """
    last = len(values) - int((~np.isnan(values))[::-1].argmax())
    months, values = months[:last], values[:last]
    if np.isnan(values).any() or np.isnan(months).any():
        raise InputError(f"To be interpolated, {argument} needs a number for every age up to its last. Fill them in.")
    if argument == "factors":
        months, developed = np.append(months, months[-1] + step), np.append(1, values.cumprod())
    else:
        developed = values.cumsum()
    ages = calendar.age_months(np.arange(int(months[-1]) // calendar.development + 2))
    ages = ages[: np.searchsorted(ages, months[-1]) + 1]
    own = np.interp(ages, months, developed) * np.minimum(ages / months[0], 1) ** 2
    return np.asarray(own[1:] / own[:-1] if argument == "factors" else np.diff(own, prepend=0))
