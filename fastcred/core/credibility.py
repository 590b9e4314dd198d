"""Bühlmann-Straub on arrays, as a step of any model. Portfolio p has the risks edges[p]..edges[p + 1]."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Floats, Ints, zeros
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import buhlmann as kernels

from .options import Options
from .portfolios import by_portfolio, by_risk, pack, unpack


def estimate(
    moments: Floats,
    edges: Ints,
    given: Mapping[str, Any],
    options: Options,
    *,
    iterative: bool = False,
    poisson: bool = False,
    comm: int = 0,
) -> tuple[dict[str, Floats], Ints]:
    """Each portfolio's structure parameters, estimated where they are not given, and its status."""
    out, status = pack(given, kernels.NAMES, len(edges) - 1), np.empty(len(edges) - 1, np.int64)
    kernel = partial(kernels.estimate, moments, edges, iterative, poisson, comm)
    by_portfolio(lambda start, stop: kernel(start, stop, out, status), edges, options)
    return unpack(out, kernels.NAMES), status


def apply(moments: Floats, edges: Ints, structure: Mapping[str, Any], options: Options) -> dict[str, Floats]:
    """Each risk's z, complement, premium and mse."""
    out, parameters = zeros((4, moments.shape[1]), np.float64), pack(structure, kernels.NAMES, len(edges) - 1)
    kernel = partial(kernels.apply, moments[WEIGHT], moments[MEAN], edges, parameters)
    by_risk(lambda first, start, stop: kernel(first, start, stop, out), edges, options)
    return dict(zip(("z", "complement", "premium", "mse"), out, strict=True))
