import datetime as dt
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


def experience(path: Path, as_of: str, cap: float) -> pa.Table:
    """Terms are split over years. Claims find theirs by a join on the policy, which is quicker than an as-of join."""
    terms, last, keys = (
        pl.scan_parquet(path / "terms.parquet"),
        dt.date.fromisoformat(as_of),
        ["policy", "zone", "period"],
    )
    first, end, period = pl.col("inception"), pl.col("expiry").clip(upper_bound=last), pl.col("period")
    years = pl.LazyFrame({"period": range(1990, last.year + 1)}).with_columns(
        opens=pl.date(period, 1, 1).cast(pl.Int32), closes=pl.date(period, 12, 31).cast(pl.Int32)
    )
    days = pl.min_horizontal(end.cast(pl.Int32), "closes") - pl.max_horizontal(first.cast(pl.Int32), "opens") + 1
    earned = (
        terms.filter(first <= last)
        .with_columns(period=pl.int_ranges(first.dt.year(), end.dt.year() + 1))
        .explode("period")
        .join(years, "period")
        .select(
            *keys,
            exposure=days / (pl.col("closes") - pl.col("opens") + 1),
            earned_premium=pl.col("written") * days / ((pl.col("expiry") - first).dt.total_days() + 1),
        )
        .group_by(keys)
        .sum()
    )
    paid, day = pl.col("paid"), pl.col("loss_date")
    claims = (
        pl.scan_parquet(path / "payments.parquet")
        .filter(day <= last)
        .group_by("policy", "claim", "loss_date")
        .agg(paid.sum())
        .join(terms, "policy")
        .filter(day.is_between("inception", "expiry"))
        .group_by("policy", "zone", period=day.dt.year().cast(pl.Int64))
        .agg(claims=pl.len(), loss=paid.clip(upper_bound=cap).sum(), excess=(paid - cap).clip(0).sum())
    )
    return earned.join(claims, keys, "left").fill_null(0).collect(engine="streaming").to_arrow()


if __name__ == "__main__":  # the whole job as a script: from a file to a file of premiums
    pl.DataFrame(price(Path(sys.argv[1]))).write_parquet(sys.argv[2], compression="snappy")
