"""The data by the levels of one factor or two, and how far two factors go together."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import combinations

import numpy as np
import polars as pl

from fastcred.core.labels import as_text
from fastcred.tariff.rows.sample import Sample
from fastcred_kernels.arrays import Floats, Ints, dense_ranks

RATIOS = {
    "actual": ("loss", "weight"),
    "fitted": ("expected", "weight"),
    "frequency": ("claims", "exposure"),
    "severity": ("amount", "claims"),
    "pure_premium": ("amount", "exposure"),
}


def _cells(levels: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Each row's combination, and a row of each combination."""
    cells = dense_ranks(reduce(lambda left, right: left * (right.max() + 1) + right, levels))
    rows = np.empty(cells.max() + 1, np.int64)
    rows[cells] = np.arange(len(cells))
    return cells, rows


def _levels(sample: Sample, factors: Sequence[str]) -> list[Ints]:
    return [sample.gathered(partial(sample.levels, name=name)) for name in factors]


def margins(sample: Sample, amounts: Mapping[str, Floats], ways: int) -> pl.DataFrame:
    """The sums of `amounts`, and those of the ratios that can be formed from them."""
    keys = ["factor", "level", "other", "other_level"][: 2 * ways]
    frames = [pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | dict.fromkeys(amounts, pl.Float64))]
    for factors in combinations(sample.spec.factors, ways):
        cells, rows = _cells(levels := _levels(sample, factors))
        labels = [as_text(sample.labels[name])[own[rows]] for name, own in zip(factors, levels, strict=True)]
        names = [one for own in labels for one in (pl.repeat(own.name, len(rows), eager=True), own)]
        sums = {name: np.bincount(cells, values) for name, values in amounts.items()}
        frames.append(pl.DataFrame(dict(zip(keys, names, strict=True)) | sums))
    ratios = {
        name: pl.when(pl.col(bottom) != 0).then(pl.col(top) / pl.col(bottom))
        for name, (top, bottom) in RATIOS.items()
        if {top, bottom} <= amounts.keys()
    }
    table = pl.concat(frames).filter(pl.any_horizontal(pl.col(*amounts) != 0))
    return table.with_columns(**ratios).drop("loss", "expected")


def association(sample: Sample) -> pl.DataFrame:
    """Cramér's V for each pair of factors, on the weights."""
    found, weights = [], sample.gathered(lambda block: block.weight())
    for factors in combinations(sample.spec.factors, 2):
        cells, rows = _cells(levels := _levels(sample, factors))
        weight, levels = np.bincount(cells, weights), [own[rows] for own in levels]
        sides = [np.bincount(own, weight) for own in levels]
        used, freedom = weight > 0, min(np.count_nonzero(side) for side in sides) - 1
        spread = (weight[used] ** 2 / (sides[0][levels[0]] * sides[1][levels[1]])[used]).sum() - 1
        found.append((*factors, np.sqrt(max(spread, 0) / freedom) if freedom else None))
    return pl.DataFrame(found, {"factor": pl.String, "other": pl.String, "cramers_v": pl.Float64}, orient="row")
