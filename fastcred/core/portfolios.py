"""Calling kernels over portfolios, on all threads. Portfolio p has the risks edges[p]..edges[p + 1]."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Floats, Ints

from .options import Options
from .threads import run_in_blocks

RISKS_PER_BLOCK = 1 << 17


def by_portfolio(work: Callable[[int, int], object], edges: Ints, options: Options, cost: int = 1) -> None:
    """Call work(start, stop) over the portfolios. A risk takes `cost` times as long as in Bühlmann-Straub."""
    size = len(edges) - 1
    run_in_blocks(work, size, 1 + size * RISKS_PER_BLOCK // max(cost * edges[-1], 1), options)


def by_risk(work: Callable[[int, int, int], object], edges: Ints, options: Options) -> None:
    """Call work(first, start, stop) over the risks, with the portfolio of the first."""

    def block(start: int, stop: int) -> None:
        work(int(np.searchsorted(edges, start, "right")) - 1, start, stop)

    run_in_blocks(block, int(edges[-1]), RISKS_PER_BLOCK, options)


def pack(parameters: Mapping[str, Any], names: Sequence[str], size: int) -> Floats:
    """Named parameters as the array that a kernel takes: a row per portfolio, and NaN for those not given."""
    array = np.empty((size, len(names)))
    for column, name in enumerate(names):
        array[:, column] = parameters.get(name, np.nan)
    return array


def unpack(array: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """The columns of a kernel's array by name, as views."""
    return dict(zip(names, array.T, strict=True))
