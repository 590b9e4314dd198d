"""Bühlmann-Straub on arrays, as a step of any model. Portfolio p has the risks edges[p]..edges[p + 1]."""

import numpy as np

from fastcred_kernels.arrays import Floats, Ints, zeros
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import buhlmann as kernels

from ..options import Options
from .blocks import by_portfolio, by_risk


def estimate(
    moments: Floats, edges: Ints, iterative: bool, poisson: bool, parameters: Floats, options: Options, peers: int = 0
) -> Ints:
    """Fill in the parameters that are NaN, and return each portfolio's status."""
    status = np.empty(len(parameters), np.int64)

    def work(start: int, stop: int) -> None:
        kernels.estimate(moments, edges, iterative, poisson, peers, start, stop, parameters, status)

    by_portfolio(work, edges, options)
    return status


def apply(moments: Floats, edges: Ints, parameters: Floats, options: Options) -> Floats:
    """Rows of z, complement, premium and mse."""
    out = zeros((4, moments.shape[1]), np.float64)

    def work(first: int, start: int, stop: int) -> None:
        kernels.apply(moments[WEIGHT], moments[MEAN], edges, parameters, first, start, stop, out)

    by_risk(work, edges, options)
    return out
