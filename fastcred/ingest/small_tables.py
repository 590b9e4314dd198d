"""Tables small enough to hold: renewals, volumes, patterns and given parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.labels import is_text
from fastcred.ingest.cleaning.dates import DateParser, from_text
from fastcred.ingest.cleaning.header import unnamed
from fastcred.ingest.cleaning.numbers import NumberParser, decimal_evidence, is_missing
from fastcred.ingest.cleaning.table_times import with_times_in_zone
from fastcred.ingest.keys.spelling import integers_if_lossless
from fastcred.ingest.sources.opening import open_parts

from .parts import Part, WantedColumns, naming_read_errors
from .source import Data

PLAIN = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]\d+)?$"


def read_table(data: Data, wanted: WantedColumns, new: Sequence[str] = ()) -> pl.DataFrame:
    """Read a whole table, which must not have the `new` columns. Untyped columns get the type that loses nothing."""
    parts, _ = open_parts(data, wanted)
    for name in (name for part in parts for name in new if name in part.schema):
        raise InputError(f"The rows already have a column {name!r}. Name the new one with into='...'.")
    frames = [_read(part, wanted) for part in parts]
    with naming_read_errors("the data"):
        frame = pl.concat(frames, how="diagonal_relaxed")
    amounts, points = wanted.amounts(frame.columns), all(part.points for part in parts)
    for name in frozenset.intersection(*(part.untyped for part in parts)).intersection(frame.columns):
        values = integers_if_lossless(frame[name])
        numeric = values.dtype == pl.String and values.str.contains(PLAIN).all()
        passed = numeric and name not in wanted.names and values.cast(pl.Float64).n_unique() == values.n_unique()
        if (numeric and name in amounts) or (passed and (points or decimal_evidence(values)["."])):
            values = values.cast(pl.Float64)
        frame = frame.with_columns(values)
    return frame


def _read(part: Part, wanted: WantedColumns) -> pl.DataFrame:
    """Read a part whole. Numbers and dates are put into standard form, and anything else stays for an error to show."""
    frame = part.collect()
    if part.untyped.issuperset(frame.columns):
        void = [one.name for at, one in enumerate(frame) if one.name == unnamed(at) and one.null_count() == len(one)]
        frame = frame.filter(pl.any_horizontal(pl.all().is_not_null())).drop(void)
    texts = {name: frame[name] for name in wanted.amounts(frame.columns) if name in part.untyped}
    for name, numbers in NumberParser(part, list(texts)).read(texts).items():
        usual = numbers.cast(pl.String).str.strip_suffix(".0").fill_null(texts[name])
        frame = frame.with_columns(usual.set(is_missing(texts[name]), None).alias(name))
    periods = [name for name in wanted.periods if name in frame.columns and is_text(frame[name].dtype)]
    dates = DateParser(part, periods)
    frame = with_times_in_zone(frame, wanted.periods, dates.zone_rule())
    for name in periods:
        text = frame[name].cast(pl.String)
        labels = text.drop_nulls().unique(maintain_order=True).to_list()
        usual_labels = {
            label: str(np.datetime64(period.value, "D"))
            if period.form == "date"
            else _period_text(period.form, period.value)
            for label, period in zip(labels, dates.read(name, labels), strict=True)
            if period and period != from_text(label)
        }
        frame = frame.with_columns(text.replace(usual_labels)) if usual_labels else frame
    return frame


def _period_text(form: str, value: int) -> str:
    return str(value) if form == "number" else f"{value // 12}M{value % 12 + 1:02}"


def with_columns(data: Data, frame: pl.DataFrame, columns: Mapping[str, pl.Series]) -> pa.Table:
    """The rows that `read_table` made of the data, with more columns. An Arrow table keeps its own types."""
    table = data if isinstance(data, pa.Table) else frame.to_arrow()
    for name, values in columns.items():
        table = table.append_column(name, values.to_arrow())
    return table
