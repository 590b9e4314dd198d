"""The choice of development factors, which the chain ladder and its relatives share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastcred.core.arguments import check_choice, check_integer, check_number
from fastcred.core.defaults import default, is_default
from fastcred.core.errors import InputError, warn
from fastcred.core.options import Average, Curve, Grain
from fastcred.reserving.triangles import matching
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Ints
from fastcred_kernels.reserving import links, tails
from fastcred_kernels.reserving.triangles import CURVE_INTERCEPT, CURVE_SLOPE, GivenByAge, Projection

from . import given_patterns
from .method import CURVE_YEARS, Method

PATTERN = ("factor", "to_ultimate", "share")
CURVES = {"exponential": tails.EXPONENTIAL, "inverse-power": tails.INVERSE_POWER}
ALL = 1 << 30
SUSPECT_TAIL = 20  # a factor this large was probably meant as a percentage
NO_TAIL: float = default(1.0)


@dataclass(frozen=True, kw_only=True)
class LinkRatioMethod(Method):
    _estimates_factors = True
    diagonals: int | None = None
    drop_high: int = 0
    drop_low: int = 0
    drop: Sequence[Sequence[object]] = ()
    tail: float | Curve = NO_TAIL

    def __post_init__(self) -> None:
        if self.diagonals is not None:
            check_integer("diagonals", self.diagonals, 1, ALL)
        for name in ("drop_high", "drop_low"):
            count = getattr(self, name)
            check_integer(name, int(count) if isinstance(count, bool) else count, 0, ALL)
        if isinstance(self.tail, str):
            check_choice("tail", self.tail, Curve)
        else:
            check_number("tail", self.tail, "a factor above 0.5 (1.05 adds 5%)", lambda x: x > 0.5)
            if self.tail >= SUSPECT_TAIL:
                warn(f"tail is {self.tail:g}, which multiplies every ultimate by that. To add 5%, write 1.05.")
        if not (isinstance(self.drop, list | tuple) and all(isinstance(one, list | tuple) for one in self.drop)):
            raise InputError(f"drop takes a list of cells, such as [(2019, 12)], not {self.drop!r:.60}.")
        object.__setattr__(self, "drop", tuple(map(tuple, self.drop)))

    def _rule(
        self, runoff: Runoff, factors: GivenByAge, simple: bool = False, pooled: bool = False
    ) -> tuple[links.FactorRule, Ints]:
        """The kernels' rule, and how many ages it projects for each triangle."""
        curve = CURVES.get(str(self.tail), tails.NO_CURVE)
        tail = 1.0 if isinstance(self.tail, str) else float(self.tail)
        counts = int(self.diagonals or ALL), int(self.drop_high), int(self.drop_low)
        periods = runoff.calendar.periods_in(CURVE_YEARS)
        rule = links.FactorRule(simple, *counts, self._dropped(runoff), factors, pooled, tail, curve, periods)
        return rule, np.maximum(runoff.triangles.ages, factors.length + 1).clip(min=1) + (self.tail != 1)

    def _has_tail_curve(self) -> bool:
        return isinstance(self.tail, str)

    def _tail_curves(self, runoff: Runoff, out: Projection) -> tails.TailCurves:
        return tails.TailCurves(
            curve=CURVES[str(self.tail)],
            periods=runoff.calendar.periods_in(CURVE_YEARS),
            intercept=out.implied[:, CURVE_INTERCEPT].copy(),
            slope=out.implied[:, CURVE_SLOPE].copy(),
            first_age=(out.width - 1).astype(np.float64),
            step=1.0,
        )

    def _remedy_for_no_tail(self) -> str | None:
        if is_default(self.tail):
            return "Set tail to a factor or to 'exponential', or to 1 if there is none."
        return None

    def _dropped(self, runoff: Runoff) -> Flags:
        triangles, calendar, by = runoff.triangles, runoff.calendar, runoff.columns.by
        dropped = np.zeros((triangles.row_at[-1], triangles.stored.max()) if self.drop else (0, 0), np.bool_)
        for cell in self.drop:
            if len(cell) not in (2, 2 + len(by)):
                raise InputError(f"drop has {cell!r:.60}. A cell is (origin, age), with all by keys in front or none.")
            *keys, origin, age = cell
            row, column = calendar.read_origin(origin, "drop") - runoff.first, calendar.read_age(age, "drop")
            named = pl.DataFrame({name: [key] for name, key in zip(by, keys, strict=False)})
            chosen = matching.match_groups(named, runoff.labels, len(runoff))[1] == 0
            chosen &= (row >= 0) & (row < triangles.origins) & (column < triangles.stored)
            starts = chosen & (row * triangles.step + column < -runoff.first_period)
            if not runoff.allreduce_once(("drop", repr(cell)), any, starts.any):
                raise InputError(
                    f"drop has {cell!r:.60}, but no link ratio starts there. Name the earlier of its two cells."
                )
            dropped[(triangles.row_at[:-1] + row)[chosen], column] = True
        return dropped


@dataclass(frozen=True, kw_only=True)
class FactorMethod(LinkRatioMethod):
    average: Average = "volume"
    factors: "given_patterns.ByAge | None" = None
    factor_grain: Grain | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("average", self.average, Average)
        if self.factor_grain is not None:
            check_choice("factor_grain", self.factor_grain, Grain)
        object.__setattr__(self, "factors", given_patterns.checked_by_age("factors", self.factors, 0))

    def _given_by_age(self) -> "list[tuple[str, given_patterns.ByAge]]":
        if self.factors is None or self.factor_grain:
            return []
        return [("factors", self.factors)]

    def _with_tables(self, columns: TriangleColumns) -> Method:
        return replace(self, factors=given_patterns.read_by_age(self.factors, "factors", columns))

    def _own_rule(self, runoff: Runoff) -> tuple[links.FactorRule, Ints]:
        return self._rule(
            runoff,
            given_patterns.by_age(self.factors, "factors", runoff, 0, self.factor_grain),
            self.average == "simple",
        )
