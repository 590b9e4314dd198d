"""The over-dispersed Poisson bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.arguments import check_integer, check_number
from fastcred.core.errors import InputError
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import bootstrap as kernels
from fastcred_kernels.reserving.triangles import Projection

from .chain_ladder import ERRORS, ChainLadder
from .factors import PATTERN
from .method import Detail, FigureNames, Method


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
    _costly = True
    draws: int = 1000
    seed: int = 0
    quantiles: Sequence[float] = (0.5, 0.75, 0.95, 0.995)

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 2, 10_000_000)
        check_integer("seed", self.seed, 0, (1 << 63) - 1)
        if not isinstance(self.quantiles, list | tuple | np.ndarray):
            raise InputError(f"quantiles takes a list, such as [0.75, 0.995], not {self.quantiles!r:.60}.")
        for level in self.quantiles:
            check_number("A quantile", level, "from 0 to 1 (0.995 is 99.5%)", lambda x: 0 <= x <= 1)
        object.__setattr__(self, "quantiles", tuple(sorted(set(map(float, self.quantiles)))))

    def _figures(self) -> FigureNames:
        spread = (*ERRORS, *(f"quantile_{level}" for level in self.quantiles))
        return FigureNames(("dispersion", *spread), spread, PATTERN)

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        rule, width = ChainLadder()._own_rule(runoff)
        arguments = (
            rule,
            int(self.seed),
            np.array(self.quantiles, np.float64),
            partial(kernels.scratch, draws=self.draws),
        )
        return self._run(kernels.bootstrap, arguments, runoff, width, detail, self.draws / 20)
