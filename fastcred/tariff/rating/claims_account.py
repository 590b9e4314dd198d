"""Whether frequency times severity gives the losses back. It does so only if both fits have the same claims.

A fitted tariff keeps the table `amounts`, with a row for each portfolio in the order of its rates:

- `weight` and `loss`, of the rows that it used;
- `nil_weight` and `nil_loss`, of the rows that it rejected for a loss of zero or less, and `nil_expected`, the loss
  that it rates them at;
- `other_weight` and `other_loss`, of all other rejected rows. The first portfolio's row holds these for the whole fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import collect_warnings, warn
from fastcred.results.result import Result
from fastcred.tariff.rows.reader import Block
from fastcred.tariff.rows.sample import Sample
from fastcred_kernels.arrays import Floats

from .product import is_per_claim
from .scoring import Scorer
from .terms import Rating

AMOUNTS = "amounts"
LEFT_OUT = ("nil_weight", "nil_loss", "nil_expected", "other_weight", "other_loss")
NIL_REASONS = ("loss not above zero", "negative loss")
REBALANCE = "rebalance the product to the losses"  # a job that does so is spared the warnings with these words


def used_amounts(sample: Sample) -> pl.DataFrame:
    """The total weight and loss of the rows that a fit uses."""

    def totals(block: Block) -> Floats:
        weight = block.weight()
        return np.array([weight.sum(), (weight * block.ratio()).sum()])

    weight, loss = sample.reduce(np.add, totals)
    return pl.DataFrame({"weight": [weight], "loss": [loss]})


def amounts_table(
    sample: Sample, used: Sequence[pl.DataFrame], settings: Mapping[str, Any], tables: Mapping[str, pa.Table]
) -> pa.Table:
    """The table `amounts`, from what each portfolio used, and the settings and tables of the fitted tariff."""
    sums = np.zeros((len(LEFT_OUT), len(used)))
    if sample.left_out.pieces:
        scorer = Scorer(settings, tables)
        for piece in sample.left_out.pieces:
            sums += _left_out_sums(scorer, len(used), *piece)
    sums = sample.comm.reduce(np.add, sums)
    return pl.concat(used).hstack(pl.DataFrame(dict(zip(LEFT_OUT, sums, strict=True)))).to_arrow()


def _left_out_sums(
    scorer: Scorer, portfolio_count: int, rows: pl.DataFrame, weight: Floats, loss: Floats, nil: np.ndarray
) -> Floats:
    with collect_warnings(silent=True):
        rates = scorer.rates(rows, "base", str, np.zeros(rows.height, np.bool_))
    nil = nil & np.isfinite(rates)
    portfolio = np.where(nil, scorer.portfolio_of(rows), 0)
    figures = [weight * nil, loss * nil, np.where(nil, weight * rates, 0), weight * ~nil, loss * ~nil]
    return np.array([np.bincount(portfolio, values, portfolio_count) for values in figures])


def rating_per_claim(frequency: Result, severity: Result, rating: Rating) -> Rating:
    """The severity's rating, as a mean over all the claims that the frequency counts. Warns of what it cannot mend."""
    if not is_per_claim(frequency.settings, severity.settings):
        return rating
    if AMOUNTS not in severity._tables:
        _warn_of_unmeasured_nil_claims(severity)
        return rating
    amounts = pl.DataFrame(severity._tables[AMOUNTS])
    totals = _totals(severity)
    paid_claims = totals["weight"]
    if totals["nil_weight"] and _counts_nil_claims(frequency, severity):
        mended = _with_nil_claims(rating, amounts)
        if mended is not None:
            rating = mended
            paid_claims += totals["nil_weight"]
    _warn_of_unshared_claims(frequency, totals, paid_claims)
    return rating


def _totals(tariff: Result) -> dict[str, float]:
    return {column.name: math.fsum(column) for column in pl.DataFrame(tariff._tables[AMOUNTS])}


def _same_count(claims: float, other_claims: float) -> bool:
    return math.isclose(claims, other_claims, rel_tol=1e-9)


def _counts_nil_claims(frequency: Result, severity: Result) -> bool:
    """Whether the claims that the severity rejected for their amount are among those that the frequency counts."""
    if AMOUNTS in frequency._tables:
        counts = _totals(frequency)
        totals = _totals(severity)
        counted = counts["loss"] + counts["nil_loss"] + counts["other_loss"]
        without_nil = totals["weight"] + totals["other_weight"]
        if _same_count(counted, without_nil):
            return False
        if _same_count(counted, without_nil + totals["nil_weight"]):
            return True
    claims_column = severity.settings["weight"]
    return claims_column is not None and claims_column == frequency.settings["loss"]


def _with_nil_claims(rating: Rating, amounts: pl.DataFrame) -> Rating | None:
    """Each portfolio's base rate scaled to spread its losses over the nil claims too, unless recoveries exceed them."""
    factors = (amounts["loss"] + amounts["nil_loss"]) / (amounts["loss"] + amounts["nil_expected"])
    if not (factors > 0).all():
        return None
    portfolios = []
    for (intercept, *terms), factor in zip(rating.portfolios, factors, strict=True):
        table = intercept.table.with_columns(pl.col("coefficient") + math.log(factor))
        portfolios.append([replace(intercept, table=table), *terms])
    lowest = factors.to_numpy().min()
    highest = factors.to_numpy().max()
    scale = f"{lowest:.6g}"
    if highest > lowest:
        scale += f" to {highest:.6g}, by portfolio,"
    warn(
        f"The severity was fitted without {amounts['nil_weight'].sum():,.8g} claims whose amount is zero or less, and "
        f"the frequency counts them. The product's base rate is multiplied by {scale} to allow for them, at all levels "
        "alike. If their share differs between levels, fit the severity with the family 'quasi-poisson', which takes "
        "amounts of zero."
    )
    return Rating(rating.keys, portfolios)


def _warn_of_unmeasured_nil_claims(severity: Result) -> None:
    """A tariff from an earlier release, or one that is a product already, has only the list of its rejected rows."""
    rejected = pl.Series(severity.rejected["reason"]).is_in(NIL_REASONS).sum()
    if rejected:
        warn(
            f"The severity was fitted without {rejected:,} rows whose amount is zero or less. If the frequency counts "
            f"their claims, the product is too high. Multiply it by a freshly fitted severity, or {REBALANCE}."
        )


def _warn_of_unshared_claims(frequency: Result, severity_totals: Mapping[str, float], paid_claims: float) -> None:
    """`paid_claims` is the number of claims that the severity is a mean over."""
    causes = []
    if AMOUNTS in frequency._tables:
        counts = _totals(frequency)
        if counts["loss"] > paid_claims and not _same_count(counts["loss"], paid_claims):
            causes.append(
                f"the frequency counts {counts['loss']:,.8g} claims and the severity is a mean over "
                f"{paid_claims:,.8g}, so each of the others is priced like those, even if it closed at nothing"
            )
        rejected_claims = counts["nil_loss"] + counts["other_loss"]
        if rejected_claims:
            causes.append(f"the frequency rejected rows with {rejected_claims:,.8g} claims")
    if severity_totals["other_loss"]:
        causes.append(f"the severity rejected rows with losses of {severity_totals['other_loss']:,.8g}")
    if causes:
        warn(
            f"Frequency times severity may not give the losses back: {'; '.join(causes)}. Fit both to the same "
            f"claims, or {REBALANCE}."
        )
