"""The shape of a family by maximum likelihood: the negative binomial's theta, and the Tweedie power."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from fastcred.core.errors import warn
from fastcred.tariff.family import Family
from fastcred.tariff.rows.spill import LazyArray, SpillStore
from fastcred_kernels.arrays import Floats

from .design import DesignChunk
from .solver import Solver

LEAST_THETA, MOST_THETA, MOST_ROUNDS = 1e-8, 1e6, 50
LEAST_POWER, MOST_POWER = 1.02, 1.98


def _theta_at_the_means(solver: Solver, start: float) -> float:
    """The most likely theta, with the fitted means held."""
    sample, describe, spill = solver.design.sample, solver.row_diagnostics(solver.offset), SpillStore()

    def counts(chunk: DesignChunk) -> LazyArray:
        weight = chunk.weight()
        own = np.array([chunk.block.ratio(), describe(chunk)[0]])[:, weight > 0] * weight[weight > 0]
        return spill.put(own.shape, float, lambda out: np.copyto(out, own))

    def slope(theta: float, actual: Floats, expected: Floats) -> float:
        claims = special.digamma(actual[actual > 0] + theta) - special.digamma(theta)
        return float(claims.sum() + ((expected - actual) / (expected + theta) - np.log1p(expected / theta)).sum())

    kept = list(sample.each(counts, solver.chunks))
    if sample.reduce(np.add, lambda own: (np.square(own()[0] - own()[1]) - own()[0]).sum(), kept) <= 0:
        return MOST_THETA
    score = cache(lambda log: sample.reduce(np.add, lambda own: slope(math.exp(log), *own()), kept))
    return math.exp(_root(score, math.log(start), math.log(LEAST_THETA), math.log(MOST_THETA)))


def _root(falling: Callable[[float], float], start: float, least: float, most: float) -> float:
    """Where a falling function passes 0, or the limit on that side."""
    step = math.copysign(0.1, falling(start))
    while (end := min(max(start + step, least), most)) != start:
        if falling(end) * step <= 0:
            return float(optimize.brentq(falling, *sorted((start, end)), xtol=1e-10))
        start, step = end, 3 * step
    return start


def estimate_theta(solver: Solver) -> Family:
    """Alternate the coefficients and theta, from a solved Poisson model."""
    theta = 1.0
    for _ in range(MOST_ROUNDS):
        before, theta = solver.family.theta or math.inf, _theta_at_the_means(solver, theta)
        solver.family = solver.family._replace(theta=theta)
        if abs(math.log(theta / before or 1e-300)) < 1e-8:
            break
        solver.restart().solve()
    else:
        warn(f"The estimate of theta has not settled, and is the last reached, {theta:.6g}. Set theta to fix it.")
    if theta > 0.99 * MOST_THETA:
        warn(
            "The counts vary no more than Poisson counts do, so theta has no finite estimate. It is set to "
            f"{MOST_THETA:,.0f}, which gives the Poisson fit. Set family to 'poisson'."
        )
    return solver.family


def estimate_power(solver: Solver) -> Family:
    """The power with the greatest likelihood, when the coefficients and the dispersion are the most likely for it."""
    sample = solver.design.sample

    def unlikelihood(log_dispersion: float) -> float:
        dispersion = math.exp(log_dispersion)
        perfect = sample.reduce(np.add, lambda one: solver.family.saturated(one.ratio(), one.weight(), dispersion))
        return float(solver.deviance / dispersion / 2 - perfect)

    def profile(power: float) -> float:
        solver.family = solver.family._replace(power=float(power))
        solver.restart().solve()
        middle = math.log(max(solver.deviance / sample.rows.used, 1e-300))
        bounds = middle - 3, middle + 8  # the deviance understates the dispersion where most rows have no claim
        return float(optimize.minimize_scalar(unlikelihood, bounds=bounds, options={"xatol": 1e-5}).fun)

    best = optimize.minimize_scalar(profile, bounds=(LEAST_POWER, MOST_POWER), options={"xatol": 1e-4}).x
    if not LEAST_POWER + 1e-3 < best < MOST_POWER - 1e-3:
        family = "quasi-poisson" if best < 1.5 else "gamma"
        warn(
            f"The most likely power is at the end of the search, {best:.2f}. "
            f"Set family to {family!r}, or give the power."
        )
    return solver.family._replace(power=round(float(best), 4))
