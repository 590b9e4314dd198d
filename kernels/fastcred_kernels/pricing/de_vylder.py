"""The fixed point of De Vylder's iteration for the matrix between risks: A = sym(A M), M = sum G d d' / (k - 1).

Plain iteration crawls where credibility is low or A nearly singular. The fixed point is the same in any basis. In
one where the mean of G is the identity and A is diagonal, R with A R + R A = 2 sym(A (M - I)) is the scoring step,
and the stable fixed points are those where A + R, kept positive semidefinite, is A again. That takes some ten
sweeps. On a few small portfolios it cycles, and plain iteration in half steps takes over.
"""

import numpy as np

from ..allreduce import FIRST, SUM, allreduce, allreduce_value
from ..arrays import Floats
from ..jit import inline, subroutine
from ..matrices import backward, cholesky, diagonalise, forward, solve, transform
from ..memory import cube, matrix, vector
from ..moments import SQUARES
from .buhlmann import CHUNK
from .own_lines import OWN, load

TOLERANCE, EXACT = 1e-10, 1e-12
MOST_SCORING, MOST_PLAIN, MOST_WORK = 100, 100_000, 2e8  # sweeps, and sweeps times risks


@inline
def covariance_of(factor: Floats, between: Floats, within: float, size: int, out: Floats) -> None:
    """The Cholesky factor of B' A B + s2 I, the covariance of a risk's reduced observations."""
    row = vector()
    for i in range(size):
        for m in range(size):
            row[m] = 0
            for n in range(i, size):
                row[m] += factor[n, i] * between[n, m]
        for k in range(i + 1):
            out[i, k] = within if i == k else 0.0
            for m in range(k, size):
                out[i, k] += row[m] * factor[m, k]
    cholesky(out, size, 1e-14)


@inline
def _sums(risks: Floats, own: range, between: Floats, within: float, size: int, out: Floats) -> None:
    """Add G[i, k] b[m] to out[i, k, m], with G[i, k] alone at m = size; and (G b)[i] b to out[i, size]."""
    factor, line, covariance, half, sums = matrix(), vector(), matrix(), matrix(), cube()
    for i in range(size):
        for k in range(size + 1):
            for m in range(size + 1):
                sums[i, k, m] = 0
    for j in own:
        if np.isnan(risks[SQUARES, np.uint64(j)]):
            continue
        load(risks, j, size, factor, line)
        covariance_of(factor, between, within, size, covariance)
        line[size] = 1
        for i in range(size):
            for k in range(size):
                half[i, k] = factor[i, k]
            forward(covariance, size, half[i])
        for i in range(size):
            pull = 0.0
            for k in range(size):
                entry = 0.0
                for m in range(size):
                    entry += half[i, m] * half[k, m]
                pull += entry * line[k]
                for m in range(size + 1):
                    sums[i, k, m] += entry * line[m]
            for m in range(size + 1):
                sums[i, size, m] += pull * line[m]
    for i in range(size):
        for k in range(size + 1):
            for m in range(size + 1):
                out[i, k, m] += sums[i, k, m]


@subroutine
def sweep(
    risks: Floats,
    own: range,
    comm: int,
    between: Floats,
    within: float,
    root: Floats,
    collective: Floats,
    spread: Floats,
) -> None:
    """For this A: the Cholesky factor of sum G, the collective coefficients, and sum G d d' about them."""
    size, sums = len(between), cube()
    for i in range(size):
        for k in range(size + 1):
            for m in range(size + 1):
                sums[i, k, m] = 0
    for first in range(own.start, own.stop, CHUNK):
        rows = range(first, min(first + CHUNK, own.stop))
        if size == 2:  # with constants, the loops unroll
            _sums(risks, rows, between, within, 2, sums)
        else:
            _sums(risks, rows, between, within, size, sums)
    allreduce(comm, SUM, sums[:size])
    for i in range(size):
        collective[i] = sums[i, size, size]
        for k in range(size):
            root[i, k] = sums[i, k, size] if k <= i else 0.0
    cholesky(root, size, 0.0)
    solve(root, size, collective)
    for i in range(size):
        for m in range(size):
            spread[i, m] = sums[i, size, m]
            for k in range(size):
                spread[i, m] -= sums[i, k, m] * collective[k]


