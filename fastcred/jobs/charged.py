"""The premiums that renewal rows are charged, and the columns by which this run's rows find the last run's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, quote_all, suggest, warn
from fastcred.core.labels import as_text, is_text
from fastcred.ingest.keys.lookup import as_numbers, checked_numbers, find_rows, first_rows
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.results.result import Result
from fastcred.results.status import nullable
from fastcred.results.totals import priced_column
from fastcred.tariff.rating.terms import columns_of
from fastcred_kernels.arrays import Floats

from .key_names import KeyNames
from .movement import comparable_keys

MOST_MISMATCHED = 0.05  # the share of rows that a guessed key may lead to another risk, or to no row of their own risk
NO_KEY = (
    'so a row\'s last premium cannot be found. Name the columns that identify a row, such as key = ["policy", "cover"].'
)


class ChargedRows:
    """Scored renewal rows, whose last column is what they are charged. `model` is the result that scored them."""

    def __init__(self, rows: pl.DataFrame, model: Result, weight: str | None) -> None:
        self._weight = weight
        self.rows, self._settings = rows, model.settings
        self.by: list[str] = list(model.settings.get("by", ()))
        self._risk: list[str] = [*self.by, *model.settings.get("risk", ())]
        self._tariff: Any = model.settings if model._kind == "tariff" else model.settings.get("prior")

    def weight(self, rows: pl.DataFrame) -> Floats:
        return weights_of(rows, self._weight)

    def key(self, given: Sequence[str], before: pl.DataFrame | None) -> list[str]:
        """The columns that tell the rows apart in both runs. Rows that share them must be charged alike."""
        if given:
            return self._checked_key(list(given), before)
        tables = [self.rows] if before is None else [self.rows, before]
        for names, exact in self._candidates(before):
            in_both = all(set(names) <= set(table.columns) for table in tables)
            if not (names and in_both and all(_tells_apart(table, names, exact) for table in tables)):
                continue
            if before is None:
                return names
            if self._keeps_risks(names, before):
                self._warn_of_doubtful_key(names, before)
                return names
        raise InputError(f"[renewals] has no column that tells its rows apart, {NO_KEY}")

    def _checked_key(self, names: list[str], before: pl.DataFrame | None) -> list[str]:
        for name in names:
            if name not in self.rows.columns:
                raise InputError(
                    f"[renewals] has the key {name!r}, which is no column. {suggest(name, self.rows.columns)}"
                )
        tables = [self.rows]
        if before is not None and set(names) <= set(before.columns):
            tables.append(before)
        if not all(_tells_apart(table, names, exact=True) for table in tables):
            raise InputError(f"[renewals] has the same key in several rows, {NO_KEY}")
        return names

    def _candidates(self, before: pl.DataFrame | None) -> Iterator[tuple[list[str], bool]]:
        """The keys to try, each with whether it must tell all rows apart.

        They are the risk; one other column of labels; the risk with one; the risk with all; and the risk
        with the tariff's terms.
        """
        terms = columns_of(self._tariff) if isinstance(self._tariff, dict) else []
        figures = [self._settings.get(name) for name in ("weight", "loss", "ratio", "manual")]
        figures += [self._tariff, self._weight]
        labels = []
        counters = []
        for column in self.rows:
            if column.dtype.is_float() or column.dtype.is_decimal() or column.name in figures:
                continue
            if _counts_rows(column):
                counters.append(column.name)
            else:
                labels.append(column.name)
        yield self._risk, True
        for name in (*labels, *counters):
            if name not in terms:
                yield [name], True
        pairs = [[*self._risk, name] for name in labels if self._risk and name not in self._risk]
        if before is not None:  # a column that changes from run to run, such as an age, matches fewer rows
            pairs = [names for names in pairs if set(names) <= set(before.columns)]
            pairs.sort(key=lambda names: self._last_rows(names, before).null_count())
        for names in pairs:
            yield names, True
        yield list(dict.fromkeys([*self._risk, *labels])), True
        yield list(dict.fromkeys([*self._risk, *terms])), False

    def _last_rows(self, names: Sequence[str], before: pl.DataFrame) -> pl.Series:
        """For each row, the first of the last run that has its values in these columns, or null."""
        old, new = comparable_keys(before, self.rows, names)
        firsts = first_rows(old)
        return firsts.gather(find_rows(old[firsts], new, names))

    def _risks_in(self, before: pl.DataFrame) -> list[str]:
        return [name for name in self._risk if name in before.columns]

    def _keeps_risks(self, names: Sequence[str], before: pl.DataFrame) -> bool:
        """Whether a key leads rows to the last run's of their own risk. An export's row number does not."""
        risk = self._risks_in(before)
        if set(risk) <= set(names):
            return True
        last_rows = self._last_rows(names, before)
        old, new = comparable_keys(before, self.rows, risk)
        moved = np.zeros(self.rows.height, np.bool_)
        for old_labels, new_labels in zip(old, new, strict=True):
            moved |= as_text(old_labels).gather(last_rows).ne_missing(as_text(new_labels)).to_numpy()
        return bool((moved & last_rows.is_not_null().to_numpy()).sum() <= MOST_MISMATCHED * last_rows.count())

    def _warn_of_doubtful_key(self, names: Sequence[str], before: pl.DataFrame) -> None:
        remedy = "Name the columns that identify a row with key in [renewals]."
        risk = self._risks_in(before)
        if not risk:
            counts_rows = len(names) == 1 and _counts_rows(self.rows[names[0]]) and _counts_rows(before[names[0]])
            if counts_rows and self.rows.height < before.height:
                warn(
                    f"Renewal rows are matched with the last run's by {names[0]!r}, which only counts the rows. If it "
                    f"is a row number, they are compared with, and capped against, other policies. {remedy}"
                )
            return
        unmatched = self._last_rows(names, before).is_null() & self._last_rows(risk, before).is_not_null()
        if MOST_MISMATCHED * self.rows.height < unmatched.sum() < self.rows.height:
            warn(
                f"{unmatched.sum():,} renewal rows belong to a risk of the last run, but match none of its rows by "
                f"{quote_all(names)}. They are compared and capped as new rows. {remedy}"
            )


def _counts_rows(column: pl.Series) -> bool:
    """Whether a column runs 0, 1, 2 or 1, 2, 3 down the rows, as a row number does."""
    if not column.dtype.is_integer() or column.has_nulls() or len(column) == 0 or column[0] not in (0, 1):
        return False
    return bool((np.diff(column.to_numpy()) == 1).all())


def weights_of(rows: pl.DataFrame, name: str | None) -> Floats:
    """The renewal rows' weights if they have that column, and otherwise 1."""
    if name is None or name not in rows.columns:
        return np.ones(rows.height)
    return np.nan_to_num(as_numbers(rows[name])).clip(0)


