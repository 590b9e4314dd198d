"""One method's rows of each table of a reserve run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from fastcred.reserving.methods import payouts
from fastcred.reserving.methods.method import CURVE_YEARS, Method
from fastcred.reserving.methods.paid_basis import Outcome, is_spread, outcome_of
from fastcred.reserving.methods.payouts import Payout
from fastcred.reserving.triangles import strays
from fastcred.reserving.triangles.running import Detail, FigureNames, mark, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.doubtful import OTHER_STATUSES
from fastcred.results.status import nullable, other_statuses_column
from fastcred_kernels.arrays import Codes, Floats, Ints, segment_index
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.triangles import RESERVE, Projection, spans

from .statuses import STATUSES
from .tables import AGE, ORIGIN, PERIOD, STATUS_TEXTS, TableDraft, coded, finite, labeller
from .valuing import Valuing

WHOLE_NUMBERS = ("iterations", "degrees_of_freedom", "triangles_tested")
GAP_FAILURES = (  # what the empty origins or diagonals next to a stray period can lead to
    codes.UNKNOWN_CELLS,
    codes.NO_FACTOR,
    codes.NO_PATTERN,
    codes.MISSING_VOLUME,
    codes.NOT_CONNECTED,
    codes.NO_CONVERGENCE,
    codes.CELL_NOT_POSITIVE,
    codes.INDEX_NOT_POSITIVE,
    codes.NO_LOSS_RATIO,
)


def _part(whole: Projection, rows: range) -> Projection:
    """The projection of some triangles. `by_origin` stays whole, as the triangles' own figures by origin do."""
    own = {
        name: getattr(whole, name)[rows.start : rows.stop]
        for name in ("status", "notes", "width", "implied", "by_triangle")
    }
    for values, edges in (("by_age", "age_at"), ("by_period", "period_at"), ("fitted", "fitted_at")):
        if len(at := getattr(whole, edges)[rows.start : rows.stop + 1]):
            own |= {values: getattr(whole, values)[at[0] : at[-1]], edges: at - at[0]}
    return whole._replace(**own)


def _part_of_payout(payout: Payout, rows: range) -> Payout:
    triangles = slice(rows.start, rows.stop)
    tails = payout.tails
    tails = tails._replace(
        intercept=tails.intercept[triangles], slope=tails.slope[triangles], first_age=tails.first_age[triangles]
    )
    return payout._replace(projection=_part(payout.projection, rows), tails=tails)


def _errors(figures: Mapping[str, Any], size: int) -> Floats:
    process, parameter = (figures.get(name, np.full(size, np.nan)) for name in ("process_error", "parameter_error"))
    return np.asarray(np.sqrt(process**2 + parameter**2))


