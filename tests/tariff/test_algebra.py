import numpy as np
import pytest

from fastcred.tariff.fitting import algebra


@pytest.mark.parametrize("size", [1, 7, algebra.SMALL, algebra.SMALL + 1])
def test_small_and_large_systems_are_solved_alike(size):
    rng = np.random.default_rng(size)
    half = rng.normal(size=(2 * size, size))
    matrix = half.T @ half
    factor = algebra.factorise(matrix)
    for values in (rng.normal(size=size), rng.normal(size=(size, 3))):
        np.testing.assert_allclose(algebra.divide(factor, values), np.linalg.solve(matrix, values), atol=1e-10)
    for flaw in (-1, np.nan):
        matrix[-1, -1] = flaw
        assert algebra.factorise(matrix) is None
