"""Polars, Arrow and pandas frames as parts."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from ..errors import InputError, first_line
from .header import fold
from .parts import Wanted

if TYPE_CHECKING:
    import pandas as pd


def _from_pandas(frame: "pd.DataFrame") -> pl.DataFrame:
    """Periods and intervals become their text, and ordered categories keep their order."""
    pandas, orders, frame = sys.modules["pandas"], {}, frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        categories = getattr(dtype, "categories", None)
        if isinstance(dtype if categories is None else categories.dtype, pandas.PeriodDtype | pandas.IntervalDtype):
            frame[name] = frame[name].astype("category").cat.rename_categories(str)
        if categories is not None and dtype.ordered and frame[name].cat.categories.inferred_type == "string":
            orders[str(name)] = pl.Enum(list(frame[name].cat.categories))
    return pl.DataFrame([one.cast(orders.get(one.name, one.dtype)) for one in pl.from_pandas(frame)])


def as_lazy(data: Any, wanted: Wanted) -> tuple[pl.LazyFrame, dict[str, Any]]:
    """With an Arrow table's own types. Columns that are not wanted are not converted."""

    def narrowed(names: Sequence[Any]) -> list[Any]:
        # With a name missing all columns stay: they may be a wide table, or the error can suggest the nearest.
        folded = set(map(fold, wanted.names))
        own = [name for name in names if fold(str(name)) in folded]
        return own if wanted.rest == "skip" and folded == {fold(str(name)) for name in own} else list(names)

    types = {}
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        index = [name for name in data.index.names if name is not None and name not in data.columns]
        data = data.reset_index(index) if index else data
        try:
            data = _from_pandas(data[narrowed(data.columns)].rename(columns=str))
        except (ValueError, TypeError) as error:
            raise InputError(f"Cannot read the data: {first_line(error)}. Give each column one type.") from error
    elif isinstance(data, pa.Table | pa.RecordBatch):
        types = dict(zip(data.schema.names, data.schema.types, strict=True))
        data = from_arrow(data.select(narrowed(data.schema.names)))
    if not isinstance(data, pl.DataFrame | pl.LazyFrame):
        what = "an empty list" if isinstance(data, list) and not data else f"a {type(data).__name__}"
        raise InputError(f"data must be a path, a list of paths, or a Polars, Arrow or pandas frame, not {what}.")
    return data.lazy(), types


def from_arrow(table: "pa.Table | pa.RecordBatch") -> pl.DataFrame:
    for place, own in enumerate(table.schema):
        if pa.types.is_decimal256(own.type):  # Polars has neither of these
            table = table.set_column(place, own.name, table.column(place).cast(pa.string()))
        elif pa.types.is_interval(own.type):
            spelt = [one and str(one) for one in table.column(place).to_pylist()]
            table = table.set_column(place, own.name, pa.array(spelt, pa.string()))
    return pl.DataFrame(table)


def with_plain_types(frame: pl.LazyFrame, wanted: Wanted) -> pl.LazyFrame:
    """Wanted columns of an extension type become what they store. Amounts and periods in bytes become text, which
    Hive and Impala do not mark as such.
    """
    columns = []
    for place, (name, dtype) in enumerate(frame.collect_schema().items()):
        if isinstance(dtype, pl.BaseExtension) and name in wanted.names:
            columns.append(pl.nth(place).ext.storage())
        elif dtype == pl.Binary and name in (*wanted.numbers, *wanted.periods):
            columns.append(pl.nth(place).cast(pl.String))
    return frame.with_columns(columns) if columns else frame
