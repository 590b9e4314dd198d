"""Sundt's evolutionary model: the recursion, and its parameters by Gaussian quasi-likelihood."""

import numpy as np

from ..allreduce import BEFORE, FIRST, SUM, allreduce, allreduce_sums, allreduce_value
from ..arrays import Floats, Floats2D, Ints
from ..jit import inline, kernel, subroutine
from ..matrices import cholesky, solve
from ..memory import matrix, vector
from . import status as codes
from .buhlmann import shares
from .histories import HistoryArrays

COLLECTIVE, BETWEEN, WITHIN, RHO, ITERATIONS = range(5)
NAMES = ("collective", "between", "within", "rho", "iterations")
WEIGHT, MEAN, Z, MSE = range(4)  # a risk's state: its level is the collective plus z times the mean's distance from it
SIZE, SECANTS, MOST_STEPS, FEW_CELLS = 4, 3, 200, 20_000
SAMPLE, TOLERANCE = 32, 1e-17


@inline
def _decay(rho: float, gap: int) -> tuple[float, float]:
    """rho to the power of the gap, and its derivative."""
    return (rho, 1.0) if gap == 1 else (rho**gap, gap * rho ** max(gap - 1, 0))


@kernel
def advance(
    histories: HistoryArrays,
    edges: Ints,
    parameters: Floats2D,
    times: Floats2D,
    first: int,
    start: int,
    stop: int,
    state: Floats2D,
) -> None:
    """Take the risks start..stop, of portfolio `first` on, through their cells: from times[p, 0] to times[p, 1].

    A state without weight starts from the collective, whenever that is.
    """
    periods, ratio, weight, begin, end = histories
    for p in range(first, len(parameters)):
        if edges[p] >= stop:
            break
        between, within, rho = parameters[p, BETWEEN], parameters[p, WITHIN], parameters[p, RHO]
        for j in range(np.uint64(max(start, edges[p])), np.uint64(min(stop, edges[p + 1]))):
            total, mean, z, psi, now = state[WEIGHT, j], state[MEAN, j], state[Z, j], state[MSE, j], times[p, 0]
            for i in range(np.uint64(begin[j]), np.uint64(end[j])):
                kept = _decay(rho, int(periods[i] - now))[0] if total > 0 else 0.0
                psi, z, now = kept * kept * psi + (1 - kept * kept) * between, kept * z, periods[i]
                gain, rest = shares(weight[i] * psi, within)
                total, z, psi = total + weight[i], gain + rest * z, rest * psi
                mean += (ratio[i] - mean) * (gain / z if z != 0 else weight[i] / total)
            kept = _decay(rho, int(times[p, 1] - now))[0] if total > 0 else 0.0
            state[WEIGHT, j], state[MEAN, j], state[Z, j] = total, mean, kept * z
            state[MSE, j] = kept * kept * psi + (1 - kept * kept) * between


@kernel
def forecast_errors(
    histories: HistoryArrays, edges: Ints, parameters: Floats2D, first: int, start: int, stop: int, out: Floats
) -> None:
    """For the risks start..stop, the weighted squared error of forecasting each later cell from those before it."""
    periods, ratio, weight, begin, end = histories
    for p in range(first, len(parameters)):
        if edges[p] >= stop:
            break
        m, between, within, rho = (
            parameters[p, COLLECTIVE],
            parameters[p, BETWEEN],
            parameters[p, WITHIN],
            parameters[p, RHO],
        )
        for j in range(max(start, edges[p]), min(stop, edges[p + 1])):
            level = psi = total = 0.0
            for i in range(begin[j], end[j]):
                kept = _decay(rho, periods[i] - periods[i - 1])[0] if i > begin[j] else 0.0
                level, psi = kept * level, kept * kept * psi + (1 - kept * kept) * between
                error, (gain, rest) = ratio[i] - m - level, shares(weight[i] * psi, within)
                total, level, psi = total + weight[i] * error**2 * (i > begin[j]), level + gain * error, rest * psi
            out[j] = total


