"""Bühlmann-Straub: structure parameters from the risks' moments, and premiums from both."""

import numpy as np

from ..allreduce import BEFORE, FIRST, SUM, allreduce_sums, allreduce_value
from ..arrays import Floats, Floats2D, Ints
from ..jit import inline, kernel
from .status import FAILED, NEGATIVE_COUNTS, NO_BETWEEN, NO_CONVERGENCE, NO_DATA, NO_WITHIN, OK, ONE_RISK, OVERFLOW

# A portfolio's parameters. NaN in one of the first three asks for an estimate.
COLLECTIVE, WITHIN, BETWEEN, BETWEEN_RAW, COLLECTIVE_VARIANCE, RISKS, TOTAL_WEIGHT, ITERATIONS = range(8)
NAMES = ("collective", "within", "between", "between_raw", "collective_variance", "risks", "weight", "iterations")
MOST_STEPS = 100
CHUNK = 1024  # long sums go chunk by chunk, which keeps their rounding far below 1e-12


@inline
def shares(signal: float, noise: float) -> tuple[float, float]:
    """z and 1 - z. The second is divided out too: by subtraction a large risk's would have few digits left."""
    return (0.0, 1.0) if signal == 0 else (signal / (signal + noise), noise / (signal + noise))


@inline
def chunk(start: int, size: int) -> range:
    return range(np.uint64(start), np.uint64(min(start + CHUNK, size)))


@inline
def totals_of(weight: Floats, mean: Floats, comm: int) -> tuple[float, float, float, float]:
    """The number, weight and mean of the risks with weight, and (W^2 - sum w^2) / 2 computed without cancellation."""
    risks, total, cross, shifted, pivot = 0.0, 0.0, 0.0, 0.0, np.nan
    for j in range(len(weight)):
        if weight[j] > 0:
            pivot = mean[j]
            break
    pivot = allreduce_value(comm, FIRST, pivot)
    for start in range(0, len(weight), CHUNK):
        own_total = own_cross = own_shifted = 0.0
        for j in chunk(start, len(weight)):
            if weight[j] > 0:
                risks += 1
                own_cross += weight[j] * own_total
                own_total += weight[j]
                own_shifted += weight[j] * (mean[j] - pivot)
        cross, total, shifted = cross + own_cross + own_total * total, total + own_total, shifted + own_shifted
    if comm:
        risks, total, shifted, cross = allreduce_sums(
            comm, risks, total, shifted, cross + total * allreduce_value(comm, BEFORE, total)
        )
    return risks, total, pivot + shifted / total, cross


@inline
def squares_between(weight: Floats, mean: Floats, centre: float, comm: int) -> float:
    spread = 0.0
    for start in range(0, len(weight), CHUNK):
        own = 0.0
        for j in chunk(start, len(weight)):
            own += weight[j] * (mean[j] - centre) ** 2
        spread += own
    return allreduce_value(comm, SUM, spread)


@inline
def find_within(
    weight: Floats, squares: Floats, count: Floats, overall: float, poisson: bool, given: float, comm: int
) -> tuple[int, float]:
    """A status, and the variance within risks."""
    if not np.isnan(given):
        return OK, given
    if poisson:
        return NEGATIVE_COUNTS if overall < 0 else OK, overall
    pooled = freedom = 0.0
    for start in range(0, len(weight), CHUNK):
        own = 0.0
        for j in chunk(start, len(weight)):
            own, freedom = own + squares[j], freedom + (count[j] - 1 if weight[j] > 0 else 0.0)
        pooled += own
    pooled, freedom, _, _ = allreduce_sums(comm, pooled, freedom, 0.0, 0.0)
    return NO_WITHIN if freedom == 0 else OK, pooled / freedom


@inline
def pooled_mean(
    weight: Floats, mean: Floats, centre: float, within: float, between: float, comm: int
) -> tuple[float, float]:
    """The credibility-weighted mean and its variance. z / between is the precision of a risk's own mean."""
    total = shifted = 0.0
    for start in range(0, len(weight), CHUNK):
        own_total = own_shifted = 0.0
        for j in chunk(start, len(weight)):
            precision = weight[j] / (weight[j] * between + within) if weight[j] > 0 else 0.0
            own_total += precision
            own_shifted += precision * (mean[j] - centre)
        total, shifted = total + own_total, shifted + own_shifted
    total, shifted, _, _ = allreduce_sums(comm, total, shifted, 0.0, 0.0)
    return centre + shifted / total, 1 / total


@inline
def newton_terms(
    weight: Floats, mean: Floats, collective: float, within: float, between: float, comm: int
) -> tuple[float, float]:
    """sum z (X - m)^2 / a, and how fast it falls with a."""
    spread = slope = 0.0
    for start in range(0, len(weight), CHUNK):
        own = 0.0
        for j in chunk(start, len(weight)):
            if weight[j] > 0:
                precision = weight[j] / (weight[j] * between + within)
                term = precision * (mean[j] - collective) ** 2
                own += term
                slope += precision * term
        spread += own
    spread, slope, _, _ = allreduce_sums(comm, spread, slope, 0.0, 0.0)
    return spread, slope


