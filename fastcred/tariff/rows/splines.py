"""The cubic B-spline basis of a numeric column."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.errors import InputError, warn
from fastcred.tariff.spec import LEAST_FREEDOM
from fastcred_kernels import splines as kernels
from fastcred_kernels.arrays import Columns, Floats, read_only
from fastcred_kernels.splines import ORDER

from .bands import Reducer, equal_weight_cuts, extremes, weighted_quantiles


@dataclass(frozen=True)
class Spline:
    """`knots` run from the least value in the data to the greatest. Relativities are against the value `base`."""

    knots: Floats
    base: float

    @staticmethod
    def of(name: str, wanted: int | list[float], base: object, over: Reducer) -> "Spline":
        """The spline with these inner knots, or with this many degrees of freedom and knots at weighted quantiles."""
        freedom = wanted if isinstance(wanted, int) else len(wanted) + LEAST_FREEDOM
        distinct = over(partial(_least, freedom + 1), lambda values, _: np.unique(values)[: freedom + 1])
        if len(distinct) <= freedom:
            fewer = f"Ask for at most {len(distinct) - 1}, or name" if len(distinct) > LEAST_FREEDOM else "Name"
            raise InputError(
                f"A spline of {name!r} with {freedom} degrees of freedom needs {freedom + 1} distinct values, and the "
                f"column has {len(distinct)}. {fewer} it in factors instead."
            )
        lowest, highest = extremes(over)
        if isinstance(wanted, int):
            cuts = equal_weight_cuts(over, wanted - 2) if wanted > LEAST_FREEDOM else []
            if len(wanted := [one for one in cuts if one < highest]) + LEAST_FREEDOM < freedom:
                warn(
                    f"The spline of {name!r} has {len(wanted) + LEAST_FREEDOM} degrees of freedom, not {freedom}, as "
                    "much of the weight lies on single values. To place the knots yourself, give a list of them."
                )
        for knot in (knot for knot in wanted if not lowest < knot < highest):
            raise InputError(
                f"The knot {knot:g} of {name!r} is not inside its values, which run from {lowest:g} to {highest:g}. "
                "Leave it out: the two ends are knots already."
            )
        point = lowest if base == "first" else weighted_quantiles(over, 2)[0] if isinstance(base, str) else base
        return Spline(np.array([lowest, *wanted, highest]), float(point))  # type: ignore[arg-type]

    @property
    def size(self) -> int:
        """The number of basis functions. They add up to 1, so that is one more than the degrees of freedom."""
        return len(self.knots) + ORDER - 2

    @property
    def at_base(self) -> Floats:
        return np.asarray(self.basis(np.array([self.base]))[0])

    def fill(self, values: Floats, pieces: Columns, out: Floats) -> None:
        """Each value's piece, and in the four rows of `out` the basis functions that are not 0 there."""
        kernels.basis(read_only(values), np.pad(self.knots, ORDER - 1, "edge"), pieces, out)

    def basis(self, values: Floats) -> Floats:
        """A row of all the basis functions for each value."""
        pieces, own = np.empty(len(values), np.uint16), np.empty((ORDER, len(values)))
        self.fill(values, pieces, own)
        matrix = np.zeros((len(values), self.size))
        np.put_along_axis(matrix, pieces[:, None] + np.arange(ORDER), own.T, 1)
        return matrix

    def polynomials(self, coefficients: Floats) -> Floats:
        """For each piece, and for the flat one at either end: the factors of the powers 0 to 3 of x less its start."""
        shares, widths = np.linspace(0, 1, ORDER), np.diff(self.knots)[:, None]
        points = self.knots[:-1, None] + widths * shares
        heights = (self.basis(points.ravel()) @ coefficients).reshape(points.shape)
        rises = np.linalg.solve(np.vander(shares, increasing=True), (heights - heights[:, :1]).T).T
        rises[np.ptp(np.lib.stride_tricks.sliding_window_view(coefficients, ORDER), axis=1) == 0] = 0
        own = np.zeros((len(self.knots) + 1, ORDER))
        own[1:-1], own[:, 0] = rises / widths ** np.arange(ORDER), [coefficients[0], *heights[:, 0], coefficients[-1]]
        return own


def _least(count: int, ours: Floats, theirs: Floats) -> Floats:
    return np.union1d(ours, theirs)[:count]
