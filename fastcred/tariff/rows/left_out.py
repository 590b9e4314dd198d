"""The weights and losses of the rows that a GLM rejects, which a product of two tariffs has to account for."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcred.ingest.cleaning.batch import Batch
from fastcred.tariff.spec import Spec
from fastcred_kernels.arrays import Flags, Floats, Ints


class LeftOutRows:
    """Rejected rows that hold a weight or a loss, with the columns that rate them.

    A row is `nil` if it has a weight and a loss of zero or less, as claims have that closed without a payment.
    """

    def __init__(self, spec: Spec) -> None:
        self._numbers = spec.numbers
        credibility = [spec.credibility] if spec.credibility else []
        self._columns = list(dict.fromkeys([*spec.by, *spec.factors, *credibility, *spec.numbers]))
        self.pieces: list[tuple[pl.DataFrame, Floats, Floats, Flags]] = []

    def add(self, batch: Batch, rows: Ints, weight: Floats, loss: Floats) -> None:
        nil = (weight > 0) & np.isfinite(weight) & (loss <= 0) & np.isfinite(loss)
        weight, loss = _finite([weight, loss])
        kept = (weight != 0) | (loss != 0)
        if kept.any():
            columns = batch.table(self._columns, self._numbers)[rows[kept]]
            self.pieces.append((columns, weight[kept], loss[kept], nil[kept]))


def _finite(columns: Sequence[Floats]) -> list[Floats]:
    return [np.nan_to_num(values, posinf=0, neginf=0) for values in columns]
