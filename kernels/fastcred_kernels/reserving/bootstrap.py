"""The over-dispersed Poisson bootstrap of England and Verrall."""

import numpy as np

from ..arrays import Floats, Floats2D
from ..jit import inline, kernel
from ..sampling import below, gamma, next_bits, quantile
from . import status as codes
from .chain_ladder import PARAMETER, PROCESS, develop
from .links import FactorRule, select_factors
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, graver, load, observed, zero_if_noise

DISPERSION = 1  # of by_triangle, where the figures of an origin follow it
QUANTILES = 3  # of by_origin
BEFORE, AFTER, LATEST, MEAN, SQUARES, VARIANCE, USED = range(7)  # rows of spare
CANCELLED = 0.1  # an age's increments nearly cancel if they add up to less than this share of their sizes
MOST_FROM_CANCELLED = 0.9  # of the dispersion
MOST_ERROR, ERROR_ALLOWANCE = 5.0, 0.01  # a multiple of the reserve, and a share of the latest amounts


@inline
def _dispersion_comes_from_cancelling(shape: Shape, work: Workspace) -> bool:
    """Whether ages whose increments nearly cancel make the dispersion. Their fits are tiny, so their residuals huge."""
    all_squares = 0.0
    cancelled_squares = 0.0
    for s in range(shape.ages):
        net = 0.0
        gross = 0.0
        squares = 0.0
        for j in range(shape.origins):
            if s >= observed(shape, j) or not abs(work.fitted[j, s]) > shape.noise:
                continue
            increment = work.cells[j, s]
            if s > 0:
                increment -= work.cells[j, s - 1]
            net += increment
            gross += abs(increment)
            squares += (increment - work.fitted[j, s]) ** 2 / abs(work.fitted[j, s])
        all_squares += squares
        if abs(net) < CANCELLED * gross:
            cancelled_squares += squares
    return cancelled_squares > MOST_FROM_CANCELLED * all_squares


@inline
def _residuals(shape: Shape, work: Workspace, residuals: Floats) -> tuple[int, int, float]:
    """A status, the number of Pearson residuals, and the dispersion. Each cell becomes the root of its fit."""
    count, squares, parameters, used = 0, 0.0, -1, work.spare[USED]
    for s in range(shape.ages):
        used[s] = 0
    for j in range(shape.origins):
        before, known, first = 0.0, 0, count
        for s in range(observed(shape, j)):
            amount, fit = work.cells[j, s], zero_if_noise(work.fitted[j, s], shape.noise)
            known += not np.isnan(amount)
            if not np.isfinite(fit):
                return codes.NO_PATTERN, 0, 0.0
            work.fitted[j, s], work.cells[j, s] = fit, np.sqrt(abs(fit))
            if fit != 0:
                residuals[count] = (amount - before - fit) / work.cells[j, s]
                squares, count = squares + residuals[count] ** 2, count + 1
                parameters, used[s] = parameters + (used[s] == 0), 1
            before = amount
        if 0 < known < observed(shape, j):
            return codes.UNKNOWN_CELLS, 0, 0.0
        parameters += count > first
    if count <= parameters:
        return codes.FEW_CELLS, 0, 0.0
    for i in range(count):
        residuals[i] *= np.sqrt(count / (count - parameters))
    return codes.OK, max(count, 1), squares / (count - parameters)


@inline
def _resample(shape: Shape, work: Workspace, residuals: Floats, count: int, state: np.uint64) -> np.uint64:
    """Draw a triangle, and leave its growth rates in spare[AFTER] and its latest cells in spare[LATEST]."""
    before, after = work.spare[BEFORE], work.spare[AFTER]
    for s in range(shape.ages):
        before[s] = after[s] = 0
    for j in range(shape.origins):
        amount = 0.0
        for s in range(work.last[j] + 1):
            state, bits = next_bits(state)
            increment = work.fitted[j, s] + work.cells[j, s] * residuals[below(bits, count)]
            before[s] += amount
            after[s] += increment
            amount += increment
        work.spare[LATEST, j] = amount
    for s in range(shape.ages):
        after[s] = after[s] / before[s] if before[s] != 0 else 0.0
    return state


@inline
def _paid(state: np.uint64, expected: float, dispersion: float) -> tuple[np.uint64, float]:
    """Draw the future payments. Gammas of one scale add up, so one draw serves an origin's cells of one sign."""
    if not 0 < expected / dispersion < 1e30:
        return state, expected
    state, draw = gamma(state, expected / dispersion)
    return state, draw * dispersion


@inline
def _note_draw(spare: Floats, row: int, draw: int, expected: float, variance: float) -> None:
    gap = expected - spare[MEAN, row]
    spare[MEAN, row] += gap / (draw + 1)
    spare[SQUARES, row] += gap * (expected - spare[MEAN, row])
    spare[VARIANCE, row] += variance


