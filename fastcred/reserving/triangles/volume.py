"""Volumes that come as a table by origin."""

import difflib
from collections.abc import Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from fastcred.core.allreduce import Communicator
from fastcred.core.errors import InputError, quote_all, warn
from fastcred.core.labels import as_text, is_text
from fastcred.core.names import giving_way
from fastcred.ingest.assumptions import name_rows_unused_by_all, name_unused_rows
from fastcred.ingest.cleaning.dates import from_value
from fastcred.ingest.cleaning.periods import months_of
from fastcred.ingest.cleaning.strays import LEAST_GAP
from fastcred.ingest.keys.encoding import Keys
from fastcred.ingest.keys.lookup import checked_numbers, find_rows, is_remark, map_distinct
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import names_a_file
from fastcred.ingest.sources.opening import is_data
from fastcred_kernels.arrays import Floats, Ints

from . import matching
from .calendar import Calendar
from .columns import TriangleColumns

FORMS = ("number", "half-year", "quarter", "month", "date")
MOST_COMPARED = 300  # labels on either side that are searched for a slip
Volume: TypeAlias = "str | Mapping[object, float] | Data"


def is_column(volume: "Volume | None") -> bool:
    """Whether a volume names a column: any text does, unless it ends like a data file."""
    return isinstance(volume, str) and not names_a_file(volume)


def _kind_of(label: object) -> int:
    """The place of its form in FORMS, or one more for a date inside a month."""
    period = from_value(label)
    if period is None:
        raise InputError(f"The volume table has the origin {label!r:.40}, which is no period. Mend or remove its row.")
    inside = period.form == "date" and np.ptp(months_of(period.value + np.arange(-1, 2))) == 0
    return FORMS.index(period.form) + int(inside)


