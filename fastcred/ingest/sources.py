"""What `data` stands for: an ordered list of files, or a frame."""

import glob
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from ..errors import InputError, first_line

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Union[PathLike, Sequence[PathLike], pl.DataFrame, pl.LazyFrame, "pa.Table", "pd.DataFrame"]
Kind = Literal["parquet", "csv", "frame"]

KINDS: dict[str, Kind] = {".parquet": "parquet", ".pq": "parquet", ".parq": "parquet", ".csv": "csv"}
BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Part:
    """One file or frame. `untyped` names the columns that are text only because their source has no types."""

    path: Path | None
    kind: Kind
    frame: pl.LazyFrame
    schema: pl.Schema
    untyped: frozenset[str] = frozenset()
    arrow_types: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return name_of(self.path)

    def batches(self, columns: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        # Polars counts a CSV row's fields only if it parses them all. An unquoted 1,000 must not pass as 1.
        flags = pl.QueryOptFlags(projection_pushdown=self.kind != "csv")
        with reading(self.path):
            for frame in self.frame.select(columns).collect_batches(optimizations=flags):
                yield from frame.iter_slices(BATCH_ROWS)

    def expected_rows(self) -> int:
        """For the progress bar: exact for Parquet, a guess from the first lines for CSV."""
        if self.path and self.kind == "csv":
            with self.path.open("rb") as file:
                sample = file.read(1 << 16)
            return sample.count(b"\n") * self.path.stat().st_size // len(sample)
        return int(self.frame.select(pl.len()).collect().item())


def name_of(path: Path | None) -> str:
    return repr(str(path)) if path else "the data"


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turn a reader's failure into an error that names the file."""
    try:
        yield
    except pl.exceptions.NoDataError as error:
        raise InputError(f"There are no rows in {name_of(path)}: it is empty.") from error
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, pa.ArrowException, OSError) as error:
        cause = first_line(error).rstrip(".")
        if path and "more fields" in cause:
            cause = f"{_long_line(path)} has more fields than the header. Quote values that hold a comma"
        elif "decimal256" in cause.lower() or "int256" in cause.lower():
            cause = "it has decimals of more than 38 digits. Save them as shorter decimals or as floats"
        elif "utf-8" in cause.lower():
            cause = "it is not UTF-8 text. Save it as Parquet or as CSV in UTF-8"
        raise InputError(f"Cannot read {name_of(path)}: {cause}.") from error


def _long_line(path: Path) -> str:
    import csv

    with path.open(newline="", errors="replace") as file:
        lines = csv.reader(file)
        try:
            width = len(next(lines))
            return next((f"line {lines.line_num:,}" for line in lines if len(line) > width), "a line")
        except csv.Error:
            return "a line"


def paths_of(data: object) -> list[Path]:
    """The paths that the user wrote; none for a frame."""
    items: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    if "" in items:
        raise InputError("The path to the data is empty. Name a file, a folder or a glob.")
    return [Path(item).expanduser() for item in items]


def open_parts(data: Data, needed: Sequence[str] | None = None) -> list[Part]:
    """`needed` spares converting the other columns of a pandas frame or Arrow table."""
    paths = paths_of(data)
    if not paths:
        return [_open_frame(data, needed)]
    files: dict[Path, Path] = {}
    for path in paths:
        for file in _expand(path):
            if file.resolve() in files:
                raise InputError(f"{name_of(file)} is given twice, so its rows would count twice. Name it once.")
            files[file.resolve()] = file
    return [_open_file(file) for file in files.values()]


