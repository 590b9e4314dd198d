"""How well a prediction ranks the rows. Rows that tie count as one, so no figure depends on their order."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats

BITS = 36  # of a key that count, so that the rounding of a quotient breaks no tie
CHANGES = (-0.5, -0.3, -0.2, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5)


class Ranking:
    """The running totals of some amounts, of which one is the weight, from the least `key` to the greatest."""

    def __init__(self, key: Floats, amounts: Mapping[str, Floats]) -> None:
        fraction, exponent = np.frexp(key)
        key = np.ldexp(np.rint(np.ldexp(fraction, BITS)), exponent - BITS)
        order = np.argsort(key)
        key = key[order]
        firsts = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
        self.keys = key[firsts]
        self.totals = {
            name: np.append(0, np.add.reduceat(one[order], firsts).cumsum()) for name, one in amounts.items()
        }

    def gini(self) -> float:
        """Twice the area between the diagonal and the Lorenz curve of the actual loss over the weight."""
        weight, actual = self.totals["weight"], self.totals["actual"]
        if not actual[-1] > 0:
            return np.nan
        return float(1 - (np.diff(weight) * (actual[1:] + actual[:-1])).sum() / (weight[-1] * actual[-1]))

    def bands(self, count: int) -> pl.DataFrame:
        """The amounts by bands of equal weight. Rows that tie across two bands are shared between them."""
        weight = self.totals["weight"]
        edges = np.linspace(0, weight[-1], count + 1)
        near = 1e-9 * edges[1]  # rounding must not put a neighbour's key into a band
        lowest, highest = (self.keys[np.searchsorted(weight, one) - 1] for one in (edges[:-1] + near, edges[1:] - near))
        sums = {name: np.diff(np.interp(edges, weight, own)) for name, own in self.totals.items()}
        return pl.DataFrame({"band": np.arange(1, count + 1), "lowest": lowest, "highest": highest, **sums})


def spread_of_changes(change: Floats, amounts: Mapping[str, Floats]) -> pl.DataFrame:
    """The amounts by the size of the change in premium, where 0.1 is a rise of 10%."""
    places = np.searchsorted(CHANGES, change.round(12), "right")
    sums = {name: np.bincount(places, own, len(CHANGES) + 1) for name, own in amounts.items()}
    ends = {"lowest": pl.Series([None, *CHANGES]), "highest": pl.Series([*CHANGES, None])}
    return pl.DataFrame({**ends, "share": sums["weight"] / sums["weight"].sum(), **sums})


def with_ratios(table: pl.DataFrame) -> pl.DataFrame:
    """Add the actual loss over each prediction of it."""
    names = [name for name in ("expected", "against") if name in table]
    return table.with_columns(
        pl.when(pl.col(name) != 0).then(pl.col("actual") / pl.col(name)).alias(f"actual_to_{name}") for name in names
    )
