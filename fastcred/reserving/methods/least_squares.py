"""De Vylder's least squares."""

from dataclasses import dataclass

from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.reserving import least_squares as kernels
from fastcred_kernels.reserving.triangles import Projection

from .method import Method


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    """An increment is its origin's level times its age's share, fitted to the known cells, whichever they are."""

    _name = "least-squares"

    def _figures(self) -> FigureNames:
        return FigureNames(("iterations",), ("origin_level",), ("share",))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        return self._run(kernels.least_squares, (), runoff, runoff.triangles.ages, detail, 4)
