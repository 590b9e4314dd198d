"""A book of policies as the pricing models see it: batches of weighted ratios, by risk and period."""

from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastcred.core.arguments import column_names
from fastcred.core.options import Options
from fastcred.core.row_counts import RowCounts
from fastcred.ingest.cleaning.accounting import Fault, key_faults, loss_column, number_faults, period_faults
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.dates import MONTHS
from fastcred.ingest.cleaning.periods import UNREADABLE, PeriodColumn
from fastcred.ingest.cleaning.strays import count_rows
from fastcred.ingest.keys.encoding import Keys
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import AssignedPieces, EarlierScan, Scan
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import FileListing
from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, read_only

from .adjustments import Adjustments, Condition
from .columns import BookColumns, Observations, RiskAttribute
from .period_axis import PeriodAxis
from .prior import Prior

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


class _IrregularRows(NamedTuple):
    """The rows of a batch that are no observations as they stand. `periods` and `rates` may be None."""

    rows: Ints
    codes: Any
    periods: Any
    amount: Any
    weight: Any
    rates: Any


class Book:
    """Reads a book as observations. `numbers` and `others` are further columns; those in `_required` must be finite."""

    def __init__(
        self,
        data: "Data | AssignedPieces | FileListing",
        columns: BookColumns,
        options: Options,
        numbers: Sequence[str] = (),
        prior: Prior | None = None,
        attribute: RiskAttribute | None = None,
        earlier: EarlierScan | None = None,
        others: Sequence[str] = (),
    ) -> None:
        self.columns, self.options, self.prior, self._attribute = columns, options, prior, attribute
        self._required = dict.fromkeys(columns.regressors, "regressor") | dict([attribute] if attribute else [])
        numbers = [name for name in (columns.amount, columns.weight, *self._required, *numbers) if name is not None]
        wanted = WantedColumns(
            keys=columns.keys,
            numbers=[*numbers, *(prior.numbers if prior else ())],
            periods=column_names("period", columns.period),
            others=[*others, *(prior.columns if prior else ())],
            across=columns.period,
        )
        self.scan = Scan(data, wanted, options, earlier)
        self.keys = Keys(self.scan.key_types, options)
        self.account, self.adjustments = self.scan.new_account(self.remedies), Adjustments()
        self.periods = None if columns.period is None else PeriodColumn(columns.period)
        self.conditions: list[Condition] = []
        self.period_rows: Counter[int] = Counter()  # the rows with weight in each period
        self._has_been_read = False

    @property
    def remedies(self) -> Mapping[str, str]:
        return WITHOUT_PERIOD if self.columns.period is None else WITH_PERIOD

    def close(self) -> tuple[RowCounts, pa.Table]:
        """The counts of the rows, and the rejected ones, once the adjustments have been used or rejected."""
        if len(self.adjustments):
            self.account.add_late(self.adjustments.tally())
        return self.account.close()

    @property
    def axis(self) -> PeriodAxis:
        """The numbering of the periods read so far."""
        form = self.periods.form if self.periods else None
        return PeriodAxis(self.columns.grain or (form if form in MONTHS else None))

    def check_steps(self) -> None:
        if self.periods:
            self.periods.check_steps(self.columns.grain)

    def settings(self) -> dict[str, Any]:
        """The columns and the prior, as a result records them."""
        columns = {name: list(one) if isinstance(one, tuple) else one for name, one in asdict(self.columns).items()}
        return columns | {
            "prior": self.prior and self.prior.settings(),
            "variance_power": self.prior and self.prior.power,
        }

    def rows(self) -> Generator[Observations, None, None]:
        """One pass over the data. A second gives the same codes, and starts the account of rows afresh.

        `reading` is the file or frame of the latest rows.
        """
        self.account, self.adjustments = self.scan.new_account(self.remedies), Adjustments()
        self.period_rows = Counter()
        if self.prior:
            self.prior = self.prior.for_batches()
        for batch in self.scan.batches():
            self.reading = batch.part
            yield self._clean(batch)
        if self.prior and not self._has_been_read:
            self.prior.warn_of_unseen()
        self._has_been_read = True

    def _encode(self, batch: Batch) -> Codes:
        return self.keys.encode([batch.key(name) for name in self.columns.keys], len(batch))

    def _clean(self, batch: Batch) -> Observations:
        columns, size, codes = self.columns, len(batch), self._encode(batch)
        amount = read_only(loss_column(batch, columns.amount, self.options))
        given = read_only(np.ones(size)) if columns.weight is None else batch.number(columns.weight)
        ratio = np.empty(size)
        unused, loss = moments.screen(amount, given, columns.loss is not None, ratio)
        periods = None if self.periods is None else self.periods.group(self.periods.read(batch), columns.grain)
        rated = ~np.isnan(ratio)
        if self.prior and periods is not None and unused:  # the loss of a claim's row needs no rate at the power 1
            rated |= (given < 0) | (~rated & (np.abs(amount) > 0) & (self.prior.power != 1))
        weight, rates = given, self._rates(batch, rated)
        faults = [Fault(one.fails(ratio, given), one.reason, one.column) for one in self.conditions]
        if self.prior and rates is not None:
            faults.append(Fault(~(rates > 0), "no positive prior rate", (self.prior.columns or [columns.amount])[0]))
        flags = [
            *(fault.rows for fault in faults),
            *(~np.isfinite(batch.number(name)) for name in self._required),
        ]
        unplaced = codes.min() < 0 or (periods is not None and periods.min() == UNREADABLE)
        if unused or unplaced or any(one.any() for one in flags):
            flags += [np.isnan(ratio), codes < 0] + ([] if periods is None else [periods == UNREADABLE])
            rows = np.flatnonzero(np.logical_or.reduce(flags))
            loss -= np.nansum(np.abs(ratio[rows] * given[rows]))
            weight = given.copy()
            weight[rows] = 0
            own = (None if one is None else one[rows] for one in (codes, periods, amount, given, rates))
            self._sort_out(
                batch, _IrregularRows(rows, *own), [fault._replace(rows=fault.rows[rows]) for fault in faults]
            )
        self.account.count(size, loss)
        if periods is not None:
            self.period_rows.update(count_rows(periods, weight))
        if self.prior and rates is not None:
            rates = np.where(weight > 0, rates, 1)
            ratio, weight = ratio / rates, weight * rates ** (2 - self.prior.power)
        regressors = np.array([batch.number(name) for name in columns.regressors]).reshape(-1, size)
        attribute = batch.number(self._attribute.column) if self._attribute else None
        return Observations(codes, len(self.keys), ratio, read_only(weight), periods, regressors, attribute)

    def _rates(self, batch: Batch, wanted: Flags) -> Floats | None:
        if self.prior is None:
            return None
        return self.prior.rates(batch.table(self.prior.columns, self.prior.numbers), batch.place, wanted)

    def _sort_out(self, batch: Batch, irregular: _IrregularRows, others: Sequence[Fault]) -> None:
        columns, (rows, _, periods, amount, weight, _) = self.columns, irregular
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
        rest = np.ones(len(rows), np.bool_) if periods is None else ~self._defer(batch, irregular, loss, faults, ~empty)
        faults = [fault._replace(rows=(fault.rows & ~empty)[rest]) for fault in faults]
        self.account.set_aside(batch, rows[rest], faults, loss[rest])

    def _defer(
        self, batch: Batch, irregular: _IrregularRows, loss: Floats, faults: Sequence[Fault], live: Flags
    ) -> Flags:
        """Keep as adjustments the faulty rows that the rest of their risk and period may mend, and flag them."""
        rows, codes, periods, _, weight, rates = irregular
        if self.options.missing_loss == "zero" and self.columns.weight is not None:
            weight = np.where(batch.missing(self.columns.weight, rows) & (loss != 0), 0, weight)
        reasons = {one.reason for one in self.conditions}
        mendable = np.logical_or.reduce([weight <= 0, *(one.rows for one in faults if one.reason in reasons)])
        scaled = loss
        if self.prior and rates is not None:
            rates, power = np.where(rates > 0, rates, np.nan), self.prior.power
            weight, scaled = np.where(weight == 0, 0, weight * rates ** (2 - power)), loss * rates ** (1 - power)
        chosen = live & mendable & (codes >= 0) & (periods != UNREADABLE) & np.isfinite(weight) & np.isfinite(scaled)
        if chosen.any():
            figures = [one[chosen] for one in (codes, periods, weight, scaled, np.abs(loss))]
            self.adjustments.add(figures, self.account.describe(batch, rows, faults, chosen))
        return np.asarray(chosen)
