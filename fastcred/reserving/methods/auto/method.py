"""The method auto, and its tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.arguments import column_names
from fastcred.reserving.methods.chain_ladder import ERRORS
from fastcred.reserving.methods.factors import PATTERN
from fastcred.reserving.methods.method import Method
from fastcred.reserving.quantiles import checked_levels
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, mark, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.squares import as_square
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving import auto as kernels
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.triangles import RESERVE, Projection

from .legs import Legs
from .pooling import ratio
from .ranges import LEAST_ERRORS, Ranges, Spread, quantile, ranges_of
from .record import record_of, weights_of

LEGS = ("paid", "incurred", "case")
EXPLAINED = (*(f"{leg}_leg" for leg in LEGS), *(f"{leg}_weight" for leg in LEGS), "z", "level_z")


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """A blend of a paid, an incurred and a case-reserve projection, each with credibility across a pool.

    It uses volume and incurred where they are given. Its ranges come from its own errors on the last diagonals.

    Parameters
    ----------
    pool
        The by columns whose triangles are peers; all triangles if left out.
    quantiles
        Of the reserve. 0.995 makes the column quantile_0.995.
    """

    _name = "auto"
    pool: str | Sequence[str] | None = None
    quantiles: Sequence[float] = (0.05, 0.95, 0.995)

    def __post_init__(self) -> None:
        object.__setattr__(self, "pool", column_names("pool", self.pool) or None)
        object.__setattr__(self, "quantiles", checked_levels(self.quantiles))

    def _figures(self) -> FigureNames:
        spread = (*ERRORS, *(f"quantile_{level}" for level in self.quantiles))
        return FigureNames((*spread, "dispersion", "triangles_tested"), (*spread, *EXPLAINED), (*PATTERN, "z"))

    def _with_quantile(self, level: float) -> Method:
        return replace(self, quantiles=(*self.quantiles, level))

    def _fit(self, runoff: Runoff) -> tuple[Legs, Floats, Floats, Ranges]:
        further = ["incurred"] * ("incurred" in runoff.others and self.on == "paid")
        others = {name: as_square(runoff, runoff.others[name]) for name in further}
        fit = Legs(replace(runoff, triangles=as_square(runoff, runoff.triangles), others=others), self.pool)
        record = record_of(fit, self.pool)
        reserve, weights = fit.blend(by_pool := weights_of(record))
        return fit, reserve, weights, ranges_of(fit, reserve, record, by_pool)

    def _spread(self, reserve: Floats, spread: Spread) -> list[Floats]:
        """The errors are the deviations of Student's t at these scales."""
        levels = (quantile(reserve, spread, level) for level in self.quantiles)
        return [reserve, np.sqrt(2 * spread.process), np.sqrt(2 * spread.parameter), *levels]

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        fit, reserve, weights, ranges = runoff.once((self._name, self.pool), lambda: self._fit(runoff))
        developed, z, firsts, lasts = fit.paid.developed, fit.paid.z, fit.at[:-1], fit.at[1:] - 1
        shares, reserves = np.diff(developed, prepend=0), np.zeros(len(runoff.triangles.latest))
        shares[firsts], reserves[fit.rows] = developed[firsts], reserve
        out = allocate(runoff, FigureNames(), fit.width, detail)
        run_kernel(kernels.pay_out, (reserves, shares, z, fit.at), runoff, out)
        notes = {
            codes.DEFAULT_RANGE: ranges.errors < LEAST_ERRORS,
            codes.UNUSED_VOLUME: fit.bad_volume,
            codes.UNUSED_INCURRED: fit.bad_incurred,
            codes.NO_EXPERIENCE: fit.uninformed,
            codes.THIN_DATA: fit.blind,
        }
        for code, flags in notes.items():
            mark(out, code, flags)
        served = np.where(out.status < codes.FAILED, 1, np.nan)
        totals = [*self._spread(out.by_triangle[:, RESERVE], ranges.by_triangle), fit.dispersion, ranges.errors]
        by_origin = np.zeros((len(out.by_origin), 1 + len(self._figures().by_origin)), order="F")
        if detail != "totals":
            figures = [*self._spread(reserve, ranges.by_origin), *fit.legs, *weights]
            for column, one in zip(by_origin.T, [*figures, fit.own_share(shares), fit.paid.level_z], strict=True):
                column[fit.rows] = one * served[fit.owner]
        by_age = np.zeros((0, len(PATTERN) + 1))
        if detail == "cells":
            by_age = np.column_stack([ratio(np.roll(developed, -1), developed), 1 / developed, shares, z])
            by_age[lasts, 0] = by_age[lasts, -1] = np.nan
            by_age *= served.repeat(fit.width)[:, None]
        by_triangle = np.column_stack(totals) * served[:, None]
        return out._replace(by_triangle=by_triangle, by_origin=np.ascontiguousarray(by_origin), by_age=by_age)