@subroutine
def _evaluate(
    histories: HistoryArrays, own: range, comm: int, theta: Floats, gradient: Floats, information: Floats
) -> float:
    """The sum of log F + e^2 / F over the innovations e of variance F, with its gradient and expected curvature."""
    periods, ratio, weight, begin, end = histories
    m, a, within, rho = theta[COLLECTIVE], theta[BETWEEN], theta[WITHIN], theta[RHO]
    slope, curvature, d_level, d_psi, d_e, d_f = vector(), matrix(), vector(), vector(), vector(), vector()
    for k in range(SIZE):
        slope[k] = d_level[k] = d_psi[k] = 0
        for n in range(SIZE):
            curvature[k, n] = 0
    value, product, level, psi = 0.0, 1.0, 0.0, 0.0
    for j in own:
        for cell in range(begin[j], end[j]):
            i, kept, d_kept = np.uint64(cell), 0.0, 0.0
            if cell > begin[j]:
                kept, d_kept = _decay(rho, periods[i] - periods[np.uint64(cell - 1)])
            else:
                level = psi = 0.0
                for k in range(SIZE):
                    d_level[k] = d_psi[k] = 0
            for k in range(SIZE):
                d_level[k], d_psi[k] = kept * d_level[k], kept * kept * d_psi[k]
            d_level[RHO] += d_kept * level
            d_psi[RHO] += 2 * kept * d_kept * (psi - a)
            d_psi[BETWEEN] += 1 - kept * kept
            level, psi, unit = kept * level, kept * kept * psi + (1 - kept * kept) * a, 1 / weight[i]
            variance, e = psi + within * unit, ratio[i] - m - level
            precision = 1 / variance
            gain, rest, pull = psi * precision, within * unit * precision, e * precision
            for k in range(SIZE):
                d_noise = unit if k == WITHIN else 0.0
                d_e[k], d_f[k] = -d_level[k] - (k == COLLECTIVE), (d_psi[k] + d_noise) * precision
                slope[k] += d_f[k] * (1 - e * pull) + 2 * pull * d_e[k]
                for n in range(k + 1):
                    curvature[k, n] += d_f[k] * d_f[n] + 2 * precision * d_e[k] * d_e[n]
                d_level[k] += gain * d_e[k] + pull * (rest * d_psi[k] - gain * d_noise)
                d_psi[k] = rest * rest * d_psi[k] + gain * gain * d_noise
            level, psi, value, product = level + gain * e, rest * psi, value + e * pull, product * variance
            if not 1e-100 < product < 1e100:  # one logarithm serves many cells
                value, product = value + np.log(product), 1.0
    sums = matrix()  # a copy, so that the others can stay in registers
    sums[SIZE, SIZE] = value + np.log(product)
    for k in range(SIZE):
        sums[SIZE, k] = slope[k]
        for n in range(k + 1):
            sums[k, n] = curvature[k, n]
    allreduce(comm, SUM, sums[: SIZE + 1])
    for k in range(SIZE):
        gradient[k] = sums[SIZE, k]
        for n in range(k + 1):
            information[k, n] = information[n, k] = sums[k, n]
    return float(sums[SIZE, SIZE])


@inline
def _step_to_bound(theta: Floats, k: int, step: float) -> float:
    """The multiple of a step that takes a parameter to its bound."""
    if k != COLLECTIVE and step < 0:
        return float(theta[k] / -step)
    return (1 - theta[k]) / step if k == RHO and step > 0 else np.inf


@subroutine
def _direction(theta: Floats, given: Floats, gradient: Floats, curvature: Floats, step: Floats) -> bool:
    """Newton's step in the parameters that are neither given nor held by a bound. False if they are confounded."""
    held, factor, settled, full = vector(), matrix(), False, True
    for k in range(SIZE):
        held[k] = not np.isnan(given[k]) or _step_to_bound(theta, k, -gradient[k]) == 0
    while not settled:
        for k in range(SIZE):
            step[k] = 0.0 if held[k] else -gradient[k]
            for n in range(k + 1):
                factor[k, n] = 1.0 * (k == n) if held[k] or held[n] else curvature[k, n]
        full, settled = cholesky(factor, SIZE, 1e-11) == SIZE, True
        solve(factor, SIZE, step)
        for k in range(SIZE):
            if _step_to_bound(theta, k, step[k]) == 0:
                held[k], settled = True, False
    return full


