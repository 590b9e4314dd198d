"""A book of policies as the pricing models see it: batches of weighted ratios, by risk and period."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, frozen

from ..errors import InputError, check_choice
from ..ingest.dates import MONTHS
from ..ingest.keys import Keys
from ..ingest.ledger import Fault, Ledger, amounts, key_faults, number_faults, period_faults
from ..ingest.parts import Wanted
from ..ingest.periods import UNREADABLE, PeriodColumn
from ..ingest.scan import Assigned, Batch, Scan, check_single, column_names, some_columns
from ..ingest.sources import Data
from ..options import Grain, Options
from ..peers import ALONE
from .clock import Clock
from .prior import Prior

if TYPE_CHECKING:
    from .statistics import Statistic
    from .summary import Summary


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
    trait: Floats | None = None


class Trait(NamedTuple):
    """A column with a figure of the risk, as opposed to its experience."""

    column: str
    role: str


class Condition(NamedTuple):
    """`fails` finds the rows to reject, from the batch and their ratios."""

    column: str
    reason: str
    fails: Callable[[Batch, Floats], Flags]


class Feed(ABC):
    """Stands for the data where some or all of them have been summarised elsewhere.

    `group` holds the rest of a portfolio that is cut into shards, and `everyone` the rest of the book.
    """

    group = everyone = ALONE

    @abstractmethod
    def scan(self, wanted: Wanted, options: Options) -> Scan:
        """Of what is still to be read."""

    @abstractmethod
    def summarise(self, book: "Book", statistic: "Statistic") -> "Summary":
        """Of all."""

    def rows(self, book: "Book") -> Generator[Rows, None, None]:
        """For the models that keep them."""
        return book.rows()


class Book:
    """`numbers` are further columns to read. Those in `_required`, by their roles, must be finite in every row."""

    def __init__(
        self,
        data: "Data | Assigned",
        columns: Columns,
        options: Options,
        numbers: Sequence[str] = (),
        prior: Prior | None = None,
        trait: Trait | None = None,
    ) -> None:
        self.columns, self.options, self._prior, self._trait = columns, options, prior, trait
        self._required = dict.fromkeys(columns.regressors, "regressor") | dict([trait] if trait else [])
        numbers = [name for name in (columns.amount, columns.weight, *self._required, *numbers) if name is not None]
        wanted = Wanted(
            keys=columns.keys,
            numbers=[*numbers, *(prior.numbers if prior else ())],
            periods=column_names("period", columns.period),
            others=prior.columns if prior else (),
            across=columns.period,
        )
        self.feed = data if isinstance(data, Feed) else None
        self.scan = self.feed.scan(wanted, options) if self.feed else Scan(data, wanted, options)
        self.keys = Keys(self.scan.key_types)
        self.ledger = Ledger(self.scan)
        self.periods = None if columns.period is None else PeriodColumn(columns.period)
        self.conditions: list[Condition] = []

    @property
    def clock(self) -> Clock:
        """Of the periods read so far."""
        form = self.periods.form if self.periods else None
        return Clock(self.columns.grain or (form if form in MONTHS else None))

    def check_steps(self) -> None:
        if self.periods:
            self.periods.check_steps(self.columns.grain)

    def settings(self) -> dict[str, Any]:
        """The columns and the prior, as a result records them."""
        columns = {name: list(one) if isinstance(one, tuple) else one for name, one in asdict(self.columns).items()}
        return columns | (self._prior.settings() if self._prior else {"prior": None, "variance_power": None})

    def rows(self) -> Generator[Rows, None, None]:
        """One pass over the data. A second gives the same codes, and starts the ledger afresh."""
        self.ledger = Ledger(self.scan)
        for batch in self.scan.batches():
            yield self._clean(batch)

    def _encode(self, batch: Batch) -> Codes:
        return self.keys.encode([batch.key(name) for name in self.columns.keys], len(batch))

    def _clean(self, batch: Batch) -> Rows:
        columns, size, codes = self.columns, len(batch), self._encode(batch)
        amount = frozen(amounts(batch, columns.amount, self.options))
        given = frozen(np.ones(size)) if columns.weight is None else batch.number(columns.weight)
        ratio = np.empty(size)
        unused, loss = moments.screen(amount, given, columns.loss is not None, ratio)
        periods = None if self.periods is None else self.periods.group(self.periods.read(batch), columns.grain)
        weight, rates = given, self._rates(batch, ratio)
        faults = [Fault(one.fails(batch, ratio), one.reason, one.column) for one in self.conditions]
        if self._prior and rates is not None:
            faults.append(Fault(~(rates > 0), "no positive prior rate", (self._prior.columns or [columns.amount])[0]))
        doubts = [*(fault.rows for fault in faults), *(~np.isfinite(batch.number(name)) for name in self._required)]
        unplaced = codes.min() < 0 or (periods is not None and periods.min() == UNREADABLE)
        if unused or unplaced or any(one.any() for one in doubts):
            doubts += [np.isnan(ratio), codes < 0] + ([] if periods is None else [periods == UNREADABLE])
            rows = np.flatnonzero(np.logical_or.reduce(doubts))
            loss -= np.nansum(np.abs(ratio[rows] * given[rows]))
            weight = given.copy()
            weight[rows] = 0
            faults = [fault._replace(rows=fault.rows[rows]) for fault in faults]
            self._settle(batch, rows, amount[rows], given[rows], None if periods is None else periods[rows], faults)
        self.ledger.count(size, loss)
        if self._prior and rates is not None:
            rates = np.where(weight > 0, rates, 1)
            ratio, weight = ratio / rates, weight * rates ** (2 - self._prior.power)
        regressors = np.array([batch.number(name) for name in columns.regressors]).reshape(-1, size)
        trait = batch.number(self._trait.column) if self._trait else None
        return Rows(codes, len(self.keys), ratio, frozen(weight), periods, regressors, trait)

    def _rates(self, batch: Batch, ratio: Floats) -> Floats | None:
        if self._prior is None:
            return None
        names = dict.fromkeys([*self._prior.columns, self.columns.amount])  # the last gives the frame its height
        frame = pl.DataFrame(
            {name: (batch.number if name in self._prior.numbers else batch.raw)(name) for name in names}
        )
        return self._prior.rates(frame, batch.place, ~np.isnan(ratio))

    def _settle(
        self, batch: Batch, rows: Ints, amount: Floats, weight: Floats, periods: Codes | None, others: Sequence[Fault]
    ) -> None:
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
        for name, role in self._required.items():
            faults += number_faults(batch, rows, name, batch.number(name)[rows], role)
        faults += others
        faults.append(Fault(~empty, "loss too large for its weight", columns.amount))
        self.ledger.settle(batch, rows, [fault._replace(rows=fault.rows & ~empty) for fault in faults], loss)
