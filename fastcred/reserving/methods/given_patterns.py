"""Numbers by age that the actuary supplies: one list for all triangles, or a table with a row per age."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError, warn
from fastcred.core.options import Grain
from fastcred.ingest.assumptions import (
    Assumptions,
    Candidates,
    TableForm,
    closest_rows,
    filled_keys,
    read_assumptions,
    row_groups,
)
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.keys.lookup import as_numbers, map_distinct
from fastcred.ingest.source import Data
from fastcred.ingest.sources.opening import is_data
from fastcred.reserving.triangles import matching
from fastcred.reserving.triangles.calendar import GRAINS, Calendar
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats, Ints, group_indices, segment_index
from fastcred_kernels.reserving.triangles import GivenByAge

from .origin_tables import check_all_used

ByAge: TypeAlias = "Sequence[float | None] | Data"
COLUMN = {"factors": "factor", "pattern": "rate"}  # the column of numbers in each argument's table
PATTERN_COLUMNS = (  # of `run.pattern`, which may be given back as it is
    "method",
    "factor",
    "to_ultimate",
    "share",
    "rate",
    "sigma",
    "factor_error",
    "rho",
    "paid_to_incurred",
    "z",
    "complement",
    "count_factor",
    "average_cost_factor",
)


def checked_by_age(argument: str, source: "ByAge | None", least: float = -math.inf) -> "ByAge | None":
    """A list becomes a tuple of checked numbers; a table is checked when it is read."""
    if not isinstance(source, list | tuple | np.ndarray | pl.Series):
        if not (source is None or isinstance(source, Assumptions) or is_data(source)):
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
    source: "ByAge | None", argument: str, columns: TriangleColumns
) -> "tuple[float | None, ...] | Assumptions | None":
    if source is None or isinstance(source, tuple | Assumptions):
        return source
    form = TableForm(
        keys=[*columns.by, columns.age_name],
        numbers=[COLUMN[argument]],
        required=[columns.age_name, COLUMN[argument]],
        passed_over=PATTERN_COLUMNS,
        other_names=columns.other_names,
    )
    table = read_assumptions(source, argument, form)
    ages = table.keys[columns.age_name]
    if ages.null_count():
        raise InputError(f"{table.row(ages.is_null().arg_true()[0])} has no age in {ages.name!r}. Fill it in.")
    matching.check_unique(pl.DataFrame(list(table.keys.values())), list(table.keys), argument)
    return table


def steps_covered(argument: str, source: "ByAge", columns: TriangleColumns) -> int:
    """For how many steps from one age to the next there are numbers. A pattern's first is for no step."""
    table = read_by_age(source, argument, columns)
    if isinstance(table, Assumptions):
        count = table.keys[columns.age_name].n_unique()
    else:
        count = len(table or ())
    if argument == "pattern":
        return count - 1
    return count


class _Entries(NamedTuple):
    """Numbers at the run's ages, each with the row of the table that has its keys."""

    rows: Ints
    ages: Ints
    values: Floats


def by_age(
    source: "ByAge | None", argument: str, runoff: Runoff, least: float = -math.inf, grain: Grain | None = None
) -> GivenByAge:
    """The numbers at the run's ages, interpolated if they are for another `grain`, or for ages between its own."""
    table = read_by_age(source, argument, runoff.columns)
    if grain and table is not None:
        runoff.once(("grain", argument, grain), lambda: _warn_of_longer_origins(argument, grain, runoff.calendar))
    if isinstance(table, Assumptions):
        values = table.numbers[COLUMN[argument]]
        too_small = np.flatnonzero(values <= least)
        if len(too_small):
            row = int(too_small[0])
            raise InputError(f"{table.row(row)} has {values[row]:g}. It must be a number above {least:g}, or blank.")
        return _for_triangles(table, _entries(table, runoff, grain), runoff)
    values = np.array(table or (), np.float64)
    if grain and len(values):
        months = MONTHS[grain] * np.arange(1, len(values) + 1)
        values = _interpolated(months, values, MONTHS[grain], argument, runoff.calendar)
    size = len(runoff)
    return GivenByAge(values, np.zeros(size, np.int64), np.ones(size, np.int64), np.full(size, len(values)))


