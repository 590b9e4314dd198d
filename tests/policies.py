"""Policies for the tests of the GLM, with a response for each family."""

import numpy as np
import polars as pl

import fastcred as fc


def policies(seed=0, size=1500):
    random = np.random.default_rng(seed)
    zone, fuel = random.choice(4, size, p=[0.2, 0.4, 0.3, 0.1]), random.choice(["diesel", "petrol"], size)
    age, exposure = random.uniform(18, 80, size), random.uniform(0.5, 4, size)
    rate = np.exp(0.2 * zone - 0.3 * (fuel == "petrol") - 0.005 * age - 0.5)
    claims, trials = random.poisson(exposure * rate), random.integers(1, 6, size)
    columns = {"zone": zone, "fuel": fuel, "age": age, "year": random.integers(2020, 2023, size), "exposure": exposure}
    columns |= {"shift": random.normal(0, 0.05, size), "claims": claims, "amount": random.gamma(2 * claims, rate)}
    columns |= {"size": random.gamma(5 * exposure, rate / 5), "trials": trials}
    return pl.DataFrame(columns | {"renewed": random.binomial(trials, rate / (1 + rate))})


def glm(data, **arguments):
    return fc.glm(data, **{"loss": "claims", "weight": "exposure", "factors": ["zone", "fuel"], **arguments})


def summary(tariff):
    [row] = tariff.summary.to_pylist()
    return row


def free(tariff):
    """The coefficients that were estimated."""
    return pl.DataFrame(tariff.coefficients).filter(status="ok")
