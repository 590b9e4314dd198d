"""Generated data with known parameters, for the demo, the benchmarks and the tests."""

import numpy as np
import polars as pl

COLLECTIVE, WITHIN, BETWEEN = 100, 25_000, 2_500


def book(risks: int, years: int, seed: int = 0) -> pl.DataFrame:
    """Policy-years sorted by policy. Risk means and losses are both gamma."""
    random = np.random.default_rng(seed)
    means = random.gamma(COLLECTIVE**2 / BETWEEN, BETWEEN / COLLECTIVE, risks).repeat(years)
    exposure = random.uniform(0.5, 5, risks * years)
    scale = WITHIN / COLLECTIVE
    return pl.DataFrame(
        {
            "policy": np.arange(1, risks + 1).repeat(years),
            "year": np.tile(np.arange(2025 - years, 2025, dtype=np.int32), risks),
            "exposure": exposure,
            "loss": random.gamma(exposure * means / scale, scale),
        }
    )
