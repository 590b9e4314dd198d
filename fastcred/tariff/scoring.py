"""The rate of a row under a tariff, from the tables and settings that a tariff stores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import ExampleWarning, InputError, warn
from fastcred.core.options import Unseen
from fastcred.ingest.keys.lookup import as_numbers, check_unseen, find_rows
from fastcred.ingest.keys.spelling import is_blank
from fastcred.pricing.engine.book.prior import RowPlace
from fastcred_kernels.arrays import Flags, Floats

from .spec import Spec, band_labels

REMEDY = "Mend the row, or set unseen to 'base' or 'null'."


class Scorer:
    def __init__(self, settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> None:
        self.settings, self.spec, self._warned = settings, Spec.stored(settings), False
        self._warned_of_unseen = False
        names = [f"term_{index}" for index in range(len(self.spec.terms))] + ["credibility"] * bool(
            self.spec.credibility
        )
        self.tables = {name: tables[name] for name in names}
        credibility = [self.spec.credibility] if self.spec.credibility else []
        self.columns = list(dict.fromkeys([*self.spec.factors, *self.spec.numbers, *credibility]))

    def rates(self, rows: pl.DataFrame, unseen: Unseen, place: RowPlace, wanted: Flags | None = None) -> Floats:
        """Each row's rate, or NaN where it has none. Only the `wanted` rows can cause an error."""
        spec, wanted = self.spec, np.ones(rows.height, np.bool_) if wanted is None else wanted
        numbers = {name: as_numbers(rows[name]) for name in spec.numbers}
        for name, values in numbers.items():
            if (unseen == "error" or (unseen == "base" and name not in spec.bands)) and (
                lacking := np.isnan(values) & wanted
            ).any():
                row = int(lacking.argmax())
                raise InputError(
                    f"Column {name!r} has no number in {place(row)}. Mend the row, or set unseen to 'null'."
                )
        levels = {name: rows[name] for name in spec.factors}
        for name, cuts in spec.bands.items():
            bands = pl.Series(np.searchsorted(cuts, numbers[name], "right")).set(
                pl.Series(np.isnan(numbers[name])), None
            )
            levels[name] = pl.Series(band_labels(cuts)).gather(bands)
        predictor = np.zeros(rows.height) if spec.offset is None else numbers[spec.offset].copy()
        for index, term in enumerate(spec.terms):
            effect = self._effect(index, {name: levels[name] for name in term.factors}, unseen, place, wanted)
            for name in term.numeric:
                effect = effect * numbers[name]
            predictor += effect
        rates = spec.law.mean(predictor)
        return rates * self._credibility(rows[spec.credibility], unseen, place, wanted) if spec.credibility else rates

    def _credibility(self, levels: pl.Series, unseen: Unseen, place: RowPlace, wanted: Flags) -> Floats:
        """Each row's credibility relativity: 1 for an unseen level. A missing level is treated as any factor's."""
        table, own = pl.DataFrame(self.tables["credibility"]), levels.to_frame()
        rows, missing = find_rows(table, own, own.columns), is_blank(levels)
        if unseen == "error" and (lacking := missing.to_numpy() & wanted).any():
            raise InputError(f"Column {levels.name!r} has no level in {place(int(lacking.argmax()))}. {REMEDY}")
        self._warn_of_unseen(table, own, (rows.is_null() & ~missing).to_numpy() & wanted)
        relativity = table["relativity"].gather(rows).fill_null(1)
        return np.asarray((relativity.set(missing, None) if unseen == "null" else relativity).to_numpy())

    def _warn_of_unseen(self, known: pl.DataFrame, levels: pl.DataFrame, new: Flags) -> None:
        self._warned_of_unseen = self._warned_of_unseen or (
            bool(new.any()) and check_unseen(known, levels.filter(new), len(new))
        )

    def _effect(
        self, index: int, levels: Mapping[str, pl.Series], unseen: Unseen, place: RowPlace, wanted: Flags
    ) -> Floats:
        table = pl.DataFrame(self.tables[f"term_{index}"])
        if not levels:
            return np.asarray(table["coefficient"].to_numpy())
        known = pl.DataFrame({name: table[f"level_{at}"] for at, name in enumerate(levels)})
        rows = find_rows(known, pl.DataFrame(dict(levels)), list(levels))

        def named(row: int) -> str:
            return f"{', '.join(f'{name!r} = {own[row]!r:.40}' for name, own in levels.items())} in {place(row)}"

        if unseen == "error" and (lacking := rows.is_null().to_numpy() & wanted).any():
            raise InputError(f"The tariff has no rate for {named(int(lacking.argmax()))}. {REMEDY}")
        if unseen == "base":
            self._warn_of_unseen(known, pl.DataFrame(dict(levels)), rows.is_null().to_numpy() & wanted)
        if not (self._warned or table["fitted"].all()):
            unfitted = ~table["fitted"].gather(rows).fill_null(True).to_numpy() & wanted
            if unfitted.any():
                self._warned = True
                text = (
                    "Some rows have a level that could not be fitted, and is priced like the base level, such as "
                    f"{named(int(unfitted.argmax()))}. See the tariff's findings."
                )
                warn(ExampleWarning(text).of("unfitted"))
        return np.asarray(table["coefficient"].gather(rows).fill_null(0 if unseen == "base" else np.nan).to_numpy())
