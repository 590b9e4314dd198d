"""Bühlmann-Straub: structure parameters from the risks' moments, and premiums from both."""

import numpy as np

from .arrays import Floats, Ints
from .jit import inline, kernel

# A portfolio's parameters. NaN in one of the first three asks for an estimate.
COLLECTIVE, WITHIN, BETWEEN, BETWEEN_RAW, COLLECTIVE_VARIANCE, RISKS, TOTAL_WEIGHT, ITERATIONS = range(8)
PARAMETERS = 8
OK, NO_BETWEEN, NO_DATA, ONE_RISK, NO_WITHIN, NEGATIVE_COUNTS, OVERFLOW, NO_CONVERGENCE = range(8)


@inline
def _collective(weight: Floats, mean: Floats, centre: float, within: float, between: float) -> tuple[float, float]:
    """The credibility-weighted mean and its variance. z / between is the precision of a risk's own mean."""
    total = shifted = 0.0
    for j in range(len(weight)):
        precision = weight[j] / (weight[j] * between + within) if weight[j] > 0 else 0.0
        total += precision
        shifted += precision * (mean[j] - centre)
    return centre + shifted / total, 1 / total


@inline
def pseudo_between(
    weight: Floats, mean: Floats, centre: float, free: bool, freedom: float, within: float, between: float
) -> tuple[float, int]:
    """The Bichsel-Straub fixed point and the steps taken, -1 if it was not reached. Unless `free`, m is `centre`.

    Plain iteration crawls when z is small. The fixed point solves h(a) = sum z (X - m)^2 / (a freedom) = 1,
    and 1 / h is concave and nearly straight, so Newton's method on it takes a handful of steps.
    """
    for iteration in range(1, 101):
        collective = _collective(weight, mean, centre, within, between)[0] if free else centre
        spread = slope = 0.0
        for j in range(len(weight)):
            if weight[j] > 0:
                precision = weight[j] / (weight[j] * between + within)
                term = precision * (mean[j] - collective) ** 2
                spread += term
                slope += precision * term
        excess = spread / freedom - 1
        between = max(between + excess * spread / slope, between / 16)
        if abs(excess) < 1e-10:  # the step just taken squares this error
            return between, iteration
    return between, -1


@inline
def fit_portfolio(
    weight: Floats, mean: Floats, squares: Floats, count: Floats, iterative: bool, poisson: bool, out: Floats
) -> int:
    """Fill in the parameters of one portfolio that `out` does not give, and return its status."""
    risks = total = cross = shifted = pooled = freedom = pivot = 0.0
    for j in range(len(weight)):
        if weight[j] > 0:
            if risks == 0:
                pivot = mean[j]
            risks += 1
            cross += weight[j] * total  # (W^2 - sum w^2) / 2, with nothing to cancel
            total += weight[j]
            shifted += weight[j] * (mean[j] - pivot)
            pooled += squares[j]
            freedom += count[j] - 1
    out[RISKS], out[TOTAL_WEIGHT], out[ITERATIONS] = risks, total, 0
    collective, within, between = out[COLLECTIVE], out[WITHIN], out[BETWEEN]
    if risks == 0 and np.isnan(collective + within + between):
        return NO_DATA
    if risks < 2 and np.isnan(between):
        return ONE_RISK
    overall = pivot + shifted / total
    if np.isnan(within):
        if poisson and overall < 0:
            return NEGATIVE_COUNTS
        if not poisson and freedom == 0:
            return NO_WITHIN
        within = overall if poisson else pooled / freedom
    raw, iterations = between, 0
    if np.isnan(between):
        spread = 0.0
        for j in range(len(weight)):
            spread += weight[j] * (mean[j] - overall) ** 2
        raw = (spread - (risks - 1) * within) / (2 * cross / total)
        between = max(raw, 0.0)
        if iterative and 0 < between < np.inf:
            between, iterations = pseudo_between(weight, mean, overall, True, risks - 1, within, between)
            raw = between
    variance = 0.0
    if np.isnan(collective):
        if between > 0:
            collective, variance = _collective(weight, mean, overall, within, between)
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
    moments: Floats,
    bounds: Ints,
    iterative: bool,
    poisson: bool,
    start: int,
    stop: int,
    out: Floats,
    status: Ints,
) -> None:
    """Fit portfolios start..stop; portfolio p has the risks bounds[p]..bounds[p + 1]. Failures get NaN."""
    for p in range(start, stop):
        a, b = bounds[p], bounds[p + 1]
        weight, mean, squares, count = moments[0][a:b], moments[1][a:b], moments[2][a:b], moments[3][a:b]
        status[p] = fit_portfolio(weight, mean, squares, count, iterative, poisson, out[p])
        if status[p] > NO_BETWEEN:
            for parameter in range(RISKS):
                out[p, parameter] = np.nan


@kernel
def apply(
    weight: Floats,
    mean: Floats,
    bounds: Ints,
    parameters: Floats,
    first: int,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """Fill rows z, complement, premium and mse of `out` for risks start..stop, from portfolio `first` on."""
    z_out, complement, premium, mse = out[0], out[1], out[2], out[3]
    for p in range(first, len(parameters)):
        if bounds[p] >= stop:
            break
        collective, within, between = parameters[p, COLLECTIVE], parameters[p, WITHIN], parameters[p, BETWEEN]
        variance = parameters[p, COLLECTIVE_VARIANCE]
        for row in range(max(start, bounds[p]), min(stop, bounds[p + 1])):
            j = np.uint64(row)
            signal = weight[j] * between
            # 1 - z is divided out too: by subtraction a large risk's would have few digits left.
            z = 0.0 if signal == 0 else signal / (signal + within)
            rest = 1.0 if signal == 0 else within / (signal + within)
            z_out[j] = z
            complement[j] = collective
            premium[j] = collective + z * (mean[j] - collective)
            mse[j] = rest * (between + rest * variance)