@subroutine
def _correct(curvature: Floats, moves: Floats, changes: Floats, steps: int) -> None:
    """The data are seldom Gaussian, so the expected curvature is corrected by the last steps (BFGS)."""
    image = vector()
    for turn in range(max(steps - SECANTS, 0), steps):
        move, change, expected, found = moves[turn % SECANTS], changes[turn % SECANTS], 0.0, 0.0
        for k in range(SIZE):
            image[k] = 0
            for n in range(SIZE):
                image[k] += curvature[k, n] * move[n]
            expected, found = expected + image[k] * move[k], found + change[k] * move[k]
        for k in range(SIZE if 1e-3 * expected < found < 1e3 * expected else 0):
            for n in range(SIZE):
                curvature[k, n] += change[k] * change[n] / found - image[k] * image[n] / expected


@subroutine
def _minimise(
    histories: HistoryArrays, own: range, comm: int, cells: float, given: Floats, theta: Floats
) -> tuple[int, float]:
    """Move `theta` to a minimum. Returns a status and the value, and leaves the number of steps in `theta`."""
    gradient, curvature, step, trial, slope = vector(), matrix(), vector(), vector(), vector()
    moves, changes, value = matrix(), matrix(), _evaluate(histories, own, comm, theta, gradient, curvature)
    for steps in range(MOST_STEPS if np.isfinite(value) else 0):
        theta[ITERATIONS], promise, length = steps, 0.0, 1.0
        identified = _direction(theta, given, gradient, curvature, step) or theta[BETWEEN] * theta[RHO] == 0
        for k in range(SIZE):
            promise -= gradient[k] * step[k]
        # The collective has no more digits than its size leaves.
        settled = promise <= TOLERANCE * cells + curvature[COLLECTIVE, COLLECTIVE] * (1e-15 * theta[COLLECTIVE]) ** 2
        _correct(curvature, moves, changes, steps)
        _direction(theta, given, gradient, curvature, step)
        for k in range(SIZE):
            length = min(length, _step_to_bound(theta, k, step[k]))
        if settled:
            for k in range(SIZE if identified and length == 1 else 0):
                theta[k] += step[k]
            return codes.OK if identified else codes.FEW_PERIODS, value
        for _ in range(40):
            for k in range(SIZE):
                trial[k] = (
                    theta[k] + length * step[k] if _step_to_bound(theta, k, step[k]) > length else 1.0 * (step[k] > 0)
                )
            found = _evaluate(histories, own, comm, trial, slope, curvature)
            if np.isfinite(found) and found <= value + 1e-12 * (abs(value) + cells):
                break
            length /= 3
        else:
            break
        for k in range(SIZE):
            moves[steps % SECANTS, k], changes[steps % SECANTS, k] = trial[k] - theta[k], slope[k] - gradient[k]
            theta[k], gradient[k] = trial[k], slope[k]
        value = found
    return codes.NO_CONVERGENCE, value


