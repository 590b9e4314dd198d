"""Summarise, for a GLM: the rows as integer codes and numbers, in blocks of a fixed size."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcred.core.options import Options
from fastcred.core.threads import read_ahead
from fastcred.ingest.cleaning.accounting import loss_column
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.keys.encoding import ColumnCoder
from fastcred.ingest.scan import AssignedPieces
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns, Observations
from fastcred.pricing.engine.book.reader import Book
from fastcred.tariff.spec import Spec, check_size
from fastcred_kernels.arrays import Codes, Ints

from .left_out import LeftOutRows
from .spill import LazyArray, SpillStore

BLOCK_ROWS = 1 << 17
LEDGER_REMEDY = (
    "A GLM takes each row as one observation. If claims or cancellations stand on rows of their own, first add up the "
    "weight and loss of each policy and period. "
)
Place = tuple[str, str]  # a field of Block, and a name in it


class Block(NamedTuple):
    """Rows of a GLM. Empty and rejected rows have weight 0. Codes go from 1 by first appearance; 0 is missing."""

    ratio: LazyArray
    weight: LazyArray
    codes: Mapping[str, LazyArray]
    numbers: Mapping[str, LazyArray]
    extra: Mapping[str, LazyArray]


class BlockReader(Book):
    """Reads rows into blocks, with each factor coded on its own. Extra columns count for used and empty rows."""

    def __init__(
        self,
        data: "Data | AssignedPieces",
        spec: Spec,
        options: Options,
        factors: Sequence[str] = (),
        extra: Sequence[str] = (),
    ) -> None:
        """`factors` and `extra` are columns to read besides those of the model."""
        self._rated = [*(name for name in spec.factors if name not in spec.bands), *factors]
        factors = list(dict.fromkeys([*self._rated, *spec.groupings]))
        amounts = BookColumns.checked(risk="all", loss=spec.loss, ratio=spec.ratio, weight=spec.weight)
        super().__init__(data, replace(amounts, risk=tuple(factors)), options, [*spec.numbers, *extra])
        self.coders = {name: ColumnCoder(name, kind) for name, kind in self.scan.key_types.items()}
        self._spec, self._extra, self._blocks, self._spill = spec, extra, list[Block](), SpillStore()
        self._types: dict[Place, type] = {
            **{("codes", name): np.uint16 if name in self._rated else np.int32 for name in self.coders},
            **{(kind, name): float for kind, names in (("numbers", spec.numbers), ("extra", extra)) for name in names},
            **{(name, ""): float for name in ("ratio", "weight")},
        }
        self._waiting: dict[Place, list[np.ndarray]] = {place: [] for place in self._types}
        self._required = dict.fromkeys(spec.numbers, "term")
        self.left_out = LeftOutRows(spec)
        amount, law = self.columns.amount, spec.law
        self.conditions = [Condition(amount, law.fault, lambda ratio, _: law.outside(ratio))]

    @property
    def remedies(self) -> Mapping[str, str]:
        return dict.fromkeys(("loss on zero weight", "negative weight"), LEDGER_REMEDY)

    def blocks(self) -> list[Block]:
        """Read all rows into at least one block. The blocks' spill file lasts as long as this reader."""
        with closing(read_ahead(self.rows(), self.options)) as batches:
            for _ in batches:
                pass
        if self._pending() or not self._blocks:
            self._close_block(self._pending())
        return self._blocks

    def _encode(self, batch: Batch) -> Codes:
        lowest = np.zeros(len(batch), np.int32)
        for name, coder in self.coders.items():
            codes = coder.encode(batch.key(name))
            if codes.min() < 0:
                lowest = np.minimum(lowest, codes)
            self._waiting["codes", name].append(codes + 1)
        check_size({name: len(self.coders[name]) for name in self._rated})
        return lowest

    def _clean(self, batch: Batch) -> Observations:
        rows, waiting = super()._clean(batch), self._waiting
        used = None if rows.weight.min() > 0 else rows.weight > 0
        if used is not None:
            self._keep_left_out(batch, np.flatnonzero(~used))
        waiting["weight", ""].append(rows.weight)
        waiting["ratio", ""].append(rows.ratio if used is None else np.where(used, rows.ratio, 0))
        for name in dict.fromkeys(self._spec.numbers):
            values = batch.number(name)
            waiting["numbers", name].append(values if used is None else np.nan_to_num(values, posinf=0, neginf=0))
        for name in self._extra:
            empty = (self.columns.weight is not None and batch.number(self.columns.weight) == 0) & (rows.codes >= 0)
            values = batch.number(name)
            waiting["extra", name].append(np.where(((rows.weight > 0) | empty) & np.isfinite(values), values, 0))
        while self._pending() >= BLOCK_ROWS:
            self._close_block(BLOCK_ROWS)
        return rows

    def _keep_left_out(self, batch: Batch, rows: Ints) -> None:
        columns = self.columns
        weight = np.ones(len(rows)) if columns.weight is None else batch.number(columns.weight)[rows]
        loss = loss_column(batch, columns.amount, self.options)[rows]
        if columns.loss is None:
            with np.errstate(invalid="ignore", over="ignore"):
                loss = loss * weight
        self.left_out.add(batch, rows, weight, loss)

    def _pending(self) -> int:
        return sum(map(len, self._waiting["weight", ""]))

    def _close_block(self, size: int) -> None:
        kept = {
            place: self._spill.put((size,), dtype, lambda out, own=self._waiting[place]: _drain(own, out))  # type: ignore[misc]
            for place, dtype in self._types.items()
        }
        named = ({name: one for (kind, name), one in kept.items() if kind == field} for field in Block._fields[2:])
        self._blocks.append(Block(kept["ratio", ""], kept["weight", ""], *named))


def _drain(waiting: list[np.ndarray], out: np.ndarray) -> None:
    while len(out):
        size = min(len(out), len(waiting[0]))
        out[:size], out, waiting[0] = waiting[0][:size], out[size:], waiting[0][size:]
        if not len(waiting[0]):
            del waiting[0]
