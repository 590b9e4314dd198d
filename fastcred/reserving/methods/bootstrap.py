"""The over-dispersed Poisson bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastcred.core.arguments import check_integer
from fastcred.reserving.quantiles import checked_levels
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving import bootstrap as kernels
from fastcred_kernels.reserving.triangles import Projection

from .chain_ladder import ERRORS, ChainLadder
from .factors import PATTERN
from .method import Method


@dataclass(frozen=True, kw_only=True)
class Bootstrap(Method):
    """England and Verrall's bootstrap of the chain ladder, with gamma process error.

    Parameters
    ----------
    draws
        Per triangle.
    seed
        The same seed gives a triangle the same draws, alone or in any batch.
    quantiles
        Of the reserve, by origin and in total. 0.995 makes the column quantile_0.995.
    """

    _name = "bootstrap"
    _costly = _multiplicative = _estimates_factors = True
    draws: int = 1000
    seed: int = 0
    quantiles: Sequence[float] = (0.5, 0.75, 0.95, 0.995)

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 2, 10_000_000)
        check_integer("seed", self.seed, 0, (1 << 63) - 1)
        object.__setattr__(self, "quantiles", checked_levels(self.quantiles, ends=True))

    def _figures(self) -> FigureNames:
        spread = (*ERRORS, *(f"quantile_{level}" for level in self.quantiles))
        return FigureNames(("dispersion", *spread), spread, PATTERN)

    def _with_quantile(self, level: float) -> Method:
        return replace(self, quantiles=(*self.quantiles, level))

    def _project(self, runoff: Runoff, detail: Detail, totals: Floats | None = None) -> Projection:
        """`totals` gets a row of draws for each triangle."""
        rule, width = ChainLadder()._own_rule(runoff)
        arguments = (
            rule,
            int(self.seed),
            np.array(self.quantiles, np.float64),
            partial(kernels.scratch, draws=self.draws),
            np.zeros((0, 0)) if totals is None else totals,
        )
        return self._run(kernels.bootstrap, arguments, runoff, width, detail, self.draws / 20)
