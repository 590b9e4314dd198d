"""The error of the change in ultimates over one year, of Merz and Wüthrich, beside Mack's errors."""

import numpy as np

from ..jit import inline, kernel
from . import status as codes
from .chain_ladder import LOG_LINEAR, complete_sigmas, develop, mack_errors
from .links import FACTOR, FACTOR_ERROR, SIGMA, TO_ULTIMATE, FactorRule, select_factors
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, graver, load

ONE_YEAR, ONE_YEAR_PROCESS = 3, 4  # rows of by_origin; in by_triangle they follow the tail


@inline
def _one_year_errors(shape: Shape, work: Workspace, simple: bool, since: int, until: int) -> None:
    """The errors of the change from `since` to `until` periods after the valuation, to first order.

    At each age, the origins that pass it in that time show new link ratios. Those move their own ultimates, and through
    the factor the ultimates of all that have yet to pass it. `known` is the weight behind the factor before that.
    """
    by_age, amounts, own, process = (
        work.by_age,
        work.spare[0],
        work.by_origin[ONE_YEAR],
        work.by_origin[ONE_YEAR_PROCESS],
    )
    for j in range(shape.origins):
        amounts[j], own[j], process[j] = work.latest[j], 0.0, 0.0
    total = 0.0
    for s in range(min(shape.ages, shape.width - 1)):
        in_tail = s == shape.ages - 1
        factor, onward = (by_age[TO_ULTIMATE, s], 1.0) if in_tail else (by_age[FACTOR, s], by_age[TO_ULTIMATE, s + 1])
        variance, known = (by_age[SIGMA, s] * onward) ** 2, (by_age[SIGMA, s] / by_age[FACTOR_ERROR, s]) ** 2
        new = waiting = 0.0
        for j in range(shape.origins):
            ahead, weight = s - work.last[j], 1.0 if simple else abs(amounts[j])
            if ahead >= 0 and amounts[j] != 0:
                if ahead >= until:
                    waiting += amounts[j]
                elif ahead >= since:
                    new += weight
                elif not in_tail:
                    known += weight
        learnt, alone, together = 0.0 if in_tail else 1 / (known + new), 0.0, 0.0
        for j in range(shape.origins):
            ahead, amount, weight = s - work.last[j], amounts[j], 1.0 if simple else abs(amounts[j])
            if ahead >= 0 and amount != 0:
                amounts[j] = amount * factor
                if variance != 0 and ahead >= until:
                    own[j] += variance * amount * amount * new * learnt / known
                elif variance != 0 and ahead >= since:
                    process[j] += variance * amount * amount / weight
                    own[j] += variance * amount * amount * (1 / weight + 1 / known)
                    effect = amount + waiting * weight * learnt
                    alone, together = alone + effect * effect / weight, together + effect
        if alone != 0:
            total += variance * (alone + together * together / known)
    all_process = 0.0
    for j in range(shape.origins):
        all_process += process[j]
        own[j], process[j] = np.sqrt(own[j]), np.sqrt(process[j])
    work.by_triangle[1 + ONE_YEAR], work.by_triangle[1 + ONE_YEAR_PROCESS] = np.sqrt(total), np.sqrt(all_process)


@kernel
def one_year(
    batch: Triangles,
    rule: FactorRule,
    errors: int,
    since: int,
    until: int,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        status = select_factors(batch, t, shape, work, rule, True)
        if status < codes.FAILED:
            status = develop(shape, work, len(out.fitted) > 0)
        if status < codes.FAILED:
            complete_sigmas(shape, work.by_age, errors == LOG_LINEAR)
            status = graver(work, status, mack_errors(shape, work, rule.simple))
            _one_year_errors(shape, work, rule.simple, since, until)
        store(batch, t, shape, work, status, False, out)