def _passed_over(name: str) -> bool:
    """Hidden files, and markers such as _SUCCESS or _temporary. A partition may start with anything."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _walk(folder: Path) -> Iterator[Path]:
    with reading(folder):
        entries = sorted(entry for entry in folder.iterdir() if not _passed_over(entry.name))
    for entry in entries:
        if entry.is_dir():
            yield from _walk(entry)
        elif _kind(entry):
            yield entry


def _expand(path: Path) -> list[Path]:
    with reading(path):
        exists = path.exists()
    matches = [path] if exists else sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    if not matches:
        raise InputError(f"No file or folder matches {name_of(path)}.")
    if not exists:
        fixed = next((i for i, name in enumerate(path.parts) if glob.has_magic(name)), 0)
        named = path.parts[fixed:]
        matches = [one for one in matches if not any(_passed_over(x) and x not in named for x in one.parts[fixed:])]
    files = list(dict.fromkeys(file for match in matches for file in (_walk(match) if match.is_dir() else [match])))
    if not files:
        raise InputError(f"There are no Parquet or CSV files in {name_of(path)}.")
    if {"parquet", "csv"} <= {_kind(file) for file in files}:
        example = path / "*.parquet" if exists else path.with_name("*.parquet")
        raise InputError(
            f"{name_of(path)} holds both Parquet and CSV files, which may be copies of each other. "
            f"Choose with a glob, such as {str(example)!r}."
        )
    return files


def _kind(file: Path) -> Kind | None:
    if file.suffix.lower() in KINDS:
        return KINDS[file.suffix.lower()]
    with reading(file), file.open("rb") as handle:  # Hive and Athena write Parquet without a suffix
        start = handle.read(4)
    if start != b"PAR1" and {suffix.lower() for suffix in file.suffixes} & KINDS.keys():
        raise InputError(f"{name_of(file)} looks like data, but is neither Parquet nor plain CSV. Unpack or move it.")
    return "parquet" if start == b"PAR1" else None


def _check_ends(path: Path, fields: int) -> None:
    """Faults that the CSV reader would pass, or report as a missing column."""
    with path.open("rb") as file:
        head = file.read(1 << 12)
        file.seek(max(path.stat().st_size - (1 << 16), 0))
        last = file.read().rpartition(b"\n")[2]
    if b"\0" in head or (b"\r" in head[:-1] and b"\n" not in head):
        raise InputError(f"{name_of(path)} is not UTF-8 with usual line ends. Save it as Parquet or as CSV in UTF-8.")
    if last.strip(b" \t\r\x1a") and b'"' not in last and last.count(b",") + 1 < fields:
        raise InputError(f"{name_of(path)} ends in the middle of a line, as if it were cut short. Export it again.")


def _open_file(path: Path) -> Part:
    kind = _kind(path)
    if kind is None:
        raise InputError(f"{name_of(path)} is neither Parquet nor named .csv. Save it as one of the two.")
    with reading(path):
        if kind == "csv":
            frame = pl.scan_csv(path.absolute(), infer_schema=False, glob=False)
        else:
            frame = pl.scan_parquet(path.absolute(), hive_partitioning=False, glob=False)
        own = frame.collect_schema().names()
        if kind == "csv":
            _check_ends(path, len(own))
    segments = (segment.partition("=") for segment in path.parts[:-1])
    partitions = {unquote(name): unquote(value) for name, sign, value in segments if sign and unquote(name) not in own}
    frame = frame.with_columns(
        pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String).alias(name)
        for name, value in partitions.items()
    )
    return Part(path, kind, frame, frame.collect_schema(), frozenset([*partitions, *(own if kind == "csv" else [])]))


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


def _open_frame(data: Any, needed: Sequence[str] | None) -> Part:
    def narrowed(names: Sequence[str]) -> list[str]:
        # With a name missing all columns stay, so that the error can suggest the nearest.
        return list(dict.fromkeys(needed)) if needed and set(needed) <= set(names) else list(names)

    types = {}
    with reading(None):
        if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
            index = [name for name in data.index.names if name is not None and name not in data.columns]
            data = data.reset_index(index) if index else data
            try:
                data = _from_pandas(data[narrowed(data.columns)])
            except (ValueError, TypeError) as error:
                raise InputError(f"Cannot read the data: {first_line(error)}. Give each column one type.") from error
        elif isinstance(data, pa.Table | pa.RecordBatch):
            types = dict(zip(data.schema.names, data.schema.types, strict=True))
            data = data.select(narrowed(data.schema.names))
            for place, own in enumerate(data.schema):
                if pa.types.is_decimal256(own.type):  # Polars has none
                    data = data.set_column(place, own.name, data.column(place).cast(pa.string()))
            data = pl.DataFrame(data)
        if not isinstance(data, pl.DataFrame | pl.LazyFrame):
            what = "an empty list" if isinstance(data, list) and not data else f"a {type(data).__name__}"
            raise InputError(f"data must be a path, a list of paths, or a Polars, Arrow or pandas frame, not {what}.")
        return Part(None, "frame", data.lazy(), data.collect_schema(), arrow_types=types)
