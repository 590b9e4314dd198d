"""Ledger rows that are no observation alone, such as a claim without exposure or a cancellation.

They wait until all rows are read, and are then added to the other rows of their risk and period. If that sum is an
observation, or is nothing at all, they are used. Otherwise they are rejected, and the other rows stand.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.accounting import REJECTED, RowTally
from fastcred_kernels.arrays import Codes, Flags, Floats

# `weight` and `loss` are on the model's scale, which a prior changes. `size` is the absolute loss as written.
FIGURES = pl.Schema(
    {"risk": pl.Int32, "period": pl.Int32, "weight": pl.Float64, "loss": pl.Float64, "size": pl.Float64}
)
SCHEMA = pl.Schema({**FIGURES, "used": pl.Boolean(), **REJECTED})
ROUNDING = 1e-12  # of the amounts that went into a sum: what is left of those that cancel


class Condition(NamedTuple):
    """What a model asks of an observation. `fails` finds those that do not meet it, from their ratios and weights."""

    column: str
    reason: str
    fails: Callable[[Floats, Floats], Flags]


class Adjustments:
    def __init__(self, tables: Sequence[pl.DataFrame] = ()) -> None:
        self._tables = list(tables)

    def __len__(self) -> int:
        return sum(map(len, self._tables))

    @property
    def table(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=SCHEMA), *self._tables], rechunk=False)

    def add(self, figures: Sequence[np.ndarray], descriptions: pl.DataFrame) -> None:
        """Keep some adjustments. `descriptions` has the rows as they would be listed if rejected."""
        own = pl.DataFrame(list(figures), FIGURES, orient="col").with_columns(used=False)
        self._tables.append(own.hstack(descriptions))

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy(writable=True)

    def add_to_cells(
        self, rows: Flags, cells: Codes, weight: Floats, mean: Floats, conditions: Sequence[Condition]
    ) -> None:
        """Add these rows to the `weight` and `mean` of their `cells`, where the sum can be used."""
        touched, owner = np.unique(cells, return_inverse=True)

        def total(before: Floats, name: str) -> Floats:
            own = self.column(name)[rows]
            net, gross = before + np.bincount(owner, own), np.abs(before) + np.bincount(owner, np.abs(own))
            return np.where(np.abs(net) <= ROUNDING * gross, 0.0, net)

        weights, losses = total(weight[touched], "weight"), total(weight[touched] * mean[touched], "loss")
        with np.errstate(all="ignore"):
            ratios = np.where(weights > 0, losses / weights, np.nan)
        sound = np.logical_and.reduce([np.isfinite(ratios), *(~one.fails(ratios, weights) for one in conditions)])
        sound |= (weights == 0) & (losses == 0)
        weight[touched[sound]], mean[touched[sound]] = weights[sound], np.nan_to_num(ratios[sound])
        used = self.column("used")
        used[rows] = sound[owner]
        self._tables = [self.table.with_columns(used=used)]

    def tally(self) -> RowTally:
        """The losses that were used and rejected. The rows have been counted already."""
        used, size = self.column("used"), self.column("size")
        rejected = self.table.filter(~used).select(REJECTED.names())
        return RowTally(0, 0, float(size[used].sum()), float(size[~used].sum()), rejected)
