"""The flags and the output that every model's command shares."""

import inspect
import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.options import Format, MissingLoss, Options

if TYPE_CHECKING:
    from fastcred.results.result import Result
    from fastcred.storage.paths import AnyPath

    from .file_flags import FileFlags

Files = Annotated[
    list[str] | None,
    Argument(
        metavar="FILE...", help="Files, folders or globs, local or at s3://, gs:// or az://; - for standard input."
    ),
]


def column_flag(help: str) -> object:
    return Option(metavar="COLUMN", help=help)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass as a parameter, with each of its fields as a flag."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: one.annotation for name, one in own.items() if is_dataclass(one.annotation)}

    @wraps(command)
    def flat(**flags: Any) -> None:
        grouped = {
            name: kind(**{one.name: flags.pop(one.name) for one in fields(kind)}) for name, kind in groups.items()
        }
        command(**flags, **grouped)

    parts = [
        inspect.signature(groups[name]).parameters.values() if name in groups else [one] for name, one in own.items()
    ]
    parameters = [one.replace(kind=one.KEYWORD_ONLY) for part in parts for one in part]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {one.name: one.annotation for one in parameters}
    return flat


def assignments(text: str, flag: str, example: str) -> dict[str, float]:
    """Numbers by name, written as a=1,b=2."""
    try:
        return {name.strip(): float(value) for name, _, value in (pair.partition("=") for pair in text.split(","))}
    except ValueError:
        raise InputError(f"{flag} {text!r} is not of the form {example}.") from None


def numbers(text: str, flag: str) -> list[float | None]:
    """A list written with commas. An empty place is None."""
    try:
        return [float(item) if item.strip() else None for item in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a list of numbers, such as 0.5,0.75.") from None


@dataclass(kw_only=True)
class RunFlags:
    out: Annotated[str | None, Option(metavar="DIR", help="Write a file per table, and run.json, to this folder.")] = (
        None
    )
    out_format: Annotated[Format, Option(help="The format of the tables in --out.")] = "parquet"
    format: Annotated[Literal["table", "csv", "json"], Option(help="csv and json print the whole main table.")] = (
        "table"
    )
    threads: Annotated[int | None, Option(min=1, metavar="N", help="All cores by default.")] = None
    progress: Annotated[bool, Option(help="Show a bar on long runs, on a terminal.")] = True
    strict: Annotated[bool, Option("--strict", help="Fail on the first row that cannot be used.")] = False
    max_rejected: Annotated[float, Option(metavar="SHARE", help="Fail past this share of rejected rows or losses.")] = (
        Options.max_rejected
    )
    missing_loss: Annotated[MissingLoss, Option(help="zero reads a missing loss as no loss.")] = "reject"
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, or with local on a cluster made here.")
    ] = None

    def start(self, files: list[str] | None, file_flags: "FileFlags", writes_more: bool = False) -> Options:
        """Check what can be checked before a long read."""
        self._storage = file_flags.storage
        if self.threads:
            os.environ["POLARS_MAX_THREADS"] = str(self.threads)  # read once, as Polars is imported
        if self.out is not None:
            out = self.checked_folder(self.out, files)
            if out.suffix.lower() in (".csv", ".xlsx") and not out.exists():
                raise InputError(
                    f"--out names a folder, not a file such as {out.name!r}. Leave the ending out, and add "
                    f"--out-format {out.suffix[1:].lower()}."
                )
        elif self.out_format != RunFlags.out_format and not writes_more:
            raise InputError("--out-format is for the tables in --out. Name that folder, or print with --format.")
        return Options(**{one.name: getattr(self, one.name) for one in fields(Options)})

    def checked_folder(self, folder: str, files: list[str] | None) -> "AnyPath":
        from fastcred.results.target import check_target
        from fastcred.storage.paths import locate

        return check_target(locate(folder, self._storage), [locate(file) for file in files or ()])

    def write(self, result: "Result", folder: str) -> None:
        from fastcred.results.display import printable

        result.write(folder, self.out_format, storage_options=self._storage)
        print(f"Wrote {printable(folder)}", file=sys.stderr)

    def finish(self, result: "Result") -> None:
        """Write and print a result. As csv and json, its main table is printed."""
        from fastcred.results.display import export

        if self.out is not None:
            self.write(result, self.out)
        if self.format == "table":
            show([f"{result}\n"])
        else:
            show(export(result._table(None), self.format), "utf-8")


def show(texts: Iterable[str], encoding: str | None = None) -> None:
    from fastcred.results.display import printable

    try:
        sys.stdout.flush()
        for text in texts:
            if sys.stdout.isatty():
                text = "\n".join(map(printable, text.split("\n")))
            sys.stdout.buffer.write(text.encode(encoding or sys.stdout.encoding, "backslashreplace"))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        raise FastcredError(f"Cannot write to standard output: {first_line(error)}.") from error
