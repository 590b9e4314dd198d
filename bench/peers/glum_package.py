from pathlib import Path

import pandas as pd
import pyarrow as pa
from glum import GeneralizedLinearRegressor, TweedieDistribution


def fit(path: Path, loss: str, power: float, factors: list[str], numeric: list[str]) -> pa.Table:
    """Categorical columns, no penalty, no standard errors, and a tolerance just fine enough to agree."""
    rows = pd.read_parquet(path, columns=[*factors, *numeric, loss, "exposure"])
    terms = rows[factors + numeric].astype(dict.fromkeys(factors, "category"))
    ratio, weight = (rows[loss] / rows["exposure"]).to_numpy(), rows["exposure"].to_numpy()
    family = TweedieDistribution(power)
    model = GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True, gradient_tol=1e-6)
    model.fit(terms, ratio, sample_weight=weight)
    return pa.table({"deviance": [family.deviance(ratio, model.predict(terms), sample_weight=weight)]})