@inline
def _moments(histories: HistoryArrays, own: range, comm: int, out: Floats) -> tuple[float, float, float]:
    """Starting values from lagged moments. Returns the cells, the pairs of them, and the variance of a cell."""
    periods, ratio, weight, begin, end = histories
    total = shifted = cells = pairs = squares = jumps = near = far = near_weight = far_weight = 0.0
    pivot = np.nan
    for j in own:
        if end[j] > begin[j]:
            pivot = ratio[begin[j]]
            break
    pivot = allreduce_value(comm, FIRST, pivot)
    for j in own:
        for i in range(np.uint64(begin[j]), np.uint64(end[j])):
            cells, total, shifted = cells + 1, total + weight[i], shifted + weight[i] * (ratio[i] - pivot)
    cells, total, shifted, _ = allreduce_sums(comm, cells, total, shifted, 0.0)
    mean = pivot + shifted / total
    for j in own:
        for i in range(begin[j], end[j]):
            gap = weight[i] * (ratio[i] - mean)
            squares += gap * (ratio[i] - mean)
            if i > begin[j]:
                both = weight[i] * weight[i - 1]
                pairs, jumps = pairs + 1, jumps + (ratio[i] - ratio[i - 1]) ** 2 * both / (weight[i] + weight[i - 1])
                near, near_weight = near + gap * weight[i - 1] * (ratio[i - 1] - mean), near_weight + both
            if i > begin[j] + 1 and periods[i] == periods[i - 2] + 2:
                far, far_weight = (
                    far + gap * weight[i - 2] * (ratio[i - 2] - mean),
                    far_weight + weight[i] * weight[i - 2],
                )
    near, far, near_weight, far_weight = allreduce_sums(comm, near, far, near_weight, far_weight)
    pairs, squares, jumps, _ = allreduce_sums(comm, pairs, squares, jumps, 0.0)
    near, far, variance = near / near_weight, far / far_weight, squares / total
    out[COLLECTIVE], out[RHO] = mean, min(max(far / near, 0.3), 0.98) if near > 0 and far > 0 else 0.7
    out[BETWEEN] = min(max(near / out[RHO], 0.02 * variance), variance) if pairs else variance / 2
    out[WITHIN] = jumps / pairs if pairs else squares / cells / 2
    return cells, pairs, variance


@inline
def _fit(histories: HistoryArrays, own: range, comm: int, out: Floats) -> int:
    """Small portfolios may have several minima, and are searched from three starts."""
    first, given, theta, best, status = vector(), vector(), vector(), np.inf, codes.NO_CONVERGENCE
    cells, pairs, variance = _moments(histories, own, comm, first)
    if cells == 0:
        return codes.NO_DATA
    if not np.isfinite(variance):
        return codes.OVERFLOW
    if pairs == 0 and np.isnan(out[RHO] + out[WITHIN]):
        return codes.FEW_PERIODS
    steady = first[WITHIN] == 0 and not out[WITHIN] > 0  # no risk ever moves, so the likelihood has no maximum
    if steady:
        first[BETWEEN], first[RHO] = variance, 1.0
    elif first[WITHIN] == 0:
        first[BETWEEN] = max(variance, out[WITHIN])
    for k in range(SIZE):
        given[k] = out[k]
        out[k] = first[k] = first[k] if np.isnan(given[k]) else given[k]
    for attempt in range(0 if steady else 3 if np.isnan(given[RHO]) else 1):
        if attempt and cells > FEW_CELLS and status == codes.OK and out[BETWEEN] > 0:
            break
        for k in range(SIZE):
            theta[k] = first[k]
        theta[RHO] = (first[RHO], 1.0, 0.1)[attempt]
        if attempt == 0 and cells > SAMPLE * FEW_CELLS:  # a sample of the risks takes the first steps
            skip = -int(allreduce_value(comm, BEFORE, float(own.stop - own.start))) % SAMPLE if comm else 0
            sampled = _minimise(
                histories, range(own.start + skip, own.stop, SAMPLE), comm, cells / SAMPLE, given, theta
            )[0]
            for k in range(0 if sampled == codes.OK and theta[BETWEEN] * theta[WITHIN] > 0 else SIZE):
                theta[k] = first[k]
        own_status, value = _minimise(histories, own, comm, cells, given, theta)
        if own_status != codes.NO_CONVERGENCE and value < best - 1e-9 * cells:
            best, status = value, own_status
            for k in range(ITERATIONS + 1):
                out[k] = theta[k]
    if out[BETWEEN] == 0 and np.isnan(given[RHO]):
        out[RHO] = 1
    return codes.OK if steady else status


@kernel
def estimate(
    histories: HistoryArrays, edges: Ints, comm: int, start: int, stop: int, parameters: Floats2D, status: Ints
) -> None:
    """Fill in the parameters of portfolios start..stop that are NaN."""
    for p in range(start, stop):
        out = parameters[p]
        if status[p] == codes.OK and np.isnan(out[COLLECTIVE] + out[BETWEEN] + out[WITHIN] + out[RHO]):
            status[p] = _fit(histories, range(edges[p], edges[p + 1]), comm, out)
