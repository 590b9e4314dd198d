"""The benchmarks' files: generated once, seeded, and written with Polars' defaults."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from fastcred import samples

FOLDER = Path(__file__).parent / "data"


def _book() -> pl.DataFrame:
    return samples.book(1_000_000, 10)


def _shuffled(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sample(fraction=1, shuffle=True, seed=0)


def _text(prefix: str) -> pl.DataFrame:
    return _book().sort("year", "policy").with_columns(policy=prefix + pl.col("policy").cast(pl.String).str.zfill(8))


MAKERS: dict[str, Callable[[], pl.DataFrame]] = {
    "sorted": _book,
    "shuffled": lambda: _shuffled(_book()),
    "text": lambda: _text("POL"),
    "long-text-shuffled": lambda: _shuffled(_text("MOTOR/PRIVATE/")),
    "portfolios": lambda: _book().with_columns(line=(pl.col("policy") - 1) // 100),
    "small": lambda: samples.book(100, 10),
}


def path(name: str) -> Path:
    file = FOLDER / f"{name}.parquet"
    if not file.exists():
        FOLDER.mkdir(exist_ok=True)
        MAKERS[name]().write_parquet(partial := file.with_suffix(".partial"))
        partial.rename(file)
    return file