@subroutine
def start(risks: Floats, own: range, comm: int, count: float, between: Floats, collective: Floats) -> float:
    """The plain mean and covariance of the risks' own coefficients. Returns the variance of their fitted values."""
    size, factor, line, shift, scale = len(between), matrix(), vector(), vector(), 0.0
    for i in range(size):
        collective[i], shift[i] = np.nan, 0.0
        for k in range(size):
            between[i, k] = 0
    for j in own:
        if not np.isnan(risks[SQUARES, j]):
            load(risks, j, size, factor, collective)
            break
    allreduce(comm, FIRST, collective[:size])
    for j in own:
        for i in range(0 if np.isnan(risks[SQUARES, j]) else size):
            shift[i] += risks[OWN + i, j] - collective[i]
    allreduce(comm, SUM, shift)
    for i in range(size):
        collective[i] += shift[i] / count
    for j in own:
        if not np.isnan(risks[SQUARES, j]):
            load(risks, j, size, factor, line)
            for i in range(size):
                line[i] -= collective[i]
            for i in range(size):
                fitted = 0.0
                for k in range(size):
                    between[i, k] += line[i] * line[k] * (1 / (count - 1))
                    fitted += factor[k, i] * line[k]
                scale += fitted * fitted
    allreduce(comm, SUM, between)
    return allreduce_value(comm, SUM, scale) / count


@subroutine
def _keep_semidefinite(values: Floats, size: int) -> None:
    vectors, roots = matrix(), vector()
    diagonalise(values, size, vectors)
    for m in range(size):
        roots[m] = max(values[m, m], 0.0)
    for i in range(size):
        for k in range(size):
            values[i, k] = 0
            for m in range(size):
                values[i, k] += vectors[i, m] * vectors[k, m] * roots[m]


@subroutine
def _whiten(between: Floats, root: Floats, count: float, roots: Floats, into: Floats, back: Floats) -> None:
    """The basis: into' A into is diagonal, with these roots, and `back` is the inverse of `into`."""
    size, white, vectors = len(between), matrix(), matrix()
    transform(root, between, root, size, white)
    diagonalise(white, size, vectors)
    for k in range(size):
        roots[k] = max(white[k, k] / count, 0.0)
        for i in range(size):
            into[i, k], back[k, i] = 0.0, vectors[i, k] * np.sqrt(count)
            for m in range(i + 1):
                into[i, k] += root[i, m] * vectors[m, k] / np.sqrt(count)
        backward(root, size, back[k])


@subroutine
def iterate(risks: Floats, own: range, comm: int, count: float, within: float, between: Floats) -> int:
    """Move `between` to the fixed point, and return the sweeps taken or -1. Scoring is relaxed by Aitken's rule."""
    size, relaxed, collective, roots = len(between), 1.0, vector(), vector()
    root, spread, into, back, excess, step, before, last = (
        matrix(), matrix(), matrix(), matrix(), matrix(), matrix(), matrix(), matrix()
    )  # fmt: skip
    for i in range(size):
        for k in range(size):
            last[i, k] = 0
    for sweeps in range(1, 2 * MOST_SCORING + int(min(MOST_PLAIN, MOST_WORK / count))):
        plain = sweeps > MOST_SCORING
        if sweeps == MOST_SCORING + 1:
            start(risks, own, comm, count, between, collective)
        sweep(risks, own, comm, between, within, root, collective, spread)
        _whiten(between, root, count, roots, into, back)
        for i in range(size):
            for k in range(size):
                step[i, k] = back[k, i]
        transform(step, spread, into, size, excess)
        for i in range(size):
            for k in range(size):
                share = (roots[i] + 1e-14) / (roots[i] + roots[k] + 2e-14)
                step[i, k] = (share * excess[i, k] + (1 - share) * excess[k, i]) / (count - 1) - (i == k)
                step[i, k] *= (roots[i] + roots[k]) / 2 if plain else 1.0
            step[i, i] += roots[i]
        _keep_semidefinite(step, size)
        transform(into, last, into, size, before)
        length = along = turn = 0.0
        for i in range(size):
            step[i, i] -= roots[i]
            for k in range(size):
                change = step[i, k] - before[i, k]
                length, along, turn = length + step[i, k] ** 2, along + before[i, k] * change, turn + change**2
        transform(back, step, back, size, last)
        settled = length < TOLERANCE**2
        relaxed = 1.0 if settled or sweeps < 3 or not along < 0 else min(max(-relaxed * along / turn, 0.02), 4.0)
        relaxed = 0.5 if plain else relaxed
        for i in range(size):
            for k in range(size):
                step[i, k] = relaxed * step[i, k] + (roots[i] if i == k else 0.0)
        _keep_semidefinite(step, size)
        transform(back, step, back, size, between)
        if settled:
            return sweeps
    return -1
