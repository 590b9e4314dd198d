"""A book of policies as the pricing models see it: batches of weighted ratios, by risk and period."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Floats, Ints, frozen

from ..errors import InputError, check_choice
from ..ingest.keys import Keys
from ..ingest.ledger import Fault, Ledger, amounts, key_faults, number_faults, period_faults
from ..ingest.periods import MONTHS, UNREADABLE, PeriodColumn
from ..ingest.scan import Batch, Scan, check_single, column_names, some_columns
from ..ingest.sources import Data
from ..options import Grain, Options
from .clock import Clock


@dataclass(frozen=True)
class Columns:
    """Which column is what."""

    risk: tuple[str, ...]
    by: tuple[str, ...]
    loss: str | None
    ratio: str | None
    weight: str | None
    period: str | None
    grain: Grain | None
    regressors: tuple[str, ...]

    @staticmethod
    def checked(
        *,
        risk: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        loss: str | None = None,
        ratio: str | None = None,
        weight: str | None = None,
        period: str | None = None,
        grain: Grain | None = None,
        regressors: str | Sequence[str] | None = None,
    ) -> "Columns":
        check_single(loss=loss, ratio=ratio, weight=weight, period=period)
        risk, by = some_columns("risk", risk, "that identify a risk"), column_names("by", by)
        if (loss is None) == (ratio is None):
            raise InputError("Give exactly one of loss (the total) and ratio (the total per unit of weight).")
        if grain is not None:
            check_choice("grain", grain, Grain)
            if period is None:
                raise InputError("grain groups the dates of a period column. Name that column with period.")
        return Columns(risk, by, loss, ratio, weight, period, grain, column_names("regressors", regressors))

    @property
    def keys(self) -> tuple[str, ...]:
        return self.by + self.risk

    @property
    def amount(self) -> str:
        return str(self.ratio if self.loss is None else self.loss)


class Rows(NamedTuple):
    """A row that is empty or rejected has weight 0. `risks` counts the codes so far. `regressors` has a row each."""

    codes: Codes
    risks: int
    ratio: Floats
    weight: Floats
    periods: Codes | None
    regressors: Floats


class Book:
    def __init__(self, data: Data, columns: Columns, options: Options) -> None:
        self.columns, self.options = columns, options
        numbers = [name for name in (columns.amount, columns.weight, *columns.regressors) if name is not None]
        others = [] if columns.period is None else [columns.period]
        self.scan = Scan(data, keys=columns.keys, numbers=numbers, others=others, options=options)
        self.keys = Keys(self.scan.key_types)
        self.ledger = Ledger(self.scan)
        self._periods = None if columns.period is None else PeriodColumn(columns.period)

    @property
    def clock(self) -> Clock:
        """Of the periods read so far."""
        form = self._periods.form if self._periods else None
        return Clock(self.columns.grain or (form if form in MONTHS else None))

    def rows(self) -> Generator[Rows, None, None]:
        """One pass over the data. A second gives the same codes, and starts the ledger afresh."""
        self.ledger = Ledger(self.scan)
        for batch in self.scan.batches():
            yield self._clean(batch)

    def _clean(self, batch: Batch) -> Rows:
        columns, size = self.columns, len(batch)
        codes = self.keys.encode([batch.key(name) for name in columns.keys], size)
        amount = frozen(amounts(batch, columns.amount, self.options))
        given = frozen(np.ones(size)) if columns.weight is None else batch.number(columns.weight)
        ratio = np.empty(size)
        unused, loss = moments.screen(amount, given, columns.loss is not None, ratio)
        periods = None if self._periods is None else self._periods.group(self._periods.read(batch), columns.grain)
        weight, regressors = given, np.array([batch.number(name) for name in columns.regressors]).reshape(-1, size)
        if not np.isfinite(regressors).all():
            lacking = ~np.isfinite(regressors).all(0)
            loss -= np.nansum(np.abs(ratio[lacking] * given[lacking]))
            unused, ratio[lacking] = 1, np.nan
        if unused or codes.min() < 0 or (periods is not None and periods.min() == UNREADABLE):
            unplaced = codes < 0 if periods is None else (codes < 0) | (periods == UNREADABLE)
            rows = np.flatnonzero(np.isnan(ratio) | unplaced)
            loss -= np.nansum(np.abs(ratio[rows] * given[rows]))
            weight = given.copy()
            weight[rows] = 0
            self._settle(batch, rows, amount[rows], given[rows], None if periods is None else periods[rows])
        self.ledger.count(size, loss)
        return Rows(codes, len(self.keys), ratio, frozen(weight), periods, regressors)

    def _settle(self, batch: Batch, rows: Ints, amount: Floats, weight: Floats, periods: Codes | None) -> None:
        columns = self.columns
        if columns.loss is None:
            # A ratio on no weight stands for no loss, unless it is the infinity of a loss divided by zero.
            with np.errstate(invalid="ignore", over="ignore"):
                loss = np.where(np.isinf(amount), amount, amount * weight)
        else:
            loss = amount
        empty = (weight == 0) & ((loss == 0) | batch.missing(columns.amount, rows))
        faults = key_faults(batch, rows, columns.keys)
        if columns.period is not None and periods is not None:
            faults += period_faults(batch, rows, columns.period, periods)
        if columns.weight is not None:
            faults += number_faults(batch, rows, columns.weight, weight, "weight")
            faults.append(Fault(weight < 0, "negative weight", columns.weight))
            faults.append(Fault((weight == 0) & ~np.isnan(loss), "loss on zero weight", columns.amount))
        faults += number_faults(batch, rows, columns.amount, amount, "loss")
        for name in columns.regressors:
            faults += number_faults(batch, rows, name, batch.number(name)[rows], "regressor")
        faults.append(Fault(~empty, "loss too large for its weight", columns.amount))
        self.ledger.settle(batch, rows, [fault._replace(rows=fault.rows & ~empty) for fault in faults], loss)
