"""fastcred run, and fastcred report."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import show


def run(
    job: Annotated[Path, Argument(metavar="JOB.toml", help="See fastcred demo --out DIR for one to start from.")],
    force: Annotated[bool, Option("--force", help="Go on though a guard would stop the run.")] = False,
) -> None:
    """Do all that a job file says: price, score and reserve, and write the tables and a report."""
    from fastcred.jobs.run import run

    show([f"{run(job, force=force)}\n"])


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that --out or a job wrote.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="DIR/report.html by default.")] = None,
) -> None:
    """Write a result as one HTML page."""
    from fastcred.report.page import write
    from fastcred.results.display import printable

    print(f"Wrote {printable(str(write(folder, out)))}", file=sys.stderr)
