"""Dividing sorted keys into shards, each with whole portfolios or with a range of one portfolio's risks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats, Ints


def _ordered(values: pl.Series) -> pl.Series:
    """The labels in a plain type that sorts as they do."""
    if values.dtype == pl.Categorical:
        return values.cast(pl.String)
    return values.cast(pl.UInt8) if values.dtype == pl.Boolean else values.to_physical()


def _places(marks: pl.DataFrame, keys: pl.DataFrame) -> tuple[Ints, Ints]:
    """For each row of `keys`, how many of the sorted `marks` lie before it, and how many before or at it."""
    ours, theirs = np.zeros(marks.height, np.int64), np.zeros(keys.height, np.int64)
    if marks.is_empty():
        return theirs, theirs

    if marks.width == 1:
        known, values = _ordered(marks[:, 0]), _ordered(keys[marks.columns[0]])
        before, up_to = (np.asarray(known.search_sorted(values, side), np.int64) for side in ("left", "right"))
        return before, up_to

    def rank(known: Any, values: Any) -> Ints:
        search = known.search_sorted if isinstance(known, pl.Series) else known.searchsorted
        return np.asarray(search(values, "left"), np.int64) + np.asarray(search(values, "right"), np.int64)

    for name in marks.columns:
        known, before = _ordered(marks[name]).sort(), ours
        ours, theirs = (
            rank(before, codes) * (2 * len(known) + 1) + rank(known, _ordered(frame[name]))
            for codes, frame in ((ours, marks), (theirs, keys))
        )
    return np.searchsorted(ours, theirs, "left"), np.searchsorted(ours, theirs, "right")


class KeyRanges(NamedTuple):
    """A shard begins at each portfolio in `starts`, after each that is `cut`, and at each key `inside` those."""

    starts: pl.DataFrame
    cut: pl.DataFrame
    inside: pl.DataFrame

    @staticmethod
    def even(sample: pl.DataFrame, weight: Floats, by: Sequence[str], depth: int, shards: int) -> "KeyRanges":
        """Ranges of about equal weight. A portfolio is cut only if it fills a shard, at its first `depth` columns."""
        order = np.lexsort([_ordered(one).rank("dense").to_numpy() for one in sample][::-1])
        sample, below = sample[order], np.cumsum(weight[order])
        rows = np.unique(np.searchsorted(below, weight.sum() * np.arange(1, shards) / shards, "right"))
        rows = rows[rows < sample.height]
        marks = sample[rows, : len(by) + depth]
        if not by:
            return KeyRanges(
                pl.DataFrame(), pl.DataFrame(), marks.unique(maintain_order=True) if depth else pl.DataFrame()
            )
        first, end = _places(sample[:, : len(by)], marks)
        sizes = np.append(0, below)[end] - np.append(0, below)[first]
        large = marks.filter((sizes * shards >= weight.sum()) & (depth > 0))
        return KeyRanges(
            *(one.unique(maintain_order=True) for one in (marks[:, : len(by)], large[:, : len(by)], large))
        )

    def shards_of(self, keys: pl.DataFrame) -> Ints:
        return _places(self.starts, keys)[1] + _places(self.cut, keys)[0] + _places(self.inside, keys)[1]

    def groups(self) -> Ints:
        """A number for each shard, which those of one portfolio share."""
        new = np.ones(1 + self.starts.height + self.cut.height + self.inside.height, np.int64)
        new[self.shards_of(self.inside)] = 0
        return np.cumsum(new)
