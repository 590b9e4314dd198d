"""The insurance-credibility package. Its collective mean is another, so only z is returned."""

from pathlib import Path

import polars as pl
import pyarrow as pa
from insurance_credibility import BuhlmannStraub


def price(path: Path) -> pa.Table:
    rows = pl.scan_parquet(path).with_columns(pl.col("loss") / pl.col("exposure")).collect()
    model = BuhlmannStraub().fit(rows, group_col="policy", period_col="year", loss_col="loss", weight_col="exposure")
    return model.z_.select(policy=pl.nth(0), z=pl.nth(1)).to_arrow()