def _warn_of_longer_origins(argument: str, grain: Grain, calendar: Calendar) -> None:
    if MONTHS[grain] > calendar.grain:
        origin = GRAINS[calendar.grain]
        warn(
            f"{argument} is by {grain}, and the origins are {origin}s. Its ages count from the start of each {origin}. "
            f"Numbers that were found for origins of a {grain} do not fit those, since a {origin} is further developed "
            f"at the same age. If yours were, set grain to {grain!r}."
        )


def _warn_of_wider_ages(argument: str, ages: Ints, calendar: Calendar) -> None:
    """Yearly factors at the ages 12, 24 and 36 also fit a quarterly run, where each would serve for one quarter."""
    steps = np.unique(np.diff(np.unique(ages)))
    if len(steps) != 1 or steps[0] == 1 or steps[0] * calendar.development not in GRAINS:
        return
    wider = GRAINS[int(steps[0]) * calendar.development]
    option = "factor_grain" if argument == "factors" else "pattern_grain"
    warn(
        f"The ages in {argument} are a {wider} apart, but each number is used for one {GRAINS[calendar.development]}, "
        f"and the rest are estimated. If each is for a {wider}, set {option} to {wider!r}. If not, add a blank row for "
        "an age between."
    )


def _segment_keys(table: Assumptions, runoff: Runoff) -> list[pl.Series]:
    return [table.keys[name] for name in runoff.columns.by if name in table.keys]


def _entries(table: Assumptions, runoff: Runoff, grain: Grain | None) -> _Entries:
    calendar = runoff.calendar
    labels = table.keys[runoff.columns.age_name]
    values = table.numbers[COLUMN[table.argument]]
    months = _months_of(labels, calendar, grain)
    if months is None:
        ages = map_distinct(labels, lambda label: calendar.read_age(label, table.argument))
        runoff.once(("spacing", table), lambda: _warn_of_wider_ages(table.argument, ages, calendar))
        return _Entries(np.arange(len(table)), ages.astype(np.int64), values)
    if grain:
        step = MONTHS[grain]
    else:
        step = np.diff(np.unique(months)).min(initial=12)
    first_rows = []
    parts = []
    for rows in group_indices(row_groups(_segment_keys(table, runoff), len(table))).values():
        by_month = rows[np.argsort(months[rows])]
        first_rows.append(rows[0])
        parts.append(
            _interpolated(*_with_blanks(months[by_month], values[by_month], step), step, table.argument, calendar)
        )
    part, ages = segment_index(np.array([len(numbers) for numbers in parts]))
    return _Entries(np.array(first_rows)[part], ages.astype(np.int64), np.concatenate(parts))


def _for_triangles(table: Assumptions, entries: _Entries, runoff: Runoff) -> GivenByAge:
    """Each triangle's closest entry at each age. Triangles that the table cannot tell apart share their numbers."""
    age_name = runoff.columns.age_name
    keys = _segment_keys(table, runoff)
    segment = row_groups([runoff.labels[key.name] for key in keys], len(runoff))
    first_triangles = np.unique(segment, return_index=True)[1]
    width = int(entries.ages.max()) + 1
    triangle = first_triangles.repeat(width)
    subjects = [runoff.labels[key.name].gather(triangle) for key in keys]
    subjects.append(pl.Series(age_name, np.tile(np.arange(width), len(first_triangles))))

    entry_keys = [key.gather(entries.rows) for key in keys]
    candidates = Candidates(
        table.argument,
        table.row_numbers[entries.rows],
        [*entry_keys, pl.Series(age_name, entries.ages)],
        filled_keys(entry_keys, len(entries.rows)),
    )
    choice = closest_rows(
        candidates, pl.DataFrame(subjects), len(triangle), lambda subject: runoff.name_of(int(triangle[subject]))
    )
    groups = row_groups(keys, len(table))
    check_all_used(table, np.isin(groups, groups[entries.rows[choice.matching]]), runoff, "triangle")

    chosen = choice.rows.reshape(-1, width)
    grid = np.where(chosen >= 0, entries.values[chosen], np.nan)
    length = np.where(np.isnan(grid), 0, np.arange(1, width + 1)).max(1)
    length[(chosen < 0).all(1)] = -1
    return GivenByAge(grid.reshape(-1), segment * width, np.ones(len(runoff), np.int64), length[segment])


