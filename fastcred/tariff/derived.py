"""The tables of a tariff that was not fitted itself: a product, a rating table, or one scaled by a factor."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import warn
from fastcred.core.names import giving_way

from .rating.terms import CURVE, OFFSET, Rating, RatingTerm, level_names, with_keys
from .rows.bands import round_points
from .tables import BOUNDS, FIGURES

SUMMARY = ("deviance", "null_deviance", "dispersion", "df_residual", "aic", "iterations")


def _nulls(names: Sequence[str]) -> dict[str, pl.Expr]:
    return dict.fromkeys(names, pl.lit(None, pl.Float64))


def _coefficients(term: RatingTerm, intercept: str) -> pl.DataFrame:
    own = term.table.select("coefficient", "fitted").with_columns(
        **_nulls([name for name in FIGURES if name not in ("coefficient", "relativity")]),
        term=pl.lit(term.name if term.shape else intercept),
        level=pl.lit(level_names([term.levels(place) for place in range(len(term.keys))])).cast(pl.String)
        if term.keys
        else pl.lit(None, pl.String),
        relativity=pl.when(not term.only(OFFSET)).then(pl.col("coefficient").exp()),
        status=pl.when("fitted").then(pl.lit("ok")).otherwise(pl.lit("not fitted")),
    )
    return own.select("term", "level", *FIGURES, "status")


def _curve(term: RatingTerm) -> pl.DataFrame:
    cuts = term.cuts(0)
    values = round_points(cuts[0], cuts[-1])[0]
    rows = np.searchsorted(term.ends[0][0], values, "right") - 1
    height = term.table["coefficient"].to_numpy()[rows] + term.curve(rows, values)
    own = pl.DataFrame({"term": term.name, "value": values, "coefficient": height, "relativity": np.exp(height)})
    return own.with_columns(**_nulls(("base", "weight", *BOUNDS)))


def derived_tables(rating: Rating) -> dict[str, pa.Table]:
    """The tables that a user reads. They have no errors, weights or deviances, which belong to a fit."""
    intercept = giving_way("intercept", {term.name for terms in rating.portfolios for term in terms if term.shape})
    listed = [pl.concat(_coefficients(term, intercept) for term in terms) for terms in rating.portfolios]
    curved = [[term for term in terms if term.only(CURVE) and len(term.cuts(0)) > 1] for terms in rating.portfolios]
    tables: dict[str, Sequence[pl.DataFrame | None]] = {
        "coefficients": listed,
        "summary": [pl.DataFrame().select(**_nulls(SUMMARY), status=pl.lit("ok"))] * len(listed),
        "findings": [
            one.filter(status="not fitted").select("term", "level", "weight", finding="status") for one in listed
        ],
        **({"curves": [pl.concat(map(_curve, own)) if own else None for own in curved]} if any(curved) else {}),
    }
    return {name: with_keys(rating.keys, own).to_arrow() for name, own in tables.items()}


def warn_of_unfitted(findings: pa.Table, by: Sequence[str]) -> None:
    if findings.num_rows:
        term, level = (findings[giving_way(name, by)][0].as_py() for name in ("term", "level"))
        warn(
            f"{findings.num_rows:,} levels, such as {term!r} = {level!r:.40}, were not fitted in one of the two "
            "tariffs, and have its base level's relativity, or in an ordered term their neighbour's. The product's "
            "findings list them."
        )


def scaled_tables(tables: Mapping[str, pa.Table], by: Sequence[str], factor: float) -> dict[str, pa.Table]:
    """The tables with the base rate times a factor."""
    shift = math.log(factor)
    coefficients = pl.DataFrame(tables["coefficients"])
    terms = coefficients[giving_way("term", by)]
    for figure in ("coefficient", "relativity", "p_value", *BOUNDS):
        column = pl.col(giving_way(figure, by))
        if figure == "p_value":
            moved = pl.lit(None, pl.Float64)
        elif figure.startswith("coefficient"):
            moved = column + shift
        else:
            moved = column * factor
        of_intercept = pl.when(terms == terms[0]).then(moved).otherwise(column)
        coefficients = coefficients.with_columns(of_intercept.alias(giving_way(figure, by)))
    return {
        **tables,
        "coefficients": coefficients.to_arrow(),
        "term_0": pl.DataFrame(tables["term_0"]).with_columns(pl.col("coefficient") + shift).to_arrow(),
    }
