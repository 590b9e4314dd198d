"""Codes for the combinations of some columns, in which a missing label is a label like any other."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred_kernels.arrays import Codes

from .coders import PairCoder
from .encoding import ColumnCoder, KeyType


class Combinations:
    """Within a column, 0 stands for a missing label."""

    def __init__(self, kinds: Mapping[str, KeyType], options: Options) -> None:
        self._columns = [ColumnCoder(name, kind, options) for name, kind in kinds.items()]
        self._pairs = [PairCoder(codes=True) for _ in self._columns[1:]]

    def __len__(self) -> int:
        return len(self._pairs[-1]) if self._pairs else len(self._columns[0]) + 1 if self._columns else 1

    def encode(self, columns: Sequence[pl.Series]) -> Codes:
        first, *others = (coder.encode(one) + 1 for coder, one in zip(self._columns, columns, strict=True))
        for pairs, codes in zip(self._pairs, others, strict=True):
            first = pairs.encode(first, codes)
        return first

    def parts(self) -> dict[str, Codes]:
        """For every combination, its code in each column."""
        codes, found = np.arange(len(self), dtype=np.int32), []
        for pairs in reversed(self._pairs):
            codes, own = (half[codes] for half in pairs.values())
            found.append(own)
        return {coder.name: one for coder, one in zip(self._columns, [codes, *found[::-1]], strict=False)}

    def labels(self, names: Sequence[str], codes: np.ndarray | slice = slice(None)) -> list[pl.Series]:
        """These columns, with a row for each of the codes."""
        parts, columns = self.parts(), []
        for coder in (one for one in self._columns if one.name in names):
            labels, order = coder.sorted()
            rank = np.full(len(order) + 1, len(order), np.uint32)
            rank[order + 1] = np.arange(len(order))
            columns.append(labels.extend_constant(None, 1).gather(rank[parts[coder.name][codes]]).alias(coder.name))
        return columns
