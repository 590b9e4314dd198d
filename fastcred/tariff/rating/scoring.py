"""The rate of a row under a tariff, from the tables and settings that a tariff stores."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import ExampleWarning, InputError, warn
from fastcred.core.options import Unseen
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.keys.lookup import as_numbers, find_rows
from fastcred.ingest.keys.spelling import is_blank
from fastcred.pricing.engine.book.prior import RowPlace
from fastcred.tariff.family import Family
from fastcred.tariff.spec import band_labels, band_numbers
from fastcred_kernels.arrays import Flags, Floats, Ints, group_indices

from .order import Order, nearest_rows, orders_of
from .terms import BANDED, CREDIBILITY, CURVE, LEVEL, MULTIPLYING, OFFSET, Rating, RatingTerm, columns_of, rating_tables
from .unseen_rows import LIKE_AVERAGE, LIKE_BASE, LIKE_NEIGHBOUR, NO_RATE, UnseenRows

REMEDY = "Mend the row, or set unseen to 'base' or 'null'."
NULL_REMEDY = "Mend the row, or set unseen to 'null'."


class _Rows(NamedTuple):
    """Rows to rate, with their numeric columns as floats. Only the `wanted` ones are counted or can cause an error."""

    table: pl.DataFrame
    numbers: Mapping[str, Floats]
    wanted: Flags
    place: RowPlace

    def values(self, term: RatingTerm) -> pl.DataFrame:
        """The columns that choose a row of the term's table."""
        return pl.DataFrame(
            {name: self.numbers[name] if kind in BANDED else self.table[name] for name, kind in term.keys}
        )

    def levels(self, term: RatingTerm) -> pl.DataFrame:
        """The same columns, with numbers put into the term's bands."""
        levels = {}
        for place, (name, kind) in enumerate(term.keys):
            levels[name] = _bands(term.cuts(place), self.numbers[name]) if kind in BANDED else self.table[name]
        return pl.DataFrame(levels)


