"""The methods that spread an expected loss over the chain ladder's pattern."""

import math
from dataclasses import dataclass

from fastcred.core.arguments import check_integer, check_number
from fastcred.core.defaults import default, is_default
from fastcred.core.errors import InputError
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import chain_ladder as kernels
from fastcred_kernels.reserving.triangles import Projection

from . import assumptions
from .factors import PATTERN, FactorMethod
from .method import Detail, FigureNames

WHOLE_VOLUME: float = default(1.0)


@dataclass(frozen=True, kw_only=True)
class ExpectedLossMethod(FactorMethod):
    def _figures(self) -> FigureNames:
        return FigureNames(("tail_factor", "loss_ratio"), (), PATTERN)

    def _blend(self, runoff: Runoff, detail: Detail, loss_ratio: float, iterations: int) -> Projection:
        if not (runoff.volumes or math.isnan(loss_ratio)):
            raise InputError(f"{self._name} needs volume: a premium, or the prior ultimate, of each origin.")
        rule, width = self._own_rule(runoff)
        out = self._run(kernels.expected_loss, (rule, float(loss_ratio), int(iterations)), runoff, width, detail)
        if is_default(loss_ratio):
            assumptions.check_loss_ratio(out, loss_ratio)
        return assumptions.check_volume(out, runoff)


@dataclass(frozen=True, kw_only=True)
class BornhuetterFerguson(ExpectedLossMethod):
    """The reserve is the undeveloped share of loss_ratio times volume. It takes the chain ladder's options too."""

    _name = "bornhuetter-ferguson"
    loss_ratio: float = WHOLE_VOLUME

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("loss_ratio", self.loss_ratio, "a number from 0 up (0.7 is 70%)", lambda x: x >= 0)

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        return self._blend(runoff, detail, self.loss_ratio, 1)


@dataclass(frozen=True, kw_only=True)
class Benktander(BornhuetterFerguson):
    """Bornhuetter-Ferguson again, with its last ultimate as the prior. One iteration is that method itself."""

    _name = "benktander"
    iterations: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("iterations", self.iterations, 1, 100_000)

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        return self._blend(runoff, detail, self.loss_ratio, self.iterations)


@dataclass(frozen=True, kw_only=True)
class CapeCod(ExpectedLossMethod):
    """Bornhuetter-Ferguson with the loss ratio of the latest cells to the developed share of their volumes."""

    _name = "cape-cod"

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        return self._blend(runoff, detail, math.nan, 1)