def _checked_outcome(method: Method, runoff: Runoff, valuing: Valuing, detail: Detail) -> Outcome:
    """A method's outcome, with the statuses that come from the run's calendar and its valuing."""
    outcome = outcome_of(method, runoff, detail, valuing.part_origin == "earned")
    out = outcome.projection
    if runoff.calendar.strays:
        disturbed = strays.disturbed(runoff)
        mark(out, codes.STRAY_PERIOD, disturbed)
        mark(out, codes.FAILED_BY_STRAY_PERIOD, disturbed & np.isin(out.status, GAP_FAILURES))
    if valuing.confidence is not None and valuing.confidence > 0.5:  # a median below the mean is no fault
        figures = dict(zip(("reserve", *method._figures().by_triangle), out.by_triangle.T, strict=True))
        figures["std_error"] = _errors(figures, len(runoff))
        adjustment = valuing.risk_adjustment(figures)["risk_adjustment"]
        mark(out, codes.NEGATIVE_ADJUSTMENT, adjustment < -runoff.triangles.noise)
    return outcome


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
    _payouts: Callable[[], list[Payout]]
    _labellers: Callable[[], _Labellers]
    _texts: Mapping[str, Sequence[str | None]]
    _valuing: Valuing
    _incurred: Callable[[], Projection] | None  # the method's own projection of incurred, if it makes one

    @staticmethod
    def of(method: Method, runoff: Runoff, valuing: Valuing) -> "MethodTables":
        outcome = cache(partial(_checked_outcome, method, runoff, valuing))

        def projection(detail: Detail) -> Projection:
            return outcome("cells" if method._costly or valuing.curve else detail).projection

        def all_payouts() -> list[Payout]:
            return outcome("cells").payouts

        def labellers() -> _Labellers:
            calendar, width, first = runoff.calendar, projection("totals").width, runoff.first_period
            tail_periods = calendar.periods_in(CURVE_YEARS) if method._has_tail_curve() else 0
            return _Labellers(
                labeller(calendar.origin_labels, runoff.first, runoff.first + runoff.triangles.origins - 1),
                labeller(calendar.age_labels, 0 * width, width - 1),
                labeller(calendar.period_labels, first, first + spans(runoff.triangles, width) + tail_periods),
            )

        incurred = None
        method_on_incurred = method._on_incurred(runoff.columns)
        if method_on_incurred is not None:
            incurred = cache(partial(method_on_incurred._project, runoff.on("incurred"), "cells"))
        return MethodTables(
            runoff,
            method._figures(),
            projection,
            all_payouts,
            cache(labellers),
            method._texts(runoff),
            valuing,
            incurred,
        )

    def part(self, rows: range, every_table: bool) -> "MethodTables":
        """Some of the triangles. If `every_table` is to be made, the projection of the cells serves the origins too."""

        def projection(detail: Detail) -> Projection:
            return _part(self._projection("cells" if every_table and detail == "origins" else detail), rows)

        def some_payouts() -> list[Payout]:
            return [_part_of_payout(payout, rows) for payout in self._payouts()]

        whole = self._incurred
        incurred = whole and (lambda: _part(whole(), rows))
        return replace(
            self, _runoff=self._runoff.part(rows), _projection=projection, _payouts=some_payouts, _incurred=incurred
        )

    @property
    def summary(self) -> Projection:
        return self._projection("totals")

    def _by_triangle(self, spread: bool) -> dict[str, Floats]:
        names = enumerate(self._figures.by_triangle, 1)
        return {name: self.summary.by_triangle[:, index] for index, name in names if is_spread(name) == spread}

    def _origins(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {ORIGIN: self._labellers().origins(runoff.first.astype(np.int32).take(owner) + place)}

    def _ages(self, ages: Ints) -> dict[str, pl.Series]:
        return {AGE: self._labellers().ages(ages)}

    def _periods(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {PERIOD: self._labellers().periods(runoff.first_period.astype(np.int32).take(owner) + place)}

    def _summary(self, reserve: Floats, figures: Mapping[str, Any], rows: Ints | None) -> dict[str, Any]:
        """The amounts of the triangles, or of the origins in `rows`."""
        paid, incurred = self._runoff.triangles, self._runoff.others.get("incurred")
        latest = paid.total if rows is None else paid.latest[rows]
        own: dict[str, Any] = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve}
        if incurred is not None:
            own["case"] = (incurred.total if rows is None else incurred.latest[rows]) - latest
            own["ibnr"] = reserve - own["case"]
        if self._valuing.curve:
            own["discounted_reserve"] = np.where(np.isnan(reserve), np.nan, self._present_values(rows))
        own |= {"std_error": _errors(figures, len(latest)), **figures}
        return own | self._valuing.risk_adjustment(own)

    def _present_values(self, rows: Ints | None) -> Floats:
        """Of the triangles, or of the origins in `rows`."""
        values = payouts.present_values(self._runoff, self._payouts(), self._discount_factors())
        if rows is None:
            return self._runoff.sum_by_triangle(values)
        return values[rows]

    def _discount_factors(self) -> Floats:
        periods = int(payouts.periods_of(self._runoff, self._payouts()).max(initial=0)) + 1
        return self._valuing.discount_factors(periods, self._runoff.calendar.development)

    def totals(self) -> TableDraft:
        out = self.summary
        columns = self._summary(out.by_triangle[:, RESERVE], self._by_triangle(True), None)
        columns["status"] = coded(STATUS_TEXTS, out.status)
        columns[OTHER_STATUSES] = other_statuses_column(out.status, out.notes, STATUSES)
        return np.arange(len(out.status)), columns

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
        runoff = self._runoff
        owner, place, payments = payouts.cash_flows(runoff, self._payouts())
        payments[self.summary.status[owner] >= codes.FAILED] = np.nan
        columns = {"payment": payments}
        if self._valuing.curve:
            periods_ahead = (place - runoff.triangles.reach[owner]).clip(0)
            columns["discounted_payment"] = payments * self._discount_factors()[periods_ahead]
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
