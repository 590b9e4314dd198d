"""The chain ladder, and Mack's errors."""

import numpy as np

from ..arrays import Floats
from ..jit import inline, kernel
from ..lines import log_line
from . import status as codes
from .links import (
    FACTOR,
    FACTOR_ERROR,
    IDLE,
    LEAST_GROWTH,
    SIGMA,
    TO_ULTIMATE,
    FactorRule,
    select_factors,
)
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, graver, load

NO_ERRORS, MACK, LOG_LINEAR = range(3)
PROCESS, PARAMETER = 1, 2  # rows of by_origin; in by_triangle they follow the tail


@inline
def develop(shape: Shape, work: Workspace, past: bool) -> int:
    """Run every origin forward from its latest cell, and with `past` backward too. Nothing stays nothing."""
    status, factors = codes.OK, work.by_age[FACTOR]
    for j in range(shape.origins):
        amount = work.latest[j]
        for age in range(work.last[j], shape.width - 1):
            s = np.uint64(age)
            if amount != 0 and not np.isfinite(factors[s]):
                return codes.NO_FACTOR
            if amount != 0 and work.by_age[IDLE, s]:
                status = codes.NO_EXPERIENCE
            grown = amount * factors[s] if amount != 0 else 0.0
            work.fitted[j, s + np.uint64(1)], amount = grown - amount, grown
        amount = work.latest[j]
        for age in range(work.last[j] if past else -1, -1, -1):
            before = amount / factors[age - 1] if age and amount != 0 else 0.0
            work.fitted[j, age], amount = amount - before, before
    return status


@inline
def complete_sigmas(shape: Shape, by_age: Floats, log_linear: bool) -> None:
    """Fill in the sigma^2 that too few link ratios leave open, and turn FACTOR_ERROR into the factor's variance."""
    sigma, steps = by_age[SIGMA], shape.ages - 1
    intercept, slope = log_line(sigma, steps, 0.0, 0.0, False) if log_linear else (np.nan, np.nan)
    for s in range(steps):
        if by_age[IDLE, s]:
            sigma[s] = by_age[FACTOR_ERROR, s] = 0
        elif np.isnan(sigma[s]) and not np.isnan(slope):
            sigma[s] = np.exp(intercept + slope * (s + 1))
        elif np.isnan(sigma[s]) and s:
            sigma[s] = last = sigma[s - 1]
            if s > 1 and last > 0 and sigma[s - 2] >= 0:
                sigma[s] = min(last * (last / sigma[s - 2]), sigma[s - 2], last)
        by_age[FACTOR_ERROR, s] *= sigma[s]
    if steps < shape.width - 1:
        # All that follows the data is one step. It gets the sigma and error of the age with as large a factor.
        intercept, slope = log_line(by_age[FACTOR], steps, 1.0, LEAST_GROWTH, False)
        age = (np.log(abs(by_age[TO_ULTIMATE, steps] - 1)) - intercept) / slope if slope < 0 else np.nan
        for row in (SIGMA, FACTOR_ERROR):
            intercept, slope = log_line(by_age[row], steps, 0.0, 0.0, False)
            by_age[row, steps] = 0.0 if by_age[TO_ULTIMATE, steps] == 1 else np.exp(intercept + slope * age)


@inline
def mack_errors(shape: Shape, work: Workspace, simple: bool) -> int:
    """Mack's recursions, for all origins side by side. The total's parameter error has their covariances."""
    by_age, process, parameter, amounts = work.by_age, work.by_origin[PROCESS], work.by_origin[PARAMETER], work.spare[0]
    for j in range(shape.origins):
        process[j], parameter[j], amounts[j] = 0.0, 0.0, work.latest[j]
    shared = 0.0
    for s in range(min(shape.ages, shape.width - 1)):
        factor = by_age[FACTOR if s < shape.ages - 1 else TO_ULTIMATE, s]
        sigma, variance, total, open_ = by_age[SIGMA, s], by_age[FACTOR_ERROR, s], 0.0, False
        for j in range(shape.origins):
            if work.last[j] <= s and work.latest[j] != 0:
                amount, open_ = amounts[j], True
                process[j] = process[j] * factor * factor + sigma * (amount * amount if simple else abs(amount))
                parameter[j] = parameter[j] * factor * factor + variance * amount * amount
                amounts[j], total = amount * factor, total + amount
        if open_:
            shared = shared * factor * factor + variance * total * total
        by_age[SIGMA, s], by_age[FACTOR_ERROR, s] = np.sqrt(sigma), np.sqrt(variance)
    own = 0.0
    for j in range(shape.origins):
        own += process[j]
        process[j], parameter[j] = np.sqrt(process[j]), np.sqrt(parameter[j])
    work.by_triangle[1 + PROCESS], work.by_triangle[1 + PARAMETER] = np.sqrt(own), np.sqrt(shared)
    return codes.OK if np.isfinite(own + shared) else codes.NO_SIGMA


@kernel
def chain_ladder(
    batch: Triangles, rule: FactorRule, errors: int, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        status = select_factors(batch, t, shape, work, rule, errors != NO_ERRORS)
        if status < codes.FAILED:
            status = develop(shape, work, len(out.fitted) > 0)
        if status < codes.FAILED and errors != NO_ERRORS:
            complete_sigmas(shape, work.by_age, errors == LOG_LINEAR)
            status = graver(work, status, mack_errors(shape, work, rule.simple))
        store(batch, t, shape, work, status, False, out)
