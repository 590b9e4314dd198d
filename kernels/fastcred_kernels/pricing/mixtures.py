"""Posteriors on a finite set of means: risk classes, or the nodes of a quadrature."""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats, Floats2D, Ints, ReadOnlyFloats
from ..jit import inline, kernel, reordering_kernel
from ..memory import address, prefetch

LIKELIHOODS = 4  # where a record's logarithms of the likelihood begin, after its moments
MEAN, PER_LOSS, PER_WEIGHT, LOG_MASS, SIGN = range(5)
PREMIUM, MSE, LOWER, UPPER, FIRST, SIZE = range(6)
IMPOSSIBLE, NEGLIGIBLE, MANY, PADDING = -1e250, 46.0, 2048, 16


@kernel
def match(ratio: Floats, values: Floats, out: Codes) -> None:
    """The place of each ratio among the values, or -1."""
    out[:] = -1
    for place in range(len(values)):
        value = values[place]
        for i in range(len(ratio)):
            out[i] = place if abs(ratio[i] - value) <= 1e-9 * abs(value) else out[i]


@kernel
def accumulate(codes: Codes, places: Codes, weight: ReadOnlyFloats, logs: Floats2D, out: Floats2D) -> None:
    """`logs` has a row per value, with its log probability in each class."""
    last, classes = len(codes) - 1, logs.shape[1]
    for i in range(len(codes)):
        prefetch(address(out) + 8 * (out.shape[1] * codes[np.uint64(min(i + 64, last))] + LIKELIHOODS))
        if codes[i] >= 0 and weight[i] > 0:
            for k in range(np.uint64(classes)):
                out[np.uint64(codes[i]), np.uint64(LIKELIHOODS) + k] += weight[i] * logs[np.uint64(places[i]), k]


@kernel
def posterior_of_classes(logs: Floats2D, prior: Floats, means: Floats, start: int, stop: int, out: Floats2D) -> None:
    """The log likelihoods, a row per class, become posterior probabilities. NaN where every class is impossible."""
    for j in range(np.uint64(start), np.uint64(stop)):
        top, total, premium, error = -np.inf, 0.0, 0.0, 0.0
        for k in range(len(means)):
            top = max(top, logs[k, j] + prior[k])
        for k in range(len(means)):
            logs[k, j] = mass = np.exp(logs[k, j] + prior[k] - top) if top > IMPOSSIBLE else np.nan
            total, premium = total + mass, premium + mass * means[k]
        for k in range(len(means)):
            logs[k, j] /= total
            error += logs[k, j] * (means[k] - premium / total) ** 2
        out[PREMIUM, j], out[MSE, j] = premium / total, error


class Grid(NamedTuple):
    """Level i has the columns starts[i]..starts[i + 1] of `nodes`, and halves the steps of the level before.

    A node's log likelihood is PER_LOSS times the loss above `centre`, plus PER_WEIGHT times the weight less `tilt`
    times the loss. PADDING columns follow the last level.
    """

    nodes: Floats2D
    starts: Ints
    centre: float
    tilt: float


@inline
def _scaled_exp(x: float) -> float:
    """exp(x + 25) for x from -50 to 0, to 13 digits, and 0 below. Unlike the library's, it vectorises."""
    y, power = (x + 25.0) * (1 / 64), 1.0
    for n in (12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1):
        power = 1.0 + power * (y * (1.0 / n))
    for _ in range(6):
        power *= power
    return power if x > -50.0 else 0.0


@reordering_kernel
def _sums(masses: Floats, top: float, means: Floats, signs: Floats, pivot: float) -> tuple[float, float, float, bool]:
    """Logarithms become masses. Returns their total, mean and variance, and whether half the nodes say the same."""
    total = first = second = odd = odd_first = 0.0
    for i in range(len(masses)):
        masses[i] = mass = _scaled_exp(masses[i] - top)
        moment = mass * (means[i] - pivot)
        total, first, second = total + mass, first + moment, second + moment * (means[i] - pivot)
        odd, odd_first = odd + signs[i] * mass, odd_first + signs[i] * moment
    # Halving the step of the trapezoid rule squares its error.
    settled = abs(odd) < 1e-5 * total and odd_first**2 < 1e-10 * second * total
    return total, first / total, second / total - (first / total) ** 2, settled


@inline
def _quantile(masses: Floats, means: Floats, wanted: float) -> float:
    i, last = 0, len(masses) - 1
    while i < last and wanted > masses[i]:
        wanted, i = wanted - masses[i], i + 1
    share = wanted / masses[i] - 0.5
    return float(means[i] + abs(share) * (means[min(i + 1, last) if share > 0 else max(i - 1, 0)] - means[i]))


@kernel
def integrate(
    grid: Grid,
    weight: Floats,
    mean: Floats,
    least: int,
    tail: float,
    logs: Floats,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Each risk's posterior mean and variance; and if `tail` is above 0, its interval and the nodes that it spans.

    The nodes close in on the posterior, level by level, until at least `least` of them resolve it.
    """
    nodes, starts, finest = grid.nodes, grid.starts, len(grid.starts) - 2
    for j in range(start, stop):
        loss, rest = weight[j] * (mean[j] - grid.centre), weight[j] * (1 - grid.tilt * mean[j])
        low, high = 0, starts[1]
        for level in range(finest + 1):
            at, size, top = starts[level] + low, high - low, -np.inf
            per_loss, per_weight, prior = nodes[PER_LOSS][at:], nodes[PER_WEIGHT][at:], nodes[LOG_MASS][at:]
            for i in range(np.uint64(size)):
                value = loss * per_loss[i] + rest * per_weight[i] + prior[i]
                logs[i], top = value, value if value > top else top
            a, b = 0, size
            while a < size - 1 and logs[np.uint64(a)] < top - NEGLIGIBLE:
                a += 1
            while b - 1 > a and logs[np.uint64(b - 1)] < top - NEGLIGIBLE:
                b -= 1
            a, b = max(a - 1, 0), min(b + 1, size)
            low, high = 2 * (low + a), 2 * (low + b) - 1
            if b - a < least and level < finest:
                continue
            peak, end = a, a + -(-(b - a) // PADDING) * PADDING  # whole vectors, which spares a scalar loop
            while peak < b - 1 and logs[np.uint64(peak)] < top:
                peak += 1
            for i in range(b, end):
                logs[np.uint64(i)] = -np.inf
            masses, means, pivot = logs[a:b], nodes[MEAN][at + a : at + b], nodes[MEAN, at + peak]
            total, shift, variance, settled = _sums(logs[a:end], top, nodes[MEAN][at + a :], nodes[SIGN], pivot)
            if settled or b - a >= MANY or level == finest:
                out[PREMIUM, j], out[MSE, j] = pivot + shift, variance
                if b - a < 16:  # narrower than the finest step, so the prior no longer matters
                    out[PREMIUM, j] = min(max(mean[j], means[0]), means[-1])
                if tail > 0:
                    out[LOWER, j] = _quantile(masses, means, tail * total)
                    out[UPPER, j] = _quantile(masses, means, (1 - tail) * total)
                    out[FIRST, j], out[SIZE, j] = at + a, b - a
                break
