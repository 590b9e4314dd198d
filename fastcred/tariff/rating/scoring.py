"""The rate of a row under a tariff, from the tables and settings that a tariff stores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import ExampleWarning, InputError, warn
from fastcred.core.options import Unseen
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.keys.lookup import as_numbers, check_unseen, find_rows
from fastcred.ingest.keys.spelling import is_blank
from fastcred.pricing.engine.book.prior import RowPlace
from fastcred.tariff.family import Family
from fastcred.tariff.spec import band_labels, band_numbers
from fastcred_kernels.arrays import Flags, Floats, Ints, group_indices

from .terms import BANDED, CREDIBILITY, CURVE, MULTIPLYING, OFFSET, Rating, RatingTerm, columns_of, rating_tables

REMEDY = "Mend the row, or set unseen to 'base' or 'null'."
NULL_REMEDY = "Mend the row, or set unseen to 'null'."


class Scorer:
    def __init__(self, settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> None:
        self.settings, self.tables, self.family = settings, rating_tables(tables), Family.stored(settings)
        self.rating, self._warned, self._warned_of_unseen = Rating.stored(settings, self.tables), False, False
        self.columns, self.numbers = columns_of(settings), columns_of(settings, (*BANDED, *MULTIPLYING))
        self._without_base = columns_of(settings, (CURVE, *MULTIPLYING))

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
        numbers = {name: as_numbers(rows[name]) for name in self.numbers}
        for name in {"error": self.numbers, "base": self._without_base, "null": []}[unseen]:
            if (lacking := np.isnan(numbers[name]) & needed).any():
                raise InputError(f"Column {name!r} has no number in {place(int(lacking.argmax()))}. {NULL_REMEDY}")
        if not (by := self.rating.keys.columns):
            return self._rates(self.rating.portfolios[0], rows, numbers, unseen, place, needed)
        rates, portfolios = np.full(rows.height, np.nan), self.portfolio_of(rows)
        if unseen != "null" and (lacking := (portfolios < 0) & needed).any():
            where = _named({name: rows[name] for name in by}, int(lacking.argmax()), place)
            raise InputError(f"No tariff was fitted for the portfolio {where}. {NULL_REMEDY}")
        for portfolio, own in group_indices(portfolios).items():
            rates[own] = self._rates(
                self.rating.portfolios[portfolio],
                pl.DataFrame([rows[name] for name in self.columns])[own],
                {name: values[own] for name, values in numbers.items()},
                unseen,
                lambda row, own=own: place(int(own[row])),  # type: ignore[misc]
                needed[own],
            )
        return rates

    def _rates(
        self,
        terms: list[RatingTerm],
        rows: pl.DataFrame,
        numbers: Mapping[str, Floats],
        unseen: Unseen,
        place: RowPlace,
        wanted: Flags,
    ) -> Floats:
        predictor = np.zeros(rows.height)
        for term in sorted(terms, key=lambda term: not term.only(OFFSET)):
            levels = {
                name: _bands(term.cuts(at), numbers[name]) if kind in BANDED else rows[name]
                for at, (name, kind) in enumerate(term.keys)
            }
            effect = self._effect(term, levels, numbers, unseen, place, wanted)
            for name in term.multipliers:
                effect = effect * numbers[name]
            predictor += effect
        return self.family.mean(predictor)

    def _warn_of_unseen(self, known: pl.DataFrame, levels: pl.DataFrame, new: Flags) -> None:
        self._warned_of_unseen = self._warned_of_unseen or (
            bool(new.any()) and check_unseen(known, levels.filter(new), len(new))
        )

    def _effect(
        self,
        term: RatingTerm,
        levels: Mapping[str, pl.Series],
        numbers: Mapping[str, Floats],
        unseen: Unseen,
        place: RowPlace,
        wanted: Flags,
    ) -> Floats:
        """What a term adds for each row. A credibility term's unseen level adds 0, and its missing one is unseen."""
        table = term.table
        if not levels:
            return np.asarray(table["coefficient"].to_numpy())
        known, own = pl.DataFrame({name: term.levels(at) for at, name in enumerate(levels)}), pl.DataFrame(dict(levels))
        rows = find_rows(known, own, list(levels))
        new = lacking = rows.is_null().to_numpy()
        if term.only(CREDIBILITY):
            lacking = is_blank(own[:, 0]).to_numpy()
            new = new & ~lacking
        if unseen == "error" and (lacking & wanted).any():
            row = int((lacking & wanted).argmax())
            if term.only(CREDIBILITY):
                raise InputError(f"Column {term.name!r} has no level in {place(row)}. {REMEDY}")
            raise InputError(f"The tariff has no rate for {_named(levels, row, place)}. {REMEDY}")
        if unseen == "base" or term.only(CREDIBILITY):
            self._warn_of_unseen(known, own, new & wanted)
        if not (self._warned or table["fitted"].all()):
            unfitted = ~table["fitted"].gather(rows).fill_null(True).to_numpy() & wanted
            if unfitted.any():
                self._warned = True
                text = (
                    "Some rows have a level that could not be fitted, and is priced like the base level, such as "
                    f"{_named(levels, int(unfitted.argmax()), place)}. See the tariff's findings."
                    + " Such a cell gets the product of its main effects, which can be extreme: check its rate, or fit "
                    "with a penalty." * (len(levels) > 1)
                )
                warn(ExampleWarning(text).of("unfitted"))
        effect = table["coefficient"].gather(rows).fill_null(0).to_numpy()
        if term.only(CURVE):
            effect = effect + np.where(lacking, 0, term.curve(rows.fill_null(0).to_numpy(), numbers[term.name]))
        return np.asarray(effect if unseen == "base" or not lacking.any() else np.where(lacking, np.nan, effect))


def _bands(cuts: Floats, values: Floats) -> pl.Series:
    places = pl.Series(band_numbers(cuts, values)).set(pl.Series(np.isnan(values)), None)
    return pl.Series(band_labels(cuts.tolist())).gather(places)


def _named(levels: Mapping[str, pl.Series], row: int, place: RowPlace) -> str:
    return f"{', '.join(f'{name!r} = {own[row]!r:.40}' for name, own in levels.items())} in {place(row)}"