@inline
def _simulate(
    shape: Shape, work: Workspace, residuals: Floats, count: int, seed: int, sums: Floats, draws: Floats
) -> None:
    """Fill a row of `draws` per origin, and one for the total. The future cells get their mean over the draws."""
    dispersion, total = work.by_triangle[DISPERSION], shape.origins
    _, state = next_bits(np.uint64(seed))
    for j in range(total + 1):
        sums[MEAN, j] = sums[SQUARES, j] = sums[VARIANCE, j] = 0
    for j in range(total):
        for age in range(work.last[j] + 1, shape.ages):
            work.fitted[j, age] = 0
    share = 1 / draws.shape[1]
    for draw in range(draws.shape[1]):
        state = _resample(shape, work, residuals, count, state)
        all_expected = all_paid = all_moved = 0.0
        for j in range(total):
            amount, up, down = work.spare[LATEST, j], 0.0, 0.0
            for age in range(work.last[j] + 1, shape.ages):
                s = np.uint64(age)
                increment = amount * work.spare[AFTER, s]
                work.fitted[j, s] += increment * share
                amount, up, down = amount + increment, up + max(increment, 0.0), down + max(-increment, 0.0)
            state, paid = _paid(state, up, dispersion)
            state, recovered = _paid(state, down, dispersion)
            draws[j, draw] = paid - recovered
            _note_draw(sums, j, draw, up - down, dispersion * (up + down))
            all_expected, all_paid, all_moved = (
                all_expected + up - down,
                all_paid + draws[j, draw],
                all_moved + up + down,
            )
        draws[total, draw] = all_paid
        _note_draw(sums, total, draw, all_expected, dispersion * all_moved)


@inline
def _describe(shape: Shape, work: Workspace, sums: Floats, draws: Floats, levels: Floats) -> None:
    for j in range(shape.origins + 1):
        settled = 0
        for figure in range(PROCESS, QUANTILES + len(levels)):
            if figure == PROCESS:
                value = np.sqrt(sums[VARIANCE, j] / draws.shape[1])
            elif figure == PARAMETER:
                value = np.sqrt(sums[SQUARES, j] / (draws.shape[1] - 1))
            else:
                value, settled = quantile(draws[j], levels[figure - QUANTILES], settled)
            if j < shape.origins:
                work.by_origin[figure, j] = value
            else:
                work.by_triangle[DISPERSION + figure] = value


@inline
def _future(shape: Shape, work: Workspace) -> tuple[float, float]:
    """The sum of the projected increments, and that of their sizes."""
    net = gross = 0.0
    for j in range(shape.origins):
        for s in range(work.last[j] + 1, shape.ages):
            net, gross = net + work.fitted[j, s], gross + abs(work.fitted[j, s])
    return net, gross


@inline
def _draws_are_wild(shape: Shape, work: Workspace, mean: float, expected: float, gross: float, latest: float) -> bool:
    """Whether the draws stray far from the chain ladder's reserve, `expected`, whose payments have the size `gross`."""
    process_error = work.by_triangle[DISPERSION + PROCESS]
    parameter_error = work.by_triangle[DISPERSION + PARAMETER]
    # Where resampled cells add up to nearly nothing, a few wild factors decide the mean.
    scale = gross + process_error / 10 + shape.noise
    if abs(mean - expected) > scale / 4 or parameter_error > 10 * scale:
        return True
    error = np.hypot(process_error, parameter_error)
    return bool(error > MOST_ERROR * abs(expected) + ERROR_ALLOWANCE * abs(latest) + shape.noise)


def scratch(work: Workspace, draws: int) -> tuple[Floats, Floats, Floats]:
    rows = len(work.last) + 1
    return np.zeros(work.cells.size), np.empty((USED, rows)), np.empty((rows, draws))


@kernel
def bootstrap(
    batch: Triangles,
    rule: FactorRule,
    seed: int,
    levels: Floats,
    scratch: tuple[Floats, Floats2D, Floats2D],
    totals: Floats2D,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Bootstrap triangles start..stop. Each starts from the same seed, so its draws do not depend on the batch.

    Unless it is empty, `totals` gets a row of draws of each triangle's reserve.
    """
    residuals, sums, draws = scratch
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        status = select_factors(batch, t, shape, work, rule, False)
        if status < codes.FAILED:
            status = develop(shape, work, True)
        if status < codes.FAILED:
            cancelling = _dispersion_comes_from_cancelling(shape, work)
            failure, size, work.by_triangle[DISPERSION] = _residuals(shape, work, residuals)
            status = max(status, failure)
            if status < codes.FAILED:
                expected, gross = _future(shape, work)
                _simulate(shape, work, residuals, size, seed, sums, draws)
                for draw in range(totals.shape[1]):
                    totals[t, draw] = draws[shape.origins, draw]
                _describe(shape, work, sums, draws, levels)
                if cancelling or _draws_are_wild(
                    shape, work, sums[MEAN, shape.origins], expected, gross, batch.total[t]
                ):
                    status = graver(work, status, codes.UNSTABLE)
        store(batch, t, shape, work, status, False, out)
