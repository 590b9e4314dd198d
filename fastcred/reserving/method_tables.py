"""One method's rows of each table of a reserve run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from fastcred.reserving.methods.method import Method
from fastcred.reserving.methods.paid_basis import is_spread, projection_of, totals_of
from fastcred.reserving.triangles.running import Detail, FigureNames, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Codes, Floats, Ints, edges_of, segment_index
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving.triangles import Projection, spans

from .tables import STATUS_TEXTS, TableDraft, coded, finite, labeller
from .valuing import Valuing

WHOLE_NUMBERS = ("iterations", "degrees_of_freedom", "triangles_tested")


def _part(whole: Projection, rows: range) -> Projection:
    """The projection of some triangles. `by_origin` stays whole, as the triangles' own figures by origin do."""
    own = {name: getattr(whole, name)[rows.start : rows.stop] for name in ("status", "width", "implied", "by_triangle")}
    for values, edges in (("by_age", "age_at"), ("by_period", "period_at"), ("fitted", "fitted_at")):
        if len(at := getattr(whole, edges)[rows.start : rows.stop + 1]):
            own |= {values: getattr(whole, values)[at[0] : at[-1]], edges: at - at[0]}
    return whole._replace(**own)


class _Labellers(NamedTuple):
    origins: Callable[[Ints], pl.Series]
    ages: Callable[[Ints], pl.Series]
    periods: Callable[[Ints], pl.Series]


