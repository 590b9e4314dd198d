"""Caps on each risk's change since the last run, with each portfolio's total kept."""

import numpy as np

from fastcred.core.errors import warn
from fastcred_kernels.arrays import Floats, Ints

from .job_file import Caps

WIDEST, STEPS = 2.0**20, 64


def capped(premium: Floats, previous: Floats, weight: Floats, edges: Ints, caps: Caps) -> Floats:
    """clip(f * premium), with the one f for each portfolio that keeps its sum of weight times premium.

    A new risk is held near its own premium. One whose premium is not positive stays as it is.
    """
    free = premium > 0
    base, premiums = np.where(previous > 0, previous, premium)[free], premium[free]
    lowest = base * (1 - (1 if caps.down is None else caps.down))
    highest = base * (1 + (np.inf if caps.up is None else caps.up))
    size, owner, weights = len(edges) - 1, np.arange(len(edges) - 1).repeat(np.diff(edges))[free], weight[free]
    target = np.bincount(owner, weights * premiums, size)

    factor, low, high = np.ones(size), np.full(size, 1 / WIDEST), np.full(size, WIDEST)
    for _ in range(STEPS):
        scaled = premiums * factor[owner]
        held = np.clip(scaled, lowest, highest)
        gap = target - np.bincount(owner, weights * held, size)
        unsettled = (np.abs(gap) > 1e-13 * target) & (high > low * (1 + 1e-14))
        if not unsettled.any():
            break
        low, high = np.where(gap > 0, factor, low), np.where(gap < 0, factor, high)
        with np.errstate(all="ignore"):  # the total is piecewise linear in the factor
            newton = factor + gap / np.bincount(owner, weights * premiums * (held == scaled), size)
        factor = np.where(unsettled, np.where((newton > low) & (newton < high), newton, np.sqrt(low * high)), factor)
    if (short := np.abs(gap) > 1e-9 * target).any():
        worst = max(gap[short] / target[short], key=abs)
        warn(
            f"In {short.sum():,} of {size:,} portfolios the total has moved by more than the caps allow. Their risks "
            f"stand at a cap, and the total is {abs(worst):.2%} {'below' if worst > 0 else 'above'} the model's in "
            "the worst."
        )
    out = premium.copy()
    out[free] = held
    return out
