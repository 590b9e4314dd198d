"""Parquet and Arrow files, and frames, whose columns come with their types."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError
from fastcred.ingest.cleaning import wide
from fastcred.ingest.cleaning.header import check_present, resolve_names
from fastcred.ingest.parts import BATCH_ROWS, Input, Part, WantedColumns
from fastcred.storage.paths import arrow_file, polars_can_scan, size_of

from .parquet_types import scan_inputs

MOST_DIGITS = 38  # of Polars' decimals
EXACT_NUMBERS = {b"fastcred": b"exact"}  # marks a field of plain numbers that are text so as to keep every digit
STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"


def open_parquet(input: Input, wanted: WantedColumns) -> Part:
    if not polars_can_scan(input.path):
        return _open_parquet_by_arrow(input, wanted)
    try:
        frame = scan_inputs([input])
        dtypes = frame.collect_schema()
    except (pl.exceptions.PanicException, pl.exceptions.InvalidOperationError):  # intervals, or very long decimals
        return _open_parquet_by_arrow(input, wanted)
    if any(isinstance(dtype, pl.Decimal) and dtype.precision > MOST_DIGITS for dtype in dtypes.values()):
        return _open_parquet_by_arrow(input, wanted)
    if not (binary := [name for name, dtype in dtypes.items() if dtype == pl.Binary]):
        return lazy_part(input, frame, wanted, {})
    from pyarrow import parquet

    with arrow_file(input.path) as file:
        schema = parquet.read_schema(file)  # Polars does not tell UUIDs from other bytes
    uuids = {field.name: field.type for field in schema if field.name in binary and field.type == pa.uuid()}
    return lazy_part(input, frame, wanted, uuids)


def _open_parquet_by_arrow(input: Input, wanted: WantedColumns) -> Part:
    """Open a Parquet file with Arrow. Polars opens none that has a column of a type that it lacks, wanted or not."""
    from pyarrow import parquet

    def batches() -> Iterator[Any]:
        with arrow_file(input.path) as content, parquet.ParquetFile(content, coerce_int96_timestamp_unit="us") as file:
            yield file.schema_arrow.empty_table()
            yield from file.iter_batches(BATCH_ROWS)

    return batches_part(input, batches, wanted)


def open_arrow(input: Input, wanted: WantedColumns) -> Part:
    """Open an Arrow file with Arrow's reader, which checks a damaged file's offsets before anything follows them."""
    with input.path.open("rb") as file:
        stream = file.read(6) != b"ARROW1"
        file.seek(max(size_of(input.path) - len(STREAM_END), 0))
        if stream and file.read() != STREAM_END:
            raise InputError(f"{input.name} is not an Arrow file, or is cut short. Export it again.")

    def batches() -> Iterator[Any]:
        with arrow_file(input.path) as file:
            reader = (pa.ipc.open_stream if stream else pa.ipc.open_file)(file)
            yield reader.schema.empty_table()
            yield from reader if stream else map(reader.get_batch, range(reader.num_record_batches))

    return batches_part(input, batches, wanted)


def exact_number_field(name: str) -> pa.Field:
    """A field for exact numbers as text, which loses no digit whatever their precision and scale."""
    return pa.field(name, pa.string(), metadata=EXACT_NUMBERS)


def _as_label(number: pl.Expr) -> pl.Expr:
    """An exact number in one spelling. Drivers write zero as '0.00', '.00', '0.' or '+000.00'."""
    number = number.str.strip_chars().str.strip_prefix("+")
    number = number.str.replace(r"^(-?)\.", "${1}0.")
    number = number.str.replace(r"^(-?)0+(\d)", "${1}${2}")
    number = number.str.replace(r"\.0*$", "")
    return number.str.replace(r"^-0$", "0")


def batches_part(input: Input, batches: Callable[[], Iterator[Any]], wanted: WantedColumns) -> Part:
    """Make a part of record batches. `batches` gives an empty Arrow table first."""
    empty = next(batches())
    names = resolve_names(empty.schema.names, wanted, input.name)
    exact = {name: pl.nth(at) for at, name in enumerate(names) if empty.schema.field(at).metadata == EXACT_NUMBERS}
    untyped = frozenset(exact) - set(wanted.amounts(names))
    numbers = [_as_label(text) if name in untyped else text.cast(pl.Float64) for name, text in exact.items()]

    def frame_of(batch: Any) -> pl.DataFrame:
        batch.validate(full=True)
        return with_plain_types(from_arrow(batch.rename_columns(names)).lazy().with_columns(numbers), wanted).collect()

    part = Part(input, frame_of(empty).schema, lambda: map(frame_of, batches()), lambda: sum(map(len, batches())))
    uuids = {name: one for name, one in zip(names, empty.schema.types, strict=True) if one == pa.uuid()}
    return checked_part(replace(part, arrow_types=uuids, untyped=untyped), wanted)


def lazy_part(input: Input, frame: pl.LazyFrame, wanted: WantedColumns, arrow_types: dict[str, Any]) -> Part:
    own = frame.collect_schema().names()
    new = dict(zip(own, resolve_names(own, wanted, input.name), strict=True))
    if own != list(new.values()):
        frame = frame.select(pl.nth(at).alias(name) for at, name in enumerate(new.values()))
    frame = with_plain_types(frame, wanted)
    types = {new[name]: dtype for name, dtype in arrow_types.items() if name in new}
    part = Part(
        input, frame.collect_schema(), frame, lambda: frame.select(pl.len()).collect().item(), arrow_types=types
    )
    return checked_part(part, wanted)


def checked_part(part: Part, wanted: WantedColumns) -> Part:
    if layout := wide.layout(part.schema.names(), wanted, part.input):
        return layout.unpivoted(part)
    check_present(part.schema.names(), wanted, part.name)
    return part


def from_arrow(table: "pa.Table | pa.RecordBatch") -> pl.DataFrame:
    for place, own in enumerate(table.schema):
        if pa.types.is_decimal256(own.type):  # Polars has neither of these
            table = table.set_column(place, own.name, table.column(place).cast(pa.string()))
        elif pa.types.is_interval(own.type):
            spelt = [one and str(one) for one in table.column(place).to_pylist()]
            table = table.set_column(place, own.name, pa.array(spelt, pa.string()))
    return pl.DataFrame(table)


def with_plain_types(frame: pl.LazyFrame, wanted: WantedColumns) -> pl.LazyFrame:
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
