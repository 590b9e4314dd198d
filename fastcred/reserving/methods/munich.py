"""The Munich chain ladder."""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.core.arguments import check_choice, check_number
from fastcred.core.options import LastSigma
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import munich as kernels
from fastcred_kernels.reserving.triangles import Projection, Workspace

from . import given_patterns
from .factors import PATTERN, LinkRatioMethod


@dataclass(frozen=True, kw_only=True)
class Munich(LinkRatioMethod):
    """Paid and incurred are projected together, each factor corrected by how far their ratio is from the usual.

    It follows Quarg and Mack (2004), and takes the chain ladder's diagonals, drop_high, drop_low, drop and tail, for
    both triangles.

    Parameters
    ----------
    on
        Which of the two ultimates it gives.
    last_sigma
        For the ages with fewer than two link ratios: a number, or how the other sigmas are extended.
    """

    _name = "munich"
    _multiplicative = True
    last_sigma: LastSigma | float = "mack"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.last_sigma, str):
            check_choice("last_sigma", self.last_sigma, LastSigma)
        else:
            check_number("last_sigma", self.last_sigma, "a number from 0 up", lambda x: x >= 0)

    def _check(self, columns: TriangleColumns) -> None:
        super()._check(columns)
        self._needs(columns.incurred or columns.case, "it needs incurred, or case: name that column")

    def _figures(self) -> FigureNames:
        slopes = ("paid_lambda", "incurred_lambda")[:: 1 if self.on == "paid" else -1]
        return FigureNames(("tail_factor", *slopes), (), (*PATTERN, "sigma", "rho", "paid_to_incurred"))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        rule, width = self._rule(runoff, given_patterns.by_age(None, "factors", runoff))
        other = runoff.others["incurred" if self.on == "paid" else "paid"]
        sigma = (
            self.last_sigma == "log-linear",
            math.nan if isinstance(self.last_sigma, str) else float(self.last_sigma),
        )
        out = self._run(kernels.munich, (other, rule, *sigma, _second_workspace), runoff, width, detail, 3)
        if self.on == "paid":  # the kernel gives the other over its own
            with np.errstate(divide="ignore"):
                np.reciprocal(out.by_age[:, kernels.RATIO], out=out.by_age[:, kernels.RATIO])
        return out


def _second_workspace(work: Workspace) -> Workspace:
    return Workspace._make(map(np.empty_like, work))
