"""A regression's terms: an intercept, powers of the period, and regressors, each measured from some centre."""

import math
from typing import NamedTuple

import numpy as np

from fastcred_kernels.arrays import Floats


class RegressionTerms(NamedTuple):
    """A point has a column for the period, if there is a trend, and then one for each regressor."""

    period: str | None
    degree: int
    regressors: tuple[str, ...]

    @property
    def variables(self) -> list[str]:
        return [str(self.period)] * (self.degree > 0) + list(self.regressors)

    @property
    def terms(self) -> list[str]:
        powers = [str(self.period) + f"^{power}" * (power > 1) for power in range(1, self.degree + 1)]
        return ["intercept", *powers, *self.regressors]

    @property
    def places(self) -> list[int]:
        """The term of each variable."""
        return [1] * (self.degree > 0) + list(range(1 + self.degree, len(self.terms)))

    def rows(self, points: Floats) -> Floats:
        rows = np.ones((len(points), len(self.terms)))
        rows[:, self.places] = points
        for power in range(2, self.degree + 1):
            rows[:, power] = rows[:, power - 1] * rows[:, 1]
        return rows

    def recentring(self, moves: Floats) -> Floats:
        """For each move of the centre, the matrix that gives the coefficients about the new one."""
        matrices, rows = np.tile(np.eye(len(self.terms)), (len(moves), 1, 1)), self.rows(moves)
        matrices[:, 0] = rows
        for power in range(2, self.degree + 1):
            for lower in range(1, power):
                matrices[:, lower, power] = math.comb(power, lower) * rows[:, power - lower]
        return matrices


def multiply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices * vectors[:, None, :]).sum(2))


def sandwich(matrices: Floats, middle: Floats) -> Floats:
    product = matrices @ middle @ matrices.transpose(0, 2, 1)
    return np.asarray((product + product.transpose(0, 2, 1)) / 2)
