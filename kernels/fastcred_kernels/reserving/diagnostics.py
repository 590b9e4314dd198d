"""Link ratios, their standardised residuals, and Mack's tests for calendar effects and for correlation."""

import numpy as np

from ..arrays import Floats2D
from ..jit import inline, kernel, subroutine
from .triangles import Projection, Shape, Triangles, Workspace, load, observed

RATIO, FACTOR, RESIDUAL, SIDE, RANK_CORRELATION, LINK_FIGURES = range(6)  # of a link ratio
CALENDAR, CALENDAR_MEAN, CALENDAR_VARIANCE, CORRELATION, CORRELATION_VARIANCE, LARGEST, TEST_FIGURES = range(7)
SMALL, LARGE, OWN_RANKS, EARLIER_RANKS = range(4)  # rows of spare
LEAST_SPREAD = 1e-12


@subroutine
def _ranks(ratios: Floats2D, origins: int, age: int, paired: int, out: Floats2D, row: int) -> int:
    """Rank the ratios at an age of the origins that have one at `paired` too, about 0. Ties share a rank."""
    count = 0
    for j in range(origins):
        out[row, j] = np.nan
        if not np.isnan(ratios[j, age] + ratios[j, paired]):
            count, rank = count + 1, 0
            for k in range(origins):
                if not np.isnan(ratios[k, paired]):
                    rank += int(ratios[j, age] > ratios[k, age]) - int(ratios[j, age] < ratios[k, age])
            out[row, j] = rank / 2
    return count


@inline
def _residuals(shape: Shape, work: Workspace, s: int, at: int, links: Floats2D) -> float:
    """One age's link ratios, in `work.fitted` too. Returns its largest residual."""
    before = after = squares = largest = 0.0
    ratios, count = work.fitted, 0
    for j in range(shape.origins):
        ratios[j, s] = np.nan
        if s + 1 < observed(shape, j) and not np.isnan(work.cells[j, s] + work.cells[j, s + 1]):
            before, after = before + work.cells[j, s], after + work.cells[j, s + 1]
            ratios[j, s] = work.cells[j, s + 1] / work.cells[j, s] if work.cells[j, s] > 0 else np.nan
    for j in range(shape.origins):
        if not np.isnan(ratios[j, s]):
            squares, count = squares + work.cells[j, s] * (ratios[j, s] - after / before) ** 2, count + 1
    sigma = np.sqrt(squares / (count - 1)) if count > 1 and squares > LEAST_SPREAD**2 * abs(before) else np.nan
    for j in range(shape.origins):
        cell, residual = at + j * shape.width + s, (ratios[j, s] - after / before) * np.sqrt(work.cells[j, s]) / sigma
        if not np.isnan(ratios[j, s]):
            links[RATIO, cell], links[FACTOR, cell], links[RESIDUAL, cell] = ratios[j, s], after / before, residual
            largest = abs(residual) if abs(residual) > largest else largest
    return largest


@inline
def _sides(shape: Shape, work: Workspace, s: int, at: int, links: Floats2D) -> None:
    """Count each ratio as below or above its age's median, on the diagonal on which it ends."""
    count, ranks = _ranks(work.fitted, shape.origins, s, s, work.spare, OWN_RANKS), work.spare[OWN_RANKS]
    for j in range(shape.origins):
        if not np.isnan(ranks[j]):
            ties = 0
            for k in range(shape.origins if count > 1 else 0):
                ties += ranks[k] == ranks[j]
            side = 0.0 if 2 * abs(ranks[j]) < max(ties, 1) else np.sign(ranks[j])
            links[SIDE, at + j * shape.width + s] = side
            work.spare[LARGE if side > 0 else SMALL, j * shape.step + s + 1] += abs(side)


@inline
def _rank_correlation(shape: Shape, work: Workspace, s: int) -> tuple[float, int]:
    """Spearman's correlation of an age's ratios with those before them, and the number of pairs."""
    count = _ranks(work.fitted, shape.origins, s, s - 1, work.spare, OWN_RANKS)
    _ranks(work.fitted, shape.origins, s - 1, s, work.spare, EARLIER_RANKS)
    both = own = earlier = 0.0
    for j in range(shape.origins):
        a, b = work.spare[OWN_RANKS, j], work.spare[EARLIER_RANKS, j]
        if not np.isnan(a):
            both, own, earlier = both + a * b, own + a * a, earlier + b * b
    return both / np.sqrt(own * earlier), count


@inline
def _calendar_test(shape: Shape, work: Workspace, tests: Floats2D, t: int) -> None:
    """The lesser of each diagonal's counts, and its mean and variance if each ratio were as likely small as large."""
    for period in range(shape.reach + 1):
        small, large = work.spare[SMALL, period], work.spare[LARGE, period]
        n, chance = small + large, 0.5
        for k in range(1, int(n) // 2 + 1):  # half the chance of the likeliest split of n - 1
            chance *= (2 * k - 1) / (2 * k)
        mean = n / 2 - n * chance
        tests[CALENDAR, t] += min(small, large)
        tests[CALENDAR_MEAN, t] += mean
        tests[CALENDAR_VARIANCE, t] += n * (n - 1) * (0.25 - chance) + mean - mean * mean


@kernel
def diagnose(
    batch: Triangles, links: Floats2D, tests: Floats2D, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """`links` is laid out like the cells, a ratio at its earlier cell, and starts as NaN. `tests` starts as 0."""
    for t in range(start, stop):
        shape, at, weights = load(batch, t, True, work, out), batch.cell_at[t], 0.0
        for period in range(shape.reach + 1):
            work.spare[SMALL, period] = work.spare[LARGE, period] = 0
        for s in range(shape.ages - 1):
            tests[LARGEST, t] = max(tests[LARGEST, t], _residuals(shape, work, s, at, links))
            _sides(shape, work, s, at, links)
            correlation, pairs = _rank_correlation(shape, work, s) if s else (np.nan, 0)
            for j in range(shape.origins):
                links[RANK_CORRELATION, at + j * shape.width + s] = correlation
            if not np.isnan(correlation):
                tests[CORRELATION, t] += (pairs - 1) * correlation
                weights += pairs - 1
        tests[CORRELATION, t] /= weights
        tests[CORRELATION_VARIANCE, t] = 1 / weights if weights else np.nan
        _calendar_test(shape, work, tests, t)
