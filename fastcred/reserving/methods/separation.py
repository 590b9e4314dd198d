"""Taylor's separation of development from calendar effects."""

from dataclasses import dataclass
from typing import ClassVar

from fastcred.core.arguments import check_choice, check_growth
from fastcred.core.errors import InputError
from fastcred.core.options import FutureIndex
from fastcred.reserving.triangles.calendar import GRAINS
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import separation as kernels
from fastcred_kernels.reserving.triangles import Projection

from .method import Method

TRENDS = {"log-linear": kernels.LOG_LINEAR, "mean-growth": kernels.MEAN_GROWTH}


@dataclass(frozen=True, kw_only=True)
class Separation(Method):
    """An increment per unit of volume is its age's rate times its calendar period's index. The rates add up to 1.

    Parameters
    ----------
    future_index
        How the index goes on, or its growth per period (0.03 is 3%).
    """

    _name = "separation"
    _geometric: ClassVar[bool] = False
    future_index: FutureIndex | float = "log-linear"

    def __post_init__(self) -> None:
        if isinstance(self.future_index, str):
            check_choice("future_index", self.future_index, FutureIndex)
        else:
            check_growth("future_index", self.future_index)

    def _figures(self) -> FigureNames:
        return FigureNames(("growth",), (), ("share", "rate"), ("calendar_index",))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        if runoff.calendar.step != 1:
            raise InputError(
                f"{self._name} needs origins and ages of one grain, or its periods cannot be compared. Group the "
                f"valuations with development_grain={GRAINS[runoff.calendar.grain]!r}, or leave the method out."
            )
        growth = 0.0 if isinstance(self.future_index, str) else float(self.future_index)
        arguments = self._geometric, TRENDS.get(str(self.future_index), kernels.GIVEN_GROWTH), growth
        return self._run(kernels.separation, arguments, runoff, runoff.triangles.ages, detail)


@dataclass(frozen=True, kw_only=True)
class GeometricSeparation(Separation):
    """Separation by least squares on the logarithms of the cells, which must be positive. The rates multiply to 1."""

    _name = "geometric-separation"
    _geometric = True
