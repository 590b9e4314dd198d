import warnings
from pathlib import Path
from typing import Any

import chainladder as cl
import numpy as np
import pandas as pd
import pyarrow as pa

KEYS = ["company", "line"]


def _triangle(path: Path, period: str) -> Any:
    """Naming the dates' format and a dense backend spares it a search for both."""
    warnings.simplefilter("ignore")
    rows = pd.read_parquet(path, columns=[*KEYS, "origin", "year", "paid"])
    formats = {"origin_format": period, "development_format": period}
    return cl.Triangle(rows, "origin", "year", "paid", index=KEYS, cumulative=True, array_backend="numpy", **formats)


def mack(path: Path, period: str = "%Y") -> pa.Table:
    triangle = _triangle(path, period)
    model = cl.MackChainladder().fit(cl.Development(sigma_interpolation="mack").fit_transform(triangle))
    figures = {
        "reserve": np.nansum(model.ibnr_.values, axis=(1, 2, 3)),
        "std_error": np.asarray(model.total_mack_std_err_).reshape(-1),
    }
    return pa.table({**{key: model.ibnr_.index[key] for key in KEYS}, **figures})


def bootstrap(path: Path, draws: int) -> pa.Table:
    sample = cl.BootstrapODPSample(n_sims=draws, random_state=0).fit_transform(_triangle(path, "%Y"))
    totals = np.nansum(cl.Chainladder().fit(sample).ibnr_.values, axis=(1, 2, 3))
    return pa.table(
        {"reserve": [totals.mean()], "std_error": [totals.std()], "quantile_0.95": [np.quantile(totals, 0.95)]}
    )
