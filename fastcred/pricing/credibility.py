"""Bühlmann-Straub on arrays, as a step of any model. Portfolio p has the risks edges[p]..edges[p + 1]."""

import numpy as np

from fastcred_kernels import buhlmann as kernels
from fastcred_kernels.arrays import Floats, Ints, zeros
from fastcred_kernels.moments import MEAN, WEIGHT

from ..options import Options
from ..threads import in_blocks
from .summary import RISKS_PER_BLOCK


def estimate(
    moments: Floats, edges: Ints, iterative: bool, poisson: bool, parameters: Floats, options: Options
) -> Ints:
    """Fill in the parameters that are NaN, and return each portfolio's status."""
    status = np.empty(len(parameters), np.int64)

    def work(start: int, stop: int) -> None:
        kernels.estimate(moments, edges, iterative, poisson, start, stop, parameters, status)

    in_blocks(work, len(status), 1 + len(status) * RISKS_PER_BLOCK // max(edges[-1], 1), options)
    return status


def apply(moments: Floats, edges: Ints, parameters: Floats, options: Options) -> Floats:
    """Rows of z, complement, premium and mse."""
    out = zeros(moments.shape, np.float64)

    def work(start: int, stop: int) -> None:
        first = int(np.searchsorted(edges, start, "right")) - 1
        kernels.apply(moments[WEIGHT], moments[MEAN], edges, parameters, first, start, stop, out)

    in_blocks(work, moments.shape[1], RISKS_PER_BLOCK, options)
    return out
