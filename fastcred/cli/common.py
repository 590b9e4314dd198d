"""The flags and the output that every model's command shares."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from ..options import Format, MissingLoss, Options

if TYPE_CHECKING:
    import pyarrow as pa

    from ..results.result import Result

Shown = Literal["table", "csv", "json"]

Files = Annotated[list[str], Argument(metavar="FILE...", help="Parquet or CSV files, folders or globs.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write a file per table, and run.json, to this folder.")]
OutFormat = Annotated[Format, Option(help="The format of the tables in --out.")]
Show = Annotated[Shown, Option(help="csv and json print the whole main table.")]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="All cores by default.")]
Progress = Annotated[bool, Option(help="Show a bar on long runs, on a terminal.")]
Strict = Annotated[bool, Option("--strict", help="Fail on the first row that cannot be used.")]
MaxRejected = Annotated[float, Option(metavar="SHARE", help="Fail past this share of rejected rows or losses.")]
Missing = Annotated[MissingLoss, Option(help="zero reads a missing loss as no loss.")]


def column_flag(help: str) -> object:
    return Option(metavar="COLUMN", help=help)


def start(
    files: list[str],
    out: Path | None,
    *,
    threads: int | None,
    progress: bool,
    strict: bool,
    max_rejected: float,
    missing_loss: MissingLoss,
) -> Options:
    """Check what can be checked before a long read."""
    from ..results.folder import check_target

    if threads:
        os.environ["POLARS_MAX_THREADS"] = str(threads)  # read once, as Polars is imported
    if out is not None:
        check_target(out, [Path(file) for file in files])
    return Options(
        threads=threads,
        progress=progress,
        strict=strict,
        max_rejected=max_rejected,
        missing_loss=missing_loss,
    )


def finish(result: "Result", main: "pa.Table", out: Path | None, out_format: Format, shown: Shown) -> None:
    from ..results.display import export, printable

    if out is not None:
        result.write(out, out_format)
        print(f"Wrote {printable(str(out))}", file=sys.stderr)
    if shown == "table":
        print(result)
        return
    sys.stdout.flush()
    for text in export(main, shown):
        if sys.stdout.isatty():
            text = "\n".join(map(printable, text.split("\n")))
        sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()
