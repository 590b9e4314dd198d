"""Books for the tests of all pricing models, and a call of each."""

import warnings

import numpy as np
import polars as pl

import fastcred as fc

AMOUNTS = {"loss": "loss", "weight": "exposure"}
HISTORY = {"risk": "policy", "period": "year"}
MODELS = {
    "hierarchical": (fc.hierarchical, {"levels": ["zone", "age", "policy"], "period": "year"}),
    "barycenter": (fc.hachemeister, HISTORY),
    "origin": (fc.hachemeister, {**HISTORY, "intercept": "origin"}),
    "regressors": (fc.hachemeister, {**HISTORY, "regressors": "x", "degree": 2}),
    "evolutionary": (fc.evolutionary, HISTORY),
    "counts": (fc.evolutionary_counts, {**HISTORY, "max_lag": 2}),
    "crossed": (fc.crossed, {"factors": ["zone", "age"]}),
    "classical": (fc.limited_fluctuation, {**HISTORY, "r": 0.02}),
    "bayes": (fc.bayes, {**HISTORY, "model": fc.NormalNormal()}),
}


def book(seed=0, risks=24, periods=8, kept=0.85):
    """Unbalanced and shuffled. Zone, age, their interaction, the policy, its trend and x all have an effect."""
    random = np.random.default_rng(seed)
    policy, time = np.arange(risks).repeat(periods), np.tile(np.arange(periods), risks)
    zone, age, x = policy % 4, policy // 4 % 3, random.normal(size=len(policy))
    mean = 30 + sum(random.normal(0, 3, risks + 12)[one] for one in (zone, age, 3 * zone + age, policy))
    mean += random.normal(0.5, 0.6, risks)[policy] * time + random.normal(1, 1, risks)[policy] * x
    exposure = random.uniform(0.5, 6, len(policy))
    loss = exposure * random.normal(mean, 3 / np.sqrt(exposure))
    columns = {
        "zone": zone,
        "age": age,
        "policy": policy,
        "year": 2010 + time,
        "x": x,
        "exposure": exposure,
        "loss": loss,
    }
    return pl.DataFrame(columns).filter(random.random(len(policy)) < kept).sample(fraction=1, shuffle=True, seed=seed)


def fit(name, data, **arguments):
    function, own = MODELS[name]
    return function(data, **{**AMOUNTS, **own, **arguments})


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FastcredWarning)
        return fit(*arguments, **keywords)


def structure(result):
    [row] = result.structure.to_pylist()
    return row