@inline
def newton_step(between: float, spread: float, slope: float, freedom: float) -> tuple[float, bool]:
    """A step toward the Bichsel-Straub fixed point, and whether it is the last.

    Plain iteration crawls when z is small. The fixed point solves h(a) = spread / freedom = 1, and 1 / h is
    concave and nearly straight, so Newton's method on it takes a handful of steps, each squaring the error.
    """
    excess = spread / freedom - 1
    return max(between + excess * spread / slope, between / 16), abs(excess) < 1e-10


@inline
def pseudo_between(
    weight: Floats, mean: Floats, centre: float, free: bool, freedom: float, within: float, between: float, comm: int
) -> tuple[float, int]:
    """The fixed point and the steps taken, -1 if it was not reached. Unless `free`, the collective is `centre`."""
    for step in range(1, MOST_STEPS + 1):
        collective = pooled_mean(weight, mean, centre, within, between, comm)[0] if free else centre
        spread, slope = newton_terms(weight, mean, collective, within, between, comm)
        between, settled = newton_step(between, spread, slope, freedom)
        if settled:
            return between, step
    return between, -1


@inline
def fit_portfolio(
    weight: Floats,
    mean: Floats,
    squares: Floats,
    count: Floats,
    iterative: bool,
    poisson: bool,
    comm: int,
    out: Floats,
) -> int:
    """Fill in the parameters of one portfolio that `out` does not give, and return its status."""
    risks, total, overall, cross = totals_of(weight, mean, comm)
    out[RISKS], out[TOTAL_WEIGHT], out[ITERATIONS] = risks, total, 0
    collective, within, between = out[COLLECTIVE], out[WITHIN], out[BETWEEN]
    if risks == 0 and np.isnan(collective + within + between):
        return NO_DATA
    if risks < 2 and np.isnan(between):
        return ONE_RISK
    status, within = find_within(weight, squares, count, overall, poisson, within, comm)
    if status:
        return status
    raw, iterations = between, 0
    if np.isnan(between):
        raw = (squares_between(weight, mean, overall, comm) - (risks - 1) * within) / (2 * cross / total)
        between = max(raw, 0.0)
        if iterative and 0 < between < np.inf:
            between, iterations = pseudo_between(weight, mean, overall, True, risks - 1, within, between, comm)
            raw = between
    variance = 0.0
    if np.isnan(collective):
        if between > 0:
            collective, variance = pooled_mean(weight, mean, overall, within, between, comm)
        else:
            collective, variance = overall, within / total
    if not np.isfinite(collective + within + raw + cross):
        return OVERFLOW
    if iterations < 0:
        return NO_CONVERGENCE
    out[COLLECTIVE], out[WITHIN], out[BETWEEN], out[BETWEEN_RAW] = collective, within, between, raw
    out[COLLECTIVE_VARIANCE], out[ITERATIONS] = variance, iterations
    return OK if between > 0 else NO_BETWEEN


@kernel
def estimate(
    moments: Floats2D,
    edges: Ints,
    iterative: bool,
    poisson: bool,
    comm: int,
    start: int,
    stop: int,
    out: Floats2D,
    status: Ints,
) -> None:
    """Fit portfolios start..stop; portfolio p has the risks edges[p]..edges[p + 1]. Failures get NaN."""
    for p in range(start, stop):
        a, b = edges[p], edges[p + 1]
        weight, mean, squares, count = moments[0][a:b], moments[1][a:b], moments[2][a:b], moments[3][a:b]
        status[p] = fit_portfolio(weight, mean, squares, count, iterative, poisson, comm, out[p])
        if status[p] >= FAILED:
            for parameter in range(RISKS):
                out[p, parameter] = np.nan


@kernel
def apply(
    weight: Floats,
    mean: Floats,
    edges: Ints,
    parameters: Floats2D,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Fill rows z, complement, premium and mse of `out` for risks start..stop, from portfolio `first` on."""
    z_out, complement, premium, mse = out[0], out[1], out[2], out[3]
    for p in range(first, len(parameters)):
        if edges[p] >= stop:
            break
        collective, within, between = parameters[p, COLLECTIVE], parameters[p, WITHIN], parameters[p, BETWEEN]
        variance = parameters[p, COLLECTIVE_VARIANCE]
        for row in range(max(start, edges[p]), min(stop, edges[p + 1])):
            j = np.uint64(row)
            z, rest = shares(weight[j] * between, within)
            z_out[j] = z
            complement[j] = collective
            premium[j] = collective + z * (mean[j] - collective)
            mse[j] = rest * (between + rest * variance)
