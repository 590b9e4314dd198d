"""The review pack: a workbook with a summary, the triangles that need a look, and a sheet for each of some."""

import io
import math
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.labels import as_text
from fastcred.results import doubtful
from fastcred.results.display import heat_colour
from fastcred.results.workbook import MOST_CHARACTERS, write_text
from fastcred.storage.disk import write_file

from .aggregate import aggregate
from .diagnostics import diagnose
from .exhibits import MOVEMENT, Exhibit, chosen_triangles, pages, with_basis
from .stored import StoredRun, columns_in

AUTHOR, MOST_LISTED, MOST_SHEETS = "fastcred", 10_000, 1000
SMALL = 1000  # a column of amounts all below this gets two decimals


class _Sheet:
    """Writes exhibits one under the other. Text is stored as text, so none of it runs as a formula."""

    def __init__(self, book: Any, styles: dict[Any, Any], name: str, title: str, lead: str) -> None:
        self._book, self._styles, self.sheet, self._row = book, styles, book.add_worksheet(name), 3
        self._widths: dict[int, int] = {}
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        self._text(0, 0, title, bold=True, font_size=14)
        self._text(1, 0, lead, font_color="#5a6673")

    def _style(self, **look: Any) -> Any:
        if (key := tuple(look.items())) not in self._styles:
            self._styles[key] = self._book.add_format(look)
        return self._styles[key]

    def _text(self, row: int, column: int, text: str, **look: Any) -> None:
        write_text(self.sheet, row, column, text[:MOST_CHARACTERS], self._style(**look))

    def add(self, exhibit: Exhibit) -> None:
        self._text(self._row, 0, exhibit.title, bold=True, font_size=12)
        for column, values in enumerate(exhibit.table):
            figures = column > 0 and values.dtype.is_numeric()
            place = {"align": "right"} if figures else {"indent": int(column > 0)}
            self._text(self._row + 1, column, values.name, bold=True, bottom=1, **place)
            largest = (
                max((abs(one) for one in values if one is not None and math.isfinite(one)), default=0) if figures else 0
            )
            decimals = exhibit.decimals or 2 * (
                values.dtype.is_float() and 0 < largest < SMALL and exhibit.heat is None
            )
            shown, longest = "#,##0" + f".{'0' * decimals}" * bool(decimals), len(f"{-largest:,.{decimals}f}")
            for row, value in enumerate(values if figures else as_text(values)):
                if isinstance(value, str):
                    self._text(self._row + 2 + row, column, value, indent=int(column > 0))
                    longest = max(longest, len(value) * (column < exhibit.table.width - 1))  # the last may run over
                elif value is not None and math.isfinite(value):
                    heat = {} if exhibit.heat is None else {"bg_color": heat_colour(exhibit.heat[row, column])}
                    self.sheet.write_number(self._row + 2 + row, column, value, self._style(num_format=shown, **heat))
            self._widths[column] = max(self._widths.get(column, 10), min(max(longest, len(values.name)) + 2, 60))
            self.sheet.set_column(column, column, self._widths[column])
        self._row += exhibit.table.height + 3


def _summary(run: StoredRun) -> list[Exhibit]:
    stored, moved = run.table("aggregate"), run.table("movement")
    title = (
        "Totals, with triangles taken as independent"
        if stored is None
        else f"Totals, at a correlation of {run.settings['correlation']:g}"
    )
    totals = aggregate(run, None, 0.0, None) if stored is None else stored
    exhibits = [Exhibit(title, pl.DataFrame([one for one in totals if one.count()]))]
    if (doubted := doubtful.by_method(run.table("totals")))["doubtful_triangles"].sum():
        exhibits.append(Exhibit("How much of each total is doubtful", doubted))
    if moved is not None:
        sums = (
            columns_in(moved, ["method", *MOVEMENT])
            .drop_nulls(["previous_ultimate", "ultimate"])
            .group_by("method", maintain_order=True)
            .sum()
        )
        exhibits.append(Exhibit("Movement since the earlier run, of the origins that both runs project", sums))
    return [one._replace(table=with_basis(run, one.table)) for one in exhibits]


def write_pack(run: StoredRun, path: Path, most: int | None) -> None:
    import xlsxwriter

    check_pack_target(path)
    ranking = diagnose(run)[0] if run.table("diagnostics") is None else run.table("diagnostics")
    keys = chosen_triangles(
        replace(run, table=lambda name: ranking if name == "diagnostics" else run.table(name)), most
    )
    if keys.height > MOST_SHEETS:
        raise InputError(f"A pack holds up to {MOST_SHEETS:,} triangles, not {keys.height:,}. Set triangles to fewer.")
    book, styles = xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}), dict[Any, Any]()
    book.set_properties({"author": AUTHOR})
    summary = _Sheet(
        book, styles, "Summary", "Reserve review", f"{ranking.height:,} triangles as of {run.settings['as_of']}."
    )
    listed = _Sheet(
        book,
        styles,
        "Need a look",
        "The triangles, by how much they need a look",
        "The score is the points times the size.",
    )
    listed.add(Exhibit(f"The first {MOST_LISTED:,}" if ranking.height > MOST_LISTED else "", ranking.head(MOST_LISTED)))
    contents = []
    for number, page in enumerate(pages(run, keys), 1):
        title = " / ".join(as_text(one[number - 1 : number])[0] for one in keys) or "The triangle"
        name = re.sub(r"[^\w .,-]+", " ", f"{number} {title.replace(' / ', ' ')}")[:28].strip()
        sheet = _Sheet(book, styles, name, title, f"Findings: {page.findings or 'none'}.")
        for exhibit in page.exhibits:
            sheet.add(exhibit)
        contents.append((name, title, page.findings))
    for exhibit in (
        *_summary(run),
        Exhibit("The sheets", pl.DataFrame(contents, ["sheet", "triangle", "findings"], orient="row")),
    ):
        summary.add(exhibit)
    book.close()
    write_file(path, content.getvalue)


def check_pack_target(path: Path) -> None:
    """Only a pack that nobody has saved since is replaced."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"A pack is a workbook, so its name must end in .xlsx, unlike {path.name!r}.")
    if path.exists():
        with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if f"<cp:lastModifiedBy>{AUTHOR}<".encode() in archive.read("docProps/core.xml"):
                return
        raise InputError(f"{str(path)!r} is no pack, or has been edited, and would be overwritten. Name another file.")
