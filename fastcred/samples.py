"""Generated data with known parameters, for the demo, the benchmarks and the tests."""

import numpy as np
import polars as pl

COLLECTIVE, WITHIN, BETWEEN = 100, 25_000, 2_500
LINES = ["engineering", "liability", "marine", "motor", "property"]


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


def triangles(count: int, size: int, seed: int = 0) -> pl.DataFrame:
    """Cumulative paid claims up to 2024, sorted by triangle. Origins differ in level, and increments are gamma."""
    random = np.random.default_rng(seed)
    origin, age = np.nonzero(np.add.outer(np.arange(size), np.arange(size)) < size)
    premium = random.lognormal(9, 1, (count, 1)) * random.uniform(0.9, 1.1, (count, size))
    share = np.exp(-np.arange(size) / size * random.uniform(3, 6, (count, 1)))
    ultimate = premium * random.gamma(50, 0.7 / 50, (count, size))
    paid = random.gamma(20, ultimate[:, :, None] * (share / share.sum(1, keepdims=True))[:, None, :] / 20).cumsum(2)
    number = pl.Series(np.arange(count).repeat(len(age)))
    return pl.DataFrame(
        {
            "company": "C" + (number // len(LINES) + 1).cast(pl.String).str.zfill(6),
            "line": pl.Series(LINES).gather(number % len(LINES)),
            "origin": np.tile((2025 - size + origin).astype(np.int32), count),
            "year": np.tile((2025 - size + origin + age).astype(np.int32), count),
            "paid": paid[:, origin, age].reshape(-1),
            "premium": premium[:, origin].reshape(-1),
        }
    )
