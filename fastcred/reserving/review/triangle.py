"""One triangle of a run, laid out by origin and age."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.bindings import NOTEBOOK
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.labels import as_text
from fastcred.core.names import SharedNames
from fastcred.results.display import as_pandas, printable, render

from .stored import StoredRun

VALUES = ("cumulative", "increment", "fitted", "incurred", "count")


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """A triangle to look at. Its `table` has a row per origin and a column per age, with nulls for empty cells."""

    title: str
    table: pa.Table

    def to_polars(self) -> pl.DataFrame:
        """The table as a Polars frame."""
        return pl.DataFrame(self.table)

    def to_pandas(self) -> Any:
        """The table as a pandas frame."""
        return as_pandas(self.table)

    def __repr__(self) -> str:
        return f"{printable(self.title)}\n{render(self.table, self.table.num_rows, null='')}"

    def _repr_html_(self) -> str:
        return str(import_module(NOTEBOOK).triangle(self.title, self.to_polars()))


def triangle_of(
    run: StoredRun, names: SharedNames, keys: Mapping[str, Any], values: str, method: str | None, projected: bool
) -> Triangle:
    by = names.published(run.by)
    if not isinstance(keys, Mapping) or set(keys) != set(by):
        wanted = f"a dict with a value for {quote_all(by)}" if by else "nothing, as the run has no by columns"
        raise InputError(f"To name a triangle, give {wanted}.")
    cells, method = run.table("cells"), run.methods[0] if method is None else method
    if method not in run.methods:
        raise InputError(f"The run has no method {method!r:.60}. {suggest(method, run.methods)}")
    if values not in (known := [name for name in VALUES if name in cells.columns]):
        raise InputError(f"The run has no values {values!r:.60}. {suggest(values, known)}")
    wanted_keys = {names.working_key(name): key for name, key in keys.items()}
    for name, key in {**wanted_keys, "method": method}.items():
        cells = cells.filter(as_text(cells[name]).eq_missing(as_text(pl.Series([key]))[0]))
    if not cells.height:
        raise InputError(f"The run has no cells for {dict(keys)!r:.200}. Its totals list the triangles.")
    origins, ages = cells[run.origin].unique(maintain_order=True), cells[run.age].unique().sort()
    shown = cells if projected else cells.filter(status="observed")
    found = dict(zip(zip(shown[run.origin], shown[run.age], strict=True), shown[values], strict=True))
    columns = [
        pl.Series(label, [found.get((origin, age)) for origin in origins], pl.Float64)
        for age, label in zip(ages, as_text(ages), strict=True)
    ]
    while columns and columns[-1].null_count() == len(origins):  # the age of a tail
        columns.pop()
    origins = origins.alias(names.published([run.origin])[0])
    title = f"{values} by {origins.name} and age" + f", projected by {method}" * projected
    name = " / ".join(str(keys[name]) for name in by)
    return Triangle(f"{name}: {title}" if name else title, pl.DataFrame([origins, *columns]).to_arrow())
