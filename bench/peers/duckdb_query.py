import datetime as dt
from pathlib import Path

import duckdb
import pyarrow as pa

from .numpy_finish import finish

SETTINGS = "set preserve_insertion_order = false; set enable_progress_bar = false"


def price(path: Path, by: str | None = None, period: bool = False) -> pa.Table:
    keys = f"{by}, policy" if by else "policy"
    rows = "(select * replace (exposure::double as exposure, loss::double as loss) from book)"
    if period:
        rows = f"(select {keys}, sum(exposure) as exposure, sum(loss) as loss from {rows} group by {keys}, year)"
    sums = "sum(exposure) as w, sum(loss) as loss, sum(loss * loss / exposure) as squares, count(*) as n"
    duckdb.execute(SETTINGS)
    files = str(path / "*" / "*.parquet" if path.is_dir() else path)
    table = duckdb.read_csv(files) if path.suffix == ".csv" else duckdb.read_parquet(files)
    query = table.query("book", f"select {keys}, {sums} from {rows} group by all")
    return finish(query.to_arrow_table(), by)


def triangles(path: Path) -> pa.Table:
    duckdb.execute(SETTINGS)
    quarters = ", ".join(f"date_trunc('quarter', {name}) as {name}" for name in ("accident", "paid_on"))
    cells = f"select segment, {quarters}, sum(paid) as paid from payments group by all"
    query = f"select segment, accident::date as accident, paid_on::date as paid_on, paid from ({cells})"
    return duckdb.read_parquet(str(path)).query("payments", query).to_arrow_table()


EXPERIENCE = """
with split as (
    select *, unnest(range(year(inception), year(least(expiry, $as_of)) + 1)) as period
    from read_parquet($terms) where inception <= $as_of
), years as (
    select range as period, make_date(range, 1, 1) as opens, make_date(range, 12, 31) as closes from range(1990, 2040)
), earned as (
    select policy, zone, period, sum(days / (closes - opens + 1)) as exposure,
        sum(written * days / (expiry - inception + 1)) as earned_premium
    from (
        select *, least(expiry, closes, $as_of) - greatest(inception, opens) + 1 as days
        from split join years using (period)
    ) group by all
), claims as (
    select policy, claim, loss_date, sum(paid) as paid
    from read_parquet($payments) where loss_date <= $as_of group by all
), losses as (
    select policy, zone, year(loss_date) as period, count(*) as claims, sum(least(paid, $cap)) as loss,
        sum(greatest(paid - $cap, 0)) as excess
    from claims join read_parquet($terms) using (policy) where loss_date between inception and expiry group by all
)
select earned.*, coalesce(claims, 0) as claims, coalesce(loss, 0) as loss, coalesce(excess, 0) as excess
from earned left join losses using (policy, zone, period)
"""


def experience(path: Path, as_of: str, cap: float) -> pa.Table:
    duckdb.execute(SETTINGS)
    files = {name: str(path / f"{name}.parquet") for name in ("terms", "payments")}
    return duckdb.sql(EXPERIENCE, params=files | {"as_of": dt.date.fromisoformat(as_of), "cap": cap}).to_arrow_table()
