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
