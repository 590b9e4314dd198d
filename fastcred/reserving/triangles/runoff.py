"""The triangles of a run with their keys and calendar: what every method starts from."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from fastcred.core.allreduce import Communicator
from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks
from fastcred.ingest.keys.encoding import TableMaker
from fastcred_kernels.arrays import Floats, Ints, segment_index, zeros
from fastcred_kernels.reserving.triangles import Triangles, find_latest

from .calendar import Calendar
from .columns import TriangleColumns

T = TypeVar("T")
CELLS_PER_BLOCK = 1 << 17
BY_TRIANGLE = ("cell_at", "stored", "span", "origins", "ages", "reach", "noise", "total", "note")


def latest_arrays(triangles: int, origins: int) -> dict[str, Any]:
    return {
        "last": zeros((origins,), np.int32),
        "latest": zeros((origins,), np.float64),
        "total": np.empty(triangles),
        "note": np.empty(triangles, np.int64),
    }


@dataclass(frozen=True)
class Runoff:
    """The triangles of a run, in the order of their `labels`. `first` is the number of each one's first origin."""

    triangles: Triangles
    first: Ints
    keyed: TableMaker
    labels: pl.DataFrame
    calendar: Calendar
    columns: TriangleColumns
    options: Options
    comm: Communicator
    volumes: bool  # whether any were given
    others: Mapping[str, Triangles] = field(default_factory=dict)  # of the same shapes: "incurred", "count", "paid"
    cut_back: bool = False  # whether the last diagonals have been dropped
    _reduced: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, topic: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave when the topic first came up."""
        if topic not in self._reduced:
            self._reduced[topic] = make()
        return cast(T, self._reduced[topic])

    def allreduce_once(self, topic: Hashable, merge: Callable[[list[Any]], T], value: Callable[[], Any]) -> T:
        """An allreduce over the shards of a run, made once however often a method runs."""
        return self.once(topic, lambda: self.comm.allreduce(merge, value()))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def first_period(self) -> Ints:
        return np.asarray(self.calendar.first_period(self.first))

    def block(self, cost: float = 1) -> int:
        """How many triangles make a fair piece of work, if a cell takes `cost` times as long as in the chain ladder."""
        return 1 + int(len(self) * CELLS_PER_BLOCK / cost) // max(
            int(self.triangles.origins @ self.triangles.stored) // 2, 1
        )

    def name_of(self, triangle: int) -> str:
        return ", ".join(f"{values.name!r} = {values[triangle]!r:.60}" for values in self.labels) or "the triangle"

    def on(self, name: str) -> "Runoff":
        """The run with one of its `others` in the place of the paid triangles."""
        others = {**self.others, "paid": self.triangles}
        return self.once(name, lambda: replace(self, triangles=others[name], others=others))

    def origin_rows(self) -> tuple[Ints, Ints, Ints]:
        """For every origin: its triangle, its place there, and its row in the arrays by origin."""
        owner, place = segment_index(self.triangles.origins)
        return owner, place, self.triangles.row_at[owner] + place

    def sum_by_triangle(self, by_origin: np.ndarray) -> Floats:
        owner, _, rows = self.origin_rows()
        return np.bincount(owner, by_origin[rows], len(self)).astype(np.float64, copy=False)

    def _changed(self, change: Callable[[Triangles], Triangles], **fields: Any) -> "Runoff":
        others = {name: change(one) for name, one in self.others.items()}
        return replace(self, triangles=change(self.triangles), others=others, **fields)

    def part(self, rows: range) -> "Runoff":
        """Some of the triangles, on the same memory."""
        own = slice(rows.start, rows.stop)

        def cut(whole: Triangles) -> Triangles:
            arrays = {name: getattr(whole, name)[own] for name in BY_TRIANGLE}
            return whole._replace(**arrays, row_at=whole.row_at[rows.start : rows.stop + 1])

        return self._changed(cut, first=self.first[own], labels=self.labels[own])

    def with_latest(self, triangles: Triangles) -> Triangles:
        """The triangles with their latest amounts found anew."""
        own = triangles._replace(**latest_arrays(len(self), int(triangles.row_at[-1])))
        run_in_blocks(lambda start, stop: find_latest(own, start, stop), len(self), self.block(), self.options)
        return own

    def earlier(self, periods: int) -> "Runoff":
        """The triangles without their last diagonals."""
        now = self.triangles
        reach = now.reach - periods
        origins, ages = np.clip(reach // now.step + 1, 0, now.origins), np.clip(reach + 1, 0, now.ages)
        return self._changed(
            lambda one: self.with_latest(one._replace(reach=reach, origins=origins, ages=ages)), cut_back=True
        )
