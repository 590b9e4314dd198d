"""Numbers by age that the actuary supplies: one list for all triangles, or a table with a row per age."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.ingest.keys.lookup import checked_numbers, map_distinct
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.ingest.sources.opening import is_data
from fastcred.reserving.triangles import matching
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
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


def by_age(source: "ByAge | None", argument: str, column: str, runoff: Runoff, least: float = -math.inf) -> GivenByAge:
    size, table = len(runoff), read_by_age(source, column, runoff.columns)
    if not isinstance(table, pl.DataFrame):
        values = np.array(table or (), np.float64)
        return GivenByAge(values, np.zeros(size, np.int64), np.ones(size, np.int64), np.full(size, len(values)))
    age, by = runoff.columns.age_name, runoff.columns.by
    matching.check_unique(table, [*by, age], argument)
    values = checked_numbers(table, column, argument)
    checked_by_age(argument, values[values <= least][:1].tolist(), least)
    ages = map_distinct(table[age], lambda label: runoff.calendar.read_age(label, argument))
    own, theirs, groups = matching.match_groups(table, runoff.labels, size)
    known = ~np.isnan(values) & (own >= 0)
    grid, count = np.full((groups, ages.max(initial=0) + 1), np.nan), np.full(groups + 1, -1)
    grid[own[known], ages[known]] = values[known]
    np.maximum.at(count, own[known], ages[known] + 1)
    return GivenByAge(grid.reshape(-1), theirs * grid.shape[1], np.ones(size, np.int64), count[theirs])
