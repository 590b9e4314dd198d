"""The result of a reserve run."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_integer, column_names
from fastcred.core.errors import InputError, first_line
from fastcred.ingest.keys.encoding import with_types
from fastcred.ingest.source import File
from fastcred.ingest.sources.files import paths_of
from fastcred.results import doubtful, store
from fastcred.results.display import render
from fastcred.results.loading import build_result
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import status_lines
from fastcred.results.working_names import names_of

from .review.aggregate import aggregate
from .review.diagnostics import diagnose
from .review.movement import movement
from .review.pack import write_pack
from .review.stored import StoredRun, columns_in
from .review.triangle import Triangle, triangle_of

MOST_SHOWN = 13  # rows of the totals in the printed run


def heading(result: Result, triangles: int) -> str:
    settings = result.settings
    grains = f"origins by {settings['grain']}, development by {settings['development_grain']}"
    return f"{triangles:,} triangle{'s' * (triangles != 1)} as of {settings['as_of']}: {grains}\n{result.rows}"


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """Reserves for every triangle by every method. All tables but `totals` are built when first asked for."""

    _kind, _main = "reserving", "totals"

    totals = StoredTable("A row per triangle and method: latest, ultimate, reserve, std_error and its statuses.")
    reserves = StoredTable("A row per triangle, method and origin: latest, ultimate, reserve and std_error.")
    pattern = StoredTable("By age: the factor to the next, or the share of the ultimate that the age adds.")
    structure = StoredTable("A row per triangle and method: its valuation and shape, and the method's parameters.")
    cash_flows = StoredTable("The reserve as payments by calendar period.")
    cells = StoredTable("The completed triangle: each cell as observed or projected, and as fitted.")
    calendar = StoredTable("The index or effect of each calendar period, for the methods that have one.")

    @cached_property
    def _diagnosed(self) -> tuple[pa.Table, ...]:
        if "diagnostics" in self._tables:
            return self._tables["diagnostics"], self._tables["residuals"]
        with _naming_clashes():
            return tuple(map(self._typed, diagnose(StoredRun.of(self))))

    @property
    def diagnostics(self) -> pa.Table:
        """A row per triangle, first those that most need a look: its findings, and Mack's tests."""
        return self._diagnosed[0]

    @property
    def residuals(self) -> pa.Table:
        """A row per link ratio, at its earlier cell: the ratio, its age's factor, and its standardised residual."""
        return self._diagnosed[1]

    @property
    def movement(self) -> pa.Table | None:
        """The table of `against`, if the run was given an earlier one to compare with."""
        return self._tables.get("movement")

    def triangle(
        self,
        keys: Mapping[str, Any] | None = None,
        *,
        values: str = "cumulative",
        method: str | None = None,
        projected: bool = False,
    ) -> Triangle:
        """One triangle by origin and age, which prints and shows as a triangle.

        Parameters
        ----------
        keys
            A value for each of the run's by columns, such as {"line": "motor"}.
        values
            "cumulative", "increment" or "fitted"; or "incurred" or "count", if the run has them.
        method
            The label of the method that fits and projects. By default it is the first.
        projected
            Fill in the cells that were not observed.
        """
        return triangle_of(StoredRun.of(self), names_of(self.settings), keys or {}, values, method, projected)

    def aggregate(
        self, by: str | Sequence[str] | None = None, correlation: Any = 0.0, quantiles: Sequence[float] | None = None
    ) -> pa.Table:
        """Totals over triangles, with a row per group and method.

        Parameters
        ----------
        by
            Those of the run's by columns that tell the groups apart. Without any, all triangles are one group.
        correlation
            Between any two triangles' reserves; or a matrix, with the triangles in the order of `totals`.
        quantiles
            Those of each method by default. They come from a bootstrap's draws, from auto's own distribution, or else
            from a lognormal.
        """
        names = names_of(self.settings)
        keys = [names.working_key(name) for name in column_names("by", by)]
        with _naming_clashes():
            return self._typed(aggregate(StoredRun.of(self), keys, correlation, quantiles))

    def against(self, previous: "Result | File") -> pa.Table:
        """Actual against expected payments since an earlier run, or its folder, and why each ultimate has changed.

        There is a row per triangle, method and origin, in which change = experience + assumptions + new_origins.
        """
        with _naming_clashes():
            return self._typed(movement(StoredRun.of(self), StoredRun.of(run_in(previous))))

    def pack(self, path: str | os.PathLike[str], triangles: int | None = 20) -> None:
        """Write a workbook with a sheet for each of the largest and most doubtful triangles; with None, for all."""
        if triangles is not None:
            check_integer("triangles", triangles, 1)
        run = StoredRun.of(self)
        with _naming_clashes():
            write_pack(StoredRun(run.settings, cache(run.table)), Path(path).expanduser(), triangles)

    def _typed(self, table: pl.DataFrame) -> pa.Table:
        """A table of the review, with the keys in the user's names and types."""
        published = table.to_arrow().rename_columns(names_of(self.settings).published(table.columns))
        return with_types(published, {name: self.totals.schema.field(name).type for name in self.settings["by"]})

    def __repr__(self) -> str:
        run = StoredRun.of(self)
        totals = run.table("totals")
        amounts = ["latest", "ultimate", "reserve", "case", "ibnr", "discounted_reserve", "std_error"]
        statuses = [name for name in ("status", doubtful.OTHER_STATUSES) if name in totals and totals[name].count()]
        unit = "triangles" if len(run.methods) == 1 else "projections"
        parts = ["\n".join([heading(self, totals.height // len(run.methods)), *status_lines(totals, unit)])]
        parts.append(render(columns_in(totals, [*run.by, "method", *amounts, *statuses]).to_arrow(), MOST_SHOWN))
        if totals.height == 1:
            parts.append(render(columns_in(run.table("reserves"), [run.origin, *amounts]).to_arrow(), 24))
        if doubtful.has_status(totals).any():
            sums = doubtful.by_method(totals)
            parts.append(f"How much of each total is doubtful:\n{render(sums.to_arrow(), sums.height)}")
        return "\n\n".join(parts)


def run_in(given: "Result | File") -> Run:
    """The reserve run that a result is, or that a job or a folder holds."""
    result: Any = given
    if not isinstance(given, Result):
        if len(paths := paths_of(given)) != 1:
            raise InputError(f"against takes an earlier reserve run, or its folder, not {given!r:.60}.")
        result = build_result(*store.read(paths[0]))
    if not isinstance(run := getattr(result, "reserve", None) or result, Run):
        raise InputError("The earlier result holds no reserves. Name one that reserve, or a job with [reserve], wrote.")
    return run


@contextmanager
def _naming_clashes() -> Iterator[None]:
    try:
        yield
    except pl.exceptions.DuplicateError as error:
        raise InputError(
            f"A key or method has the name of a column of the review: {first_line(error)}. Rename it."
        ) from None
