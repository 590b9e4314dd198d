"""Two multiplicative tariffs as one, such as frequency times severity."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.ingest.keys.lookup import find_rows, union_of_keys
from fastcred.tariff.family import COUNTING, POWERS
from fastcred.tariff.spec import band_labels
from fastcred_kernels.arrays import Floats, segment_index

from . import terms
from .order import orders_of, with_levels
from .terms import CREDIBILITY, CURVE, LEVEL, Rating, RatingTerm


def knows_no_columns(settings: Mapping[str, Any]) -> bool:
    """Whether a tariff names no loss, ratio or weight, as a rating table that was written by hand does not."""
    return not any(settings.get(name) for name in ("loss", "ratio", "weight"))


def has_other_unit(settings: Mapping[str, Any], per_weight: bool) -> bool:
    """Whether a tariff's rates are per row where rates per unit of weight are wanted, or the other way round."""
    return not knows_no_columns(settings) and per_weight != bool(settings["weight"] or settings["ratio"])


def frequency_first(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
    """Whether the first of two tariffs' settings is the one whose weight the product has."""
    if knows_no_columns(ours) != knows_no_columns(theirs):
        return knows_no_columns(theirs)
    if ours["weight"] is not None and ours["weight"] == theirs["loss"]:
        return False
    return theirs["weight"] == ours["loss"] or ours["family"] in COUNTING or theirs["family"] not in COUNTING


def is_per_claim(frequency: Mapping[str, Any], severity: Mapping[str, Any]) -> bool:
    """Whether the second of two tariffs' settings is that of an amount for each claim that the first one counts."""
    if severity["family"] == "binomial":
        return False
    if severity["weight"] is not None and severity["weight"] == frequency["loss"]:
        return True
    return frequency["family"] in COUNTING and severity["family"] not in COUNTING


def product_settings(frequency: Mapping[str, Any], severity: Mapping[str, Any]) -> dict[str, Any]:
    """Counts times amounts are a Tweedie pure premium. Any other product keeps the family of its first part."""
    if (weight := frequency["weight"]) is not None and weight == severity["weight"]:
        warn(
            f"Both tariffs are rates per unit of {weight!r}, so their product may count the frequency twice. "
            "A severity is fitted with the claim count as its weight."
        )
    own = {name: frequency.get(name) for name in ("loss", "ratio", "weight", "family", "power", "link", "theta")}
    per_claim = severity["weight"] is not None and severity["weight"] == frequency["loss"]
    if per_claim and severity["family"] == "binomial":  # a share of the claims is still a count
        own |= {"loss": severity["loss"], "ratio": None}
    elif is_per_claim(frequency, severity):
        own |= {"loss": severity["loss"], "ratio": None, "family": "tweedie", "power": POWERS["tweedie"], "theta": None}
    elif weight and knows_no_columns(severity) and frequency["family"] in ("gamma", "inverse-gaussian"):
        warn(
            "The rating table names no columns, so it is taken for loadings, and the product stays a rate per unit of "
            f"{weight!r}. If the table holds claim frequencies, write their columns in its column 'settings', as in "
            '{"loss": "claims", "weight": "exposure"}.'
        )
    return own | {"unseen": frequency["unseen"] if frequency["unseen"] == severity["unseen"] else "error"}


def multiplied(ours: Rating, theirs: Rating) -> Rating:
    """The product, for the portfolios that both have. A tariff without portfolios serves all of the other's."""
    by, other = ours.keys.columns, theirs.keys.columns
    if by and other and set(by) != set(other):
        raise InputError(f"One tariff is by {quote_all(by)}, and the other by {quote_all(other)}. Fit both alike.")
    keys = ours.keys if by else theirs.keys
    places = [find_rows(one.keys, keys, one.keys.columns).to_list() for one in (ours, theirs)]
    shared = [at for at, place in enumerate(places[1]) if place is not None]
    if not shared:
        raise InputError(f"The tariffs have no portfolio of {quote_all(by)} in common. Fit both to the same book.")
    _warn_of_lone_portfolios(ours.keys, theirs.keys)
    portfolios = []
    for at in shared:
        first, second = ours.portfolios[places[0][at]], theirs.portfolios[places[1][at]]
        portfolios.append(_merged(_extended(first, ours.ordered, second), _extended(second, theirs.ordered, first)))
    return Rating(keys[shared] if keys.width else keys, portfolios, {**theirs.ordered, **ours.ordered})


def _warn_of_lone_portfolios(first: pl.DataFrame, second: pl.DataFrame) -> None:
    if not (first.width and second.width):
        return
    lone = []
    for keys, other_keys in ((first, second), (second, first)):
        unmatched = keys.filter(find_rows(other_keys, keys, keys.columns).is_null())
        lone += [" / ".join(map(str, labels)) for labels in unmatched.rows()]
    if lone:
        warn(
            f"Only one of the two tariffs has the portfolios {quote_all(lone, 5)} of {quote_all(first.columns)}, so "
            "the product has no rates for them. If a name is mistyped, mend it."
        )


def _extended(
    part: Sequence[RatingTerm], ordered: Mapping[str, list[str]], other_part: Sequence[RatingTerm]
) -> list[RatingTerm]:
    """One part of a product, in which each ordered term also has the other part's levels and reaches as far."""
    orders = orders_of(part, ordered)
    extended = list(part)
    for other in other_part:
        if other.only(LEVEL) and other.name in orders:
            extended = [with_levels(term, orders[other.name], other.levels(0)) for term in extended]
        elif other.only(terms.BAND) or other.only(CURVE):
            lowest = other.ends[0].min()
            highest = other.ends[0].max()
            extended = [term.widened(lowest, highest) if term.shape == other.shape else term for term in extended]
    return extended


def _merged(ours: Sequence[RatingTerm], theirs: Sequence[RatingTerm]) -> list[RatingTerm]:
    found = {frozenset(term.shape): term for term in ours}
    for term in theirs:
        key = frozenset(term.shape)
        found[key] = _sum(found[key], term) if key in found else term
    merged = list(found.values())
    for at, term in enumerate(merged):  # where the two have different base levels, the first's is kept
        first = ours[at].table if at < len(ours) and term is not ours[at] else None
        if first is not None and (term.only(LEVEL) or term.only(terms.BAND)):
            base = term.table.filter(pl.col("first") == 0).sort("fitted", descending=True, maintain_order=True)
            shift = base["coefficient"][0] if base.height else 0.0
            merged[at], merged[0] = _shifted(term, -shift), _shifted(merged[0], shift)
    return [replace(term, table=term.table.drop("first", strict=False)) for term in merged]


def _shifted(term: RatingTerm, shift: float) -> RatingTerm:
    return replace(term, table=term.table.with_columns(pl.col("coefficient") + shift))


def _sum(ours: RatingTerm, theirs: RatingTerm) -> RatingTerm:
    """Two terms of the same columns as one. The column `first` keeps our coefficients.

    A level that only one has is at the other's base, and does not count as fitted.
    """
    names = [f"level_{place}" for place in range(len(ours.keys))]
    renamed = {f"level_{theirs.keys.index(role)}": name for role, name in zip(ours.keys, names, strict=True)}
    theirs = RatingTerm(ours.shape, theirs.table.rename(renamed))
    cuts = {place: np.union1d(ours.cuts(place), theirs.cuts(place)) for place in ours.ends}
    left, right = _by_band_number(ours, cuts), _by_band_number(theirs, cuts)
    levels = pl.DataFrame()
    if names:
        levels, *rows = union_of_keys(left.select(names), right.select(names))
        order = np.argsort(rows[0].to_numpy(), kind="stable") if not cuts else np.arange(levels.height)
        levels, left, right = levels[order], left[rows[0][order]], right[rows[1][order]]
    figures = [
        left[name].fill_null(0) + right[name].fill_null(0) for name in ("coefficient", *terms.POWERS) if name in left
    ]
    fitted = (left["fitted"] & right["fitted"]).fill_null(ours.only(CREDIBILITY))
    table = pl.DataFrame([*levels, figures[0], fitted, *figures[1:], left["coefficient"].alias("first")])
    labels = {
        names[place]: pl.Series(band_labels(own.tolist())).gather(table[names[place]]) for place, own in cuts.items()
    }
    return RatingTerm(ours.shape, table.with_columns(**labels))


def _by_band_number(term: RatingTerm, cuts: Mapping[int, Floats]) -> pl.DataFrame:
    """The term's table with its bands split at finer cuts, and numbered among those."""
    rows, numbers = np.arange(term.table.height), dict[str, np.ndarray]()
    for place, own in cuts.items():
        starts, stops = term.ends[place][:, rows]
        first = np.searchsorted(own, starts, "right")
        owners, steps = segment_index(np.searchsorted(own, stops) + 1 - first)
        numbers = {name: one[owners] for name, one in numbers.items()} | {f"level_{place}": first[owners] + steps}
        rows = rows[owners]
    table = term.table[rows].with_columns(**numbers)
    if not term.only(CURVE):
        return table
    start, finer = term.ends[0][0][rows], np.append(0, cuts[0])[numbers["level_0"]]
    linear, quadratic, cubic = table.select(terms.POWERS).to_numpy().T
    distance = np.where(np.isfinite(start), finer - start, 0)
    return table.with_columns(
        coefficient=table["coefficient"] + term.curve(rows, finer),
        linear=linear + distance * (2 * quadratic + 3 * cubic * distance),
        quadratic=quadratic + 3 * cubic * distance,
    )
