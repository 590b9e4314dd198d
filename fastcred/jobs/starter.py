"""A first job file for some data, from the names and the values of its columns."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.labels import as_text
from fastcred.ingest.cleaning.dates import from_value
from fastcred.ingest.cleaning.header import fold_name
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.source import Source
from fastcred.ingest.sources.opening import open_parts
from fastcred.results.display import printable
from fastcred.storage.disk import write_file
from fastcred.storage.paths import is_url, path_from

NAMES = {  # what a column of each role is usually called, the surest first
    "origin": "origin|accident|accident ?(year|date|period)|ay|uw ?year|underwriting year|loss date|date of loss",
    "valuation": (
        "valuation|development ?year|calendar( year| period)?|paid on|(paid|payment|transaction|valuation) date|year|"
        "date"
    ),
    "development": "development|development ?lag|dev|lag|age",
    "value": "paid|.*paid.*|payments?|value|amount|loss(es)?|incurred",
    "period": "period|year|yr|month|quarter|.*(year|month|quarter|period|date)",
    "loss": "loss(es)?|.*loss(es)?|incurred|paid|payments?|amount|cost|claims?|.*claims?.*",
    "ratio": "(loss )?ratio|.*ratio|rate|frequency",
    "weight": "exposure|weight|expo.*|.*exposure.*|payroll|pr|insured|earned.*|.*premium.*|volume",
    "risk": "risk|policy|.*(policy|risk|contract).*|idpol|id|.* id|fleet|account|customer|client|group|class|cl|state",
}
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


def _are_numbers(values: pl.Series) -> bool:
    text = as_text(values.drop_nulls().head(200)) if values.dtype == pl.String else None
    return (
        values.dtype.is_numeric()
        if text is None
        else bool(len(text)) and text.str.contains(r"^\W*\d[\d.,' ]*\W*$").sum() > len(text) / 2
    )


class _Guesses:
    """Gives each role the column whose name suggests it most, and no column two roles."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.rows, self.left = rows, {name: fold_name(name) for name in rows.columns}

    def take(self, role: str, numeric: bool = False) -> str | None:
        for pattern in re.split(r"\|(?![^(]*\))", NAMES[role]):
            for name, folded in self.left.items():
                if re.fullmatch(pattern, folded) and (not numeric or _are_numbers(self.rows[name])):
                    del self.left[name]
                    return name
        return None

    def holds_dates(self, name: str | None) -> bool:
        first = name and next(iter(self.rows[name].drop_nulls()), None)
        period = from_value(first) if first else None
        return period.form == "date" if period else bool(re.fullmatch(r"\d+([./-])\d+\1\d+", str(first)))

    def reserve(self, origin: str) -> dict[str, object]:
        role, time = (
            ("valuation", name) if (name := self.take("valuation")) else ("development", self.take("development"))
        )
        value, by = (
            self.take("value", True),
            [name for name in self.left if not _are_numbers(self.rows[name]) or re.search("code|id$", self.left[name])],
        )
        by = [name for name in by if self.rows[name].n_unique() * 3 <= self.rows.height]
        own: dict[str, object] = {
            "origin": origin,
            role: time,
            "value": value,
            "cumulative": bool(time and value) and self._rising([*by, origin], str(time), str(value)),
        }
        return (
            own
            | ({"by": by} if by else {})
            | ({"grain": "year"} if self.holds_dates(origin) else {})
            | {"method": "mack"}
        )

    def _rising(self, keys: list[str], time: str, value: str) -> bool:
        """Whether the amounts of an origin nearly always rise or stay, as running totals do."""
        own = self.rows.select(*keys, pl.col(time, value).cast(pl.Float64, strict=False)).sort(*keys, time)
        steps = own.select(pl.col(value).diff().over(keys))[value].drop_nulls().to_numpy()
        return bool(len(steps) and np.mean(steps >= 0) > 0.8)

    def price(self) -> dict[str, object]:
        ratio, weight, period = self.take("ratio", True), self.take("weight", True), self.take("period")
        amount = {"loss": loss} if (loss := self.take("loss", True)) or not ratio else {"ratio": ratio}
        risk = self.take("risk") or max(
            self.left,
            key=lambda name: self.rows[name].n_unique() * (not self.rows[name].dtype.is_float()),
            default=None,
        )
        optional = {"weight": weight, "period": period, "grain": "year" if self.holds_dates(period) else None}
        return {"risk": risk, **amount, **{key: one for key, one in optional.items() if one}}


def _first_values(values: pl.Series) -> str:
    return printable(", ".join(as_text(values.drop_nulls().unique(maintain_order=True).head(3))))[:70]


def _lines(section: str, keys: Mapping[str, object]) -> Iterator[str]:
    yield f"[{section}]"
    for key, value in keys.items():
        yield (
            f"{key} = {_toml(value)}  # {COMMENTS[key]}"
            if value is not None
            else f'# {key} = ""  # fill this in: {COMMENTS[key]}'
        )


def write_starter(source: Source, path: Path) -> list[str]:
    """Write a job that prices or reserves the data. Returns the keys that could not be guessed."""
    if path.exists():
        raise InputError(f"{str(path)!r} exists, and would be overwritten. Name another file with --out.")
    rows, file = _first_rows(source), str(source.path)
    guesses = _Guesses(rows)
    section, keys = (
        ("reserve", guesses.reserve(origin)) if (origin := guesses.take("origin")) else ("price", guesses.price())
    )
    place = file if is_url(file) or Path(file).is_absolute() else path_from(path.absolute().parent, file)
    reading = {
        one.name: value
        for one in fields(Source)[1:]
        if (value := getattr(source, one.name)) != one.default and one.name != "storage_options"
    }
    listed = [f"#   {printable(one.name)}: {_first_values(one)}" for one in rows if not one.dtype.is_nested()]
    lines = [
        "# The columns below are guessed from their names. Check them, and then:",
        f"#   fastcred run {printable(path.name)} --check",
        "#\n# The data have these columns, shown with their first values:",
        *listed,
        "",
        *_lines(section, {"data": {"path": place, **reading} if reading else place, **keys}),
        PRICE_HINTS * (section == "price") + ENDING,
    ]
    write_file(path, "\n".join(lines).encode)
    return [key for key, value in keys.items() if value is None]
