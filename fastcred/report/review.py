"""The review in the report: the triangles that need a look, and the exhibits of the largest and most doubtful."""

from functools import cache

import polars as pl
from markupsafe import Markup

from fastcred.reserving.review.exhibits import Exhibit, chosen_triangles, pages
from fastcred.reserving.review.stored import StoredRun, columns_in
from fastcred.results.display import heat_colour

from .chart import tag
from .reserving import finding_points
from .sections import Figure, Section, StoredStep, table
from .text import as_shown, label

MOST_TRIANGLES, MOST_ORIGINS, MOST_AGES = 4, 20, 15


def figure(exhibit: Exhibit, keys: str, origins: int = MOST_ORIGINS, ages: int = MOST_AGES) -> Figure:
    """An exhibit's last rows and first columns."""
    shown, heat = (None if one is None else one.tail(origins)[:, : ages + 1] for one in (exhibit.table, exhibit.heat))
    assert shown is not None

    def cell(row: int, column: int) -> Markup:
        value, numeric = shown[row, column], column > 0 and shown.dtypes[column].is_numeric()
        text = (
            ""
            if value is None
            else f"{value:,.{exhibit.decimals}f}"
            if numeric and exhibit.decimals
            else as_shown(value)
        )
        colour = (
            {}
            if heat is None or column == 0 or value is None
            else {"style": f"background:{heat_colour(heat[row, column])}"}
        )
        return tag("td", text, class_="number" if numeric else "", **colour)

    head = (
        tag("th", as_shown(one.name), class_="number" if at and one.dtype.is_numeric() else "")
        for at, one in enumerate(shown)
    )
    rows = (
        tag("tr", Markup("").join(cell(row, column) for column in range(shown.width))) for row in range(shown.height)
    )
    note = f"The last {origins} rows and first {ages} columns. " * (shown.shape != exhibit.table.shape)
    note += "Orange is above the age's factor, and blue below." * (heat is not None and "Link" in exhibit.title)
    grid = tag("table", tag("tr", Markup("").join(head)) + Markup("").join(rows), class_="exhibit")
    return Figure(f"{keys}{as_shown(exhibit.title)}", grid, note, wide=True)


def section(step: StoredStep) -> Section:
    whole = StoredRun(step.settings, cache(lambda name: step.read(name) if name in step.own else None))
    keys = chosen_triangles(whole, MOST_TRIANGLES)

    def rows(name: str) -> pl.DataFrame | None:
        if name not in step.own:
            return None
        return (
            pl.concat([step.only(name, own) for own in keys.sort(pl.all()).iter_rows(named=True)])
            if keys.width
            else step.read(name)
        )

    own = Section("Review")
    findings = []
    by_triangle = []
    try:
        for page in pages(StoredRun(step.settings, rows), keys):
            own.figures += [figure(exhibit, f"{label(page.keys)}: " * bool(page.keys)) for exhibit in page.exhibits]
            findings.append(f"{label(page.keys) or 'The triangle'}: {page.findings or 'no findings'}.")
            by_triangle.append(page.findings or None)
    except pl.exceptions.DuplicateError:
        return Section("Review", "There is none, as a key column has the name of one of its columns.")
    own.lead = "The largest and the most doubtful triangles. " * bool(keys.width) + " ".join(findings)
    if "diagnostics" not in step.own:  # with that table, the section on reserves counts the findings of all triangles
        own.attention = finding_points(
            pl.Series(by_triangle, dtype=pl.String), f"the {len(by_triangle)} reviewed below"
        )
    if (ranking := whole.table("diagnostics")) is not None:
        own.tables.append(
            table(
                "The triangles that most need a look", columns_in(ranking, ["rank", *whole.by, "size", "findings"]), 20
            )
        )
    if (totals := whole.table("aggregate")) is not None:
        own.tables.append(table(f"Totals at a correlation of {step.settings['correlation']:g}", totals, 20))
    return own
