"""Clark's growth curves, by maximum likelihood under the over-dispersed Poisson.

A curve is a function of z = omega * log(x) - shift, where x is the mean age of the losses. The levels are profiled out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2D
from ..jit import inline, kernel, subroutine
from . import status as codes
from .storing import store
from .triangles import Projection, Shape, Triangles, Workspace, load, screen_volumes

GROWN, BY_OMEGA, BY_SHIFT, BY_OMEGA2, BY_BOTH, BY_SHIFT2, REST, PAID, LEVEL, ROWS = range(10)  # of a curve, by age
FACTOR, TO_ULTIMATE, SHARE = range(3)  # rows of by_age
PROCESS, PARAMETER = 1, 2  # rows of by_origin
TAIL, OMEGA, THETA, DISPERSION, FREEDOM, LOSS_RATIO, TOTAL_PROCESS, TOTAL_PARAMETER = range(1, 9)  # of by_triangle
MOST_ITERATIONS, MOST_HALVINGS, TOLERANCE = 100, 30, 1e-20
MOST_TAIL = 2.0  # a curve that leaves more than this factor beyond the data says little of them
MOST_ERROR = 2.0  # of the ultimate; a larger parameter error shows that the data do not settle the curve
NEVER = 1e300


class Growth(NamedTuple):
    """For each age: the logarithm of its losses' mean age, and the share of the origin that has elapsed.

    Development stops at the age whose two figures are `last_log` and `last_elapsed`; at NEVER it goes on for ever.
    """

    logs: Floats
    elapsed: Floats
    last_log: float
    last_elapsed: float
    weibull: bool
    cape_cod: bool


class Slopes(NamedTuple):
    """A log likelihood, its gradient, and its second derivatives with their signs turned."""

    value: float
    omega: float
    shift: float
    omega2: float
    both: float
    shift2: float


@inline
def _curve(weibull: bool, z: float) -> tuple[float, float, float]:
    """What is still to come, and the first two derivatives of what has come."""
    power = np.exp(min(z, 700.0))
    if weibull:
        rest = np.exp(-power)
        return rest, power * rest, power * rest * (1 - power)
    rest = 1 / (1 + power)
    return rest, power * rest * rest, power * rest * rest * (2 * rest - 1)


@inline
def _add_log(total: Slopes, amount: float, value: float, a: float, b: float, aa: float, ab: float, bb: float) -> Slopes:
    """Add amount * log(value), given the derivatives of the value."""
    a, b = a / value, b / value
    return Slopes(
        total.value + amount * np.log(value),
        total.omega + amount * a,
        total.shift + amount * b,
        total.omega2 + amount * (a * a - aa / value),
        total.both + amount * (a * b - ab / value),
        total.shift2 + amount * (b * b - bb / value),
    )


@subroutine
def _likelihood(ages: int, growth: Growth, omega: float, shift: float, curve: Floats2D) -> Slopes:
    """Fill in the curve. PAID has each age's increments, and LEVEL the latest amounts or volumes that end there."""
    total, all_paid = Slopes(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0
    used = a = b = aa = ab = bb = 0.0
    for s in range(ages):
        log, elapsed = growth.logs[s], growth.elapsed[s]
        rest, first, second = _curve(growth.weibull, omega * log - shift)
        first, second = elapsed * first, elapsed * second
        curve[GROWN, s], curve[REST, s] = elapsed * (1 - rest), 1 - elapsed + elapsed * rest
        curve[BY_OMEGA, s], curve[BY_SHIFT, s] = first * log, -first
        curve[BY_OMEGA2, s], curve[BY_BOTH, s], curve[BY_SHIFT2, s] = second * log * log, -second * log, second
        before, earlier, level = max(s - 1, 0), 1.0 if s else 0.0, curve[LEVEL, s]
        if curve[PAID, s] != 0:
            all_paid += curve[PAID, s]
            total = _add_log(
                total,
                curve[PAID, s],
                curve[REST, before] - curve[REST, s] if s else curve[GROWN, s],
                curve[BY_OMEGA, s] - earlier * curve[BY_OMEGA, before],
                curve[BY_SHIFT, s] - earlier * curve[BY_SHIFT, before],
                curve[BY_OMEGA2, s] - earlier * curve[BY_OMEGA2, before],
                curve[BY_BOTH, s] - earlier * curve[BY_BOTH, before],
                curve[BY_SHIFT2, s] - earlier * curve[BY_SHIFT2, before],
            )
        if growth.cape_cod:
            used, a, b = used + level * curve[GROWN, s], a + level * first * log, b - level * first
            aa, ab, bb = aa + level * second * log * log, ab - level * second * log, bb + level * second
        elif level != 0:
            total = _add_log(
                total, -level, curve[GROWN, s], first * log, -first, second * log * log, -second * log, second
            )
    return _add_log(total, -all_paid, used, a, b, aa, ab, bb) if growth.cape_cod else total


@inline
def _maximise(ages: int, growth: Growth, scale: float, curve: Floats2D) -> tuple[float, float, Slopes]:
    """Newton's method, damped where the likelihood is not concave. Omega is NaN if there is no maximum."""
    omega, shift = 1.0, 0.0
    for s in range(ages):  # start with theta at the mean logarithm of the age of payment
        shift += abs(curve[PAID, s]) / scale * growth.logs[s]
    now = _likelihood(ages, growth, omega, shift, curve)
    for _ in range(MOST_ITERATIONS):
        middle, gap = (now.omega2 + now.shift2) / 2, np.hypot((now.omega2 - now.shift2) / 2, now.both)
        concave = middle - gap > 1e-10 * scale
        damping = 0.0 if concave else 2 * (gap - middle) + 1e-3 * scale
        aa, bb = now.omega2 + damping, now.shift2 + damping
        determinant = aa * bb - now.both * now.both
        up, along = (
            (bb * now.omega - now.both * now.shift) / determinant,
            (aa * now.shift - now.both * now.omega) / determinant,
        )
        if up * now.omega + along * now.shift <= TOLERANCE * scale:
            return omega if concave else np.nan, shift, now
        length = min(1.0, 0.5 * omega / abs(up), 3 / abs(along - up * shift / omega))
        for _ in range(MOST_HALVINGS):
            trial = _likelihood(ages, growth, omega + length * up, shift + length * along, curve)
            if now.value - 1e-13 * scale <= trial.value < np.inf:
                break
            length /= 2
        else:
            break
        omega, shift, now = omega + length * up, shift + length * along, trial
    return np.nan, shift, now


@inline
def _gather(shape: Shape, work: Workspace, cape_cod: bool, curve: Floats2D) -> float:
    """The sums by age that the likelihood needs. Returns their size, or NaN if an increment is unknown."""
    scale = 0.0
    for s in range(shape.ages):
        curve[PAID, s] = curve[LEVEL, s] = 0
    for j in range(shape.origins):
        curve[LEVEL, work.last[j]] += work.volume[j] if cape_cod else work.latest[j]
        for s in range(work.last[j] + 1):
            if np.isnan(work.cells[j, s]) and work.latest[j] == 0:
                work.cells[j, s] = 0
            curve[PAID, s] += work.cells[j, s]
    for s in range(shape.ages):
        scale += abs(curve[PAID, s])
    return scale


@inline
def _pattern(shape: Shape, work: Workspace, growth: Growth, omega: float, shift: float) -> tuple[float, float, float]:
    """Fill in `by_age`, with all that is left in the last age. Returns the curve's end and its two derivatives."""
    rest, first, _ = _curve(growth.weibull, omega * growth.last_log - shift)
    rest, first = (0.0, 0.0) if growth.last_log == NEVER else (rest, first * growth.last_elapsed)
    end, before = growth.last_elapsed * (1 - rest), 0.0
    for s in range(shape.width):
        own = growth.elapsed[s] * (1 - _curve(growth.weibull, omega * growth.logs[s] - shift)[0])
        own = min(own, end) if s < shape.width - 1 else end
        work.by_age[SHARE, s], work.by_age[TO_ULTIMATE, s], work.by_age[FACTOR, s] = (
            (own - before) / end,
            end / own,
            np.nan,
        )
        if s:
            work.by_age[FACTOR, s - 1] = own / before
        before = own
    return end, first * growth.last_log, -first


@inline
def _project(
    shape: Shape, work: Workspace, growth: Growth, omega: float, shift: float, fit: Slopes, curve: Floats2D
) -> int:
    """The fitted cells, the dispersion, and the errors by the delta method."""
    end, end_a, end_b = _pattern(shape, work, growth, omega, shift)
    paid = used = used_a = used_b = squares = 0.0
    for j in range(shape.origins):
        at, volume = work.last[j], work.volume[j]
        paid, used = paid + work.latest[j], used + volume * curve[GROWN, at]
        used_a, used_b = used_a + volume * curve[BY_OMEGA, at], used_b + volume * curve[BY_SHIFT, at]
    freedom, determinant = -3 if growth.cape_cod else -2, fit.omega2 * fit.shift2 - fit.both * fit.both
    all_reserve = all_own = all_a = all_b = all_size = 0.0
    for j in range(shape.origins):
        at = work.last[j]
        grown, a, b = curve[GROWN, at], curve[BY_OMEGA, at], curve[BY_SHIFT, at]
        level = work.volume[j] * paid / used if growth.cape_cod else work.latest[j] / grown
        freedom += 0 if level == 0 else at + growth.cape_cod
        for s in range(shape.width):
            share = end * work.by_age[SHARE, s]
            if s <= at:
                share = curve[REST, s - 1] - curve[REST, s] if s else curve[GROWN, s]
                gap = work.cells[j, s] - level * share
                squares += gap * gap / abs(level * share) if level != 0 and gap != 0 else 0.0
            work.fitted[j, s] = level * share
        reserve = level * max(end - grown, 0.0)
        pull_a, pull_b = (used_a / used, used_b / used) if growth.cape_cod else (a / grown, b / grown)
        a = level * (end_a - a) - reserve * pull_a if reserve != 0 else 0.0
        b = level * (end_b - b) - reserve * pull_b if reserve != 0 else 0.0
        own = reserve * reserve / abs(paid if growth.cape_cod else work.latest[j]) if reserve != 0 else 0.0
        work.by_origin[PROCESS, j] = abs(reserve)
        work.by_origin[PARAMETER, j] = (
            own + (a * a * fit.shift2 - 2 * a * b * fit.both + b * b * fit.omega2) / determinant
        )
        all_reserve, all_size, all_own, all_a, all_b = (
            all_reserve + reserve,
            all_size + abs(reserve),
            all_own + own,
            all_a + a,
            all_b + b,
        )
    dispersion, figures = squares / freedom if freedom > 0 else np.nan, work.by_triangle
    for j in range(shape.origins):
        for row in (PROCESS, PARAMETER):
            work.by_origin[row, j] = np.sqrt(dispersion * work.by_origin[row, j])
    shared = (all_a * all_a * fit.shift2 - 2 * all_a * all_b * fit.both + all_b * all_b * fit.omega2) / determinant
    shared += all_reserve * all_reserve / abs(paid) if growth.cape_cod else all_own
    figures[TOTAL_PROCESS], figures[TOTAL_PARAMETER] = np.sqrt(dispersion * all_size), np.sqrt(dispersion * shared)
    figures[TAIL], figures[OMEGA], figures[THETA] = (
        work.by_age[TO_ULTIMATE, shape.ages - 1],
        omega,
        np.exp(shift / omega),
    )
    figures[DISPERSION], figures[FREEDOM], figures[LOSS_RATIO] = (
        dispersion,
        freedom,
        paid / used if growth.cape_cod else np.nan,
    )
    if figures[TAIL] > MOST_TAIL or figures[TOTAL_PARAMETER] > MOST_ERROR * (abs(paid) + all_size):
        return codes.OUT_OF_SCALE
    return codes.OK if np.isfinite(dispersion) else codes.NO_SIGMA


def scratch(work: Workspace) -> Floats:
    return np.empty((ROWS, work.cells.shape[1]))


@kernel
def clark(
    batch: Triangles, growth: Growth, curve: Floats2D, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    for t in range(start, stop):
        shape = load(batch, t, False, work, out)
        status = screen_volumes(shape, work) if growth.cape_cod else codes.OK
        scale = _gather(shape, work, growth.cape_cod, curve)
        if np.isnan(scale):
            status = codes.UNKNOWN_CELLS
        elif shape.note == codes.NO_CLAIMS:
            for s in range(shape.width):
                work.by_age[FACTOR, s] = work.by_age[TO_ULTIMATE, s] = work.by_age[SHARE, s] = np.nan
                for j in range(shape.origins):
                    work.fitted[j, s] = work.by_origin[PROCESS, j] = work.by_origin[PARAMETER, j] = 0
            work.by_triangle[TOTAL_PROCESS] = work.by_triangle[TOTAL_PARAMETER] = 0
        elif status < codes.FAILED:
            omega, shift, fit = _maximise(shape.ages, growth, scale, curve)
            status = (
                codes.NO_CONVERGENCE if np.isnan(omega) else _project(shape, work, growth, omega, shift, fit, curve)
            )
        store(batch, t, shape, work, status, growth.cape_cod, out)
