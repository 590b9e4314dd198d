"""Small dense matrices. Each function works on the first `size` rows and columns."""

import numpy as np

from .arrays import Floats, Floats2D
from .jit import inline, kernel, reordering_subroutine, subroutine


@inline
def cholesky(matrix: Floats, size: int, tolerance: float) -> int:
    """Replace the lower triangle by its factor, and return the rank.

    A column whose pivot has fallen to `tolerance` of its diagonal depends on those before it, and becomes zero.
    """
    rank = 0
    for k in range(size):
        pivot = matrix[k, k]
        for m in range(k):
            pivot -= matrix[k, m] * matrix[k, m]
        kept = pivot > tolerance * matrix[k, k] and pivot > 0
        matrix[k, k], rank = np.sqrt(pivot) if kept else 0.0, rank + kept
        for i in range(k + 1, size):
            entry = matrix[i, k]
            for m in range(k):
                entry -= matrix[i, m] * matrix[k, m]
            matrix[i, k] = entry / matrix[k, k] if kept else 0.0
    return rank


@inline
def forward(factor: Floats, size: int, values: Floats) -> None:
    """Divide by a lower triangle, in place. What a zero column leaves open becomes zero."""
    for i in range(size):
        rest = values[i]
        for k in range(i):
            rest -= factor[i, k] * values[k]
        values[i] = rest / factor[i, i] if factor[i, i] != 0 else 0.0


@inline
def backward(factor: Floats, size: int, values: Floats) -> None:
    """Divide by the transpose of a lower triangle, in place."""
    for back in range(size):
        i = size - 1 - back
        rest = values[i]
        for k in range(i + 1, size):
            rest -= factor[k, i] * values[k]
        values[i] = rest / factor[i, i] if factor[i, i] != 0 else 0.0


@inline
def solve(factor: Floats, size: int, values: Floats) -> None:
    forward(factor, size, values)
    backward(factor, size, values)


@reordering_subroutine
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(np.uint64(size)):
        total += left[i] * right[i]
    return total


@reordering_subroutine
def _four_dots(matrix: Floats, first: int, other: int, size: int) -> tuple[float, float, float, float]:
    """Four rows from `first` on, each times the row `other`, which is loaded once for all."""
    a = b = c = d = 0.0
    for m in range(np.uint64(size)):
        entry = matrix[other, m]
        a, b = a + matrix[first, m] * entry, b + matrix[first + 1, m] * entry
        c, d = c + matrix[first + 2, m] * entry, d + matrix[first + 3, m] * entry
    return a, b, c, d


@subroutine
def large_cholesky(matrix: Floats, size: int) -> bool:
    """Like `cholesky`, for larger matrices, four rows at a time. False unless the matrix is positive definite."""
    for first in range(0, size, 4):
        done = first if first + 4 <= size else 0
        for k in range(done):
            sums = _four_dots(matrix, first, k, k)
            for i in range(4):
                matrix[first + i, k] = (matrix[first + i, k] - sums[i]) / matrix[k, k]
        for i in range(first, min(first + 4, size)):
            for k in range(done, i):
                matrix[i, k] = (matrix[i, k] - dot(matrix[i], matrix[k], k)) / matrix[k, k]
            matrix[i, i] = np.sqrt(matrix[i, i] - dot(matrix[i], matrix[i], i))
            if not matrix[i, i] > 0:
                return False
    return True


@kernel
def factorise(matrix: Floats2D) -> bool:
    return large_cholesky(matrix, len(matrix))


@kernel
def solve_rows(factor: Floats2D, rows: Floats2D) -> None:
    for i in range(len(rows)):
        solve(factor, len(factor), rows[i])


@subroutine
def transform(left: Floats, middle: Floats, right: Floats, size: int, out: Floats) -> None:
    """out = left' middle right."""
    for i in range(size):
        for k in range(size):
            out[i, k] = 0
        for m in range(size):
            entry = 0.0
            for n in range(size):
                entry += left[n, i] * middle[n, m]
            for k in range(size):
                out[i, k] += entry * right[m, k]


@subroutine
def diagonalise(matrix: Floats, size: int, vectors: Floats) -> None:
    """Jacobi's method: a symmetric matrix becomes its eigenvalues, and `vectors` gets a column for each."""
    for i in range(size):
        for k in range(size):
            vectors[i, k] = i == k
    for _ in range(50):
        turned = False
        for p in range(size):
            for q in range(p):
                if not abs(matrix[p, q]) > 1e-17 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                angle, turned = 0.5 * np.arctan(2 * matrix[p, q] / (matrix[q, q] - matrix[p, p])), True
                c, s = np.cos(angle), np.sin(angle)
                for i in range(size):
                    matrix[i, p], matrix[i, q] = (
                        c * matrix[i, p] - s * matrix[i, q],
                        s * matrix[i, p] + c * matrix[i, q],
                    )
                    vectors[i, p], vectors[i, q] = (
                        c * vectors[i, p] - s * vectors[i, q],
                        s * vectors[i, p] + c * vectors[i, q],
                    )
                for i in range(size):
                    matrix[p, i], matrix[q, i] = (
                        c * matrix[p, i] - s * matrix[q, i],
                        s * matrix[p, i] + c * matrix[q, i],
                    )
                matrix[p, q] = matrix[q, p] = 0
        if not turned:
            return
