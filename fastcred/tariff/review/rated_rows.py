"""The rows of a validation: each one's weight, ratio and rates, and its level of some columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fastcred.core.labels import as_text
from fastcred.core.options import Options
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.keys.coders import TextCoder
from fastcred.ingest.keys.lookup import as_numbers
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns, Observations
from fastcred.pricing.engine.book.reader import Book
from fastcred.tariff.rating.scoring import Scorer
from fastcred.tariff.rows.bands import equal_weight_cuts
from fastcred.tariff.rows.reader import LEDGER_REMEDY
from fastcred.tariff.spec import band_labels, band_numbers
from fastcred_kernels.arrays import Codes, Floats, Ints

MOST_VALUES, BANDS = 30, 10  # a numeric column with more values is shown in bands of equal weight


class RatedRows(Book):
    """Reads and rates the rows. `figures` has an array for each of weight, ratio, rate, portfolio and against."""

    def __init__(
        self,
        data: Data,
        amounts: BookColumns,
        scorer: Scorer,
        against: Scorer | str | None,
        shown: Sequence[str],
        options: Options,
    ) -> None:
        self._scorer, self._against, self._shown = scorer, against, shown
        scorers = [one for one in (scorer, against) if isinstance(one, Scorer)]
        self._numbers = [
            *(name for one in scorers for name in one.numbers),
            *([against] if isinstance(against, str) else []),
        ]
        others = [*(name for one in scorers for name in one.columns), *shown]
        super().__init__(data, replace(amounts, risk=()), options, self._numbers, others=others)
        self._coders = {name: TextCoder() for name in shown if name not in self._numbers}
        self._pieces: dict[tuple[bool, str], list[np.ndarray]] = {}
        for _ in self.rows():
            pass
        scorer.unseen_rows.warn()
        if isinstance(against, Scorer):
            against.unseen_rows.warn(lead="In the tariff that is compared with:")
        self.counts, self.rejected = self.close()
        joined = {key: np.concatenate(self._pieces.pop(key)) for key in list(self._pieces)}
        self.figures, self._values = (
            {name: one for (own, name), one in joined.items() if own == kind} for kind in (True, False)
        )

    @property
    def remedies(self) -> Mapping[str, str]:
        return dict.fromkeys(("loss on zero weight", "negative weight"), LEDGER_REMEDY)

    def _encode(self, batch: Batch) -> Codes:
        return np.zeros(len(batch), np.int32)

    def _clean(self, batch: Batch) -> Observations:
        scorer, against, amount = self._scorer, self._against, self.columns.amount
        wanted = np.ones(len(batch), np.bool_) if self.columns.weight is None else batch.number(self.columns.weight) > 0
        figures: dict[str, np.ndarray] = {"rate": scorer.batch_rates(batch, wanted)}
        self.conditions = [
            Condition(amount, scorer.family.fault, lambda ratio, _: scorer.family.outside(ratio)),
            Condition((scorer.columns or [amount])[0], "no rate", lambda *_: np.isnan(figures["rate"])),
        ]
        if against is not None:
            own = figures["against"] = (
                batch.number(against) if isinstance(against, str) else against.batch_rates(batch, wanted)
            )
            column = against if isinstance(against, str) else (against.columns or [amount])[0]
            self.conditions.append(
                Condition(column, "no positive premium to compare with", lambda *_: ~(own > 0) | np.isinf(own))
            )
        rows = super()._clean(batch)
        portfolios = scorer.portfolio_of(batch.table(scorer.rating.keys.columns, ())).astype(np.int32)
        figures |= {"weight": rows.weight, "ratio": rows.ratio, "portfolio": portfolios}
        values = {
            name: self._coders[name].encode(as_text(batch.raw(name)).rechunk())
            if name in self._coders
            else batch.number(name)
            for name in self._shown
        }
        for kind, arrays in ((True, figures), (False, values)):
            for name, array in arrays.items():
                self._pieces.setdefault((kind, name), []).append(array[rows.weight > 0])
        return rows

    def levels(self, name: str, cuts: list[float] | None, by_label: bool) -> tuple[pl.Series, Ints]:
        """A column's levels in order, of which the last is null, and each row's place among them."""
        values = self._values[name]
        if name in self._coders:
            labels = self._coders[name].values()
            numbers = as_numbers(labels)
            if by_label or len(labels) <= MOST_VALUES or np.isnan(numbers).any():
                order = labels.arg_sort().to_numpy() if np.isnan(numbers).any() else np.argsort(numbers, kind="stable")
                return labels[order].extend_constant(None, 1), np.append(np.argsort(order), len(labels))[values]
            values = np.append(numbers, np.nan)[values]
        return _banded(values, self.figures["weight"], cuts, by_label)


def _banded(values: Floats, weight: Floats, cuts: list[float] | None, by_label: bool) -> tuple[pl.Series, Ints]:
    known = np.isfinite(values)
    distinct = np.unique(values[known]) if cuts is None else np.zeros(0)
    if cuts is None and (by_label or len(distinct) <= MOST_VALUES):
        labels, places = [repr(one).removesuffix(".0") for one in distinct.tolist()], np.searchsorted(distinct, values)
    else:
        cuts = equal_weight_cuts(lambda _, work: work(values[known], weight[known]), BANDS) if cuts is None else cuts
        labels, places = band_labels(cuts), band_numbers(cuts, values)
    return pl.Series([*labels, None], dtype=pl.String), np.where(known, places, len(labels))
