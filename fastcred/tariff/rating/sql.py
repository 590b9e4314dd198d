"""A tariff as an expression in SQL."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all
from fastcred.core.labels import as_text
from fastcred.core.options import Unseen
from fastcred.tariff.family import Family
from fastcred.tariff.spec import least_in_band

from .order import ListedOrder, Order, ValueOrder, orders_of, rows_of
from .sql_dialects import StandardSql
from .terms import BANDED, CREDIBILITY, CURVE, LEVEL, POWERS, Rating, RatingTerm

LARGEST_EXPONENT = 100
BITS = {"true": 1, "false": 0}  # a database may hold these as booleans, as numbers or as text
ISO_TIME = r"^\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?$"
LINE_BREAK = "\0"  # stands for ours while the text is built, so that one in a level is never indented


def _case(subject: str, branches: Iterable[tuple[str, str]], otherwise: str | None) -> str:
    lines = [f"WHEN {test} THEN {result}" for test, result in branches]
    if otherwise is not None:
        lines.append(f"ELSE {otherwise}")
    body = "".join(LINE_BREAK + line for line in lines).replace(LINE_BREAK, LINE_BREAK + "  ")
    return f"CASE {subject}".rstrip() + body + LINE_BREAK + "END"


def _is_relativity(term: RatingTerm) -> bool:
    """Whether a term can stand outside EXP. An intercept that offsets a slope on the year could overflow there."""
    return not (term.multipliers or term.only(CURVE) or (term.table["coefficient"].abs() > LARGEST_EXPONENT).any())


def _with_other_spellings(results: Mapping[str, str]) -> dict[str, str]:
    """Add each accented level in its other coding, as `predict` takes the two for one."""
    spellings = dict(results)
    for label, result in results.items():
        spellings.setdefault(unicodedata.normalize("NFC", label), result)
        spellings.setdefault(unicodedata.normalize("NFD", label), result)
    return spellings


class _Writer:
    def __init__(self, family: Family, unseen: Unseen, table: str | None, sql: StandardSql) -> None:
        self._family, self._unseen, self._table, self._sql = family, unseen, table, sql
        self._name_of_column: dict[str, str] = {}

    def _column(self, name: str) -> str:
        column = self._sql.name(name)
        other_name = self._name_of_column.setdefault(column, name)
        if other_name != name:
            raise InputError(
                f"The columns {quote_all([other_name, name])} would be one in this dialect. Set exact_names."
            )
        return column if self._table is None else f"{self._sql.name(self._table)}.{column}"

    def _amount(self, name: str) -> str:
        return self._sql.as_float(self._column(name))

    def by_labels(self, name: str, labels: pl.Series, results: Sequence[str], otherwise: str | None) -> str:
        sql = self._sql
        column = self._column(name)
        texts = as_text(labels)
        words = texts.str.to_lowercase()
        if words.is_in(list(BITS)).all() and words.is_unique().all():
            tests = [f"LOWER({sql.as_text(column)}) IN ('{word}', '{BITS[word]}')" for word in words]
            return _case("", zip(tests, results, strict=True), otherwise)
        if labels.dtype.is_numeric():
            subject, literals = sql.numeric_levels(column, labels)
            return _case(subject, zip(literals, results, strict=True), otherwise)
        if labels.dtype.is_temporal():
            texts = texts.str.replace(r"\.0+$", "")
        if texts.str.contains(ISO_TIME).all():
            return _case(column, zip(map(sql.time, texts), results, strict=True), otherwise)
        if labels.dtype.is_temporal():
            return _case(column, zip(map(sql.text, texts), results, strict=True), otherwise)
        spellings = _with_other_spellings(dict(zip(texts, results, strict=True)))
        subject = sql.text_subject(column, texts.str.contains(r"^-?\d+$").any())
        return _case(subject, [(sql.text(label), result) for label, result in spellings.items()], otherwise)

    def _by_bands(self, value: str, ends: np.ndarray, results: Sequence[str], otherwise: str | None) -> str:
        branches, reached = [], -math.inf
        for (start, stop), result in sorted(zip(map(tuple, ends.T), results, strict=True)):
            if start > reached:
                branches.append((start, otherwise or "NULL"))
            branches.append((min(stop, self._sql.largest), result))
            reached = stop
        tests = [(f"{value} < {self._sql.number(least_in_band(stop))}", result) for stop, result in branches]
        return _case("", tests, otherwise)

    def _by_order(self, name: str, order: Order, labels: pl.Series, results: Sequence[str], otherwise: str) -> str:
        """As `by_labels`, but an unseen value gets the result of its neighbour."""
        places = rows_of(labels.alias(name), order.levels)
        by_level = [otherwise if place is None else results[place] for place in places]
        if isinstance(order, ListedOrder):
            followers = [by_level[row] for row in order.followed]
            listed = pl.concat([as_text(labels), order.absent]) if followers else labels
            return self.by_labels(name, listed, [*results, *followers], otherwise)
        ranges = self._by_ranges(name, order, [by_level[row] for row in order.rising], otherwise)
        if order.are_times and len(order.rising) == len(order.levels):
            return ranges
        return self.by_labels(name, labels, results, ranges)  # most rows have a level, and that is quicker to find

    def _by_ranges(self, name: str, order: ValueOrder, results: Sequence[str], otherwise: str) -> str:
        """Each level's result holds from its value up to the next level's, and the first also below its own."""
        column = self._column(name)
        cuts = order.values[1:]
        if not order.are_times:
            value = self._sql.as_number(column, may_be_text=not order.levels.dtype.is_numeric())
            ends = np.array([[-math.inf, *cuts], [*cuts, math.inf]])
            return self._by_bands(value, ends, results, otherwise)
        is_zoned = as_text(order.levels).str.contains(r":\d\d[.\d]*[+-]\d\d:\d\d$").any()
        epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC if is_zoned else None)
        times = [re.sub(" 00:00:00$", "", str(epoch + dt.timedelta(microseconds=cut))) for cut in cuts]
        tests = [f"{column} < {self._sql.time(time)}" for time in times]
        tests.append(f"{column} <= {self._sql.time('9999-12-31')}")
        return _case("", zip(tests, results, strict=True), otherwise)

    def _chosen(
        self, term: RatingTerm, orders: Mapping[str, Order], results: Sequence[str], otherwise: str | None
    ) -> str:
        """The result of whichever row of a term's table has the data's levels."""

        def among(rows: np.ndarray, place: int) -> str:
            if place == len(term.keys):
                return results[int(rows[0])]
            name, kind = term.keys[place]
            labelled_rows = term.levels(place)[rows].to_frame("label").with_columns(rows=rows)
            groups = labelled_rows.group_by("label", maintain_order=True).agg("rows")
            inner = [among(np.array(members), place + 1) for members in groups["rows"].to_list()]
            if kind in BANDED:
                ends = term.ends[place][:, groups["rows"].list.first().to_numpy()]
                return self._by_bands(self._amount(name), ends, inner, otherwise)
            if kind == LEVEL and name in orders and otherwise is not None:
                return self._by_order(name, orders[name], groups["label"], inner, otherwise)
            return self.by_labels(name, groups["label"], inner, otherwise)

        return among(np.arange(len(results)), 0)

    def _polynomial(self, term: RatingTerm, row: dict[str, Any], start: float) -> str:
        distance = f"({self._amount(term.name)} - {self._sql.number(start)})"
        text = ""
        for name in POWERS[::-1]:
            if row[name] or text:
                text = f" + {distance} * ({self._sql.number(row[name])}{text})"
        return self._sql.number(row["coefficient"]) + text

    def _term(self, term: RatingTerm, orders: Mapping[str, Order], as_relativity: bool) -> str:
        coefficients = term.table["coefficient"].to_numpy()
        results = list(map(self._sql.number, np.exp(coefficients) if as_relativity else coefficients))
        neutral = self._sql.number(as_relativity)
        otherwise = neutral if self._unseen == "base" and not term.only(CURVE) else None
        if term.only(CURVE):
            pieces = zip(term.table.to_dicts(), term.ends[0][0], strict=True)
            results = [self._polynomial(term, row, start) for row, start in pieces]
        if term.only(CREDIBILITY) and otherwise is None:
            is_filled = self._sql.is_filled(self._column(term.name))
            chosen = _case("", [(is_filled, self._chosen(term, orders, results, neutral))], None)
        else:
            chosen = self._chosen(term, orders, results, otherwise)
        return " * ".join([self._sql.factor(chosen), *map(self._amount, term.multipliers)])

    def rate(self, terms: Sequence[RatingTerm], ordered: Mapping[str, list[str]]) -> str:
        """Under the log link it is a product of relativities, which needs no function unless there are slopes."""
        family = self._family
        orders = orders_of(terms, ordered)
        if self._unseen == "base":
            terms = [term.widened(-math.inf, math.inf) for term in terms]
        terms = [term.shortened() for term in terms]
        plain = [term for term in terms if family.link == "log" and _is_relativity(term)]
        predictor = f"{LINE_BREAK}+ ".join(self._term(term, orders, False) for term in terms if term not in plain)
        if family.link == "log":
            factors = [self._term(term, orders, True) for term in plain]
            if predictor:
                factors.append(f"EXP({predictor})")
            rate = f"{LINE_BREAK}* ".join(factors)
        elif family.link == "identity":
            rate = predictor
        elif family.link == "logit":
            rate = f"1e0 / (1e0 + EXP(-({predictor})))"
        else:
            power = f"POWER({predictor}, {self._sql.number(1 / family.law.link)})"
            rate = _case("", [(f"{predictor} > 0", power)], None)
        if family.link != "logit" and family.name == "binomial":
            return _case("", [(f"{rate} BETWEEN 0 AND 1", rate)], None)
        if family.link == "identity" and family.power:
            return _case("", [(f"{rate} {'>' if family.power >= 2 else '>='} 0", rate)], None)
        return rate


def expression(rating: Rating, family: Family, unseen: Unseen, table: str | None, sql: StandardSql) -> str:
    """NULL stands wherever `predict` would give null or an error."""
    writer = _Writer(family, unseen, table, sql)
    rates = [writer.rate(terms, rating.ordered) for terms in rating.portfolios]

    def chosen(names: Sequence[str], places: Sequence[int]) -> str:
        if not names:
            return rates[places[0]]
        portfolios = pl.DataFrame({"label": rating.keys[names[0]][list(places)], "places": places})
        groups = portfolios.group_by("label", maintain_order=True).agg("places")
        inner = [chosen(names[1:], members) for members in groups["places"].to_list()]
        return writer.by_labels(names[0], groups["label"], inner, None)

    return f"({chosen(rating.keys.columns, list(range(len(rates))))})".replace(LINE_BREAK, "\n")
