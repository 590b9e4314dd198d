"""The chain ladder, and Mack's errors for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcred.core.arguments import check_choice, check_integer
from fastcred.core.options import LastSigma
from fastcred.reserving.quantiles import checked_levels, quantile_of
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import chain_ladder as kernels
from fastcred_kernels.reserving.one_year import one_year
from fastcred_kernels.reserving.triangles import RESERVE, Projection

from .factors import PATTERN, FactorMethod

ERRORS = ("process_error", "parameter_error")
ONE_YEAR = ("one_year_error", "one_year_process_error")


@dataclass(frozen=True, kw_only=True)
class ChainLadder(FactorMethod):
    """Each origin grows from its latest cell by the average link ratios.

    Parameters
    ----------
    average
        Of the link ratios, weighted by "volume" or "simple".
    diagonals
        Use only this many of the latest link ratios at each age.
    drop_high, drop_low
        Leave out this many of the highest and lowest, where one would remain.
    drop
        Link ratios to leave out, each as (origin, age) of its earlier cell, or with the by keys in front.
    factors
        Age-to-age factors of your own, None where one is to be estimated; or a table like `run.pattern`.
    factor_grain
        The periods that `factors` are for, if not the run's. They are then interpolated to its ages.
    on
        Whether "paid" or "incurred" is projected, as in every method.
    tail
        A factor from the last age to the ultimate, or the curve to fit for one.
    """

    _name = "chain-ladder"
    _multiplicative = True

    def _figures(self) -> FigureNames:
        return FigureNames(("tail_factor",), (), PATTERN)

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        rule, width = self._own_rule(runoff)
        return self._run(kernels.chain_ladder, (rule, kernels.NO_ERRORS), runoff, width, detail)


@dataclass(frozen=True, kw_only=True)
class Mack(FactorMethod):
    """The chain ladder, with its options, and the standard error of Mack (1993).

    Parameters
    ----------
    last_sigma
        How to extend sigma to ages with fewer than two link ratios.
    one_year
        Adds the error of the change in ultimates over the next year, of Merz and Wüthrich (2008). 2 gives that of
        the year after, and so on.
    quantiles
        Of the reserve, from a lognormal with its mean and error. 0.995 makes the column quantile_0.995.
    """

    _name = "mack"
    _multiplicative = True
    last_sigma: LastSigma = "mack"
    one_year: bool | int = False
    quantiles: Sequence[float] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("last_sigma", self.last_sigma, LastSigma)
        check_integer(
            "one_year, unless it is True or False,",
            self.one_year + 0 if isinstance(self.one_year, bool) else self.one_year,
            0,
            1500,
        )
        object.__setattr__(self, "quantiles", checked_levels(self.quantiles))

    def _figures(self) -> FigureNames:
        spread = (*ERRORS, *ONE_YEAR * bool(self.one_year), *(f"quantile_{level}" for level in self.quantiles))
        return FigureNames(("tail_factor", *spread), spread, (*PATTERN, "sigma", "factor_error"))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        rule, width = self._own_rule(runoff)
        errors = kernels.MACK if self.last_sigma == "mack" else kernels.LOG_LINEAR
        if not self.one_year:
            return self._run(kernels.chain_ladder, (rule, errors), runoff, width, detail)
        until = int(self.one_year) * (periods := 12 // runoff.calendar.development)
        return self._run(one_year, (rule, errors, until - periods, until), runoff, width, detail)

    def _finish(self, out: Projection) -> None:
        for values, process in ((out.by_triangle, 1 + kernels.PROCESS), (out.by_origin, kernels.PROCESS)):
            for column, level in enumerate(self.quantiles, -len(self.quantiles)):
                error = np.hypot(values[:, process], values[:, process + 1])
                values[:, column] = quantile_of(values[:, RESERVE], error, level)
