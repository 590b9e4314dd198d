"""Bühlmann-Straub from a query's sums per risk: w, loss, squares (of loss^2 / w) and n."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa


def finish(sums: pa.Table, by: str | None) -> pa.Table:
    w, loss, squares, n = (sums[name].to_numpy() for name in ("w", "loss", "squares", "n"))
    total: Callable[[Any], Any] = np.sum
    spread: Callable[[Any], Any] = np.asarray
    risks: Any = len(w)
    if by:
        group = sums[by].to_numpy()  # small whole numbers, so they index directly
        total, spread, risks = lambda x: np.bincount(group, x), lambda x: x[group], np.bincount(group)
    mean, weight = loss / w, total(w)
    within = total(squares - loss * mean) / (total(n) - risks)
    gap = mean - spread(total(loss) / weight)
    between = (total(w * gap * gap) - (risks - 1) * within) / (weight - total(w * w) / weight)
    z = w / (w + spread(within / between))
    credibility = total(z)
    collective = spread(total(z * mean) / credibility)
    rest = 1 - z
    columns = {
        "weight": w,
        "mean": mean,
        "z": z,
        "premium": collective + z * (mean - collective),
        "mse": spread(between) * rest * (1 + rest / spread(credibility)),
    }
    return pa.table({**{name: sums[name] for name in (by, "policy") if name}, **columns})