class VolumeTable:
    def __init__(self, volume: Volume, columns: TriangleColumns) -> None:
        self._origin = columns.origin
        usual = giving_way("volume", [*columns.by, columns.origin])
        if type(volume).__name__ == "Series" and hasattr(volume, "index"):  # pandas, by origin
            volume = volume.rename_axis(columns.origin).to_frame(usual)  # type: ignore[union-attr]
        if not (isinstance(volume, Mapping) or is_data(volume)):
            raise InputError(f"volume takes a column's name, or a table or dict by origin, not {volume!r:.60}.")
        if isinstance(volume, Mapping):
            table = pl.DataFrame({columns.origin: map(str, volume), usual: map(str, volume.values())})
        else:
            by, periods = columns.by, [columns.origin]
            wanted = WantedColumns(keys=by, numbers=[usual], periods=periods, optional=[*by, usual], rest="numbers")
            table = read_table(volume, wanted)
        others = [name for name in table.columns if name not in (*columns.by, columns.origin)]
        amounts = [usual] if usual in others else [name for name in others if not is_remark(table[name])] or others
        if len(amounts) != 1:
            raise InputError(
                f"Beside {columns.origin!r} and any by columns, the volume table must have one column of numbers, "
                f"or one named 'volume'. It has {quote_all(others) or 'none'}."
            )
        if table.height == 0:
            raise InputError("The volume table has no rows. Check the export or filter that made it.")
        self._amounts = checked_numbers(table, amounts[0], "the volume table")
        self._table = pl.DataFrame([column for column in table if column.name not in others])
        self.as_given = self._table.with_columns(pl.Series(amounts[0], self._amounts, nan_to_null=True))
        labels = map_distinct(table[columns.origin], _kind_of)
        if len(set(np.minimum(labels, len(FORMS) - 1))) > 1:
            raise InputError("The volume table writes its origins in several ways, which may overlap. Keep to one.")
        if labels.max() < len(FORMS):  # single policies may share a day
            matching.check_unique(self._table, self._table.columns, "The volume table")

    def add_keys(self, keys: Keys) -> None:
        """Add the keys of segments with volume and no claims, which are triangles too."""
        names = list(keys.kinds)
        if not names or not set(names) <= set(self._table.columns):
            return
        own = pl.DataFrame([self._table[name] for name in names]).unique(maintain_order=True)
        new = own.filter(find_rows(keys.levels()[-1].labels, own, names).is_null())
        if new.height == own.height:
            raise InputError(f"No keys of the volume table, such as {own.row(0)!r:.80}, occur in the data. Check both.")
        _warn_of_near_misses(new, keys.levels()[-1].labels)
        try:
            keys.encode(
                [new.select(kind.read(pl.nth(i))).to_series() for i, kind in enumerate(keys.kinds.values())], new.height
            )
        except pl.exceptions.PolarsError:
            raise InputError(
                f"The volume table has keys, such as {new.row(0)!r:.80}, of another type than the data's."
            ) from None

    def _name_stray_rows(self, origins: Ints, latest: int) -> None:
        """A table may run on into plan years, or start before the claims. But origins beyond a gap are likely slips."""
        distinct = np.unique(origins)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        used = [run for run in runs if run[0] <= latest]
        if not used:
            return
        belongs = origins <= used[-1][-1]
        if len(used) > 1 and len(used[0]) == 1 and used[1][0] - used[0][0] > LEAST_GAP:
            belongs &= origins > used[0][0]
        row_numbers = np.arange(1, len(origins) + 1)
        name_unused_rows("the volume table", list(self._table), row_numbers, belongs, "origin near the others")

    def arrange(self, calendar: Calendar, labels: pl.DataFrame, triangles: int, comm: Communicator) -> "Volumes":
        """Lay the volumes out by origin. Rows of one origin are added, and origins after the valuation left out."""
        origins = map_distinct(self._table[self._origin], lambda label: calendar.read_origin(label, "The volume table"))
        own, theirs, groups = matching.match_groups(self._table, labels, triangles)
        keys = [self._table[name] for name in labels.columns if name in self._table.columns]
        row_numbers = np.arange(1, len(origins) + 1)
        check = partial(name_rows_unused_by_all, "the volume table", keys, row_numbers, "triangle", False)
        comm.allreduce(check, (own >= 0) & np.isin(own, theirs))
        latest = int(calendar.origin_at(calendar.as_of))
        self._name_stray_rows(origins, latest)
        wanted = (origins <= latest) & (own >= 0)
        first = int(origins.min(initial=latest))
        grid = np.full((groups + 1, latest - first + 1), np.nan)  # the last row serves the group -1
        grid[own[wanted], origins[wanted] - first] = 0
        np.add.at(grid, (own[wanted], origins[wanted] - first), self._amounts[wanted])
        return Volumes(grid, first, theirs)


def _warn_of_near_misses(new: pl.DataFrame, known: pl.DataFrame) -> None:
    """Keys that only the volume table has become triangles without claims, which is wrong if they are mistyped."""
    for column in new:
        if not is_text(column.dtype):
            continue
        labels = {label.casefold(): label for label in as_text(known[column.name]).unique().head(MOST_COMPARED)}
        for label in as_text(column).drop_nulls().unique(maintain_order=True).head(MOST_COMPARED):
            if label in labels.values() or any(map(str.isdigit, label)):
                continue
            near = difflib.get_close_matches(label.casefold(), labels, n=1, cutoff=0.75)
            if near:
                warn(
                    f"The volume table has {column.name!r} = {label!r:.40}, which has no claims and looks like "
                    f"{labels[near[0]]!r:.40}. It becomes a triangle of its own. If it is mistyped, mend it."
                )
                return


class Volumes:
    """A row of volumes per group of triangles, from the origin `first` on."""

    def __init__(self, grid: Floats, first: int, group: Ints) -> None:
        self._grid, self._first, self._group = grid, first, group

    def extents(self, none: tuple[int, int]) -> tuple[Ints, Ints]:
        """Each triangle's first and last origin with a volume."""
        held = np.nan_to_num(self._grid) != 0
        first = np.where(held.any(1), self._first + held.argmax(1), none[0])
        last = np.where(held.any(1), self._first + held.shape[1] - 1 - held[:, ::-1].argmax(1), none[1])
        return first[self._group], last[self._group]

    def at(self, triangles: Ints, origins: Ints) -> Floats:
        return np.where(
            origins >= self._first, self._grid[self._group[triangles], np.maximum(origins - self._first, 0)], np.nan
        )
