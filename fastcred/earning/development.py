"""Factors that take each period's losses to their ultimate, from a reserve run or a table."""

from typing import Any, TypeAlias

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, quote_all, warn
from fastcred.core.names import giving_way
from fastcred.ingest.assumptions import Assumptions, TableForm, name_unused_rows, read_assumptions
from fastcred.ingest.cleaning.dates import MONTHS, from_value
from fastcred.ingest.cleaning.periods import months_of
from fastcred.ingest.keys.lookup import find_rows
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import name_of_table, paths_of
from fastcred.results import store
from fastcred.results.assumptions import UsedTable
from fastcred.results.loading import build_result
from fastcred.results.result import Result
from fastcred.results.working_names import names_of
from fastcred.storage.manifest import read_manifest
from fastcred_kernels.arrays import Codes, Floats

from .calendar import EarningCalendar, as_date

Development: TypeAlias = "Result | Data"
AGE, TO_ULTIMATE, FACTOR = "development", "to_ultimate", "factor"
LEAST_FACTOR = 0.7  # to ultimate; a lower one is more likely a share
PASSED_OVER = ("method", "share", "sigma", "factor_error")  # of a reserve run's pattern


class Pattern:
    """Factors to ultimate by age in months, for each combination of the `by` columns."""

    def __init__(self, given: Development, keys: list[str], calendar: EarningCalendar) -> None:
        self._calendar = calendar
        self._table: Assumptions | None = None
        if calendar.as_of is None or as_date(calendar.limit).day != 1:
            raise InputError("develop counts ages in whole months. Set as_of to the last day of a month.")
        self.name = "reserve run" if isinstance(given, Result) else name_of_table(given)
        if len(paths := paths_of(given)) == 1 and paths[0].suffix == "" and read_manifest(paths[0]):
            given = build_result(*store.read(paths[0]))
        self._labels, self._ages, self._factors = (
            self._of_run(given) if isinstance(given, Result) else self._of_table(given, keys)
        )
        self.by = self._labels.columns
        if lacking := [name for name in self.by if name not in keys]:
            raise InputError(f"The pattern in develop differs by {quote_all(lacking)}. Add that to keep.")

    def _of_run(self, result: Any) -> tuple[pl.DataFrame, Floats, Floats]:
        """The pattern of the first method that has factors. Its ages are labelled as the run's data were."""
        run = getattr(result, "reserve", None) or result
        if run._kind != "reserving":
            raise InputError("develop takes the result of a reserve run, or a table of factors by age.")
        settings = run.settings
        names = names_of(settings)
        table = pl.DataFrame(run.pattern)
        method, to_ultimate = names.ours("method"), names.ours(TO_ULTIMATE)
        if settings["grain"] != self._calendar.grain:
            raise InputError(
                f"The reserve run in develop has origins by {settings['grain']}, and the experience is by "
                f"{self._calendar.grain}. Give both the same grain."
            )
        methods: Any = table.filter(table[to_ultimate].is_not_null())[method] if to_ultimate in table.columns else []
        if len(methods) == 0:
            raise InputError("No method of the reserve run in develop has development factors. Add the chain ladder.")
        step, valuation = MONTHS[settings["development_grain"]], from_value(settings["as_of"])
        dated = valuation is not None and valuation.form == "date"
        first = (
            (months_of(np.array(valuation.value)) - settings["year_end"]) % step + 1 if valuation and dated else step
        )
        age = settings["development"] or giving_way(AGE, names.keys)
        ages = first + step * (table[age].rank("dense").to_numpy().astype(np.float64) - 1)
        own = (table[method] == methods[0]).to_numpy()
        return (
            pl.DataFrame([table[name].filter(own) for name in settings["by"]]),
            ages[own],
            table[to_ultimate].to_numpy()[own],
        )

    def _of_table(self, data: Data, keys: list[str]) -> tuple[pl.DataFrame, Floats, Floats]:
        form = TableForm(
            keys=keys,
            numbers=[AGE, TO_ULTIMATE, FACTOR],
            required=[AGE],
            passed_over=PASSED_OVER,
            remedy="If the pattern differs by it, add it to keep.",
        )
        table = self._table = read_assumptions(data, "develop", form)
        if TO_ULTIMATE not in table.numbers and FACTOR not in table.numbers:
            raise InputError(
                f"The table in develop needs rows of {AGE!r}, the age in months, and {TO_ULTIMATE!r} or {FACTOR!r}."
            )
        labels = pl.DataFrame(list(table.keys.values()))
        ages = table.numbers[AGE]
        if np.isnan(ages).any() or (self._calendar.months > 1 and (np.diff(np.unique(ages)) == 1).any()):
            step = self._calendar.months
            raise InputError(
                f"The table in develop needs an age in months in every row, such as {step}, {2 * step} and {3 * step}."
            )
        if TO_ULTIMATE in table.numbers:
            if (table.numbers[TO_ULTIMATE] < LEAST_FACTOR).any():
                warn(
                    f"{TO_ULTIMATE!r} in develop is as low as {np.nanmin(table.numbers[TO_ULTIMATE]):g}, which cuts "
                    "the losses. If those are the shares that have developed, give 1 over each."
                )
            return labels, ages, table.numbers[TO_ULTIMATE]
        steps = np.unique(np.diff(np.unique(ages)))
        if len(steps) > 1:
            warn(
                f"The ages in develop are {steps[0]:g} months apart in places, and {steps[-1]:g} in others. Each "
                "factor is taken to lead to the next age in the table. Check for a mistyped or missing age."
            )
        rows = pl.DataFrame({"group": _groups(labels, len(ages))[1], "age": ages, "factor": table.numbers[FACTOR]})
        last = pl.col("age") == pl.col("age").max().over("group")
        factor = pl.when(last).then(pl.col("factor").fill_nan(1)).otherwise("factor")
        product = factor.cum_prod(reverse=True).over("group", order_by="age")
        return labels, ages, rows.select(product).to_series().to_numpy()

    def used_table(self) -> UsedTable:
        """The pattern as it was used, to be kept with the experience."""
        figures = {AGE: self._ages, TO_ULTIMATE: self._factors}
        columns = [pl.Series(giving_way(name, self.by), values, nan_to_null=True) for name, values in figures.items()]
        return UsedTable("develop", None, pl.DataFrame([*self._labels, *columns]))

    def name_unused_rows(self, labels: pl.DataFrame) -> None:
        """Warn of the rows of a table that match none of the experience's `labels`. A reserve run may cover more."""
        if self._table is None or not self.by:
            return
        present = pl.DataFrame([labels[name] for name in self.by]).unique()
        used = find_rows(present, self._labels, self.by).is_not_null().to_numpy()
        name_unused_rows("develop", list(self._labels), self._table.row_numbers, used, "row of the experience")

    def factors(self, labels: pl.DataFrame, periods: range, places: Codes) -> Floats:
        """The factor for each row of `labels`, whose period is periods[place].

        A pattern projects a whole period, so one that is still running gets only its elapsed share.
        """
        groups, owner = _groups(self._labels, len(self._ages))
        if len(np.unique(np.stack([owner, self._ages]), axis=1).T) < len(owner):
            raise InputError(
                "The table in develop has several rows for one age. Keep one, or add the columns that differ to keep."
            )
        ages = months_of(np.array(self._calendar.limit)) - self._calendar.first_months[periods]
        if self._ages.max() < ages.min():
            raise InputError(
                f"The pattern in develop ends at the age {self._ages.max():g}, and the youngest period is {ages.min()} "
                "months old. Give its ages in months."
            )
        oldest = np.zeros(max(groups.height, 1) + 1)
        np.maximum.at(oldest, owner, self._ages)
        grid = np.full((len(oldest), len(ages)), np.nan)  # the last row serves labels that the pattern lacks
        rows, columns = np.nonzero(self._ages[:, None] == np.minimum(ages, oldest[owner, None]))
        grid[owner[rows], columns] = self._factors[rows]
        _, elapsed, length = self._calendar.spans(periods)
        theirs = (
            find_rows(groups, labels, groups.columns).cast(pl.Int64).fill_null(-1).to_numpy() if groups.width else 0
        )
        factors: Floats = (grid * elapsed / length)[theirs, places]
        for row in np.flatnonzero(~(factors > 0))[:1]:
            whose = "".join(f" for {name!r} = {labels[name][int(row)]!r:.40}" for name in groups.columns)
            raise InputError(
                f"The pattern in develop has no positive factor at {ages[places[row]]} months{whose}, which is the "
                f"age of {self._calendar.labels(periods)[int(places[row])]} on as_of. Give a pattern with that "
                "age, such as that of a reserve run with the same as_of."
            )
        return factors


def _groups(labels: pl.DataFrame, rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    """The distinct rows of labels, and the place of each row among them."""
    if not labels.width:
        return labels, np.zeros(rows, np.int64)
    for name in (one.name for one in labels if one.null_count()):
        raise InputError(f"The table in develop has a row without {name!r}. Fill it in, or remove the row.")
    groups = labels.unique(maintain_order=True)
    return groups, find_rows(groups, labels, labels.columns).to_numpy().astype(np.int64)
