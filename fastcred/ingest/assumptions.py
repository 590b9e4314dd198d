"""A user's tables of assumptions, such as factors, loss ratios and weights. One rule holds for them all.

Every row and every column is used, or is named in a warning or an error. A blank key stands for any, and the closest
row wins.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, suggest, warn
from fastcred.core.names import PREFIX, giving_way
from fastcred.ingest.keys.lookup import checked_numbers, find_rows
from fastcred_kernels.arrays import Flags, Floats, Ints, group_indices

from .parts import WantedColumns
from .small_tables import read_table
from .source import Data

REMARKS = ("reason", "note", "comment", "remark", "source")


@dataclass(frozen=True, kw_only=True)
class TableForm:
    """The columns that a table of assumptions may have. All are optional but the `required` ones.

    `keys` and `periods` have the user's own names. `numbers`, `texts` and `passed_over` are our names; the last are
    columns of a result that do no harm when its table is given back. `other_names` lists a second name for a column.
    In a `strict` table, a column that cannot be used is an error and not a warning.
    """

    keys: Sequence[str] = ()
    periods: Sequence[str] = ()
    numbers: Sequence[str] = ()
    texts: Sequence[str] = ()
    required: Collection[str] = ()
    passed_over: Collection[str] = ()
    other_names: Mapping[str, str] = field(default_factory=dict)
    strict: bool = False
    remedy: str = "A column of remarks may be called 'note'."  # for a column that cannot be used


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A table that has been read. The user's `keys` are apart from our `numbers` and `texts`, so no names clash.

    A blank number is NaN. `row_numbers` count from 1, and `as_given` is the whole table, to be kept with a result.
    """

    argument: str
    keys: Mapping[str, pl.Series]
    numbers: Mapping[str, Floats]
    texts: Mapping[str, pl.Series]
    row_numbers: Ints
    as_given: pl.DataFrame

    def __len__(self) -> int:
        return len(self.row_numbers)

    def row(self, index: int) -> str:
        """How a message names a row."""
        return f"Row {self.row_numbers[index]:,} of {self.argument}"


def read_assumptions(given: Data, argument: str, form: TableForm, may_be_empty: bool = False) -> Assumptions:
    keys = [*form.keys, *form.periods]
    numbers = {name: giving_way(name, keys) for name in form.numbers}
    texts = {name: giving_way(name, keys) for name in form.texts}
    known = [*keys, *numbers.values(), *texts.values()]
    # A column of ours may have its prefix even where this table lacks the key that it gave way to.
    other_names = {name: PREFIX + name for name in (*form.numbers, *form.texts) if name not in keys}
    other_names |= form.other_names
    wanted = WantedColumns(
        keys=form.keys,
        periods=form.periods,
        numbers=[*numbers.values(), *(PREFIX + name for name in form.numbers)],
        others=[*texts.values(), *other_names.values()],
        optional={*known, *other_names.values()},
        rest="keep",
        blank_keys_fit_all=True,
    )
    table = read_table(given, wanted)
    for name, other_name in other_names.items():
        if name not in table.columns and other_name in table.columns:
            table = table.rename({other_name: name})
    for name in form.required:
        column = numbers.get(name, name)
        if column not in table.columns:
            raise InputError(
                f"There is no column {column!r} in the table of {argument}. {suggest(column, table.columns)}"
            )
    if table.is_empty() and not may_be_empty:
        raise InputError(f"The table in {argument} has no rows. Check the export or filter that made it.")
    passed_over = [*form.passed_over, *(PREFIX + name for name in form.passed_over)]
    _name_unused_columns(table, argument, known, passed_over, form)
    return Assumptions(
        argument,
        {name: table[name] for name in keys if name in table.columns},
        {name: checked_numbers(table, column, argument) for name, column in numbers.items() if column in table.columns},
        {name: table[column].cast(pl.String) for name, column in texts.items() if column in table.columns},
        np.arange(1, table.height + 1),
        table,
    )


def _name_unused_columns(
    table: pl.DataFrame, argument: str, known: Sequence[str], passed_over: Collection[str], form: TableForm
) -> None:
    """A misnamed key would make its rows fit everything, so only known columns and remarks may hold anything."""
    for column in table:
        is_remark = column.name.lower().removesuffix("s") in REMARKS
        if column.name in known or column.name in passed_over or is_remark or not column.count():
            continue
        message = (
            f"{argument} has the column {column.name!r}, which it cannot use. {suggest(column.name, known)} "
            f"{form.remedy}"
        )
        if form.strict:
            raise InputError(message)
        warn(message)