def renewal_weight(
    written: Mapping[str, Any], model: Result, tariff: Result | None, columns: Sequence[str]
) -> str | None:
    """The column that weights the renewal rows. That of [rebalance] comes first, so that caps keep its target."""
    name: str | None = model.settings["weight"]
    if "rebalance" in written and tariff is not None:
        target_weight = written["rebalance"].get("weight") or tariff.settings["weight"]
        if target_weight in columns:
            name = target_weight
    return name


def with_numeric_weight(renewals: pa.Table, data: Data, name: str | None) -> pa.Table:
    """Scoring passes the weight column on as it was written. Totals need it as numbers, by the file's decimal mark."""
    if name is None or name not in renewals.column_names or not is_text(pl.Series(renewals[name]).dtype):
        return renewals
    weight = checked_numbers(read_table(data, WantedColumns(numbers=[name], rest="keep")), name, "[renewals]")
    return renewals.set_column(renewals.column_names.index(name), name, nullable(weight).to_arrow())


def differ_from_risks(renewals: pl.DataFrame, premiums: pl.DataFrame, keys: Sequence[str]) -> bool:
    """Whether a renewal row is charged other than its risk's premium, as for a period or weight of its own."""
    figures = KeyNames(keys).working(premiums)
    known = figures[priced_column(figures.columns)].gather(find_rows(premiums, renewals, keys))
    return bool(((renewals[:, -1] - known).abs() > 1e-9 * known.abs()).any())


def _tells_apart(rows: pl.DataFrame, names: Sequence[str], exact: bool) -> bool:
    """Whether keys identify rows. Unless `exact`, rows with one premium may share a key. Blank keys do not count."""
    known = pl.DataFrame([rows[name] for name in dict.fromkeys([*names, rows.columns[-1]])])
    known = known.filter(pl.all_horizontal(pl.nth(range(len(names))).is_not_null()))
    return known.height > 0 and known[:, : len(names)].n_unique() == (known.height if exact else known.n_unique())
