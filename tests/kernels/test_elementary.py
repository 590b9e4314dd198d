import numba
import numpy as np

from fastcred_kernels import elementary


@numba.njit
def both(x):
    return np.array([elementary.exp(one) for one in x]), np.array([elementary.log(one) for one in x])


def test_exp_and_log_are_within_two_last_places_of_numpys():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-707, 707, 100_000), random.normal(size=100_000), [0, 1e-300]])
    np.testing.assert_array_max_ulp(both(x)[0], np.exp(x), 2)
    x = np.concatenate([np.exp(x), 1 + random.normal(0, 1e-9, 1000)])
    np.testing.assert_array_max_ulp(both(x)[1], np.log(x), 2)
    assert np.isnan(both(np.array([709, -709, np.nan, np.inf]))[0]).all()
    assert np.isfinite(both(np.zeros(1))[1]).all()
