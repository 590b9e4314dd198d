"""A multiplicative tariff as one table of a base rate and relativities, in a workbook or CSV file."""

import json
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.core.labels import as_text, is_text
from fastcred.core.names import giving_way
from fastcred.ingest.keys.spelling import composed
from fastcred.results import workbook
from fastcred.results.display import for_spreadsheets
from fastcred.storage.disk import write_file

from .level_types import types_to_record
from .terms import OFFSET, POWERS, Rating, RatingTerm, with_keys

BASE_RATE, BASE = "base rate", "base"
SETTINGS = ("loss", "ratio", "weight", "family", "power", "theta", "unseen")


def role_columns(place: int) -> tuple[str, str, str]:
    """The table's columns for a term's first, second or later column of the data."""
    end = f"_{place + 1}" if place else ""
    return f"term{end}", f"kind{end}", f"level{end}"


def _replaced(text: pl.Series, chosen: pl.Series, change: Callable[[str], str]) -> pl.Series:
    return text.replace({one: change(one) for one in text.filter(chosen).unique()}) if chosen.any() else text


def _quoted(text: pl.Series) -> pl.Series:
    """Text that a file would not give back as it is, as with outer spaces, is written as a JSON string."""
    fragile = (text != composed(text).str.strip_chars()) | text.str.contains(r'(?s)^".*"$|[\x00-\x1f]')
    return _replaced(text, fragile, json.dumps)


def unquoted(text: pl.Series) -> pl.Series:
    def plain(one: str) -> str:
        with suppress(ValueError):
            return str(json.loads(one))
        return one

    return _replaced(text, text.str.contains('^".*"$'), plain)


def _as_written(column: pl.Series) -> pl.Series:
    """A time with a zone becomes text too, as a CSV file would write its offset in another form."""
    zoned = isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone is not None
    return _quoted(as_text(column)) if zoned or is_text(column.dtype) else column


def _rows(term: RatingTerm) -> pl.DataFrame:
    columns: dict[str, Any] = {}
    for place, (name, kind) in enumerate(term.shape or [(BASE_RATE, BASE)]):
        levels = as_text(term.levels(place)) if place < len(term.keys) else None
        columns |= zip(role_columns(place), (pl.lit(name), pl.lit(kind), pl.lit(levels, pl.String)), strict=True)
    relativity = pl.col("coefficient") if term.only(OFFSET) else pl.col("coefficient").exp()
    return term.table.with_columns(**columns, relativity=relativity).select(
        *columns, "relativity", pl.col(f"^({'|'.join(POWERS)})$")
    )


def rating_table(rating: Rating, settings: Mapping[str, Any]) -> pa.Table:
    by = rating.keys.columns
    frames = [pl.concat([_rows(term.shortened()) for term in terms], how="diagonal") for terms in rating.portfolios]
    table = pl.DataFrame([_as_written(column) for column in with_keys(rating.keys, frames)])
    figures = [giving_way(name, by) for name in ("relativity", *POWERS)]
    if not table[figures[0]].is_between(sys.float_info.min, sys.float_info.max).all():
        raise InputError(
            "The base rate or a relativity is too small or too large to be written as a number. That comes from a "
            "slope on a column far from 0, such as the year. Subtract a usual value from that column, and fit again."
        )
    model = {name: settings.get(name) for name in SETTINGS}
    model |= {"types": types_to_record(rating) or None, "ordered": rating.ordered or None}
    recorded = json.dumps({name: value for name, value in model.items() if value is not None}, ensure_ascii=False)
    note = pl.Series(giving_way("settings", by), [recorded]).extend_constant(None, table.height - 1)
    labels = [column for column in table if column.name not in figures]
    return pl.DataFrame([*labels, *(table[name] for name in figures if name in table), note]).to_arrow()


def check_table_name(path: Path) -> None:
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"A rating table's name must end in .xlsx or .csv, unlike {path.name!r}.")


def file_content(table: pa.Table, path: Path) -> bytes:
    """The table in the format of a file's name."""
    if path.suffix.lower() == ".csv":
        return for_spreadsheets(table).write_csv().encode("utf-8-sig")  # Excel needs the mark to read UTF-8
    with tempfile.TemporaryDirectory(prefix="fastcred-") as scratch:
        workbook.write(draft := Path(scratch, "table.xlsx"), {"rating table": table})
        return draft.read_bytes()


def write_table(table: pa.Table, path: Path, overwrite: bool) -> None:
    check_table_name(path)
    if path.exists() and not overwrite:
        raise InputError(f"{str(path)!r} exists, and may have been edited. Name another file, or set overwrite.")
    write_file(path, lambda: file_content(table, path))
