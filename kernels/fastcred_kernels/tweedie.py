"""The Tweedie density where the mean is the observation, from which the deviance gives that at any other mean.

There it is g(xi) / y, where xi is the dispersion times y^(p - 2) (Dunn and Smyth 2005).
"""

import math

import numpy as np

from .arrays import Floats, Floats2D, ReadOnlyFloats
from .jit import inline, kernel

NEGLIGIBLE = 37.0  # a term this far below the largest, in logarithms, changes no bit
SMALL = 1e-4  # below this xi the saddlepoint expansion is good to 1e-8


@inline
def _log_gammas(j: float, shape: float, known: Floats) -> float:
    """The logarithm of the denominator of the series' term for j claims, from the table as far as that goes."""
    return float(known[0, int(j) - 1]) if j <= known.shape[1] else math.lgamma(j + 1) + math.lgamma(j * shape)


@inline
def _log_series(xi: float, power: float, known: Floats) -> float:
    """Dunn and Smyth's series for powers below 2: a term for each number of claims, outward from the largest."""
    shape, claims = (2 - power) / (power - 1), 1 / (xi * (2 - power))
    rate, mode = math.log(claims) + shape * math.log(shape * claims), max(np.rint(claims), 1.0)
    top, total = mode * rate - _log_gammas(mode, shape, known), 1.0
    for step in (-1.0, 1.0):
        j = mode + step
        while j >= 1:
            term = j * rate - _log_gammas(j, shape, known) - top
            if not term > -NEGLIGIBLE:
                break
            if term > 0:
                top, total, term = top + term, total * math.exp(-term), 0.0
            total, j = total + math.exp(term), j + step
    return top + math.log(total) - claims * (1 + shape)


def nodes(power: float) -> Floats:
    """What all observations share. Below the power 2, that is the denominators of the series' first terms.

    Above it the series loses all its digits, and these are the tanh-sinh rule for Zolotarev's integral.
    """
    if power <= 2:
        shape = (2 - power) / (power - 1)
        return np.array([[math.lgamma(j + 1) + math.lgamma(j * shape) for j in range(1, 200 * (power < 2))]])
    alpha, t = (power - 2) / (power - 1), np.arange(-400, 401) / 128
    u, rest = np.pi / (1 + np.exp(-np.pi * np.sinh(t))), np.pi / (1 + np.exp(np.pi * np.sinh(t)))
    sine = np.sin(np.minimum(u, rest))
    logs = (power - 2) * np.log(np.sin(alpha * u) / (alpha * sine)) + np.log(
        np.sin((1 - alpha) * u) / ((1 - alpha) * sine)
    )
    return np.array([np.exp(logs.clip(0, 600)), u * rest * np.cosh(t) / np.pi / 128])


@inline
def _log_integral(xi: float, power: float, nodes: Floats) -> float:
    level, total = 1 / ((power - 1) * (power - 2) * xi), 0.0
    for i in range(nodes.shape[1]):
        drop = level * (nodes[0, i] - 1)
        if drop > 20 * NEGLIGIBLE:
            break
        total += nodes[1, i] * nodes[0, i] * math.exp(-drop)
    return math.log((power - 2) * level * total)


@kernel
def saturated(ratio: ReadOnlyFloats, weight: ReadOnlyFloats, dispersion: float, power: float, nodes: Floats2D) -> float:
    """The log-likelihood of a perfect fit, for any power above 1 but 2. A zero is then certain, and adds nothing."""
    total = 0.0
    for i in range(len(ratio)):
        if ratio[i] > 0 and weight[i] > 0:
            xi = dispersion / weight[i] * ratio[i] ** (power - 2)
            if xi < SMALL * min(1.0, 10 * (power - 1)):
                total += power * (power - 3) * xi / 24 - math.log(2 * math.pi * xi) / 2
            else:
                total += _log_series(xi, power, nodes) if power < 2 else _log_integral(xi, power, nodes)
            total -= math.log(ratio[i])
    return total
