"""A call of `reserve`, checked and ready to run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_named_once
from fastcred.core.names import SharedNames
from fastcred.core.options import Options
from fastcred.core.row_counts import RowCounts
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import name_of_table
from fastcred.reserving.methods.given_patterns import steps_covered
from fastcred.reserving.methods.method import Method
from fastcred.reserving.triangles.calendar import Calendar
from fastcred.reserving.triangles.claims import ClaimReader
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.layout import lay_out
from fastcred.reserving.triangles.volume import VolumeTable, is_column
from fastcred.results import assumptions
from fastcred.storage.lazy import LazyTables

from .projection import project
from .run import Run
from .valuing import Valuing


@dataclass(frozen=True)
class Review:
    """The tables of a review that a run is to keep and write. Any run can work them out when asked."""

    diagnostics: bool = False
    correlation: float | None = None
    against: Any = None

    def tables(self, run: Run) -> dict[str, pa.Table]:
        tables = {"diagnostics": run.diagnostics, "residuals": run.residuals} if self.diagnostics else {}
        tables |= {} if self.correlation is None else {"aggregate": run.aggregate(correlation=self.correlation)}
        return tables | ({} if self.against is None else {"movement": run.against(self.against)})


@dataclass(frozen=True)
class ReserveRequest:
    """The volume is in a column of the data, in a table of its own, or absent.

    `methods` are as the user gave them. In `methods_with_tables` their tables have been read, once for all their runs,
    and for workers that may not find the files.
    `given_steps` counts the steps of development that the actuary's own factors or pattern cover.
    """

    columns: TriangleColumns
    methods: Mapping[str, Method]
    methods_with_tables: Mapping[str, Method]
    names: SharedNames
    volume_column: str | None
    volume_table: VolumeTable | None
    volume_name: str | None
    given_steps: int
    options: Options
    valuing: Valuing = field(default_factory=Valuing)
    review: Review = field(default_factory=Review)

    @staticmethod
    def checked(
        arguments: Mapping[str, Any], methods: Mapping[str, Method], outputs: Sequence[str], options: Options
    ) -> "ReserveRequest":
        """From the arguments of `reserve`. `outputs` are the names of the result's own columns."""
        columns = TriangleColumns.of(arguments)
        check_named_once(columns.keys)
        for method in methods.values():
            method._check(columns)
        volume = arguments["volume"]
        column = str(volume) if is_column(volume) else None
        table = None if volume is None or column is not None else VolumeTable(volume, columns)
        name = column if table is None else name_of_table(volume)
        with_tables = {label: method._with_tables(columns) for label, method in methods.items()}
        given = [numbers for method in with_tables.values() for numbers in method._given_by_age()]
        steps = min((steps_covered(argument, source, columns) for argument, source in given), default=0)
        names = SharedNames.between(columns.keys, outputs)
        return ReserveRequest(columns, methods, with_tables, names, column, table, name, steps, options)

    def open(self, data: Data) -> ClaimReader:
        return ClaimReader(data, self.columns, self.volume_column, self.options, self.given_steps)

    def run(self, data: Data) -> Run:
        return self.project(self.open(data))

    def project(self, claims: ClaimReader) -> Run:
        """Read the claims, and run the methods on their triangles."""
        runoff = lay_out(claims, self.volume_table)
        rows = claims.account.close()
        tables = project(runoff, self.methods_with_tables, self.valuing, self.names)
        return self.result(claims, rows, runoff.calendar, tables)

    def result(
        self, claims: ClaimReader, rows: tuple[RowCounts, pa.Table], calendar: Calendar, tables: Mapping[str, Any]
    ) -> Run:
        """`rows` are the counts of the rows, and the rejected ones."""
        kept_tables, kept_settings = self.kept_assumptions()
        stored = {**tables, "rejected": rows[1], **kept_tables}
        settings = self.settings(calendar) | self.valuing.settings() | kept_settings
        settings["correlation"] = self.review.correlation
        run = Run(LazyTables(stored), rows[0], settings, claims.scan.inputs(), claims.scan.skipped)
        return replace(run, _tables=LazyTables(stored | extra)) if (extra := self.review.tables(run)) else run

    def kept_assumptions(self) -> tuple[dict[str, pa.Table], dict[str, Any]]:
        """The tables of assumptions to store with the result, and the settings that describe them."""
        used = [table for label, method in self.methods_with_tables.items() for table in method._used_tables(label)]
        if self.volume_table is not None:
            used.append(assumptions.UsedTable("volume", None, self.volume_table.as_given))
        if self.valuing.curve and len(self.valuing.curve[0]) > 1:
            terms, rates = self.valuing.curve
            used.append(assumptions.UsedTable("discount", None, pl.DataFrame({"term": terms, "rate": rates})))
        return assumptions.kept(used)

    def settings(self, calendar: Calendar) -> dict[str, Any]:
        resolved = calendar.settings()
        inferred = [name for name, one in resolved.items() if one is not None and getattr(self.columns, name) is None]
        methods = {label: {"name": one._name, **one._settings()} for label, one in self.methods.items()}
        rest = {"inferred": inferred, "volume": self.volume_name, "method": methods, "options": asdict(self.options)}
        return asdict(self.columns) | resolved | rest | self.names.settings()
