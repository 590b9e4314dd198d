from pathlib import Path

import duckdb
import pyarrow as pa

from .numpy_finish import finish


def price(path: Path, by: str | None = None, period: bool = False) -> pa.Table:
    keys, rows = f"{by}, policy" if by else "policy", "book"
    if period:
        rows = f"(select {keys}, sum(exposure) as exposure, sum(loss) as loss from {rows} group by {keys}, year)"
    sums = "sum(exposure) as w, sum(loss) as loss, sum(loss * loss / exposure) as squares, count(*) as n"
    duckdb.execute("set preserve_insertion_order = false; set enable_progress_bar = false")
    table = duckdb.read_csv(str(path)) if path.suffix == ".csv" else duckdb.read_parquet(str(path))
    query = table.query("book", f"select {keys}, {sums} from {rows} group by all")
    return finish(query.to_arrow_table(), by)
