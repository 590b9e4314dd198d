"""What a reviewer sees of one triangle, as tables for the workbook and the report alike."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from fastcred.core.labels import as_text
from fastcred.ingest.keys.lookup import find_rows
from fastcred.reserving.methods.auto.method import EXPLAINED
from fastcred.results import doubtful

from .diagnostics import diagnose
from .stored import StoredRun, columns_in

MOVEMENT = ["actual", "expected", "previous_ultimate", "experience", "assumptions", "new_origins", "ultimate"]


class Exhibit(NamedTuple):
    """A table whose first column labels its rows. `heat` has, for each other cell, a residual to colour it by."""

    title: str
    table: pl.DataFrame
    decimals: int = 0
    heat: pl.DataFrame | None = None


class TrianglePage(NamedTuple):
    keys: tuple[object, ...]
    findings: str
    exhibits: list[Exhibit]


def chosen_triangles(run: StoredRun, most: int | None) -> pl.DataFrame:
    """The keys of all triangles, or of `most`: the largest and the most doubtful in turn."""
    totals, ranking = run.table("totals"), run.table("diagnostics")
    largest = totals[totals["reserve"].abs().fill_null(-1).arg_sort(descending=True)]
    if ranking is None:
        doubted = largest.filter(doubtful.has_status(largest) | largest["reserve"].is_null())
    else:
        doubted = ranking.filter(ranking["points"] > 0)
    lists = (
        [columns_in(one, run.by).unique(maintain_order=True).with_row_index("\0turn") for one in (largest, doubted)]
        if run.by
        else []
    )
    if not lists:
        return pl.DataFrame()
    both = pl.concat(lists).sort("\0turn", maintain_order=True).drop("\0turn").unique(maintain_order=True)
    return both if most is None else both.head(most)


def only(table: pl.DataFrame | None, keys: pl.DataFrame) -> pl.DataFrame | None:
    """The rows of these triangles."""
    return (
        table if table is None or not keys.width else table.filter(find_rows(keys, table, keys.columns).is_not_null())
    )


def pages(run: StoredRun, keys: pl.DataFrame) -> Iterator[TrianglePage]:
    """A page for each of these triangles. Only their rows of each table are needed."""
    tables = {name: only(run.table(name), keys) for name in ("totals", "structure", "reserves", "cells", "movement")}
    tables["diagnostics"], tables["residuals"] = diagnose(replace(run, table=tables.get))
    places = {
        name: find_rows(keys, one, keys.columns) for name, one in tables.items() if one is not None and keys.width
    }
    for at in range(keys.height if keys.width else 1):
        own = {
            name: one.filter(places[name] == at) if name in places else one
            for name, one in tables.items()
            if one is not None
        }
        exhibits = [
            one for one in _exhibits(replace(run, table=own.get)) if any(map(pl.Series.count, one.table[:, 1:]))
        ]
        yield TrianglePage(keys.row(at) if keys.width else (), own["diagnostics"]["findings"][0] or "", exhibits)


def _grid(rows: pl.DataFrame, down: str, across: str, value: str) -> pl.DataFrame:
    """A column as a grid, with rows and columns in the order of the table or, for ages, ascending."""
    own = pl.DataFrame({"down": rows[down], "across": rows[across], "value": rows[value]})
    heads = own["across"].unique(maintain_order=True)
    heads = heads.sort() if heads.dtype.is_numeric() else heads
    origins = own["down"].unique(maintain_order=True).to_frame()
    columns = (
        origins.join(own.filter(own["across"] == head), "down", "left", maintain_order="left")["value"]
        for head in heads
    )
    return pl.DataFrame(
        [origins["down"].alias(down), *(one.alias(name) for one, name in zip(columns, as_text(heads), strict=True))]
    )


def with_basis(run: StoredRun, table: pl.DataFrame) -> pl.DataFrame:
    """The table with the methods on incurred labelled so."""
    labels = [label for label, own in run.settings["method"].items() if own.get("on") == "incurred"]
    shown = {label: f"{label} on incurred" for label in labels if "incurred" not in label}
    return table.with_columns(table["method"].cast(pl.String).replace(shown))


def _exhibits(run: StoredRun) -> Iterator[Exhibit]:
    origin, age, reserves, residuals = run.origin, run.age, run.table("reserves"), run.table("residuals")
    cells = run.rows_of("cells", run.methods[0])
    for basis in ("paid", "incurred") if "incurred" in cells.columns else ("paid",):
        name = basis.capitalize() if "incurred" in cells.columns else "The triangle"
        known = cells.filter(cells["status"] == "observed" if basis == "paid" else cells["status"] != "future")
        yield Exhibit(f"{name}, cumulative", _grid(known, origin, age, "cumulative" if basis == "paid" else basis))
        links, prefix = residuals.filter(residuals["on"] == basis), f"{name}: " * ("incurred" in cells.columns)
        heat = _grid(links, origin, age, "residual")
        yield Exhibit(f"{prefix}Link ratios", _grid(links, origin, age, "link_ratio"), 3, heat)
        yield Exhibit(f"{prefix}Standardised residuals", heat, 2, heat)
    latest = columns_in(run.rows_of("reserves", run.methods[0]), ["latest", "case"])
    ultimates = _grid(with_basis(run, reserves), origin, "method", "ultimate")
    yield Exhibit("Ultimates by method", pl.DataFrame([ultimates[:, 0], *latest, *ultimates[:, 1:]]))
    figures = [
        "method",
        "latest",
        "case",
        "ibnr",
        "reserve",
        "discounted_reserve",
        "std_error",
        "one_year_error",
        "risk_adjustment",
        "status",
        doubtful.OTHER_STATUSES,
    ]
    yield Exhibit("Totals by method", columns_in(with_basis(run, run.table("totals")), figures))
    for label in (label for label, own in run.settings["method"].items() if own["name"] == "auto"):
        own = run.rows_of("reserves", label)
        legs = (one for one in columns_in(own, [origin, *EXPLAINED[:3], "reserve", "std_error"]) if one.count())
        yield Exhibit(f"The legs of {label}", pl.DataFrame(list(legs)))
        weights = (one for one in columns_in(own, [origin, *EXPLAINED[3:]]) if one.count())
        yield Exhibit(f"Their weights in {label}, and the credibility of its own data", pl.DataFrame(list(weights)), 2)
    selections = [label for label, own in run.settings["method"].items() if own["name"] == "selection"]
    for label in selections:
        yield Exhibit(
            f"The {label}",
            columns_in(run.rows_of("reserves", label), [origin, "ultimate", "reserve", "chosen", "reason"]),
        )
    if (moved := run.table("movement")) is not None and moved.height:
        method = next((one for one in selections if one in moved["method"]), moved["method"][0])
        yield Exhibit(
            f"Movement since the earlier run, by {method}", columns_in(moved.filter(method=method), [origin, *MOVEMENT])
        )
