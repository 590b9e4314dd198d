"""Credibility IBNR: De Vylder's, Mack's variant of it, and Dannenburg's two-way model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.arguments import check_choice, check_growth, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Grain
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.reserving import ibnr as kernels
from fastcred_kernels.reserving.triangles import Projection, spans

from . import assumptions, given_patterns
from .method import Method


@dataclass(frozen=True, kw_only=True)
class CredibilityMethod(Method):
    alpha: float = 1.0
    pattern: "given_patterns.ByAge | None" = None
    pattern_weight: float = 1.0
    pattern_grain: Grain | None = None
    index: Mapping[PeriodLabel, float] | None = None
    inflation: float = 0.0
    within: float | None = None

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, "a number from 0 up", lambda x: x >= 0)
        check_number("pattern_weight", self.pattern_weight, "a share from 0 to 1", lambda x: 0 <= x <= 1)
        if self.pattern_grain is not None:
            check_choice("pattern_grain", self.pattern_grain, Grain)
        check_growth("inflation", self.inflation)
        object.__setattr__(self, "pattern", given_patterns.checked_by_age("pattern", self.pattern))
        if self.index is not None:
            if not (isinstance(self.index, Mapping) and self.index):
                raise InputError(
                    f"index maps periods to prices, as in {{2023: 100, 2024: 104}}, not {self.index!r:.60}."
                )
            for price in self.index.values():
                check_number("Each price in index", price, "a number above 0", lambda x: x > 0)
            object.__setattr__(self, "index", dict(self.index))
        for name in ("within", "between", "between_origin", "between_calendar"):
            if getattr(self, name, None) is not None:
                check_number(name, getattr(self, name), "a variance, from 0 up", lambda x: x >= 0)

    def _given_by_age(self) -> "list[tuple[str, given_patterns.ByAge]]":
        if self.pattern is None or self.pattern_grain:
            return []
        return [("pattern", self.pattern)]

    def _with_tables(self, columns: TriangleColumns) -> Method:
        return replace(self, pattern=given_patterns.read_by_age(self.pattern, "pattern", columns))

    def _remedy_for_no_tail(self) -> str | None:
        if self.pattern is None:
            return "Give a pattern that runs past the last age, or use a method that takes a tail, such as mack."
        return None

    def _basis(self, runoff: Runoff, *between: float | None) -> tuple[kernels.Assumptions, Ints]:
        pattern = given_patterns.by_age(self.pattern, "pattern", runoff, grain=self.pattern_grain)
        width = np.maximum(runoff.triangles.ages, pattern.length)
        variances = (math.nan if one is None else float(one) for one in (self.within, *between))
        basis = kernels.Assumptions(
            float(self.alpha), pattern, float(self.pattern_weight), *self._prices(runoff, width), *variances
        )
        return basis, width

    def _prices(self, runoff: Runoff, width: Ints) -> tuple[Floats, Ints]:
        """The price index over all periods, and where each triangle's first lies in it."""
        calendar, first = runoff.calendar, runoff.first_period
        if self.index is None and self.inflation == 0:
            return np.zeros(0), first
        periods = np.arange(first.min(), (first + spans(runoff.triangles, width)).max())
        known = {0: 1.0} if self.index is None else {}
        for label, price in (self.index or {}).items():
            start, end = calendar.read(label, "index")
            ends = range(calendar.period_at(start), calendar.period_at(end + 1))  # the periods that end inside it
            known.update(dict.fromkeys(ends or [calendar.period_at(end)], float(price)))
        last = max(known)
        prices = known[last] * (1 + self.inflation) ** (periods - last).astype(np.float64)
        for place in np.flatnonzero(periods <= max(last, 0)) if self.index else ():
            if periods[place] not in known:
                missing = calendar.period_labels(periods[place : place + 1])[0]
                raise InputError(f"index has no price for {missing}. It needs every period up to the valuation.")
            prices[place] = known[periods[place]]
        return prices, first - periods[0]


@dataclass(frozen=True, kw_only=True)
class DeVylder(CredibilityMethod):
    """Each origin's level is a credibility average of its own and 1, on a pattern per unit of volume.

    Parameters
    ----------
    alpha
        A cell's weight is its volume times the pattern to this power.
    pattern
        Expected increments per unit of volume by age, at the valuation's prices; or a table like `run.pattern`.
    pattern_weight
        Its share in a blend with the estimated pattern.
    pattern_grain
        The periods that `pattern` is for, if not the run's. It is then interpolated to its ages.
    index
        Prices by calendar period, to deflate the past and inflate the projection.
    inflation
        The growth of prices per period after the last in index, or without one throughout.
    within, between
        Variances in place of the estimates.
    """

    _name = "de-vylder"
    alpha: float = 2.0
    between: float | None = None

    def _figures(self) -> FigureNames:
        return FigureNames(("within", "between"), ("origin_level", "z"), ("share", "rate"), ("calendar_index",))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        basis, width = self._basis(runoff, self.between, None)
        return assumptions.check_volume(self._run(kernels.de_vylder, (basis,), runoff, width, detail), runoff)


@dataclass(frozen=True, kw_only=True)
class DeVylderMack(DeVylder):
    """De Vylder's method with alpha 1, as Mack (1990) has it."""

    _name = "de-vylder-mack"
    alpha: float = 1.0


@dataclass(frozen=True, kw_only=True)
class TwoWay(CredibilityMethod):
    """De Vylder's model and its options, with an effect per calendar period beside that per origin.

    Parameters
    ----------
    within, between_origin, between_calendar
        All three variances in place of the estimates, or none.
    """

    _name = "two-way"
    between_origin: float | None = None
    between_calendar: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (
            len({one is None for one in (self.within, self.between_origin, self.between_calendar)}) > 1
            or self.within == 0
        ):
            raise InputError("two-way takes within (above 0), between_origin and between_calendar together, or none.")

    def _figures(self) -> FigureNames:
        between = ("between_origin", "between_calendar")
        by_triangle = ("within", *between, *(f"{name}_raw" for name in between), "iterations")
        return FigureNames(by_triangle, ("origin_level",), ("share", "rate"), ("calendar_index", "calendar_effect"))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        basis, width = self._basis(runoff, self.between_origin, self.between_calendar)
        out = self._run(kernels.two_way, (basis, kernels.scratch), runoff, width, detail, 2)
        return assumptions.check_volume(out, runoff)