@dataclass(frozen=True)
class MethodTables:
    """One method's projections of some triangles, each made when first needed, and its rows of each table."""

    _runoff: Runoff
    _figures: FigureNames
    _projection: Callable[[Detail], Projection]
    _labellers: Callable[[], _Labellers]
    _texts: Mapping[str, Sequence[str | None]]
    _valuing: Valuing
    _incurred: Callable[[], Projection] | None  # the method's own projection of incurred, if it makes one

    @staticmethod
    def of(method: Method, runoff: Runoff, valuing: Valuing) -> "MethodTables":
        made = cache(lambda detail: projection_of(method, runoff, detail, valuing.part_origin == "earned"))

        def projection(detail: Detail) -> Projection:
            return made("cells" if method._costly or valuing.curve else detail)

        def labellers() -> _Labellers:
            calendar, width, first = runoff.calendar, projection("totals").width, runoff.first_period
            return _Labellers(
                labeller(calendar.origin_labels, runoff.first, runoff.first + runoff.triangles.origins - 1),
                labeller(calendar.age_labels, 0 * width, width - 1),
                labeller(calendar.period_labels, first, first + spans(runoff.triangles, width)),
            )

        incurred = (
            cache(lambda: method._project(runoff.on("incurred"), "cells"))
            if method.on == "incurred" and not method._chooses_basis
            else None
        )
        return MethodTables(
            runoff, method._figures(), projection, cache(labellers), method._texts(runoff), valuing, incurred
        )

    def part(self, rows: range, every_table: bool) -> "MethodTables":
        """Some of the triangles. If `every_table` is to be made, the projection of the cells serves the origins too."""

        def projection(detail: Detail) -> Projection:
            return _part(self._projection("cells" if every_table and detail == "origins" else detail), rows)

        whole = self._incurred
        incurred = whole and (lambda: _part(whole(), rows))
        return replace(self, _runoff=self._runoff.part(rows), _projection=projection, _incurred=incurred)

    @property
    def summary(self) -> Projection:
        return self._projection("totals")

    def _by_triangle(self, spread: bool) -> dict[str, Floats]:
        names = enumerate(self._figures.by_triangle, 1)
        return {name: self.summary.by_triangle[:, index] for index, name in names if is_spread(name) == spread}

    def _origins(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {runoff.columns.origin: self._labellers().origins(runoff.first.astype(np.int32).take(owner) + place)}

    def _ages(self, ages: Ints) -> dict[str, pl.Series]:
        return {self._runoff.columns.age_name: self._labellers().ages(ages)}

    def _periods(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {
            runoff.columns.period_name: self._labellers().periods(
                runoff.first_period.astype(np.int32).take(owner) + place
            )
        }

    def _summary(self, reserve: Floats, figures: Mapping[str, Any], rows: Ints | None) -> dict[str, Any]:
        """The amounts of the triangles, or of the origins in `rows`."""
        paid, incurred = self._runoff.triangles, self._runoff.others.get("incurred")
        latest = paid.total if rows is None else paid.latest[rows]
        own: dict[str, Any] = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve}
        if incurred is not None:
            own["case"] = (incurred.total if rows is None else incurred.latest[rows]) - latest
            own["ibnr"] = reserve - own["case"]
        if self._valuing.curve:
            out, values = self._projection("cells"), np.empty(paid.row_at[-1])
            run_kernel(completion.discount, (self._discount_factors(out), values), self._runoff, out)
            own["discounted_reserve"] = totals_of(self._runoff, values, out.status) if rows is None else values[rows]
        errors = [figures.get(name, np.full(len(latest), np.nan)) for name in ("process_error", "parameter_error")]
        own |= {"std_error": np.sqrt(errors[0] ** 2 + errors[1] ** 2), **figures}
        return own | self._valuing.risk_adjustment(own)

    def _discount_factors(self, out: Projection) -> Floats:
        periods = int(spans(self._runoff.triangles, out.width).max(initial=0)) + 2
        return self._valuing.discount_factors(periods, self._runoff.calendar.development)

    def totals(self) -> TableDraft:
        out = self.summary
        columns = self._summary(out.by_triangle[:, 0], self._by_triangle(True), None)
        return np.arange(len(out.status)), columns | {"status": coded(STATUS_TEXTS, out.status)}

    def reserves(self) -> TableDraft:
        owner, place, rows = self._runoff.origin_rows()
        reserve, *others = self._projection("origins").by_origin[rows].T
        figures = dict(zip(self._figures.by_origin, others, strict=True))
        figures |= {
            name: pl.Series(texts, dtype=pl.String).gather(nullable(figures[name]).cast(pl.Int64))
            for name, texts in self._texts.items()
        }
        status = {"status": coded(STATUS_TEXTS, self.summary.status[owner])}
        return owner, self._origins(owner, place) | self._summary(reserve, figures, rows) | status

    def structure(self) -> TableDraft:
        triangles, owner = self._runoff.triangles, np.arange(len(self._runoff))
        figures: dict[str, Any] = self._by_triangle(False)
        figures |= {name: nullable(figures[name]).cast(pl.Int64) for name in WHOLE_NUMBERS if name in figures}
        shape = {"origins": triangles.origins, "ages": triangles.ages}
        return owner, self._periods(owner, triangles.reach) | shape | figures | {
            "status": coded(STATUS_TEXTS, self.summary.status)
        }

    def pattern(self) -> TableDraft:
        out = self._projection("cells")
        owner, age = segment_index(np.diff(out.age_at))
        return owner, self._ages(age) | dict(zip(self._figures.by_age, finite(out.by_age.T), strict=True))

    def calendar(self) -> TableDraft:
        out, names = self._projection("cells"), self._figures.by_period
        owner, place = segment_index(np.diff(out.period_at) * bool(names))
        return owner, self._periods(owner, place) | dict(zip(names, finite(out.by_period.T), strict=True))

    def cash_flows(self) -> TableDraft:
        runoff, out = self._runoff, self._projection("cells")
        at = edges_of(sizes := spans(runoff.triangles, out.width) + 1)  # a tail may fall after them all
        payments = np.zeros(sizes.sum())
        due = np.zeros(sizes.sum(), np.int64)
        run_kernel(completion.cash_flows, (at, payments, due), runoff, out)
        owner, place = (one[due > 0] for one in segment_index(sizes))
        columns = {"payment": payments[due > 0]}
        if self._valuing.curve:
            factors = self._discount_factors(out)[(place - runoff.triangles.reach[owner]).clip(0)]
            columns["discounted_payment"] = columns["payment"] * factors
        return owner, self._periods(owner, place) | columns

    @staticmethod
    def _completed(runoff: Runoff, out: Projection) -> tuple[Floats, Codes]:
        cells, places = np.empty((2, len(out.fitted))), np.empty((completion.PLACES, len(out.fitted)), np.int32)
        run_kernel(completion.complete, (cells, places), runoff, out)
        return cells, places

    def cells(self) -> TableDraft:
        runoff, out = self._runoff, self._projection("cells")
        cells, places = self._completed(runoff, out)
        state, owner, origin, age, period = cast(list[Ints], places)
        further = {}
        for name, square in runoff.others.items():
            known, further[name] = np.flatnonzero(state != completion.FUTURE), np.full(len(state), np.nan)
            own = owner[known]
            further[name][known] = square.cells[square.cell_at[own] + origin[known] * square.stored[own] + age[known]]
        if self._incurred is not None:
            ahead = self._incurred()
            later = np.flatnonzero((state == completion.FUTURE) & (age < ahead.width[owner]))
            at = ahead.fitted_at[owner[later]] + origin[later] * ahead.width[owner[later]] + age[later]
            further["incurred"][later] = self._completed(runoff.on("incurred"), ahead)[0][completion.CUMULATIVE, at]
        return owner, self._origins(owner, origin) | self._ages(age) | self._periods(owner, period) | {
            "increment": cells[completion.INCREMENT],
            "cumulative": cells[completion.CUMULATIVE],
            "fitted": finite(out.fitted),
            **further,
            "status": coded(["observed", "unknown", "future"], state),
        }