def _months_of(labels: pl.Series, calendar: Calendar, grain: Grain | None) -> Floats | None:
    """A table's ages in months, if it is to be interpolated: given a grain, or regular ages that the run lacks."""
    ages, own = as_numbers(labels), calendar.age_months(np.arange(2))
    if grain:
        return _months_by_grain(ages, MONTHS[grain], calendar)
    in_months = calendar.age_labels(np.arange(2)).to_list() == own.tolist()
    regular = (
        len(steps := np.unique(np.diff(np.unique(ages)))) == 1 and steps[0] in (3, 6, 12) and ages.min() <= steps[0]
    )
    return (
        ages
        if in_months and regular and ages.min() > 0 and ((ages - own[0]) % calendar.development != 0).any()
        else None
    )


def _months_by_grain(ages: Floats, step: int, calendar: Calendar) -> Floats:
    """Ages for periods of `step` months, which may be months already, or count the periods from 0 or 1."""
    distinct = np.unique(ages)
    if step > 1 and (np.diff(distinct) % step == 0).all() and (len(distinct) > 1 or distinct[0] >= step):
        return ages
    counts_from_zero = distinct[0] == 0 or (distinct[0] > 1 and calendar.ages == "from-0")
    if counts_from_zero:
        return (ages + 1) * step
    return ages * step


def _with_blanks(months: Floats, values: Floats, step: float) -> tuple[Floats, Floats]:
    """The ages and their numbers, with a blank for each age that the table leaves out before its last."""
    if np.isnan(months).any() or ((months - months[0]) % step != 0).any():
        return months, values
    all_months = np.arange(months[0] % step or step, months[-1] + 1, step)
    if months[0] < all_months[0]:
        return months, values
    all_values = np.full(len(all_months), np.nan)
    all_values[np.searchsorted(all_months, months)] = values
    return all_months, all_values


def _interpolated(months: Floats | Ints, values: Floats, step: float, argument: str, calendar: Calendar) -> Floats:
    """Factors or rates at the run's ages. The developed share is linear between the given ages.

    Before the first it grows with the square of the age, as both the losses that have occurred and their age do.
    A blank leaves blank, to be estimated, all the run's steps that it has a part in.
    """
    if np.isnan(months).any():
        raise InputError(f"To be interpolated, {argument} needs ages that are numbers of months.")
    filled = np.flatnonzero(~np.isnan(values))
    if len(filled) == 0:
        return np.full(1, np.nan)
    months = months[: filled[-1] + 1]
    values = values[: filled[-1] + 1]
    blank = np.isnan(values)
    if argument == "factors":
        months = np.append(months, months[-1] + step)
        developed = np.append(1, np.where(blank, 1, values).cumprod())
        blanks_passed = np.append(0, blank.cumsum())
    else:
        developed = np.where(blank, 0, values).cumsum()
        blanks_passed = blank.cumsum()
    ages = calendar.age_months(np.arange(int(months[-1]) // calendar.development + 2))
    ages = ages[: np.searchsorted(ages, months[-1]) + 1]
    early_share = np.minimum(ages / months[0], 1) ** 2
    developed = np.interp(ages, months, developed) * early_share
    blanks_passed = np.interp(ages, months, blanks_passed) * early_share
    if argument == "factors":
        estimated = np.diff(blanks_passed) > 0
        if blank[0]:
            estimated |= ages[:-1] < months[0]
        return np.where(estimated, np.nan, developed[1:] / developed[:-1])
    return np.where(np.diff(blanks_passed, prepend=0) > 0, np.nan, np.diff(developed, prepend=0))
