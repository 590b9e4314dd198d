"""What a summary keeps of each risk: a record of floats, which takes in rows and other records."""

import numpy as np

from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Floats
from fastcred_kernels.pricing import comoments

from .columns import Observations


class Statistic:
    """Weight, mean, centred sum of squares and count."""

    width = 4

    def accumulate(self, rows: Observations, out: Floats) -> None:
        moments.accumulate(rows.codes, rows.ratio, rows.weight, out)

    def merge(self, codes: Codes, others: Floats, out: Floats) -> None:
        moments.merge(codes, others, out)


class WithCubes(Statistic):
    """The moments, and the centred sum of cubes."""

    width = 5

    def accumulate(self, rows: Observations, out: Floats) -> None:
        moments.accumulate_cubes(rows.codes, rows.ratio, rows.weight, out)

    def merge(self, codes: Codes, others: Floats, out: Floats) -> None:
        moments.merge_cubes(codes, others, out)
        super().merge(codes, others, out)


class CrossProducts(Statistic):
    """The cross-products for a regression on a trend of this degree and so many regressors."""

    def __init__(self, degree: int, regressors: int) -> None:
        self._degree, self._terms = degree, 1 + degree + regressors
        self.width = comoments.record_width(self._terms)

    def accumulate(self, rows: Observations, out: Floats) -> None:
        periods = np.zeros(0, np.int32) if rows.periods is None else rows.periods
        comoments.accumulate(rows.codes, rows.ratio, rows.weight, periods, rows.regressors, self._degree, out)

    def merge(self, codes: Codes, others: Floats, out: Floats) -> None:
        comoments.merge(codes, others, self._terms, out)


MOMENTS = Statistic()
HISTORIES = Statistic()  # asks for each risk's observations by period, in place of their moments
