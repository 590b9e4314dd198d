"""Linear algebra on the information matrix."""

import numpy as np

from fastcred_kernels import matrices
from fastcred_kernels.arrays import Flags, Floats

BLOCK = 128
# Up to these sizes LAPACK would gain little, and its threads spin for long afterwards, which slows the next pass.
SMALL, FEW_COLUMNS = 1024, 256


def independent(matrix: Floats, least: Floats) -> Flags:
    """Which columns add more than `least` to those before them: Cholesky's method, passing over the rest.

    LAPACK can do that only by reordering, and the order says which of two aliased levels is kept.
    """
    size, kept = len(matrix), np.zeros(len(matrix), np.bool_)
    factor = np.zeros((size, size))
    for start in range(0, size, BLOCK):
        own = slice(start, start + BLOCK)
        panel = matrix[start:, own] - factor[start:, :start] @ factor[own, :start].T
        for k in range(panel.shape[1]):
            column = panel[k:, k] - factor[start + k :, start : start + k] @ factor[start + k, start : start + k]
            if column[0] > least[start + k]:
                factor[start + k :, start + k], kept[start + k] = column / np.sqrt(column[0]), True
    return kept


def factorise(matrix: Floats) -> Floats | None:
    """The Cholesky factor of a matrix's lower triangle, or None unless it is positive definite."""
    if len(matrix) <= SMALL:
        factor = np.array(matrix, order="C")
        return factor if np.isfinite(matrix).all() and matrices.factorise(factor) else None
    from scipy import linalg

    try:
        return np.asarray(linalg.cholesky(matrix, lower=True))
    except (linalg.LinAlgError, ValueError):
        return None


def divide(factor: Floats, values: Floats) -> Floats:
    if len(factor) <= (SMALL if values.ndim == 1 else FEW_COLUMNS):
        matrices.solve_rows(factor, rows := np.array(values.T, order="C", ndmin=2))
        return rows.T.reshape(values.shape)
    from scipy import linalg

    return np.asarray(linalg.cho_solve((factor, True), values, check_finite=False))
