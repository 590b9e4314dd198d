"""Polars, Arrow and pandas frames as parts."""

import sys
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, first_line
from fastcred.ingest.cleaning.header import needed_columns
from fastcred.ingest.formats.columnar import from_arrow
from fastcred.ingest.parts import WantedColumns

if TYPE_CHECKING:
    import pandas as pd


def _from_pandas(frame: "pd.DataFrame") -> pl.DataFrame:
    """Convert a pandas frame. Periods and intervals become text, and ordered categories keep their order."""
    pandas, orders, frame = sys.modules["pandas"], {}, frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        categories = getattr(dtype, "categories", None)
        if isinstance(dtype if categories is None else categories.dtype, pandas.PeriodDtype | pandas.IntervalDtype):
            frame[name] = frame[name].astype("category").cat.rename_categories(str)
        if categories is not None and dtype.ordered and frame[name].cat.categories.inferred_type == "string":
            orders[str(name)] = pl.Enum(list(frame[name].cat.categories))
    return pl.DataFrame([one.cast(orders.get(one.name, one.dtype)) for one in pl.from_pandas(frame)])


def is_frame(data: object) -> bool:
    pandas = (sys.modules["pandas"].DataFrame,) if "pandas" in sys.modules else ()
    return isinstance(data, (pl.DataFrame, pl.LazyFrame, pa.Table, pa.RecordBatch, *pandas))


def as_lazy(data: Any, wanted: WantedColumns) -> tuple[pl.LazyFrame, dict[str, Any]]:
    """Any frame as a lazy Polars frame, and its Arrow types if it had any. Unwanted columns are not converted."""
    types = {}
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        index = [name for name in data.index.names if name is not None and name not in data.columns]
        data = data.reset_index(index) if index else data
        try:
            data = _from_pandas(data[needed_columns(data.columns, wanted)].rename(columns=str))
        except (ValueError, TypeError) as error:
            raise InputError(f"Cannot read the data: {first_line(error)}. Give each column one type.") from error
    elif isinstance(data, pa.Table | pa.RecordBatch):
        types = dict(zip(data.schema.names, data.schema.types, strict=True))
        data = from_arrow(data.select(needed_columns(data.schema.names, wanted)))
    if not isinstance(data, pl.DataFrame | pl.LazyFrame):
        what = "an empty list" if isinstance(data, list) and not data else f"a {type(data).__name__}"
        raise InputError(f"data must be a path, a list of paths, a frame, a Query or an Arrow stream, not {what}.")
    return data.lazy(), types
