"""Tail curves, and the shares in which a tail is paid over the periods after the last age."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..jit import inline, subroutine

NO_CURVE, EXPONENTIAL, INVERSE_POWER, LOGLOGISTIC, WEIBULL = range(5)
NEGLIGIBLE = 1e-9  # a rest of the tail that is smaller than this share is paid with the period before


class TailCurves(NamedTuple):
    """How each triangle's last projected age, its tail, is paid over at most `periods` periods.

    With NO_CURVE the arrays are empty, and the last age is paid at once like any other. Otherwise the curve's line
    has an `intercept` and a `slope`, and its ages run from `first_age` on, `step` apart.
    """

    curve: int
    periods: int
    intercept: Floats
    slope: Floats
    first_age: Floats
    step: float


@inline
def curve_factor(curve: int, intercept: float, slope: float, age: float) -> float:
    """The factor of an exponential or inverse power curve at an age. The first factor has the age 1."""
    if curve == INVERSE_POWER:
        return float(1 + np.exp(intercept + slope * np.log(age)))
    return float(1 + np.exp(intercept + slope * age))


@inline
def _factor_payments(tails: TailCurves, t: int, payments: Floats) -> None:
    amount = 1.0
    for k in range(tails.periods):
        age = tails.first_age[t] + k * tails.step
        payments[k] = amount * (curve_factor(tails.curve, tails.intercept[t], tails.slope[t], age) - 1)
        amount += payments[k]


@inline
def _still_to_come(tails: TailCurves, t: int, k: int) -> float:
    """The share of the ultimate that a growth curve leaves unpaid, k periods after the last age."""
    age = tails.first_age[t] + k * tails.step
    power = np.exp(min(tails.intercept[t] + tails.slope[t] * np.log(age), 700.0))
    if tails.curve == WEIBULL:
        return float(np.exp(-power))
    return float(1 / (1 + power))


@inline
def _growth_payments(tails: TailCurves, t: int, payments: Floats) -> None:
    """A growth curve never ends, so its last period takes all that is left."""
    left = _still_to_come(tails, t, 0)
    for k in range(tails.periods - 1):
        left_after = _still_to_come(tails, t, k + 1)
        payments[k] = left - left_after
        left = left_after
    payments[tails.periods - 1] = left


@subroutine
def tail_shares(tails: TailCurves, t: int, shares: Floats) -> int:
    """Fill in the share of triangle t's tail that each period pays, and return the number of periods."""
    total = 0.0
    if tails.curve != NO_CURVE:
        if tails.curve in (EXPONENTIAL, INVERSE_POWER):
            _factor_payments(tails, t, shares)
        else:
            _growth_payments(tails, t, shares)
        for k in range(tails.periods):
            total += shares[k]
    if not 0 < total < np.inf:
        shares[0] = 1.0
        return 1
    left = 1.0
    last = 0
    while last < tails.periods - 1 and left - shares[last] / total > NEGLIGIBLE:
        shares[last] /= total
        left -= shares[last]
        last += 1
    shares[last] = left
    return last + 1
