"""Generated data with known parameters, for the demo, the benchmarks and the tests."""

import numpy as np
import polars as pl

COLLECTIVE, WITHIN, BETWEEN = 100, 25_000, 2_500
LINES = ["engineering", "liability", "marine", "motor", "property"]
ZONES = {"city": 1.3, "coast": 1.0, "hills": 0.8, "plain": 0.9, "suburb": 1.1}
USES = {"business": 1.25, "commuting": 1.0, "leisure": 0.85}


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


def terms_and_payments(risks: int, years: int, seed: int = 0) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Yearly terms of small fleets that began by the end of 2024, and the payments on their claims up to then.

    A tenth of the fleets join late. Claims are Poisson, at a rate that zone, use and each fleet's own level set.
    """
    random, first_year, last_day = np.random.default_rng(seed), 2025 - years, np.datetime64("2024-12-31")
    zone, use = random.integers(len(ZONES), size=risks), random.integers(len(USES), size=risks)
    rated = 0.15 * np.array([*ZONES.values()])[zone] * np.array([*USES.values()])[use]
    vehicles, level = np.ceil(random.lognormal(1.2, 0.8, risks)), random.gamma(6, 1 / 6, risks)
    joined = np.where(random.random(risks) < 0.1, random.integers(years, size=risks), 0)
    risk, year = np.nonzero(np.arange(years) >= joined[:, None])
    month = np.datetime64(f"{first_year}-01") + 12 * year + random.integers(12, size=risks)[risk]
    start, stop = month.astype("datetime64[D]"), (month + 12).astype("datetime64[D]")
    terms = pl.DataFrame(
        {
            "policy": risk + 1,
            "zone": np.array([*ZONES])[zone[risk]],
            "use": np.array([*USES])[use[risk]],
            "inception": start,
            "expiry": stop - 1,
            "vehicles": vehicles[risk],
            "written": (3000 * (rated * vehicles)[risk] * 1.03**year).round(2),
        }
    )
    term = np.arange(len(risk)).repeat(random.poisson((rated * vehicles * level)[risk]))
    loss_date = start[term] + random.integers(365, size=len(term))
    claim = np.arange(len(term)).repeat(1 + random.poisson(1, len(term)))
    payments = terms.select("policy", "use")[term[claim]].with_columns(
        claim=claim + 1,
        loss_date=loss_date[claim],
        paid_date=loss_date[claim] + random.exponential(240, len(claim)).astype(np.int64),
        paid=(random.lognormal(6.4, 1, len(claim)) * 1.03 ** year[term[claim]]).round(2),
    )
    return terms, payments.filter(payments["paid_date"].to_numpy() <= last_day)
