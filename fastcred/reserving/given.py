"""Numbers by age that the actuary supplies: one list for all triangles, or a table with a row per age."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from fastcred_kernels.reserving.triangles import Given

from ..errors import InputError, check_number
from ..ingest.lookup import numbers, translate
from ..ingest.parts import Wanted
from ..ingest.sources import Data, is_data
from ..ingest.whole import read_whole
from . import side
from .columns import Columns
from .runoff import Runoff

ByAge: TypeAlias = "Sequence[float | None] | Data"


def checked(argument: str, source: "ByAge | None", least: float = -math.inf) -> "ByAge | None":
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


def read(source: "ByAge | None", column: str, columns: Columns) -> "tuple[float | None, ...] | pl.DataFrame | None":
    if source is None or isinstance(source, tuple):
        return source
    by = columns.by
    table = read_whole(source, Wanted(keys=[*by, columns.age_name], numbers=[column], optional=by, rest="keep"))
    if table.is_empty():
        raise InputError(f"The table of {column}s has no rows. Check the export or filter that made it.")
    return table


def steps_covered(argument: str, source: "ByAge", columns: Columns) -> int:
    """For how many steps from one age to the next there are numbers. A pattern's first is for no step."""
    table = read(source, "factor" if argument == "factors" else "rate", columns)
    count = table[columns.age_name].n_unique() if isinstance(table, pl.DataFrame) else len(table or ())
    return count - (argument == "pattern")


def by_age(source: "ByAge | None", argument: str, column: str, runoff: Runoff, least: float = -math.inf) -> Given:
    size, table = len(runoff), read(source, column, runoff.columns)
    if not isinstance(table, pl.DataFrame):
        values = np.array(table or (), np.float64)
        return Given(values, np.zeros(size, np.int64), np.ones(size, np.int64), np.full(size, len(values)))
    age, by = runoff.columns.age_name, runoff.columns.by
    side.check_unique(table, [*by, age], argument)
    values = numbers(table, column, argument)
    checked(argument, values[values <= least][:1].tolist(), least)
    ages = translate(table[age], lambda label: runoff.calendar.read_age(label, argument))
    own, theirs, groups = side.match(table, runoff.labels, size)
    known = ~np.isnan(values) & (own >= 0)
    grid, count = np.full((groups, ages.max(initial=0) + 1), np.nan), np.full(groups + 1, -1)
    grid[own[known], ages[known]] = values[known]
    np.maximum.at(count, own[known], ages[known] + 1)
    return Given(grid.reshape(-1), theirs * grid.shape[1], np.ones(size, np.int64), count[theirs])
