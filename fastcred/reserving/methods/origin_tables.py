"""An actuary's tables by segment, and by origin or age. A blank key stands for any, and the closest row wins."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, suggest, warn
from fastcred.ingest.keys.lookup import find_rows, first_rows, map_distinct
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Ints

ROW, REMARKS = "\0row", ("reason", "note", "comment", "remark", "source")


def read_by_origin(
    given: Any, argument: str, numbers: Sequence[str], columns: TriangleColumns, texts: Sequence[str] = ()
) -> pl.DataFrame:
    """A table with any of the keys, numbers and texts, and row numbers. A dict by origin gives the first number."""
    if isinstance(given, pl.DataFrame) and ROW in given.columns:
        return given
    if isinstance(given, Mapping):
        given = pl.DataFrame({columns.origin: map(str, given), numbers[0]: map(str, given.values())})
    keys = [*columns.by, columns.origin, columns.age_name]
    wanted = WantedColumns(
        keys=columns.by,
        periods=keys[-2:],
        numbers=numbers,
        others=texts,
        optional=[*keys, *numbers, *texts],
        rest="keep",
    )
    table = read_table(given, wanted).with_row_index(ROW, 1)
    if table.is_empty() and argument != "overrides":
        raise InputError(f"The table in {argument} has no rows. Check the export or filter that made it.")
    return table


def check_columns(table: pl.DataFrame, argument: str, known: Sequence[str]) -> None:
    """A misnamed key would make its rows fit every origin, so only known columns and remarks may hold anything."""
    for one in table:
        if one.name not in (ROW, *known) and one.name.lower().removesuffix("s") not in REMARKS and one.count():
            raise InputError(
                f"{argument} has the column {one.name!r}, which it cannot use. {suggest(one.name, known)} A column of "
                "remarks may be called 'note'."
            )


class RowChoice(NamedTuple):
    """The table's row for each origin, or -1; and whether each row matches any origin, chosen or not."""

    rows: Ints
    matching: Flags


def choose_rows(table: pl.DataFrame, argument: str, runoff: Runoff) -> RowChoice:
    """A row with an origin wins over one without; then that with more keys; then that with the highest age reached."""
    columns, calendar, (owner, place, rows) = runoff.columns, runoff.calendar, runoff.origin_rows()
    origin, age = columns.origin, columns.age_name
    theirs = pl.DataFrame(
        [*(one.gather(owner) for one in runoff.labels), pl.Series(origin, runoff.first[owner] + place)]
    )
    keys = pl.DataFrame([table[name] for name in columns.by if name in table.columns] or {ROW: table[ROW]})
    for name, read in ((origin, calendar.read_origin), (age, _age_reader(runoff))):
        if name in table.columns:
            keys = keys.with_columns(_numbers(table, name, read, argument))
    ages = keys[age].fill_null(-1).to_numpy() if age in keys.columns else np.full(table.height, -1)
    names = [name for name in theirs.columns if name in keys.columns]
    kinds: dict[tuple[bool, int, int, tuple[str, ...]], list[int]] = {}
    for row, values in enumerate(pl.DataFrame([keys[name] for name in names] or {ROW: table[ROW]}).iter_rows()):
        filled = tuple(name for name, label in zip(names, values, strict=False) if label is not None)
        kinds.setdefault((origin in filled, len(filled), int(ages[row]), filled), []).append(row)
    chosen, closeness, matching = np.full(len(owner), -1), np.full(len(owner), -1), np.zeros(table.height, np.bool_)
    levels = sorted({kind[:3] for kind in kinds})
    for kind, own in sorted(kinds.items()):
        *_, least_age, filled = kind
        labels = pl.DataFrame([keys[name].gather(own) for name in filled])
        for repeat in sorted(set(range(len(own))) - set(first_rows(labels)))[:1]:
            raise InputError(
                f"Row {table[ROW][own[repeat]]} of {argument} has the same keys as an earlier one. Keep one."
            )
        found = (
            find_rows(labels, theirs, filled).cast(pl.Int64).fill_null(-1).to_numpy()
            if filled
            else np.zeros(len(owner), int)
        )
        hit = np.flatnonzero((found >= 0) & (runoff.triangles.last[rows] >= least_age))
        for clash in hit[closeness[hit] == levels.index(kind[:3])][:1]:
            numbers = sorted(table[ROW][int(one)] for one in (chosen[clash], own[found[clash]]))
            raise InputError(
                f"Rows {numbers[0]} and {numbers[1]} of {argument} both fit {name_of_origin(runoff, int(clash))}. "
                "Add a row with the keys of both."
            )
        chosen[hit], closeness[hit] = np.array(own)[found[hit]], levels.index(kind[:3])
        matching[chosen[hit]] = True
    by_row = np.full(len(runoff.triangles.last), -1)
    by_row[rows] = chosen
    return RowChoice(by_row, matching)


def _age_reader(runoff: Runoff) -> Any:
    """A function from an age, as the run labels them, to the first of its ages that has reached it."""
    first, second = runoff.calendar.age_labels(np.arange(2))

    def read(label: object, argument: str) -> int:
        try:
            return max(int(-((first - float(str(label))) // (second - first))), 0)
        except ValueError:
            raise InputError(f"{argument} has the age {label!r:.40}. Write a number, such as {second}.") from None

    return read


def _numbers(table: pl.DataFrame, name: str, read: Any, argument: str) -> pl.Series:
    def number(label: object) -> float:
        if label is None:
            return np.nan
        try:
            return float(read(label, argument))
        except InputError as error:
            raise InputError(f"Row {table[ROW][table[name].to_list().index(label)]}: {error}") from None

    return pl.Series(name, map_distinct(table[name], number), pl.Float64, nan_to_null=True).cast(pl.Int64)


def name_of_origin(runoff: Runoff, origin: int) -> str:
    """For a message. `origin` counts through all origins of the run."""
    owner, place, _ = (int(one[origin]) for one in runoff.origin_rows())
    label = runoff.calendar.origin_labels(np.array([runoff.first[owner] + place]))[0]
    return f"origin {label} of {runoff.name_of(owner)}"


def check_all_match(table: pl.DataFrame, argument: str, choice: RowChoice, runoff: Runoff, refuse: bool = True) -> None:
    """Refuse, or warn of, a row that matches no origin. Triangles cut back for a back-test may lack some."""
    if not runoff.cut_back:
        check = partial(_check_matching, argument, table[ROW], refuse)
        runoff.allreduce_once((argument, tuple(table.hash_rows())), check, lambda: choice.matching)


def _check_matching(argument: str, numbers: pl.Series, refuse: bool, shards: Sequence[Flags]) -> None:
    for row in np.flatnonzero(~np.logical_or.reduce(shards))[:1]:
        text = f"Row {numbers[int(row)]} of {argument} matches no origin of any triangle. Check its keys, or remove it."
        if refuse:
            raise InputError(text)
        warn(text)
