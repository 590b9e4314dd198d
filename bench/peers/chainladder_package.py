import warnings
from pathlib import Path
from typing import Any

import chainladder as cl
import numpy as np
import pandas as pd
import pyarrow as pa

KEYS = ["company", "line"]


def _triangle(path: Path, period: str, amounts: tuple[str, ...] = ("paid",), last_company: str | None = None) -> Any:
    """Naming the dates' format and a dense backend spares it a search for both."""
    warnings.simplefilter("ignore")
    first = None if last_company is None else [("company", "<=", last_company)]
    rows = pd.read_parquet(path, columns=[*KEYS, "origin", "year", *amounts], filters=first)
    formats = {"origin_format": period, "development_format": period}
    return cl.Triangle(
        rows, "origin", "year", list(amounts), index=KEYS, cumulative=True, array_backend="numpy", **formats
    )


def mack(path: Path, period: str = "%Y") -> pa.Table:
    triangle = _triangle(path, period)
    model = cl.MackChainladder().fit(cl.Development(sigma_interpolation="mack").fit_transform(triangle))
    figures = {
        "reserve": np.nansum(model.ibnr_.values, axis=(1, 2, 3)),
        "std_error": np.asarray(model.total_mack_std_err_).reshape(-1),
    }
    return pa.table({**{key: model.ibnr_.index[key] for key in KEYS}, **figures})


def _reserves(developed: Any) -> pa.Table:
    ibnr = cl.Chainladder().fit(developed).ibnr_["paid"]
    return pa.table({**{key: ibnr.index[key] for key in KEYS}, "reserve": np.nansum(ibnr.values, axis=(1, 2, 3))})


class _Munich(cl.MunichAdjustment):  # type: ignore[misc]
    """The last age's lone residual is zero. The peer lets it into its slopes whenever rounding makes it 1e-16."""

    def _get_mcl_resids(self, triangle: Any) -> Any:
        links, ratios = super()._get_mcl_resids(triangle)
        links[..., -1] = 0
        return links, ratios


def munich(path: Path) -> pa.Table:
    developed = cl.Development(sigma_interpolation="mack").fit_transform(_triangle(path, "%Y", ("paid", "incurred")))
    return _reserves(_Munich(paid_to_incurred=("paid", "incurred")).fit_transform(developed))


def clark(path: Path, last_company: str) -> pa.Table:
    """It stops at the last age of the data, and gives no errors."""
    return _reserves(cl.ClarkLDF().fit_transform(_triangle(path, "%Y", last_company=last_company)))


def bootstrap(path: Path, draws: int) -> pa.Table:
    sample = cl.BootstrapODPSample(n_sims=draws, random_state=0).fit_transform(_triangle(path, "%Y"))
    totals = np.nansum(cl.Chainladder().fit(sample).ibnr_.values, axis=(1, 2, 3))
    return pa.table(
        {"reserve": [totals.mean()], "std_error": [totals.std()], "quantile_0.95": [np.quantile(totals, 0.95)]}
    )
