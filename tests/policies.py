"""Policies for the tests of the GLM, with a response for each family."""

import numpy as np
import polars as pl
from scipy import optimize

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


def term(tariff, name, column="coefficient"):
    return pl.DataFrame(tariff.coefficients).filter(term=name)[column].to_numpy()


def rates(tariff, rows, **keywords):
    return tariff.predict(rows, **keywords)["rate"].to_numpy()


def dummies(values):
    return np.equal.outer(np.asarray(values), np.unique(values)).astype(float)


def optimum(design, rows, absolute=None, squared=None, rising=None):
    """The Poisson fit by SLSQP, with the penalty sum |absolute b| + |squared b|^2 / 2, and rising b >= 0."""
    size, weight = design.shape[1], rows["exposure"].to_numpy() / rows["exposure"].sum()
    absolute, squared, rising = (np.zeros((0, size)) if one is None else one for one in (absolute, squared, rising))
    ratio, slack = (rows["claims"] / rows["exposure"]).to_numpy(), np.eye(len(absolute))
    scale = np.abs(absolute).max(1, initial=0)
    unit = absolute / scale[:, None]

    def objective(x):
        eta, ridge = design @ x[:size], squared @ x[:size]
        value = weight @ (np.exp(eta) - ratio * eta) + ridge @ ridge / 2 + scale @ x[size:]
        return 1e3 * value, 1e3 * np.append(design.T @ (weight * (np.exp(eta) - ratio)) + squared.T @ ridge, scale)

    limits = np.block([[unit, slack], [-unit, slack], [rising, np.zeros((len(rising), len(slack)))]])
    constraints = [optimize.LinearConstraint(limits, 0)] if len(limits) else []
    options = {"ftol": 1e-14, "maxiter": 2000}
    found = optimize.minimize(
        objective, np.zeros(size + len(slack)), jac=True, method="SLSQP", constraints=constraints, options=options
    )
    return found.x[:size]
