"""A prior density as nodes with masses, on nested levels.

The trapezoid rule converges exponentially once the range is stretched to the whole line. The nodes depend on the
prior alone, so a risk's premium does not depend on the others in its run.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastcred.core.errors import InputError
from fastcred_kernels.arrays import Floats, edges_of
from fastcred_kernels.pricing.mixtures import MANY, PADDING, Grid

from .likelihood import Likelihood

LogDensity = Callable[[Floats], Floats]
FINEST, COARSEST = 16, 5  # the steps of a level, as a power of two


class _Range(NamedTuple):
    lower: float
    upper: float

    @property
    def endless(self) -> bool:
        return math.isinf(self.lower) and math.isinf(self.upper)

    def place(self, u: Floats) -> tuple[Floats, Floats]:
        """The means at these points of the whole line, and the logarithm of how fast they move."""
        if self.endless:
            return u, np.zeros(len(u))
        if math.isinf(width := self.upper - self.lower):
            return (self.lower + np.exp(u), u) if math.isinf(self.upper) else (self.upper - np.exp(-u), -u)
        below, above = -np.logaddexp(0, -u), -np.logaddexp(0, u)
        return np.where(u < 0, self.lower + width * np.exp(below), self.upper - width * np.exp(above)), below + above


def _log_masses(density: LogDensity, bounds: _Range, u: Floats) -> tuple[Floats, Floats]:
    """The means, and the log density of u. Overflow in the far tails is no mass; elsewhere it is a fault."""
    means, chunk = bounds.place(u)
    inside, logs = (means > bounds.lower) & (means < bounds.upper), np.full(len(u), -np.inf)
    logs[inside] = density(means[inside])
    if not len(found := np.flatnonzero(np.isfinite(logs))):
        raise InputError("The prior density is nowhere above 0. Check it, and give its range as lower and upper.")
    if not (sound := logs[found[0] : found[-1]] < np.inf).all():
        raise InputError(f"The prior density is negative or no number at {means[found[0] + sound.argmin()]:g}.")
    return means, np.where(logs < np.inf, logs + chunk, -np.inf)


def _survey(bounds: _Range) -> Floats:
    line = np.linspace(-45, 45, 30_001)
    return np.sinh(line) if bounds.endless else line


def _tightened(density: LogDensity, bounds: _Range) -> _Range:
    """Move the bounds to where the density jumps to 0."""
    means, logs = _log_masses(density, bounds, _survey(bounds))
    found, ends = np.flatnonzero(np.isfinite(logs)), list(bounds)
    for side, (last, step) in enumerate([(found[0], -1), (found[-1], 1)]):
        if 0 <= last + step < len(means) and bounds.lower < means[last + step] < bounds.upper:
            inner, outer = means[last], means[last + step]
            while inner != (middle := (inner + outer) / 2) != outer:
                inner, outer = (middle, outer) if np.isfinite(density(np.array([middle]))[0]) else (inner, middle)
            if logs[last] > logs.max() - 60:
                ends[side] = float(inner)
    return _Range(*ends)


def _middle(density: LogDensity, bounds: _Range) -> tuple[float, float]:
    """The median of u, and the distance between its quartiles."""
    u = _survey(bounds)
    for _ in range(6):
        logs = _log_masses(density, bounds, u)[1]
        below = (np.exp(logs - logs.max()) * np.gradient(u)).cumsum()
        low, middle, high = np.searchsorted(below, below[-1] * np.array([0.25, 0.5, 0.75]))
        if high - low > 20:
            break
        u = np.linspace(u[max(low - 50, 0)], u[min(high + 50, len(u) - 1)], len(u))
    return u[middle], u[high] - u[max(low - 1, 0)]


def nodes_of(density: LogDensity, lower: float, upper: float) -> tuple[Floats, Floats]:
    """The means of the finest level, and the logarithms of their masses."""
    bounds = _tightened(density, _Range(lower, upper))
    centre, scale = _middle(density, bounds)
    reach = np.array([-1e12, 1e12]) if bounds.endless else np.array([-100 if bounds.lower else -600, 100]) - centre
    first, last = np.arcsinh(reach / (1 if bounds.endless else scale))
    t = np.linspace(first, last, 2**FINEST + 1)
    means, logs = _log_masses(density, bounds, centre + scale * np.sinh(t))
    logs += np.log(np.cosh(t))
    logs -= logs.max()
    logs -= np.log(np.exp(logs).sum())
    spread = np.exp(logs) * (means - means[logs.argmax()]) ** 2
    if logs.max() > np.log(0.02):
        raise InputError(
            f"The prior density has a spike at {means[logs.argmax()]:g}. For point masses use RiskClasses."
        )
    if spread[:300].sum() + spread[-300:].sum() > 1e-6 * spread.sum():
        raise InputError("The prior density has no finite variance. Give it a lighter tail, or bounds.")
    return means, logs


def grid_of(means: Floats, logs: Floats, likelihood: Likelihood) -> tuple[Grid, int]:
    """The levels that resolve the prior, and the fewest nodes that a posterior should span.

    A prior with kinks or jumps has no such level. Its masses are then handed to the neighbouring nodes.
    """
    masses, strides = np.exp(logs), [1]
    centre = float(masses @ means)
    spread = masses * np.hypot(means - centre, np.sqrt(masses @ (means - centre) ** 2))
    while (stride := 2 * strides[0]) <= 2 ** (FINEST - COARSEST) and all(
        abs(stride * one[::stride].sum() / one.sum() - 1) < 1e-8 for one in (masses, spread)
    ):
        strides.insert(0, stride)
    levels, rough = [logs[::stride] for stride in strides], 2**FINEST // strides[0] > MANY
    if rough:
        levels = [logs]
        while len(fine := levels[0]) > MANY + 1:
            halves = np.pad(fine[1::2] - np.log(2), 1, constant_values=-np.inf)
            levels.insert(0, np.logaddexp(fine[::2], np.logaddexp(halves[1:], halves[:-1])))
    own = np.concatenate([means[:: 2**FINEST // (len(level) - 1)] for level in levels])
    centre, signs = centre * (likelihood.name == "normal"), 1.0 - 2 * (np.arange(len(own)) % 2)
    nodes = np.array([own, *likelihood.logs(own, centre), np.concatenate(levels), signs])
    starts = edges_of(np.array([len(level) for level in levels]))
    return Grid(
        np.pad(nodes, ((0, 0), (0, PADDING)), "wrap"), starts, centre, float(likelihood.name == "binomial")
    ), MANY if rough else 16