class Scorer:
    """Rates rows, in any number of batches. `unseen_rows` counts those without a level, for the caller to warn of."""

    def __init__(self, settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> None:
        self.settings, self.tables, self.family = settings, rating_tables(tables), Family.stored(settings)
        self.rating = Rating.stored(settings, self.tables)
        self.columns, self.numbers = columns_of(settings), columns_of(settings, (*BANDED, *MULTIPLYING))
        self.unseen_rows = UnseenRows()
        self._without_base = columns_of(settings, (CURVE, *MULTIPLYING))
        self._warned_of_unfitted = False

    def batch_rates(self, batch: Batch, wanted: Flags) -> Floats:
        return self.rates(batch.table(self.columns, self.numbers), self.settings["unseen"], batch.place, wanted)

    def portfolio_of(self, rows: pl.DataFrame) -> Ints:
        """The place of each row's portfolio, or -1."""
        keys = self.rating.keys
        if not keys.width:
            return np.zeros(rows.height, np.int64)
        return find_rows(keys, rows, keys.columns).cast(pl.Int64).fill_null(-1).to_numpy()

    def rates(self, rows: pl.DataFrame, unseen: Unseen, place: RowPlace, wanted: Flags | None = None) -> Floats:
        """Each row's rate, or NaN where it has none. Only the `wanted` rows can cause an error."""
        needed = np.ones(rows.height, np.bool_) if wanted is None else wanted
        self.unseen_rows.rows += int(needed.sum())
        numbers = {name: as_numbers(rows[name]) for name in self.numbers}
        for name in {"error": self.numbers, "base": self._without_base, "null": []}[unseen]:
            if (lacking := np.isnan(numbers[name]) & needed).any():
                raise InputError(f"Column {name!r} has no number in {place(int(lacking.argmax()))}. {NULL_REMEDY}")
        if not (by := self.rating.keys.columns):
            return self._rates(self.rating.portfolios[0], _Rows(rows, numbers, needed, place), unseen)
        rates, portfolios = np.full(rows.height, np.nan), self.portfolio_of(rows)
        if (lacking := (portfolios < 0) & needed).any():
            keys = pl.DataFrame([rows[name] for name in by])
            if unseen != "null":
                where = _named(keys, int(lacking.argmax()), place)
                raise InputError(f"No tariff was fitted for the portfolio {where}. {NULL_REMEDY}")
            self.unseen_rows.add(keys.filter(lacking), NO_RATE)
        for portfolio, members in group_indices(portfolios).items():
            portfolio_rows = _Rows(
                pl.DataFrame([rows[name] for name in self.columns])[members],
                {name: values[members] for name, values in numbers.items()},
                needed[members],
                lambda row, members=members: place(int(members[row])),  # type: ignore[misc]
            )
            rates[members] = self._rates(self.rating.portfolios[portfolio], portfolio_rows, unseen)
        return rates

    def _rates(self, terms: list[RatingTerm], rows: _Rows, unseen: Unseen) -> Floats:
        predictor = np.zeros(rows.table.height)
        unseen_in: dict[frozenset[str], Flags] = {}  # the rows that have been counted, by the columns of their term
        for term in sorted(terms, key=lambda term: not term.only(OFFSET)):
            if term.keys:
                effect = self._effect(term, terms, rows, unseen, unseen_in)
            else:
                effect = term.table["coefficient"].to_numpy()
            for name in term.multipliers:
                effect = effect * rows.numbers[name]
            predictor += effect
        if unseen_in:
            substituted = np.logical_or.reduce(list(unseen_in.values())) & ~np.isnan(predictor)
            self.unseen_rows.priced_as_new += int(substituted.sum())
        return self.family.mean(predictor)

    def _effect(
        self,
        term: RatingTerm,
        terms: list[RatingTerm],
        rows: _Rows,
        unseen: Unseen,
        unseen_in: dict[frozenset[str], Flags],
    ) -> Floats:
        """What a term adds for each row. A credibility term's unseen level adds 0, and its missing one is unseen."""
        levels = rows.levels(term)
        table_rows = _table_rows(term, levels)
        self._warn_of_unfitted(term, table_rows, levels, rows)
        if unseen != "error" or term.only(CREDIBILITY):
            self.unseen_rows.note_used(term, table_rows)
        effect = _effect_of_rows(term, table_rows, rows)
        if not table_rows.has_nulls():
            return effect

        unknown = table_rows.is_null().to_numpy()
        lacking = is_blank(levels.to_series()).to_numpy() if term.only(CREDIBILITY) else unknown
        if unseen == "error" and (lacking & rows.wanted).any():
            row = int((lacking & rows.wanted).argmax())
            if term.only(CREDIBILITY):
                raise InputError(f"Column {term.name!r} has no level in {rows.place(row)}. {REMEDY}")
            raise InputError(f"The tariff has no rate for {_named(levels, row, rows.place)}. {REMEDY}")
        outcomes = {LIKE_AVERAGE: unknown & ~lacking}
        if unseen == "base":
            wide_term = term.widened(-math.inf, math.inf)
            nearest = _nearest_levels(wide_term, rows, orders_of(terms, self.rating.ordered))
            table_rows = table_rows.fill_null(nearest) if wide_term is term else nearest
            effect = _effect_of_rows(wide_term, table_rows, rows)
            outcomes[LIKE_NEIGHBOUR] = lacking & table_rows.is_not_null().to_numpy()
            outcomes[LIKE_BASE] = lacking & table_rows.is_null().to_numpy()
        else:
            effect = np.where(lacking, np.nan, effect)
            outcomes[NO_RATE] = lacking

        # An unseen level is unseen in its interactions too, and is named once.
        columns = frozenset(levels.columns)
        uncounted = rows.wanted.copy()
        for earlier_columns, counted in unseen_in.items():
            if earlier_columns <= columns:
                uncounted &= ~counted
        for outcome, chosen in outcomes.items():
            self.unseen_rows.add(rows.values(term).filter(chosen & uncounted), outcome, term)
        unseen_in[columns] = (unknown & rows.wanted) | unseen_in.get(columns, False)
        return effect

    def _warn_of_unfitted(self, term: RatingTerm, table_rows: pl.Series, levels: pl.DataFrame, rows: _Rows) -> None:
        if self._warned_of_unfitted or term.table["fitted"].all():
            return
        unfitted = ~term.table["fitted"].gather(table_rows).fill_null(True).to_numpy() & rows.wanted
        if not unfitted.any():
            return
        self._warned_of_unfitted = True
        substitute = "the base level"
        if self.settings.get("made_from") and (term.name in self.rating.ordered or term.ends):
            substitute = "the base level or its neighbour"
        text = (
            f"Some rows have a level that could not be fitted, and is priced like {substitute}, such as "
            f"{_named(levels, int(unfitted.argmax()), rows.place)}. See the tariff's findings."
        )
        if levels.width > 1:
            text += (
                " Such a cell gets the product of its main effects, which can be extreme: check its rate, or fit "
                "with a penalty."
            )
        warn(ExampleWarning(text).of("unfitted"))


def _table_rows(term: RatingTerm, levels: pl.DataFrame) -> pl.Series:
    """The row of the term's table that has each row's levels, or null."""
    known = pl.DataFrame({name: term.levels(place) for place, name in enumerate(levels.columns)})
    return find_rows(known, levels, levels.columns)


def _nearest_levels(term: RatingTerm, rows: _Rows, orders: Mapping[str, Order]) -> pl.Series:
    """The rows of the term's table, once the unseen values of ordered factors are replaced by their neighbours."""
    levels = rows.levels(term)
    for name, kind in term.keys:
        if kind == LEVEL and name in orders:
            levels = levels.with_columns(orders[name].levels.gather(nearest_rows(orders[name], levels[name])))
    return _table_rows(term, levels)


def _effect_of_rows(term: RatingTerm, table_rows: pl.Series, rows: _Rows) -> Floats:
    """What these rows of the term's table add to the predictor. A null adds 0."""
    effect = term.table["coefficient"].gather(table_rows).fill_null(0).to_numpy()
    if term.only(CURVE):
        rise = term.curve(table_rows.fill_null(0).to_numpy(), rows.numbers[term.name])
        effect = effect + np.where(table_rows.is_null().to_numpy(), 0, rise)
    return np.asarray(effect)


def _bands(cuts: Floats, values: Floats) -> pl.Series:
    places = pl.Series(band_numbers(cuts, values)).set(pl.Series(np.isnan(values)), None)
    return pl.Series(band_labels(cuts.tolist())).gather(places)


def _named(levels: pl.DataFrame, row: int, place: RowPlace) -> str:
    return f"{', '.join(f'{column.name!r} = {column[row]!r:.40}' for column in levels)} in {place(row)}"
