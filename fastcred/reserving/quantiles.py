"""Quantiles of a reserve from its mean and error."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred_kernels.arrays import Floats


def checked_levels(levels: Sequence[float], ends: bool = False) -> tuple[float, ...]:
    """The levels in order, each once. Only with `ends` may they be 0 or 1."""
    if not isinstance(levels, list | tuple | np.ndarray):
        raise InputError(f"quantiles takes a list, such as [0.75, 0.995], not {levels!r:.60}.")
    for level in levels:
        need = "from 0 to 1" if ends else "between 0 and 1"
        check_number("A quantile", level, f"{need} (0.995 is 99.5%)", lambda x: 0 < x < 1 or (ends and x in (0, 1)))
    return tuple(sorted(set(map(float, levels))))


def quantile_of(mean: Floats, error: Floats, level: float) -> Floats:
    """The quantile of a lognormal with this mean and error; of a normal if the mean is not positive."""
    z = NormalDist().inv_cdf(level)
    with np.errstate(all="ignore"):
        variance = np.log1p((error / mean) ** 2)
        return np.where(mean > 0, mean * np.exp(z * np.sqrt(variance) - variance / 2), mean + z * error)
