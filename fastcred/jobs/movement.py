"""What moved since the last run: each premium and reserve, and the structure parameters."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcred.ingest.keys.lookup import find_rows, union_of_keys

FIGURES = ("previous", "current", "change", "relative_change", "status")
MOVERS = 20
NOT_PARAMETERS = ("risks", "weight", "iterations", "floored")


def comparable_keys(before: pl.DataFrame, now: pl.DataFrame, keys: Sequence[str]) -> list[pl.DataFrame]:
    """Give two runs' keys one type. One '007' in a CSV turns integers into text, which are still the same keys."""
    texts = [name for name in keys if {before[name].dtype, now[name].dtype} == {pl.String(), pl.Int64()}]
    return [
        pl.DataFrame([one[name].cast(pl.String) if name in texts else one[name] for name in keys])
        for one in (before, now)
    ]


def paired(before: pl.DataFrame, now: pl.DataFrame, keys: Sequence[str]) -> tuple[pl.DataFrame, pl.Series, pl.Series]:
    """The keys of both, and the row of each in either table or null."""
    old, new = comparable_keys(before, now, keys)
    here = pl.int_range(now.height, dtype=pl.UInt32, eager=True)
    if old.schema == new.schema and old.equals(new.head(old.height)):
        return new, here.set(here >= old.height, None), here
    if (there := find_rows(old, new, keys)).count() == old.height:  # none has lapsed
        return new, there, here
    labels, here, there = union_of_keys(new, old)
    return labels, there, here


def _gathered(values: pl.Series, rows: pl.Series) -> pl.Series:
    """The values in some rows, or null. Most nights these are all the rows in order, which needs no copy."""
    in_order = pl.int_range(len(values), dtype=pl.UInt32, eager=True)
    if rows.count() == len(values) and rows.head(len(values)).equals(in_order):
        return values.extend_constant(None, len(rows) - len(values))
    return values.gather(rows)


def changes(
    before: pl.DataFrame, now: pl.DataFrame, keys: Sequence[str], columns: tuple[str, str], also: str | None = None
) -> pl.DataFrame:
    """The table of changes. `columns` names the figure before and now, and `also` a column to carry along."""
    labels, there, here = paired(before, now, keys)
    previous, current = _gathered(before[columns[0]], there), _gathered(now[columns[1]], here)
    change = current - previous
    status = pl.Series(["kept", "new", "lapsed"]).gather(
        there.is_null().cast(pl.UInt32) + 2 * here.is_null().cast(pl.UInt32)
    )
    figures = previous, current, change, (change / previous.abs()).set((previous == 0).fill_null(False), None), status
    carried = [_gathered(now[also], here).fill_null(_gathered(before[also], there))] if also else []
    return pl.DataFrame([*labels, *carried, *(one.alias(name) for name, one in zip(FIGURES, figures, strict=True))])


def renamed_methods(before: Sequence[str], now: Sequence[str]) -> dict[str, str]:
    """Today's label of each method that only has other arguments, as chain-ladder(tail=1.05) has with a new tail."""

    def kind_of(label: str) -> str:
        return label.partition("(")[0]

    renamed: dict[str, str] = {}
    for kind in dict.fromkeys(map(kind_of, before)):
        gone = [label for label in before if label not in now and kind_of(label) == kind]
        new = [label for label in now if label not in before and kind_of(label) == kind]
        if len(gone) == len(new):
            renamed |= dict(zip(gone, new, strict=True))
    return renamed


def movers(table: pl.DataFrame, weight: str | None = None) -> pl.DataFrame:
    """The largest changes in money, either way."""
    size = (table["change"].abs() * (table[weight] if weight else 1)).fill_null(0).to_numpy()
    least = np.partition(size, -MOVERS)[-MOVERS] if len(size) > MOVERS else 0
    rows = np.flatnonzero((size >= least) & (size > 0))
    return table[rows[np.argsort(-size[rows], kind="stable")[:MOVERS]]]


def parameters(structure: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """A row per portfolio and parameter. The entries of a list or matrix are numbered from 1."""
    frames = []
    for values in structure.drop(by):
        if values.name in NOT_PARAMETERS or values.name.endswith("_raw") or values.name == "at":
            continue
        frame = pl.DataFrame({"row": range(len(values)), "parameter": values.name, "value": values})
        while frame["value"].dtype == pl.List:
            place = pl.int_ranges(1, pl.col("value").list.len() + 1)
            frame = frame.drop_nulls("value").with_columns(place=place).explode("value", "place")
            frame = frame.select("row", parameter=pl.format("{}[{}]", "parameter", "place"), value="value")
        frames += [frame] if frame["value"].dtype.is_float() else []
    long = pl.concat(frames).drop_nulls("parameter").sort("row", maintain_order=True)
    return pl.DataFrame(
        [*(structure[name].gather(long["row"]) for name in by), long["parameter"], long["value"].alias("current")]
    )
