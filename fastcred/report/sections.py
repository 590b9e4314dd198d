"""What a page is made of, and the stored step that each section is made from."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl
from markupsafe import Markup

from fastcred.results.status import status_counts
from fastcred.results.working_names import names_of, working_settings, working_table

from .text import as_shown

Scan = Callable[[str], pl.LazyFrame]
COUNTS = ("risks", "cells", "triangles", "doubtful_triangles", "rows", "served", "compared")
SHARES = ("relative_change", "error")


class Tile(NamedTuple):
    title: str
    value: str
    note: str = ""


class Figure(NamedTuple):
    title: str
    drawing: Markup
    note: str = ""
    wide: bool = False


class Table(NamedTuple):
    title: str
    names: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    note: str


def table(title: str, frame: pl.DataFrame, most: int = 12, note: str = "", total: int | None = None) -> Table:
    """The first rows, without the columns that are empty in all of them."""
    head = [one for one in frame.head(most) if one.null_count() < len(one)]
    cells = [
        [
            f"{value:,}" if one.name in COUNTS and isinstance(value, int) else as_shown(value, one.name in SHARES)
            for value in one.to_list()
        ]
        for one in head
    ]
    more = f"The first {most} of {total or frame.height:,} rows. " * ((total or frame.height) > most)
    names, numeric = [as_shown(one.name) for one in head], [one.dtype.is_numeric() for one in head]
    return Table(title, names, numeric, [list(row) for row in zip(*cells, strict=True)], more + note)


@dataclass
class Section:
    """One step's part of the page. Its tiles and points of attention go to the top."""

    title: str
    lead: str = ""
    tiles: list[Tile] = field(default_factory=list)
    attention: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


class StoredStep:
    """One step of a result, with the manifest of its folder. `scan` opens a table by its name in that manifest.

    Where a key shares its name with a column of ours, the tables and settings are in the working names.
    """

    def __init__(self, scan: Scan, manifest: Mapping[str, Any], record: Mapping[str, Any]) -> None:
        self._scan = scan
        self._names = {**{name: name for name in manifest["tables"] if manifest["kind"] == "job"}, **record["tables"]}
        self.own: Collection[str] = record["tables"]
        self.kind = record["kind"]
        self.rows = record["rows"]
        self.settings = working_settings(record["settings"])
        self._shared_names = names_of(record["settings"])

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def scan(self, name: str) -> pl.LazyFrame:
        return working_table(name, self._scan(self._names[name]), self._shared_names)

    def read(self, name: str) -> pl.DataFrame:
        return self.scan(name).collect()

    def only(self, name: str, keys: Mapping[str, Any]) -> pl.DataFrame:
        """The rows with these keys, as far as the table has their columns."""
        scan = self.scan(name)
        schema = scan.collect_schema()
        tests = [
            pl.nth(schema.names().index(key)) == pl.lit(one, schema[key]) for key, one in keys.items() if key in schema
        ]
        return (scan.filter(tests) if tests else scan).collect()


def statuses(frame: pl.DataFrame, unit: str) -> list[str]:
    tally = status_counts(frame).filter(pl.col("status") != "ok")
    return [
        f"{rows:,} of {frame.height:,} {unit} have the status \u201c{as_shown(status)}\u201d."
        for status, rows in tally.rows()
    ]
