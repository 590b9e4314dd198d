"""The errors of auto, from how its earlier self fared on the last diagonals. docs/auto.md has the formulas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcred.core.allreduce import Communicator
from fastcred_kernels.arrays import Flags, Floats, Ints

from .legs import Legs
from .pooling import ratio, sums_by
from .record import Record

FREEDOM, ITERATIONS = 4, 12
MATURITIES = (0.5, 0.85)  # the developed shares that part young, middling and old origins
DEFAULT = (0.1, 2.0)  # the variance of an origin: times its reserve squared, and times its reserve and the dispersion
DEFAULT_TOTAL, DEFAULT_ERRORS, LEAST_ERRORS = (0.6, 1.0), 5.0, 20
HORIZON = 1.1  # the relative error of a whole run-off, against that of the diagonals held out


class Spread(NamedTuple):
    """The two parts of a squared scale of error: that in proportion to the reserve, and that of single claims."""

    parameter: Floats
    process: Floats


class Ranges(NamedTuple):
    by_origin: Spread
    by_triangle: Spread
    errors: Floats  # how many triangles of its pool stand behind each triangle's range


def quantile(reserve: Floats, spread: Spread, level: float) -> Floats:
    """Student's t with 4 degrees of freedom about the reserve, skewed upwards the more the wider it is."""
    root = math.sqrt(4 * level * (1 - level))
    t = math.copysign(2 * math.sqrt(max(math.cos(math.acos(root) / 3) / root - 1, 0)), level - 0.5)
    scale = np.sqrt(spread.parameter + spread.process)
    bend = np.abs(reserve) + 3 * scale
    return np.asarray(reserve + bend * np.expm1(t * ratio(scale, bend)))


def quantile_from_error(reserve: Floats, error: Floats, level: float) -> Floats:
    """The same quantile from a standard error. The variance of that t is twice its scale squared."""
    return quantile(reserve, Spread(error**2 / 2, np.zeros_like(error)), level)


def _bases(fit: Legs, amounts: Floats) -> tuple[Spread, Ints]:
    """What each origin's squared error is in proportion to, and its class of pool and maturity."""
    dispersion, running = fit.dispersion[fit.owner], fit.running & fit.active[fit.owner]
    developed = fit.paid.developed[fit.now]
    least = running * dispersion * np.abs(1 - developed).clip(0.01, 1)  # even an empty origin may get a claim
    group = fit.pool[fit.owner] * (len(MATURITIES) + 1) + np.searchsorted(MATURITIES, developed)
    return Spread(amounts**2, dispersion * (np.abs(amounts) + least)), group


def _of_totals(fit: Legs, by_origin: Spread) -> Spread:
    return Spread(fit.total(np.sqrt(by_origin.parameter)) ** 2, fit.total(by_origin.process))


def _scaled(bases: Spread, factors: Floats, group: Ints) -> Spread:
    return Spread(bases.parameter * factors[0, group], bases.process * factors[1, group])


def _factors(
    errors: Floats, bases: Spread, used: Flags, group: Ints, size: int, default: Sequence[float], comm: Communicator
) -> Floats:
    """Each group's two factors that make the errors likeliest under Student's t, with a few errors of the default."""
    squares, own, group = errors[used] ** 2, Spread(bases.parameter[used], bases.process[used]), group[used]
    factors = prior = np.array(default)[:, None].repeat(size, 1)
    for _ in range(ITERATIONS):
        parts = _scaled(own, factors, group)
        variance = parts.parameter + parts.process
        share, surprise = parts.parameter / variance, (FREEDOM + 1) * squares / (FREEDOM * variance + squares)
        sums = sums_by(group, size, (share * surprise, (1 - share) * surprise, share, 1 - share), comm)
        factors = (factors * sums[:2] + DEFAULT_ERRORS * prior) / (sums[2:] + DEFAULT_ERRORS)
    return factors


def ranges_of(now: Legs, reserve: Floats, record: Record, weights: Floats) -> Ranges:
    (then, due, actual, known), comm, classes = record, now.runoff.comm, now.pools * (len(MATURITIES) + 1)
    expected = due * then.blend(weights)[0]
    bases, group = _bases(then, expected)
    moving = (expected != 0) | (actual != 0)
    by_origin = _factors(actual - expected, bases, known & moving & (bases.process > 0), group, classes, DEFAULT, comm)
    bases = _of_totals(then, _scaled(Spread(bases.parameter, bases.process * known), by_origin, group))
    used = (then.total(moving) > 0) & (bases.process > 0)
    by_pool = _factors(then.total(actual - expected), bases, used, then.pool, now.pools, DEFAULT_TOTAL, comm)
    errors = sums_by(now.pool, now.pools, [1.0 * used], comm)[0]
    few = errors < LEAST_ERRORS
    by_pool[:, few] = np.maximum(by_pool[:, few], np.array(DEFAULT_TOTAL)[:, None])
    few = few.repeat(len(MATURITIES) + 1)
    by_origin[:, few] = np.maximum(by_origin[:, few], np.array(DEFAULT)[:, None])
    bases, group = _bases(now, reserve)
    spread = _scaled(bases, HORIZON**2 * by_origin, group)
    return Ranges(spread, _scaled(_of_totals(now, spread), by_pool, now.pool), errors[now.pool])
