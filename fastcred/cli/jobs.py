"""fastcred run, and fastcred report."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import show
from .file_flags import StorageFlag, storage_settings


def run(
    job: Annotated[Path, Argument(metavar="JOB.toml", help="See fastcred demo --out DIR for one to start from.")],
    force: Annotated[bool, Option("--force", help="Go on though a guard would stop the run.")] = False,
) -> None:
    """Do all that a job file says: earn, price, score and reserve, and write the tables and a report."""
    from fastcred.jobs.run import run

    show([f"{run(job, force=force)}\n"])


def report(
    folder: Annotated[str, Argument(metavar="DIR", help="A folder that --out or a job wrote.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="DIR/report.html by default.")] = None,
    storage_options: StorageFlag = None,
) -> None:
    """Write a result as one HTML page."""
    from fastcred.report.page import write
    from fastcred.results.display import printable
    from fastcred.storage.paths import locate

    written = write(locate(folder, storage_settings(storage_options)), out)
    print(f"Wrote {printable(str(written))}", file=sys.stderr)
