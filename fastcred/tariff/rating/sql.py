"""A tariff as an expression in standard SQL."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.labels import as_text
from fastcred.core.options import Unseen
from fastcred.tariff.family import Family
from fastcred.tariff.spec import least_in_band

from .terms import BANDED, CREDIBILITY, CURVE, POWERS, Rating, RatingTerm

LARGEST = 1e308  # some databases rank NaN above all numbers, and it must not fall into the last band
LARGEST_EXPONENT = 100
BITS = {"true": 1, "false": 0}  # a database may hold these as booleans, as numbers or as text


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the null character in {text!r:.60}. Remove it from the data, and fit again.")
    return mark + text.replace(mark, 2 * mark) + mark


def _number(value: float) -> str:
    """A literal with an exponent, which makes it a float and no decimal."""
    text = repr(float(max(value, -LARGEST)))
    return text if "e" in text else f"{text}e0"


def _literals(labels: pl.Series) -> list[str]:
    if labels.dtype.is_float():
        return list(map(_number, labels))
    if labels.dtype.is_numeric():
        return as_text(labels).to_list()
    text = as_text(labels).str.replace(r"\.0+$", "") if labels.dtype.is_temporal() else as_text(labels)
    return [_quoted(one, "'") for one in text]


def _case(subject: str, branches: Iterable[tuple[str, str]], otherwise: str | None) -> str:
    lines = [f"WHEN {test} THEN {result}" for test, result in branches] + [f"ELSE {otherwise}"] * (
        otherwise is not None
    )
    return f"CASE {subject}".rstrip() + _indented("".join(f"\n{line}" for line in lines)) + "\nEND"


def _indented(text: str) -> str:
    """Indent the lines of some SQL, but not those that begin inside quotes."""
    out, quote = [], ""
    for char in text:
        quote = "" if char == quote else quote or (char if char in "'\"" else "")
        out.append("\n  " if char == "\n" and not quote else char)
    return "".join(out)


def _is_relativity(term: RatingTerm) -> bool:
    """Whether a term can stand outside EXP. An intercept that offsets a slope on the year could overflow there."""
    return not (term.multipliers or term.only(CURVE) or (term.table["coefficient"].abs() > LARGEST_EXPONENT).any())


class _Writer:
    def __init__(self, family: Family, unseen: Unseen, table: str | None) -> None:
        self._family, self._unseen, self._table = family, unseen, table

    def _column(self, name: str) -> str:
        return ".".join(_quoted(one, '"') for one in (self._table, name) if one is not None)

    def _amount(self, name: str) -> str:
        return f"CAST({self._column(name)} AS DOUBLE PRECISION)"

    def by_labels(self, name: str, labels: pl.Series, results: Sequence[str], otherwise: str | None) -> str:
        words = as_text(labels).str.to_lowercase()
        if words.is_in(list(BITS)).all() and words.is_unique().all():
            text = f"LOWER(CAST({self._column(name)} AS VARCHAR))"
            tests = [f"{text} IN ('{one}', '{BITS[one]}')" for one in words]
            return _case("", zip(tests, results, strict=True), otherwise)
        return _case(self._column(name), zip(_literals(labels), results, strict=True), otherwise)

    def _by_bands(self, name: str, ends: np.ndarray, results: Sequence[str], otherwise: str | None) -> str:
        branches, reached = [], -math.inf
        for (start, stop), result in sorted(zip(map(tuple, ends.T), results, strict=True)):
            branches += [(start, otherwise or "NULL")] * int(start > reached) + [
                (min(reached := stop, LARGEST), result)
            ]
        tests = [(f"{self._amount(name)} < {_number(least_in_band(stop))}", result) for stop, result in branches]
        return _case("", tests, otherwise)

    def _chosen(
        self, term: RatingTerm, place: int, rows: np.ndarray, results: Sequence[str], otherwise: str | None
    ) -> str:
        """The result of whichever of these rows of a term's table has the data's levels, from the key at `place` on."""
        if place == len(term.keys):
            return results[int(rows[0])]
        (name, kind), labels = term.keys[place], term.levels(place)[rows]
        groups = labels.to_frame("label").with_columns(rows=rows).group_by("label", maintain_order=True).agg("rows")
        inner = [self._chosen(term, place + 1, np.array(own), results, otherwise) for own in groups["rows"].to_list()]
        if kind in BANDED:
            return self._by_bands(name, term.ends[place][:, groups["rows"].list.first().to_numpy()], inner, otherwise)
        return self.by_labels(name, groups["label"], inner, otherwise)

    def _polynomial(self, term: RatingTerm, row: dict[str, Any], start: float) -> str:
        distance, text = f"({self._amount(term.name)} - {_number(start)})", ""
        for name in POWERS[::-1]:
            text = f" + {distance} * ({_number(row[name])}{text})" if row[name] or text else ""
        return _number(row["coefficient"]) + text

    def _term(self, term: RatingTerm, as_relativity: bool) -> str:
        own = np.exp(term.table["coefficient"].to_numpy()) if as_relativity else term.table["coefficient"]
        results, neutral = list(map(_number, own)), _number(as_relativity)
        otherwise = neutral if self._unseen == "base" and not term.only(CURVE) else None
        if term.only(CURVE):
            results = [self._polynomial(term, *one) for one in zip(term.table.to_dicts(), term.ends[0][0], strict=True)]
        if term.only(CREDIBILITY) and otherwise is None:
            known = self._chosen(term, 0, np.arange(len(results)), results, neutral)
            return _case("", [(f"CAST({self._column(term.name)} AS VARCHAR) <> ''", known)], None)
        chosen = self._chosen(term, 0, np.arange(len(results)), results, otherwise)
        return " * ".join([chosen, *map(self._amount, term.multipliers)])

    def rate(self, terms: Sequence[RatingTerm]) -> str:
        """Under the log link it is a product of relativities, which needs no function unless there are slopes."""
        family, terms = self._family, [term.shortened() for term in terms]
        plain = [term for term in terms if family.link == "log" and _is_relativity(term)]
        predictor = "\n+ ".join(self._term(term, False) for term in terms if term not in plain)
        if family.link == "log":
            rate = "\n* ".join([*(self._term(term, True) for term in plain), *[f"EXP({predictor})"] * bool(predictor)])
        elif family.link in ("logit", "identity"):
            rate = predictor if family.link == "identity" else f"1e0 / (1e0 + EXP(-({predictor})))"
        else:
            rate = _case("", [(f"{predictor} > 0", f"POWER({predictor}, {_number(1 / family.law.link)})")], None)
        if family.link != "logit" and family.name == "binomial":
            return _case("", [(f"{rate} BETWEEN 0 AND 1", rate)], None)
        if family.link == "identity" and family.power:
            return _case("", [(f"{rate} {'>' if family.power >= 2 else '>='} 0", rate)], None)
        return rate


def expression(rating: Rating, family: Family, unseen: Unseen, table: str | None) -> str:
    """NULL stands wherever `predict` would give null or an error."""
    writer = _Writer(family, unseen, table)
    rates = [writer.rate(terms) for terms in rating.portfolios]

    def chosen(names: Sequence[str], places: Sequence[int]) -> str:
        if not names:
            return rates[places[0]]
        own = pl.DataFrame({"label": rating.keys[names[0]][list(places)], "places": places})
        groups = own.group_by("label", maintain_order=True).agg("places")
        inner = [chosen(names[1:], one) for one in groups["places"].to_list()]
        return writer.by_labels(names[0], groups["label"], inner, None)

    return f"({chosen(rating.keys.columns, list(range(len(rates))))})"
