"""The whole relativity of a column that a tariff has in several terms, such as a spline and bands in a product."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import collect_warnings
from fastcred.core.labels import as_text
from fastcred.ingest.keys.lookup import as_numbers
from fastcred.tariff.rows.bands import round_points
from fastcred_kernels.arrays import Floats

from .scoring import Scorer
from .terms import BAND, BANDED, LEVEL, SLOPE, Rating, RatingTerm


def combined_relativities(terms: Sequence[RatingTerm], settings: Mapping[str, Any]) -> dict[str, pl.DataFrame]:
    """For each such column, its `relativity` by `level` if one of its terms has levels, and otherwise by `value`.

    A slope beside a single band has no range of values, and so no rows.
    """
    terms_by_column: dict[str, list[RatingTerm]] = {}
    for term in terms:
        if len(term.shape) == 1 and term.shape[0].kind in (LEVEL, SLOPE, *BANDED):
            terms_by_column.setdefault(term.name, []).append(term)
    combined = {}
    for name, parts in terms_by_column.items():
        if len(parts) == 1:
            continue
        levels = next((term.levels(0) for term in parts if term.only(LEVEL)), None)
        if levels is not None:
            levels = levels.gather(np.argsort(as_numbers(levels), kind="stable"))
            relativities = _product(parts, levels.alias(name), settings)
            combined[name] = pl.DataFrame({"level": as_text(levels), "relativity": relativities})
        else:
            values = _values_to_show(parts)
            relativities = _product(parts, pl.Series(name, values), settings)
            combined[name] = pl.DataFrame({"value": values, "relativity": relativities})
    return combined


def _values_to_show(terms: Sequence[RatingTerm]) -> Floats:
    """Round values over all cut points and knots, and both sides of each step."""
    cuts = np.unique(np.concatenate([term.cuts(0) for term in terms if term.ends]))
    if not len(cuts):
        return cuts
    margin = (cuts[-1] - cuts[0] or abs(cuts[0]) or 1) / 10
    steps = np.concatenate([[], *(term.cuts(0) for term in terms if term.only(BAND))])
    ends = np.concatenate([cuts, steps - margin, steps + margin])
    points = round_points(ends.min(), ends.max())[0]
    return np.unique(np.concatenate([points, steps, steps - margin / 1000]))


def _product(terms: Sequence[RatingTerm], values: pl.Series, settings: Mapping[str, Any]) -> pl.Series:
    listed, tables = Rating(pl.DataFrame(), [list(terms)]).to_store()
    with collect_warnings(silent=True):  # the tariff's findings have the levels that were not fitted
        rates = Scorer({**settings, **listed}, tables).rates(values.to_frame(), "null", str)
    return pl.Series(rates).fill_nan(None)
