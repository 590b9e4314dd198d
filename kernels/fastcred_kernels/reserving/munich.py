"""The Munich chain ladder of Quarg and Mack. It treats paid and incurred alike: one is `own`, and one the `other`."""

import numpy as np

from ..jit import inline, kernel, subroutine
from . import status as codes
from .chain_ladder import complete_sigmas, develop
from .links import FACTOR, IDLE, SIGMA, FactorRule, select_factors
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, graver, load, observed

RHO, RATIO = 4, 5  # rows of by_age, once the factors are chosen
OWN_LAMBDA, OTHER_LAMBDA = 2, 3  # of by_triangle
LEAST_SPREAD = 1e-9  # of the ratios at an age; less is rounding
# An age whose ratios are this near to 1 has closed origins with a few units left open. Dividing by their spread would
# let those units move the whole reserve.
NEARLY_CLOSED = 1e-5
FAR_DEVIATIONS = 10.0  # a ratio this many spreads from the usual lies beyond all that the slope was fitted to
MOST_FAR_CORRECTION = 0.1  # of the projected payments


@subroutine
def _factors(
    batch: Triangles, t: int, shape: Shape, work: Workspace, rule: FactorRule, log_linear: bool, last_sigma: float
) -> int:
    """The chain ladder's factors, sigmas and fitted past. spare[2] has 1 at the ages whose sigma was estimated."""
    status = select_factors(batch, t, shape, work, rule, True)
    if status >= codes.FAILED:
        return status
    for s in range(shape.ages):
        work.spare[2, s] = work.by_age[SIGMA, s] > 0 and not work.by_age[IDLE, s]
        if s < shape.ages - 1 and np.isnan(work.by_age[SIGMA, s]):
            work.by_age[SIGMA, s] = last_sigma * last_sigma
    complete_sigmas(shape, work.by_age, log_linear)
    for s in range(shape.width):
        work.by_age[SIGMA, s] = np.sqrt(work.by_age[SIGMA, s]) if s < shape.ages - 1 else np.nan
    return develop(shape, work, True)


@subroutine
def _slope(shape: Shape, own: Workspace, other: Workspace) -> float:
    """Fill in each age's ratio of other to own, and its spread. Returns the slope of one residual on the other."""
    products = squares = 0.0
    for s in range(shape.width):
        ours = theirs = spread = 0.0
        origins, count = min(shape.origins, (shape.reach - s) // shape.step + 1) if s < shape.ages else 0, 0
        for j in range(origins):
            if not np.isnan(own.cells[j, s] + other.cells[j, s]):
                ours, theirs = ours + own.cells[j, s], theirs + other.cells[j, s]
        ratio = theirs / ours
        for j in range(origins):
            if own.cells[j, s] > 0 and not np.isnan(other.cells[j, s]):
                spread, count = spread + (other.cells[j, s] - ratio * own.cells[j, s]) ** 2 / own.cells[j, s], count + 1
        rho = np.sqrt(spread / (count - 1)) if count > 1 else np.nan
        relative_spread = rho / np.sqrt(abs(ours))
        nearly_closed = relative_spread <= NEARLY_CLOSED and abs(ratio - 1) <= NEARLY_CLOSED
        if relative_spread <= LEAST_SPREAD or nearly_closed:
            rho = 0.0
        own.by_age[RATIO, s], own.by_age[RHO, s] = ratio, rho
        for j in range(origins if rho > 0 and own.spare[2, s] else 0):
            before = own.cells[j, s]
            if s + 1 < observed(shape, j) and before > 0 and not np.isnan(own.cells[j, s + 1] + other.cells[j, s]):
                link = (own.cells[j, s + 1] - own.by_age[FACTOR, s] * before) / own.by_age[SIGMA, s]
                gap = (other.cells[j, s] - ratio * before) / rho
                products, squares = products + link * gap / before, squares + gap * gap / before
    return products / squares if squares > 0 else 0.0


@inline
def _grown(work: Workspace, s: int, slope: float, own: float, other: float) -> float:
    """The next cell. Where the ratios show no spread, the factor stands as it is."""
    pull = slope * work.by_age[SIGMA, s] / work.by_age[RHO, s] * (other - work.by_age[RATIO, s] * own)
    return (own * work.by_age[FACTOR, s] if own != 0 else 0.0) + (pull if np.isfinite(pull) else 0.0)


@inline
def _far_correction(work: Workspace, s: int, slope: float, own: float, other: float) -> float:
    """The size of the correction to the next cell if the ratio is far from the usual, and otherwise 0."""
    rho = work.by_age[RHO, s]
    gap = abs(other - work.by_age[RATIO, s] * own)
    if not (rho > 0 and own > 0 and gap > FAR_DEVIATIONS * rho * np.sqrt(own)):
        return 0.0
    correction = abs(slope) * work.by_age[SIGMA, s] / rho * gap
    if np.isnan(correction):
        return 0.0
    return float(correction)


@kernel
def munich(
    batch: Triangles,
    others: Triangles,
    rule: FactorRule,
    log_linear: bool,
    last_sigma: float,
    beside: Workspace,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """`last_sigma` is for the ages with too few link ratios, or NaN to extend the others."""
    for t in range(start, stop):
        shape, other = load(batch, t, True, work, out), load(others, t, True, beside, out)
        status = max(
            _factors(batch, t, shape, work, rule, log_linear, last_sigma),
            _factors(others, t, other, beside, rule, log_linear, last_sigma),
            other.note if other.note >= codes.FAILED else codes.OK,
        )
        if status < codes.FAILED:
            own_slope, other_slope = _slope(shape, work, beside), _slope(shape, beside, work)
            work.by_triangle[OWN_LAMBDA], work.by_triangle[OTHER_LAMBDA] = own_slope, other_slope
            payments = 0.0
            far_corrections = 0.0
            for j in range(shape.origins):
                ours, theirs = work.latest[j], beside.latest[j]
                if work.last[j] != beside.last[j]:
                    status = codes.UNKNOWN_CELLS
                for s in range(work.last[j], shape.width - 1):
                    grown = _grown(work, s, own_slope, ours, theirs)
                    payments += abs(grown - ours)
                    far_corrections += _far_correction(work, s, own_slope, ours, theirs)
                    work.fitted[j, s + 1], theirs = grown - ours, _grown(beside, s, other_slope, theirs, ours)
                    ours = grown
                if work.latest[j] > 0 and beside.latest[j] > 0 and min(ours, theirs) < 0:  # the correction overshot
                    status = graver(work, status, codes.OUT_OF_SCALE)
            if far_corrections > MOST_FAR_CORRECTION * payments:
                status = graver(work, status, codes.FAR_CORRECTION)
        store(batch, t, shape, work, status, False, out)
