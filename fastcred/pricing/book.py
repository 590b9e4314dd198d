"""A book of policies as the pricing models see it: batches of weighted ratios, by risk and period."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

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
from ..results.result import RowCounts
from .adjustments import Adjustments, Condition
from .clock import Clock
from .prior import Prior

if TYPE_CHECKING:
    from .statistics import Statistic
    from .summary import Summary


WITHOUT_PERIOD = dict.fromkeys(
    ("loss on zero weight", "negative weight"),
    "If claims or cancellations stand on rows of their own, name the column of periods with period: the rows of a risk "
    "and period are then added up first. ",
)
WITH_PERIOD = {
    "loss on zero weight": "Its risk has no weight in that period. Add the exposure, or check its key and period. ",
    "negative weight": "The rows of its risk and period add up to a negative weight, or to a loss on none. ",
    "missing weight": "If claims stand on rows of their own with a blank weight, set missing_loss to 'zero'. ",
}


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


class _Suspects(NamedTuple):
    """The rows of a batch that are no observations as they stand. `periods` and `rates` may be None."""

    rows: Ints
    codes: Any
    periods: Any
    amount: Any
    weight: Any
    rates: Any


class Trait(NamedTuple):
    """A column with a figure of the risk, as opposed to its experience."""

    column: str
    role: str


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
        self.ledger, self.adjustments = Ledger(self.scan, self.remedies), Adjustments()
        self.periods = None if columns.period is None else PeriodColumn(columns.period)
        self.conditions: list[Condition] = []

    @property
    def remedies(self) -> Mapping[str, str]:
        return WITHOUT_PERIOD if self.columns.period is None else WITH_PERIOD

    def close(self) -> tuple[RowCounts, pa.Table]:
        """The counts of the rows and the rejected ones, once the adjustments have been judged."""
        if len(self.adjustments):
            self.ledger.add_late(self.adjustments.tally())
        return self.ledger.close()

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
        self.ledger, self.adjustments = Ledger(self.scan, self.remedies), Adjustments()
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
        rated = ~np.isnan(ratio)
        if self._prior and periods is not None and unused:  # the loss of a claim's row needs no rate at the power 1
            rated |= (given < 0) | (~rated & (np.abs(amount) > 0) & (self._prior.power != 1))
        weight, rates = given, self._rates(batch, rated)
        faults = [Fault(one.fails(ratio, given), one.reason, one.column) for one in self.conditions]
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
            own = (None if one is None else one[rows] for one in (codes, periods, amount, given, rates))
            self._settle(batch, _Suspects(rows, *own), [fault._replace(rows=fault.rows[rows]) for fault in faults])
        self.ledger.count(size, loss)
        if self._prior and rates is not None:
            rates = np.where(weight > 0, rates, 1)
            ratio, weight = ratio / rates, weight * rates ** (2 - self._prior.power)
        regressors = np.array([batch.number(name) for name in columns.regressors]).reshape(-1, size)
        trait = batch.number(self._trait.column) if self._trait else None
        return Rows(codes, len(self.keys), ratio, frozen(weight), periods, regressors, trait)

    def _rates(self, batch: Batch, wanted: Flags) -> Floats | None:
        if self._prior is None:
            return None
        names = dict.fromkeys([*self._prior.columns, self.columns.amount])  # the last gives the frame its height
        frame = pl.DataFrame(
            {name: (batch.number if name in self._prior.numbers else batch.raw)(name) for name in names}
        )
        return self._prior.rates(frame, batch.place, wanted)

    def _settle(self, batch: Batch, suspects: _Suspects, others: Sequence[Fault]) -> None:
        columns, (rows, _, periods, amount, weight, _) = self.columns, suspects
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
        rest = np.ones(len(rows), np.bool_) if periods is None else ~self._defer(batch, suspects, loss, faults, ~empty)
        faults = [fault._replace(rows=(fault.rows & ~empty)[rest]) for fault in faults]
        self.ledger.settle(batch, rows[rest], faults, loss[rest])

    def _defer(self, batch: Batch, suspects: _Suspects, loss: Floats, faults: Sequence[Fault], live: Flags) -> Flags:
        """Keep as adjustments the rows whose fault the rest of their risk and period may mend, and say which."""
        rows, codes, periods, _, weight, rates = suspects
        if self.options.missing_loss == "zero" and self.columns.weight is not None:
            weight = np.where(batch.missing(self.columns.weight, rows) & (loss != 0), 0, weight)
        reasons = {one.reason for one in self.conditions}
        mendable = np.logical_or.reduce([weight <= 0, *(one.rows for one in faults if one.reason in reasons)])
        scaled = loss
        if self._prior and rates is not None:
            rates, power = np.where(rates > 0, rates, np.nan), self._prior.power
            weight, scaled = np.where(weight == 0, 0, weight * rates ** (2 - power)), loss * rates ** (1 - power)
        chosen = live & mendable & (codes >= 0) & (periods != UNREADABLE) & np.isfinite(weight) & np.isfinite(scaled)
        if chosen.any():
            figures = [one[chosen] for one in (codes, periods, weight, scaled, np.abs(loss))]
            self.adjustments.add(figures, self.ledger.describe(batch, rows, faults, chosen))
        return np.asarray(chosen)