def name_unused_rows(
    argument: str, keys: Collection[pl.Series], row_numbers: Ints, used: Flags, subject: str, refuse: bool = False
) -> None:
    """Warn of the rows whose keys match no `subject`, such as "triangle", or refuse them."""
    unused = np.flatnonzero(~used)
    if len(unused) == 0:
        return
    first = int(unused[0])
    message = f"Row {row_numbers[first]:,} of {argument} matches no {subject}"
    if len(unused) > 1:
        message += f", like {len(unused) - 1:,} more of its {len(used):,} rows"
    filled = [f"{column.name!r} = {column[first]!r:.40}" for column in keys if column[first] is not None]
    if filled:
        message += f". It has {', '.join(filled)}"
    message += ". Check its keys, or remove it."
    if refuse:
        raise InputError(message)
    warn(message)


def name_rows_unused_by_all(
    argument: str, keys: Collection[pl.Series], row_numbers: Ints, subject: str, refuse: bool, shards: Sequence[Flags]
) -> None:
    """`name_unused_rows` for an allreduce, in which each shard flags the rows that it has used."""
    name_unused_rows(argument, keys, row_numbers, np.logical_or.reduce(shards), subject, refuse)


class RowChoice(NamedTuple):
    """The table's row for each subject, or -1; and whether each row matches any subject, chosen or not."""

    rows: Ints
    matching: Flags


class Candidates(NamedTuple):
    """The rows of a table as they are matched: their `keys`, in the form of the subjects' keys.

    Of two rows that fit a subject, the one with the higher `closeness` wins. With `least`, a row fits only the subjects
    that have reached that number; rows of one closeness have the same.
    """

    argument: str
    row_numbers: Ints
    keys: Sequence[pl.Series]
    closeness: Ints
    least: Ints | None = None


def filled_keys(keys: Collection[pl.Series], rows: int) -> Ints:
    """How many of the keys each row fills in."""
    counts = np.zeros(rows, np.int64)
    for column in keys:
        counts += column.is_not_null().to_numpy()
    return counts


def row_groups(keys: Sequence[pl.Series], rows: int) -> Ints:
    """Number the combinations of the keys as they first appear. A blank is a label like any other."""
    if not keys:
        return np.zeros(rows, np.int64)
    labels = pl.DataFrame({f"key{index}": column for index, column in enumerate(keys)})
    groups = labels.unique(maintain_order=True).with_row_index("group")
    joined = labels.join(groups, labels.columns, "left", nulls_equal=True, maintain_order="left")
    return joined["group"].cast(pl.Int64).to_numpy()


def closest_rows(
    table: Candidates, subjects: pl.DataFrame, size: int, name_of: Callable[[int], str], reached: Ints | None = None
) -> RowChoice:
    """Choose a row for each of `size` subjects, which have the table's keys. `name_of` names one for a message."""
    chosen = np.full(size, -1)
    chosen_closeness = np.full(size, -1)
    matching = np.zeros(len(table.row_numbers), np.bool_)
    for rows in _rows_of_one_kind(table):
        closeness = table.closeness[rows[0]]
        fitting = _fitting_rows(table, rows, subjects, size)
        if table.least is not None and reached is not None:
            fitting[reached < table.least[rows[0]]] = -1
        served = np.flatnonzero(fitting >= 0)
        tied = served[chosen_closeness[served] == closeness]
        if len(tied):
            first, second = sorted(table.row_numbers[[chosen[tied[0]], fitting[tied[0]]]])
            raise InputError(
                f"Rows {first} and {second} of {table.argument} both fit {name_of(int(tied[0]))}. "
                "Add a row with the keys of both."
            )
        chosen[served] = fitting[served]
        chosen_closeness[served] = closeness
        matching[fitting[served]] = True
    return RowChoice(chosen, matching)


def _rows_of_one_kind(table: Candidates) -> list[Ints]:
    """The rows in groups that fill in the same keys and are equally close, the closest last."""
    kinds = table.closeness.copy()
    for column in table.keys:
        kinds = 2 * kinds + column.is_not_null().to_numpy()
    groups = group_indices(np.unique(kinds, return_inverse=True)[1])
    return [groups[kind] for kind in sorted(groups)]


def _fitting_rows(table: Candidates, rows: Ints, subjects: pl.DataFrame, size: int) -> Ints:
    """For each subject, the one of these rows that has its keys, or -1. The rows fill in the same keys."""
    labels = pl.DataFrame([column.gather(rows) for column in table.keys if column[int(rows[0])] is not None])
    if labels.width:
        repeated = rows[~labels.to_struct("keys").is_first_distinct().to_numpy()]
    else:
        repeated = rows[1:]
    if len(repeated):
        number = table.row_numbers[repeated[0]]
        raise InputError(f"Row {number} of {table.argument} has the same keys as an earlier one. Keep one.")
    if not labels.width:
        return np.full(size, rows[0])
    places = find_rows(labels, subjects, labels.columns).cast(pl.Int64).fill_null(-1).to_numpy()
    return np.where(places >= 0, rows[places], -1)
