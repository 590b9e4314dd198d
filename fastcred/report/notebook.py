"""Results in a notebook. They are made of the report's own sections, from the tables in memory."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import InputError, suggest
from fastcred.reserving.review.exhibits import Exhibit
from fastcred.results.display import printable
from fastcred.results.result import Result
from fastcred.results.store import plain

from . import page, review
from .reserving import TRIANGLE_TITLES
from .sections import Section, StoredStep


def _steps(result: Result) -> dict[str, StoredStep]:
    record = json.loads(json.dumps(result._record(), default=plain))  # as a folder would hold it
    scan = cache(lambda name: pl.DataFrame(result._tables[name]).lazy())
    return page.stored_steps(scan, {**record, "tables": list(result._tables)})


def _sections(steps: Mapping[str, StoredStep]) -> list[Section]:
    return [page.SECTIONS[name](step) for name, step in steps.items()]


def _html(sections: Sequence[Section], top: Mapping[str, Any] | None = None, note: str = "") -> str:
    return page.template("output.html").render(sections=sections, top=top, note=note)


def summary(result: Result) -> str:
    """The totals, what needs attention, and the first rows of the main tables. Of the pictures, only a triangle."""
    sections = _sections(steps := _steps(result))
    top = page.headline([*sections, page.rows_section(steps)], result.settings.get("job", {}))
    shown = [
        replace(one, figures=[figure for figure in one.figures if figure.title.startswith(TRIANGLE_TITLES)])
        for one in sections
    ]
    tables = ", ".join(result._table_names())
    return _html(shown, top, f"{result.rows}. Tables: {tables}. Use .to_pandas(name), .to_polars(name) or .plot().")


def triangle(title: str, cells: pl.DataFrame) -> str:
    return _html([Section("", figures=[review.figure(Exhibit(title, cells), "", cells.height, cells.width)])])


@dataclass(frozen=True, repr=False)
class Plots:
    """The pictures of a result."""

    _sections: Sequence[Section]

    @property
    def titles(self) -> list[str]:
        return [figure.title for section in self._sections for figure in section.figures]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the pictures as one HTML page."""
        file = Path(path).expanduser()
        if file.suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"The pictures are written as a web page. Name a file that ends in .html, not {file.name!r}."
            )
        page.save(page.page(file.stem, self._sections, {}, None), file, "Name another file.")

    def __repr__(self) -> str:
        titles = "".join(f"\n  {printable(title)}" for title in self.titles)
        return f'Pictures for a notebook, or for .write("plots.html"):{titles}' if titles else "There are no pictures."

    def _repr_html_(self) -> str:
        return _html(self._sections, note="" if self.titles else repr(self))


def plots(result: Result, title: str | None) -> Plots:
    sections, wanted = _sections(_steps(result)), str(title or "").casefold()
    chosen = [
        Section(one.title, one.lead, figures=figures)
        for one in sections
        if (figures := [figure for figure in one.figures if wanted in figure.title.casefold()])
    ]
    if title and not chosen:
        raise InputError(f"No picture has {title!r:.60} in its title. {suggest(title, Plots(sections).titles)}")
    return Plots(chosen)
