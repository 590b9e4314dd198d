"""A first job file for some data, from the names and the values of its columns."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import polars as pl

from fastcred.core.errors import InputError, quote_all
from fastcred.core.labels import as_text
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.source import Source
from fastcred.ingest.sources.opening import open_parts
from fastcred.results.display import printable
from fastcred.storage.disk import write_file
from fastcred.storage.paths import is_url, path_from

from .guesses import Guess, guess_job

COMMENTS = {
    "data": "a file, folder or glob, from this file's folder",
    "risk": "what gets a premium of its own",
    "period": "the rows of one risk and period make one observation",
    "grain": "the periods that dates are grouped into: year, half-year, quarter or month",
    "loss": "the total loss, or the claim count",
    "ratio": "the loss per unit of weight",
    "weight": "exposure, premium or claim count",
    "origin": "the accident or underwriting period",
    "valuation": "the period or date of the payment or balance",
    "development": "the age of the origin",
    "value": "the amounts to project",
    "cumulative": "true for running totals, false for payments. Check this: it is guessed",
    "by": "a triangle for each combination of these",
    "method": "see fastcred reserve --help for the others",
}
PRICE_HINTS = (
    '# by = ["line"]  # independent portfolios\n'
    '# model = "auto"  # lets a back-test choose the model\n'
    "# robust = true  # keeps one large loss from moving every premium\n\n"
    "# [caps]  # how far a premium may move from one run to the next\n# up = 0.1\n# down = 0.1\n"
)
ENDING = """
[guards]
rows_fall = 0.33  # stop if a third of the rows are suddenly missing

[output]
folder = "out"  # the tables, and report.html
state = "state"  # so that later runs read only new files
keep = 30  # past runs, for fastcred history, diff and rollback
"""


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(one)}" for key, one in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _first_rows(source: Source) -> pl.DataFrame:
    part = open_parts(source, WantedColumns(rest="keep"))[0][0]
    with closing(part.batches([part.column(name) for name in part.schema])) as batches:
        if (rows := next(batches, None)) is None or not rows.height:
            raise InputError(f"There are no rows in {part.name}. Check the export or filter that made it.")
    return rows


def _first_values(values: pl.Series) -> str:
    return printable(", ".join(as_text(values.drop_nulls().unique(maintain_order=True).head(3))))[:70]


def _lines(guess: Guess, data: object) -> Iterator[str]:
    if guess.remark:
        yield from textwrap.wrap(guess.remark, 110, initial_indent="# ", subsequent_indent="# ")
    yield f"[{guess.section}]"
    for key, value in {"data": data, **guess.keys}.items():
        if value is not None:
            yield f"{key} = {_toml(value)}  # {COMMENTS[key]}"
        elif key == "cumulative":
            yield "# cumulative =  # fill this in: true for running totals, false for payments"
        elif guess.candidates.get(key):
            yield f'# {key} = ""  # fill this in: {COMMENTS[key]}. It may be {quote_all(guess.candidates[key], 5)}'
        else:
            yield f'# {key} = ""  # fill this in: {COMMENTS[key]}'


def write_starter(source: Source, path: Path) -> list[str]:
    """Write a job that prices or reserves the data. Returns the keys that are in doubt, and so left blank."""
    if path.exists():
        raise InputError(f"{str(path)!r} exists, and would be overwritten. Name another file with --out.")
    rows, file = _first_rows(source), str(source.path)
    guess = guess_job(rows)
    place = file if is_url(file) or Path(file).is_absolute() else path_from(path.absolute().parent, file)
    reading = {
        setting.name: value
        for setting in fields(Source)[1:]
        if (value := getattr(source, setting.name)) != setting.default and setting.name != "storage_options"
    }
    listed = [
        f"#   {printable(column.name)}: {_first_values(column)}" for column in rows if not column.dtype.is_nested()
    ]
    lines = [
        "# The columns below are guessed from their names and values. Check them, and then:",
        f"#   fastcred run {printable(path.name)} --check",
        "#\n# The data have these columns, shown with their first values:",
        *listed,
        "",
        *_lines(guess, {"path": place, **reading} if reading else place),
        PRICE_HINTS + ENDING if guess.section == "price" else ENDING,
    ]
    write_file(path, "\n".join(lines).encode)
    return [key for key, value in guess.keys.items() if value is None]
