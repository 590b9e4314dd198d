"""A tariff per portfolio. The rows are read once, and each portfolio is then fitted as if it were alone."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.core.progress import progress_bar
from fastcred_kernels.arrays import Ints

from .rows.groups import Groups
from .rows.reader import Block
from .rows.sample import Sample
from .rows.spill import SpillStore

MOST_WARNINGS = 10
Fitter = Callable[[Sample, pl.DataFrame], dict[str, pl.DataFrame]]  # from a portfolio's rows and labels to its tables
Outcome = tuple[dict[str, pl.DataFrame] | InputError, list[str]]  # a portfolio's tables or its error, and its warnings


def _split(sample: Sample) -> tuple[pl.DataFrame, Groups]:
    """The labels of the portfolios that have a row, used or not, and their rows."""
    by = sample.spec.by
    sizes = [len(sample.labels[name]) for name in by]
    if math.prod(sizes) >= 1 << 62:
        raise InputError("The columns of by have too many combinations. Name fewer.")

    def cells(block: Block) -> Ints:
        known = np.logical_and.reduce([block.codes[name]() > 0 for name in by])
        return np.where(known, np.ravel_multi_index([sample.levels(block, name) for name in by], sizes), -1)

    found = sample.reduce(np.union1d, lambda block: np.unique(cells(block)))
    found = found[found >= 0]
    keys = pl.DataFrame(
        [sample.labels[name][own] for name, own in zip(by, np.unravel_index(found, sizes), strict=True)]
    )
    groups = Groups(sample.blocks, lambda at: np.searchsorted(found, cells(sample.blocks[at]), "right") - 1, len(found))
    return keys, groups


def _outcomes(sample: Sample, groups: Groups, keys: pl.DataFrame, fit: Fitter) -> Iterator[Outcome]:
    with progress_bar("Fitting portfolios", lambda: keys.height, sample.options) as advance:
        for place in range(keys.height):
            spill = SpillStore()
            with collect_warnings(silent=True) as warnings:
                try:
                    outcome: dict[str, pl.DataFrame] | InputError = fit(
                        sample.portfolio(groups.blocks(place, spill)), keys[place]
                    )
                except InputError as error:
                    outcome = InputError(str(error))  # without its traceback, which holds the rows
            yield outcome, warnings
            advance(1)


def _named(keys: pl.DataFrame, place: int) -> str:
    return ", ".join(f"{values.name!r} = {values[place]!r:.60}" for values in keys)


def fit_each(sample: Sample, fit: Fitter) -> tuple[pl.DataFrame, Sequence[dict[str, pl.DataFrame] | InputError]]:
    """The portfolios' labels, and for each its tables or why it has none."""
    keys, groups = _split(sample)
    outcomes, warnings = zip(*_outcomes(sample, groups, keys, fit), strict=True)
    if failed := [place for place, one in enumerate(outcomes) if isinstance(one, InputError)]:
        example = f"For example {_named(keys, failed[0])}: {outcomes[failed[0]]}"
        if len(failed) == keys.height:
            raise InputError(f"No portfolio can be fitted. {example}")
        warn(f"{len(failed):,} of {keys.height:,} portfolios cannot be fitted; they have nulls and a status. {example}")
    texts = [f"Portfolio {_named(keys, place)}: {text}" for place, own in enumerate(warnings) for text in own]
    for text in texts[:MOST_WARNINGS]:
        warn(text)
    if len(texts) > MOST_WARNINGS:
        warn(f"There are {len(texts) - MOST_WARNINGS:,} more warnings of portfolios. See 'findings' and 'summary'.")
    return keys, outcomes
