"""The types of a rating table's levels. A file holds them as text, but SQL must compare them as the data have them."""

from collections.abc import Callable, Mapping

import polars as pl

from fastcred.core.labels import as_text, is_text
from fastcred.ingest.keys.spelling import integers_if_lossless

from .terms import LABELLED, Rating, RatingTerm


def _timestamps(text: pl.Series) -> pl.Series:
    """A spreadsheet gives midnight as a plain date."""
    whole = text.str.replace("T", " ").str.replace(r"^(\d{4}-\d\d-\d\d)$", "${1} 00:00:00")
    return whole.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)


PARSERS: dict[str, Callable[[pl.Series], pl.Series]] = {
    "text": lambda text: text,
    "float32": lambda text: text.cast(pl.Float32, strict=False),
    "float64": lambda text: text.cast(pl.Float64, strict=False),
    "timestamp": _timestamps,
}


def _labels(rating: Rating) -> dict[str, pl.Series]:
    """The levels of each column, in all terms and portfolios."""
    found = {one.name: [one] for one in rating.keys}
    for term in (term for terms in rating.portfolios for term in terms):
        for place, (name, kind) in enumerate(term.keys):
            if kind in LABELLED:
                found.setdefault(name, []).append(term.levels(place).alias(name))
    return {name: pl.concat(map(pl.DataFrame, own), how="vertical_relaxed")[:, 0] for name, own in found.items()}


def _inferred(text: pl.Series) -> pl.Series:
    lower = text.str.to_lowercase()
    return lower == "true" if lower.is_in(["true", "false"]).all() else integers_if_lossless(text)


def types_to_record(rating: Rating) -> dict[str, str]:
    """The type of each column whose levels, as text, do not show it."""
    types = {}
    for name, labels in _labels(rating).items():
        if labels.dtype.is_float():
            types[name] = "float32" if labels.dtype == pl.Float32 else "float64"
        elif isinstance(labels.dtype, pl.Datetime) and labels.dtype.time_zone is None:
            types[name] = "timestamp"
        elif is_text(labels.dtype):
            read = _inferred(text := as_text(labels))
            if read.dtype == pl.Boolean or (read.dtype.is_integer() and as_text(read).equals(text)):
                types[name] = "text"  # but not for '1.0', which a file may give back as '1'
    return types


def with_typed_levels(rating: Rating, recorded: Mapping[str, str]) -> Rating:
    """Give each column's levels their recorded type, or else the one that they suggest, if all of them fit it."""
    parsers = {}
    for name, labels in _labels(rating).items():
        parse, text = PARSERS.get(recorded.get(name, ""), _inferred), as_text(labels).unique()
        if (own := parse(text)).drop_nulls().n_unique() == len(text) and (name in recorded or own.dtype != pl.String):
            parsers[name] = parse

    def typed(name: str, labels: pl.Series) -> pl.Series:
        return parsers[name](as_text(labels)) if name in parsers else labels

    def of_term(term: RatingTerm) -> RatingTerm:
        own = [typed(name, term.levels(place)) for place, (name, kind) in enumerate(term.keys) if kind in LABELLED]
        return RatingTerm(term.shape, term.table.with_columns(own))

    keys = pl.DataFrame([typed(one.name, one) for one in rating.keys])
    return Rating(keys, [list(map(of_term, terms)) for terms in rating.portfolios], rating.ordered)
