"""fastcred demo."""

import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from fastcred.core.options import Options

from .common import show

if TYPE_CHECKING:
    import polars as pl

RISKS, YEARS, TRIANGLES = 100_000, 10, 10_000
KERNELS = {  # those that the demo runs, by module, the slowest to compile first
    "reserving.chain_ladder": ["chain_ladder"],
    "reserving.auto": ["pay_out", "measure", "link_sums", "credible_rates", "still_to_come", "nearby"],
    "reserving.completion": ["running_totals"],
    "reserving.triangles": ["find_latest"],
    "reserving.placing": ["fill", "extend", "tally"],
    "pricing.buhlmann": ["estimate", "apply"],
    "moments": ["accumulate", "screen", "to_columns"],
    "keys": [
        *("encode_hashed", "encode_nested", "encode_dense", "encode_recent", "distinct_views"),
        *("mark_changes", "pack_pairs", "look_up", "rehash"),
    ],
    "records": ["count"],
}


def _timed(rows: "pl.DataFrame", run: Callable[[Path], object]) -> tuple[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.parquet")
        for part in (rows.head(22_000), rows):  # the first run loads the kernels, and is not timed
            part.write_parquet(path)
            started = time.perf_counter()
            shown = str(run(path))
    return shown, time.perf_counter() - started


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Leave a working job, its data and its report here.")
    ] = None,
) -> None:
    """Price a generated book of a million rows, and reserve ten thousand triangles."""
    from fastcred.core.compiling import compile_if_cold

    compile_if_cold([f"{module}:{name}" for module, names in KERNELS.items() for name in names], Options())
    if out is not None:
        from fastcred.jobs.example import write_example

        job = f'"{out / "job.toml"}"' if sys.platform == "win32" else shlex.quote(str(out / "job.toml"))
        show(
            [f"{write_example(out)}\n\nOpen {out / 'out' / 'report.html'}. To run the job again: fastcred run {job}\n"]
        )
        return
    from fastcred import samples
    from fastcred.pricing.models.buhlmann_straub import buhlmann_straub
    from fastcred.reserving.methods.auto.method import Auto
    from fastcred.reserving.reserve import reserve
    from fastcred.results.display import render

    book = samples.book(RISKS, YEARS)
    fit, seconds = _timed(book, lambda path: buhlmann_straub(path, risk="policy", loss="loss", weight="exposure"))
    print(f"A generated book: {RISKS:,} policies over {YEARS} years. Its true structure is")
    print(f"collective {samples.COLLECTIVE:,}, within {samples.WITHIN:,}, between {samples.BETWEEN:,}.\n")
    print(f"{fit}\n\nParquet to premiums in {seconds:.3f} s: {book.height / seconds / 1e6:,.1f} million rows a second.")

    claims = samples.triangles(TRIANGLES, YEARS)
    project = partial(reserve, origin="origin", valuation="year", value="paid", cumulative=True, by=["company", "line"])
    run, seconds = _timed(claims, lambda path: project(path, method="mack"))
    print(f"\nGenerated paid claims, {YEARS} years by {YEARS}.\n\n{run}\n")
    print(f"Parquet to reserves in {seconds:.3f} s: {TRIANGLES / seconds:,.0f} triangles a second.")
    both = project(claims, volume="premium", method=["chain-ladder", Auto(pool="line")]).totals
    shown = both.select(["company", "line", "method", "reserve", "quantile_0.05", "quantile_0.95"])
    print(f"\nThe method auto learns from the other triangles of a line, and gives a range.\n\n{render(shown[:6], 6)}")
    print(
        "\nOn your own files:\n  fastcred price book.parquet --risk policy --loss loss --weight exposure --out priced"
    )
    print("  fastcred reserve claims.parquet --origin origin --valuation year --value paid --cumulative --method mack")
    print("For a nightly job with a report: fastcred demo --out nightly")
