from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from sklearn.model_selection import PredefinedSplit


def fit(path: Path, loss: str, power: float, factors: list[str], numeric: list[str]) -> pa.Table:
    """Categorical columns, no penalty, no standard errors, and a tolerance just fine enough to agree."""
    rows = pd.read_parquet(path, columns=[*factors, *numeric, loss, "exposure"])
    terms = rows[factors + numeric].astype(dict.fromkeys(factors, "category"))
    ratio, weight = (rows[loss] / rows["exposure"]).to_numpy(), rows["exposure"].to_numpy()
    family = TweedieDistribution(power)
    model = GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True, gradient_tol=1e-6)
    model.fit(terms, ratio, sample_weight=weight)
    return pa.table({"deviance": [family.deviance(ratio, model.predict(terms), sample_weight=weight)]})


def _read(path: Path, factors: list[str], numeric: list[str], *more: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.read_parquet(path, columns=[*factors, *numeric, "claims", "exposure", *more])
    return rows, rows[factors + numeric].astype(dict.fromkeys(factors, "category"))


def elastic_net(path: Path, strength: float, compared: int, factors: list[str], numeric: list[str]) -> pa.Table:
    """The rates of the first `compared` rows, at a tolerance just fine enough to agree to 1e-5."""
    rows, terms = _read(path, factors, numeric)
    model = GeneralizedLinearRegressor(family="poisson", alpha=strength, l1_ratio=0.5, gradient_tol=1e-6)
    model.fit(terms, (rows["claims"] / rows["exposure"]).to_numpy(), sample_weight=rows["exposure"].to_numpy())
    return pa.table({"rate": model.predict(terms[:compared])})


def path(path: Path, strengths: list[float], factors: list[str], numeric: list[str]) -> pa.Table:
    """The held-out deviance of each strength, with five folds by policy, fitted side by side."""
    rows, terms = _read(path, factors, numeric, "policy")
    folds, weight = rows["policy"].to_numpy() % 5, rows["exposure"].to_numpy()
    model = GeneralizedLinearRegressorCV(
        family="poisson", alphas=np.array(strengths), l1_ratio=0.5, cv=PredefinedSplit(folds), n_jobs=-1
    )
    model.fit(terms, rows["claims"].to_numpy() / weight, sample_weight=weight)
    return pa.table({"deviance": np.bincount(folds, weight) @ model.deviance_path_[:, 0]})
