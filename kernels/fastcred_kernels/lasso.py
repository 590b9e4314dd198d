"""The exact minimum of a quadratic plus a weighted sum of absolute values, some of which may not be negative.

An active-set method. The active variables are those that are not held at zero. A Newton step moves them until one
reaches zero and leaves; after a whole step, those enter whose gradient exceeds their weight. The Cholesky factor of the
active variables is updated as they come and go.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Floats2D, Ints
from .jit import inline, kernel, subroutine
from .matrices import dot, large_cholesky

SIGN, SHIFT, PULL, HALF, STEP, COSINE, SINE = range(7)  # the rows of the spare figures
SPARE = SINE + 1


class Problem(NamedTuple):
    """Minimise d' matrix d / 2 - pull' d + sum(weights |x|), where d = x - centre and x >= 0 if `one_sided`.

    The matrix is positive definite. A variable does not enter for a gain below `negligible`.
    """

    matrix: Floats2D
    pull: Floats
    centre: Floats
    weights: Floats
    one_sided: Flags
    negligible: float


@inline
def _divide(factor: Floats, size: int, values: Floats) -> None:
    """Divide by the lower triangle, in place."""
    for i in range(size):
        values[i] = (values[i] - dot(factor[i], values, i)) / factor[i, i]


@inline
def _divide_by_transpose(factor: Floats, size: int, values: Floats) -> None:
    for i in range(size - 1, -1, -1):
        values[i] = own = values[i] / factor[i, i]
        row = factor[i]
        for k in range(np.uint64(i)):
            values[k] -= own * row[k]


@subroutine
def _remove(factor: Floats, size: int, place: int, active: Ints, spare: Floats) -> None:
    """Take a variable out of the factor by Givens rotations, which also keep the half-solved step."""
    cosines, sines, half = spare[COSINE], spare[SINE], spare[HALF]
    for i in range(place, size - 1):
        row, source = factor[i], factor[i + 1]
        for k in range(np.uint64(place)):
            row[k] = source[k]
        carried = source[place]
        for k in range(place, i):
            row[k] = cosines[k] * carried + sines[k] * source[k + 1]
            carried = cosines[k] * source[k + 1] - sines[k] * carried
        row[i] = np.hypot(carried, source[i + 1])
        cosines[i], sines[i] = c, s = carried / row[i], source[i + 1] / row[i]
        half[i], half[i + 1] = c * half[i] + s * half[i + 1], c * half[i + 1] - s * half[i]
        active[i] = active[i + 1]


@subroutine
def _update_pull(problem: Problem, x: Floats, spare: Floats) -> float:
    """Work out the pull on each variable at x. Returns the least gain that rounding cannot explain."""
    moved = 0.0
    for j in range(len(x)):
        spare[SHIFT, j] = x[j] - problem.centre[j]
        moved += problem.matrix[j, j] * spare[SHIFT, j] ** 2
    for j in range(len(x)):
        spare[PULL, j] = problem.pull[j] - dot(problem.matrix[j], spare[SHIFT], len(x))
    return problem.negligible + 1e-16 * moved


@subroutine
def _descend(x: Floats, factor: Floats, size: int, active: Ints, spare: Floats) -> int:
    """Move to the minimum over the active variables, dropping each that reaches zero. Returns how many are left."""
    signs, half, step = spare[SIGN], spare[HALF], spare[STEP]
    while True:
        for i in range(size):
            step[i] = half[i]
        _divide_by_transpose(factor, size, step)
        length, leaving = 1.0, -1
        for i in range(size):
            if signs[active[i]] * step[i] < 0 and abs(x[active[i]]) <= length * abs(step[i]):
                length, leaving = abs(x[active[i]] / step[i]), i
        for i in range(size):
            j = active[i]
            x[j], half[i] = x[j] + length * step[i], (1 - length) * half[i]
            if i == leaving or signs[j] * x[j] < 0:
                x[j] = 0.0
        if leaving < 0:
            return size
        signs[active[leaving]] = np.nan
        _remove(factor, size, leaving, active, spare)
        size -= 1


@subroutine
def _admit(problem: Problem, least: float, factor: Floats, size: int, active: Ints, spare: Floats) -> int:
    """Make active each variable that would still leave zero if it followed those before it. Returns the new size."""
    matrix, signs, half = problem.matrix, spare[SIGN], spare[HALF]
    for j in range(len(signs)):
        sign = 1.0 if spare[PULL, j] > 0 or problem.one_sided[j] else -1.0
        excess = sign * spare[PULL, j] - problem.weights[j]
        if not (np.isnan(signs[j]) and excess > np.sqrt(least * matrix[j, j])):
            continue
        row = factor[size]
        for i in range(size):
            row[i] = matrix[j, active[i]]
        _divide(factor, size, row)
        pivot, rest = matrix[j, j] - dot(row, row, size), excess - sign * dot(row, half, size)
        if pivot > 0 and rest > excess / 2:
            row[size], half[size] = np.sqrt(pivot), sign * rest / np.sqrt(pivot)
            signs[j], active[size], size = sign, j, size + 1
    return size


@kernel
def minimise(problem: Problem, x: Floats, factor: Floats2D, active: Ints, spare: Floats2D) -> bool:
    """Improve x, which is feasible, to the minimum. False if the matrix is not positive definite after all."""
    signs, half, size = spare[SIGN], spare[HALF], 0  # a sign is 0 for a variable that is always active, NaN at rest
    _update_pull(problem, x, spare)
    for j in range(len(x)):
        kinked = problem.weights[j] > 0 or problem.one_sided[j]
        signs[j] = 0.0 if not kinked else np.sign(x[j]) if x[j] != 0 else np.nan
        if not np.isnan(signs[j]):
            active[size], half[size] = j, spare[PULL, j] - signs[j] * problem.weights[j]
            for i in range(size + 1):
                factor[size, i] = problem.matrix[j, active[i]]
            size += 1
    if not large_cholesky(factor, size):
        return False
    _divide(factor, size, half)
    for _ in range(100 + 10 * len(x)):
        before = _descend(x, factor, size, active, spare)
        size = _admit(problem, _update_pull(problem, x, spare), factor, before, active, spare)
        if size == before:
            return True
    return False
