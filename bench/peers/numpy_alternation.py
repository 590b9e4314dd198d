from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

TOLERANCE = 1e-12


def least_squares(path: Path, size: int) -> pa.Table:
    """All triangles at once. It is told that the rows are sorted and whole, and drops triangles as they converge."""
    rows = pl.read_parquet(path, columns=["company", "line", "paid"])
    known = np.add.outer(np.arange(size), np.arange(size)) < size
    cumulative = np.zeros((rows.height // known.sum(), size, size))
    cumulative[:, known] = rows["paid"].to_numpy().reshape(len(cumulative), -1)
    mask = known.astype(np.float64)
    increments = np.diff(cumulative, axis=2, prepend=0) * mask

    shares = np.empty((len(increments), size))
    active, cells, share = np.arange(len(increments)), increments, np.ones_like(shares)
    while len(active):
        level = np.einsum("tjs,ts->tj", cells, share) / (share**2 @ mask.T)
        new = np.einsum("tjs,tj->ts", cells, level) / (level**2 @ mask)
        new /= np.abs(new).sum(1, keepdims=True)
        moving, share = np.abs(new - share).max(1) > TOLERANCE, new
        if 2 * moving.sum() < len(active):
            shares[active] = share
            active, cells, share = active[moving], cells[moving], share[moving]
    level = np.einsum("tjs,ts->tj", increments, shares) / (shares**2 @ mask.T)
    reserve = (level * (shares @ (1 - mask).T)).sum(1)
    return rows.select("company", "line").gather_every(known.sum()).with_columns(reserve=reserve).to_arrow()
