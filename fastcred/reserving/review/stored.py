"""A run's tables, and the triangles that they hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.allreduce import SINGLE_SHARD
from fastcred.core.options import Options
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.keys.encoding import keyed_table
from fastcred.ingest.keys.lookup import find_rows
from fastcred.reserving.triangles.calendar import Axis, Calendar
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.layout import NOISE
from fastcred.reserving.triangles.runoff import Runoff, latest_arrays
from fastcred.reserving.triangles.squares import ENDLESS
from fastcred.results.result import Result
from fastcred.results.working_names import names_of, working_settings, working_table
from fastcred_kernels.arrays import edges_of, reduce_segments, segment_index
from fastcred_kernels.reserving.triangles import Triangles

LINKS = ("link_ratio", "factor", "residual", "side_of_median", "rank_correlation")
TESTS = (
    "calendar_z",
    "calendar_mean",
    "calendar_variance",
    "correlation_t",
    "correlation_variance",
    "largest_residual",
)
REVIEW_COLUMNS = (  # of the review's tables, beside those of the run's own
    *("rank", "score", "points", "size", "findings", "paid_to_incurred", "on"),
    *LINKS,
    *TESTS,
    *(f"incurred_{name}" for name in TESTS),
    *("triangles", "failed", "without_error"),
    *("actual", "expected", "actual_less_expected", "previous_ultimate", "experience", "assumptions", "new_origins"),
    "change",
)


def columns_in(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Those of the named columns that a table has. A name is never read as a pattern."""
    return pl.DataFrame([frame[name] for name in dict.fromkeys(names) if name in frame.columns])


@dataclass(frozen=True)
class StoredRun:
    """`table` gives a table by its name, or None if the run has no such table. All is in the working names."""

    settings: Mapping[str, Any]
    table: Callable[[str], Any]

    @staticmethod
    def of(run: Result) -> "StoredRun":
        names = names_of(run.settings)

        def table(name: str) -> pl.DataFrame | None:
            if name not in run._tables:
                return None
            return working_table(name, pl.DataFrame(run._tables[name]), names)

        return StoredRun(working_settings(run.settings), table)

    @property
    def by(self) -> list[str]:
        return list(self.settings["by"])

    @property
    def origin(self) -> str:
        return str(self.settings["origin"])

    @property
    def age(self) -> str:
        return TriangleColumns.of(self.settings).age_name

    @property
    def period(self) -> str:
        return TriangleColumns.of(self.settings).period_name

    @property
    def methods(self) -> list[str]:
        return list(self.settings["method"])

    @property
    def calendar(self) -> Calendar:
        """The run's calendar, for counting months. It does not write labels as the run does."""
        own, axis = self.settings, Axis("number", pl.Int64())
        grain, counter = MONTHS[own["grain"]], not isinstance(own["as_of"], str)
        calendar = partial(Calendar, axis, axis, counter, grain, own["year_end"], MONTHS[own["development_grain"]])
        if counter:
            return calendar(round(calendar().start_of(0) + (own["as_of"] + 1) * grain) - 1)
        return calendar(calendar().read(own["as_of"], "as_of")[1])

    def rows_of(self, name: str, method: str) -> pl.DataFrame:
        table: pl.DataFrame = self.table(name)
        return table.filter(table["method"] == method) if len(self.methods) > 1 else table

    def triangles(self, method: str, basis: str = "paid") -> tuple[Runoff, pl.DataFrame]:
        """The known cells of paid or incurred as squares, and the method's rows of `cells`, laid out alike."""
        shapes, cells, calendar = self.rows_of("structure", method), self.rows_of("cells", method), self.calendar
        labels, origins, ages = (
            columns_in(shapes, self.by),
            shapes["origins"].to_numpy(writable=True),
            shapes["ages"].to_numpy(writable=True),
        )
        owner = find_rows(labels, cells, self.by).to_numpy()[: cells.height]
        edges = edges_of(np.bincount(owner, minlength=len(origins)))
        width = np.diff(edges) // origins.clip(1)
        origin, age = np.divmod(segment_index(np.diff(edges))[1], width[owner])
        past = (cells["status"] != "future").to_numpy()
        known = past if basis == "incurred" else (cells["status"] == "observed").to_numpy()
        values = np.where(known, cells["cumulative" if basis == "paid" else basis].to_numpy(), np.nan)
        reach = reduce_segments(np.maximum, past * (origin * calendar.step + age), edges, 0)
        noise = NOISE * reduce_segments(np.maximum, np.abs(np.nan_to_num(values)), edges, 0)
        shape = values, edges[:-1], width, np.full(len(width), ENDLESS), origins, ages, reach, noise, edges_of(origins)
        square = Triangles(
            *shape, np.zeros(0), **latest_arrays(len(ages), int(origins.sum())), step=calendar.step, cumulative=True
        )
        threads = self.settings["options"]["threads"]
        keyed = partial(keyed_table, types={})
        runoff = Runoff(
            square,
            0 * ages,
            keyed,
            labels,
            calendar,
            TriangleColumns.of(self.settings),
            Options(threads=threads, progress=False),
            SINGLE_SHARD,
            False,
        )
        return replace(runoff, triangles=runoff.with_latest(square)), cells
