"""From a model's arrays to the tables of a fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.results.doubtful import OTHER_STATUSES
from fastcred.results.status import nullable, other_statuses_column, status_column
from fastcred_kernels.arrays import Flags
from fastcred_kernels.pricing import status as codes

from .model import Premiums, PremiumTable, Structure
from .risks import Risks
from .statuses import STATUSES

PREMIUM_COLUMNS = ("weight", "mean", "z", "complement", "premium", "mse")
COUNTS = ("risks", "weight", "iterations")
STRUCTURE_COLUMNS = ("risks", "weight", "estimator", "iterations", "status", OTHER_STATUSES)


def premium_table(risks: Risks, premiums: PremiumTable, failed: Flags) -> pa.Table:
    """Failed portfolios keep their weight and mean. With a prior, a premium is called a relativity."""
    fitted = dict(premiums.columns)
    weight, mean = fitted.pop("weight"), fitted.pop("mean")
    blank = failed.repeat(np.diff(premiums.edges)) if failed.any() else None
    columns = {"weight": weight, "mean": mean if weight.all() else np.where(weight > 0, mean, np.nan)}
    columns |= {name: values if blank is None else np.where(blank, np.nan, values) for name, values in fitted.items()}
    priced = "relativity" if risks.book.prior else "premium"
    return risks.table(premiums.labels, {name.replace("premium", priced): nullable(x) for name, x in columns.items()})


def _statuses(structure: Structure, premiums: Premiums) -> tuple[pl.Series, pl.Series]:
    """Each portfolio's gravest status, and its other ones."""
    gravest = structure.status.copy()
    notes = 1 << structure.status
    for code, portfolios in structure.doubts.items():
        gravest[portfolios] = np.maximum(gravest[portfolios], code)
        notes[portfolios] |= 1 << code
    status = status_column(gravest, STATUSES)
    others = other_statuses_column(gravest, notes, STATUSES)
    unnamed = structure.status == codes.NO_BETWEEN
    for text, variance in premiums.zero_variances.items():
        first_at_zero = unnamed & (variance == 0)
        unnamed &= ~first_at_zero
        status = status.set(pl.Series(first_at_zero & (gravest == codes.NO_BETWEEN)), text)
        named = others.str.replace(STATUSES[codes.NO_BETWEEN].text, text, literal=True)
        others = named.zip_with(pl.Series(first_at_zero), others)
    return status, others


def structure_table(
    risks: Risks, structure: Structure, premiums: Premiums, names: Sequence[str], legend: Mapping[str, str]
) -> pa.Table:
    """Those of the named columns that the model has filled, and then the ones that all models have."""
    figures, size = {**structure, **premiums.by_portfolio}, risks.portfolio_count
    if "risks" not in figures:
        weight = premiums.by_risk["weight"]
        figures |= {"risks": risks.total(weight > 0), "weight": risks.total(weight)}
    columns = {name: figures[name] for name in names if name in figures}
    columns = {name: values if isinstance(values, pl.Series) else nullable(values) for name, values in columns.items()}
    columns |= {name: pl.repeat(text, size, eager=True) for name, text in legend.items()}
    iterations = np.nan_to_num(figures.get("iterations", np.zeros(size))).clip(0).astype(np.int64)
    estimator = pl.repeat(structure.estimator, size, eager=True)
    common = (
        figures["risks"].astype(np.int64),
        figures["weight"],
        estimator,
        iterations,
        *_statuses(structure, premiums),
    )
    return risks.table(risks.portfolios, columns | dict(zip(STRUCTURE_COLUMNS, common, strict=True)))
