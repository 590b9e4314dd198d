"""Finds the premiums that a linear model has carried below zero, or far beyond all experience."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Flags, Floats

MOST_MULTIPLE = 3.0  # of a risk's own mean or its portfolio's, whichever is larger
RECOVERIES = 0.05  # where negative means are under this share of all, the ratio is taken to be a cost
NEGATIVE = "The model is linear: set a floor, price a nearer period, or use a simpler model."
TOO_LARGE = "A trend or regression has been carried too far: price a nearer period, or use fewer terms."

Total = Callable[[Floats], Any]  # from a figure per risk to its sum over that risk's portfolio


def level_of(weight: Floats, mean: Floats, total: Total) -> tuple[Floats, Flags]:
    """For each risk: the size of its portfolio's ratios, and whether those are costs, which cannot be below zero."""
    losses = weight * np.nan_to_num(mean)
    size = total(np.abs(losses))
    return size / np.maximum(total(weight), 1e-300), total(-losses.clip(max=0)) <= RECOVERIES * size


def negative(premium: Floats, mean: Floats, level: Floats, costs: Flags) -> Flags:
    return np.asarray(costs & (premium < -1e-9 * level) & ~(mean < 0))


def too_large(premium: Floats, mean: Floats, level: Floats) -> Flags:
    return np.asarray((np.abs(premium) > MOST_MULTIPLE * np.fmax(np.abs(mean), level)) & (level > 0))
