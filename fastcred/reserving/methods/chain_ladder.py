"""The chain ladder, and Mack's errors for it."""

from dataclasses import dataclass

from fastcred.core.arguments import check_choice
from fastcred.core.options import LastSigma
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import chain_ladder as kernels
from fastcred_kernels.reserving.triangles import Projection

from .factors import PATTERN, FactorMethod
from .method import Detail, FigureNames

ERRORS = ("process_error", "parameter_error")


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
    tail
        A factor from the last age to the ultimate, or the curve to fit for one.
    """

    _name = "chain-ladder"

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
    """

    _name = "mack"
    last_sigma: LastSigma = "mack"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("last_sigma", self.last_sigma, LastSigma)

    def _figures(self) -> FigureNames:
        return FigureNames(("tail_factor", *ERRORS), ERRORS, (*PATTERN, "sigma", "factor_error"))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        rule, width = self._own_rule(runoff)
        errors = kernels.MACK if self.last_sigma == "mack" else kernels.LOG_LINEAR
        return self._run(kernels.chain_ladder, (rule, errors), runoff, width, detail)
