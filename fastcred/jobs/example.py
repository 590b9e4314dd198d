"""A working job with its data, to start from."""

from pathlib import Path

import numpy as np
import polars as pl

from fastcred import samples
from fastcred.core.errors import FastcredError, InputError, first_line

from .result import JobResult
from .run import run

RISKS, YEARS, TRIANGLES = 20_000, 8, 20
ZONES = {"city": 1.3, "coast": 1.0, "hills": 0.8, "plain": 0.9, "suburb": 1.1}
USES = {"business": 1.25, "commuting": 1.0, "leisure": 0.85}
JOB = """\
# Run it with: fastcred run job.toml. Paths are relative to this file.

[glm]
load = "tariff"          # or fit one each night: data = "book", loss = "loss", factors = ["zone", "use"], ...

[price]
data = "book"            # add a file to this folder, and the next run reads that alone
risk = "policy"
period = "year"
loss = "loss"
weight = "exposure"
prior = "glm"            # rate each policy's experience against the tariff
loading = { name = "variance", alpha = 0.01 }
backtest = 1             # rank the models on the last period. This reads all files

[renewals]
data = "renewals.csv"

[caps]
up = 0.15
down = 0.15
on = "charged"           # the tariff's rate times the relativity, as the renewals have it

[reserve]
data = "claims.parquet"
origin = "origin"
valuation = "year"
value = "paid"
cumulative = true
volume = "premium"
by = ["company", "line"]
method = ["mack", "cape-cod", { name = "bootstrap", draws = 1000 }]
backtest = 1

[guards]
rows_fall = 0.33
total_change = 0.25
on = "charged"

[output]
folder = "out"
state = "state"
"""


def _book() -> pl.DataFrame:
    book, random = samples.book(RISKS, YEARS), np.random.default_rng(1)
    size = random.lognormal(0, 0.7, RISKS).repeat(YEARS)
    levels = {name: random.choice(list(own), RISKS).repeat(YEARS) for name, own in (("zone", ZONES), ("use", USES))}
    mean = random.gamma(8, samples.COLLECTIVE / 8, RISKS).repeat(YEARS)
    mean *= (
        pl.Series(levels["zone"]).replace_strict(ZONES).to_numpy()
        * pl.Series(levels["use"]).replace_strict(USES).to_numpy()
    )
    exposure = (book["exposure"].to_numpy() * size).round(2)
    book = book.with_columns(**levels, exposure=exposure, loss=random.gamma(exposure * mean / 250, 250).round(2))
    return book.filter((pl.col("policy") <= 0.97 * RISKS) | (pl.col("year") == pl.col("year").max()))


def write_example(folder: Path) -> JobResult:
    """Write the example job and run it twice, the second time with one more year, so that the report shows changes."""
    from fastcred.tariff.glm import glm

    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{str(folder)!r} is not empty. Name a new folder for the example.")
    book = _book()
    *earlier, last = book.partition_by("year", maintain_order=True)
    try:
        (folder / "book").mkdir(parents=True)
        (folder / "job.toml").write_text(JOB, encoding="utf-8")
        samples.triangles(TRIANGLES, 10).write_parquet(folder / "claims.parquet")
        last.drop("loss", "year").write_csv(folder / "renewals.csv")
        glm(pl.concat(earlier), loss="loss", weight="exposure", factors=["zone", "use"], family="tweedie").write(
            folder / "tariff"
        )
        for years in (earlier, [last]):
            for rows in years:
                rows.write_parquet(folder / "book" / f"{rows['year'][0]}.parquet")
            result = run(folder / "job.toml")
    except OSError as error:
        raise FastcredError(f"Cannot write {str(folder)!r}: {first_line(error)}.") from error
    return result
