import sys
from pathlib import Path

import polars as pl
import pyarrow as pa

from .numpy_finish import finish


def price(path: Path, by: str | None = None, period: bool = False, presorted: bool = False) -> pa.Table:
    """A streaming group-by. `presorted` tells Polars what fastcred has to find out for itself."""
    keys = [by, "policy"] if by else ["policy"]
    rows, w, loss = (
        (pl.scan_csv if path.suffix == ".csv" else pl.scan_parquet)(path),
        pl.col("exposure").cast(pl.Float64),
        pl.col("loss").cast(pl.Float64),
    )
    if presorted:
        rows = rows.set_sorted("policy")
    if period:
        rows = rows.group_by(*keys, "year").agg(w.sum(), loss.sum())
    sums = rows.group_by(keys).agg(w=w.sum(), loss=loss.sum(), squares=(loss * loss / w).sum(), n=pl.len())
    return finish(sums.collect(engine="streaming").to_arrow(), by)


def triangles(path: Path) -> pa.Table:
    cells = pl.scan_parquet(path).group_by("segment", pl.col("accident", "paid_on").dt.truncate("1q"))
    return cells.agg(pl.col("paid").sum()).collect(engine="streaming").to_arrow()


if __name__ == "__main__":  # the whole job as a script: from a file to a file of premiums
    pl.DataFrame(price(Path(sys.argv[1]))).write_parquet(sys.argv[2], compression="snappy")
