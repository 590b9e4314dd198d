"""The report on reserves. Its triangle is the one with the largest reserve."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup

from fastcred.reserving.review.aggregate import joint_error
from fastcred.reserving.statuses import STATUSES
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.results import doubtful

from .chart import BLUE, GREY, SERIES, Axis, Chart, shade, tag
from .sections import Figure, Section, StoredStep, Tile, statuses, table
from .text import as_shown, label, short_number

MOST_SIDE, MOST_NUMBERED, MOST_PERIODS = 60, 16, 40
TRIANGLE_TITLES = ("The triangle, by ", "The largest triangle: ")


def _by_method(totals: pl.DataFrame, settings: Mapping[str, Any]) -> pl.DataFrame:
    """The totals by method, a selection first, since that is the figure which is booked.

    The errors that exist are added at the run's correlation, or else as those of independent triangles.
    """
    correlation = settings.get("correlation") or 0.0
    amounts = [name for name in ("latest", "ultimate", "reserve", "discounted_reserve") if name in totals.columns]
    rows = []
    for (method,), triangles in totals.drop_nulls("reserve").group_by("method", maintain_order=True):
        row = {"method": method, "triangles": triangles.height}
        row |= {name: triangles[name].to_numpy().sum() for name in amounts}
        errors = triangles["std_error"].drop_nulls().to_numpy()
        if len(errors):
            row["std_error"] = joint_error(errors, np.zeros(len(errors), np.int64), 1, float(correlation))[0]
        rows.append(row)
    rows.sort(key=lambda row: settings["method"][row["method"]]["name"] != "selection")
    schema = {
        "method": pl.String,
        "triangles": pl.Int64,
        **dict.fromkeys((*amounts, "std_error"), pl.Float64),
    }
    return pl.DataFrame(rows, schema).fill_nan(None)


def _dependence(settings: Mapping[str, Any]) -> str:
    """How the errors of triangles were added."""
    if settings.get("correlation"):
        return f"at a correlation of {settings['correlation']:g}"
    return "with triangles taken as independent"


def _tile(row: Mapping[str, Any], settings: Mapping[str, Any]) -> Tile:
    notes = []
    if row["std_error"] is not None:
        notes.append(f"\u00b1 {short_number(row['std_error'], 3)}")
        if settings.get("correlation") and row["triangles"] > 1:
            notes.append(_dependence(settings))
    if row.get("discounted_reserve") is not None:
        notes.append(f"{short_number(row['discounted_reserve'])} discounted")
    if row["doubtful_reserve"] is not None:
        notes.append(f"{short_number(row['doubtful_reserve'])} of it doubtful")
    return Tile(f"Reserve by {as_shown(row['method'])}", short_number(row["reserve"]), "\n".join(notes))


def finding_points(findings: pl.Series, scope: str) -> list[str]:
    """A point of attention for each kind of diagnostic finding. `findings` has a text per triangle, or null."""
    statuses_told = {status.text for status in STATUSES.values()}
    counts = Counter(kind for text in findings.drop_nulls() for kind in text.split("; ") if kind not in statuses_told)
    return [
        f"The diagnostics find \u201c{as_shown(kind)}\u201d in {count:,} of {scope}."
        for kind, count in counts.most_common()
    ]


def _methods(methods: pl.DataFrame, settings: Mapping[str, Any]) -> Figure:
    reserve, error = methods["reserve"], methods["std_error"]
    y = Axis([0, *reserve, *(reserve + error), *(reserve - error)], "reserve")
    chart = Chart(Axis.of_labels(list(map(as_shown, methods["method"])), ""), y)
    half = min(0.3, 0.08 * methods.height)
    for at, (amount, spread) in enumerate(zip(reserve, error, strict=True)):
        chart.box((at - half, at + half), (0, amount), "#7fa8cf", as_shown(amount))
        if spread is not None:
            chart.line([at, at], [amount - spread, amount + spread], "#222b35")
            for end in (amount - spread, amount + spread):
                chart.line([at - half / 4, at + half / 4], [end, end], "#222b35")
    note = "Whiskers are one standard error"
    if max(methods["triangles"]) > 1:
        note += f", {_dependence(settings)}"
    return Figure("Reserves by method", chart.svg(), note + "." if error.count() else "These methods give no error.")


def _heat_map(cells: pl.DataFrame, origin: str, age: str, title: str) -> Figure:
    origins, ages = (cells[name].unique(maintain_order=True) for name in (origin, age))
    note = f"The last {MOST_SIDE} origins and the first {MOST_SIDE} ages. " * (max(len(origins), len(ages)) > MOST_SIDE)
    origins, ages = origins.tail(MOST_SIDE), ages.sort().head(MOST_SIDE)
    cells = cells.filter(cells[origin].is_in(origins.implode()), cells[age].is_in(ages.implode()))
    found = {(row[origin], row[age]): row for row in cells.iter_rows(named=True)}
    largest, numbered = cells["cumulative"].abs().max() or 1, len(ages) <= MOST_NUMBERED

    def cell(row: dict[str, Any] | None) -> Markup:
        if row is None or row["cumulative"] is None:
            return tag("td", "?" * (numbered and row is not None))
        share = float(abs(row["cumulative"]) / largest)
        future = row["status"] == "future"
        look = f"background:{shade(share, future)}" + ";color:#fff" * (share > 0.55 and not future)
        return tag("td", short_number(row["cumulative"]) * numbered, style=look, class_=row["status"])

    every = 1 if numbered else 6
    head = tag(
        "tr", tag("th") + Markup("").join(tag("th", as_shown(one), colspan=every) for one in ages.to_list()[::every])
    )
    rows = [
        tag("tr", tag("th", as_shown(one)) + Markup("").join(cell(found.get((one, own))) for own in ages))
        for one in origins
    ]
    grid = tag("table", head + Markup("").join(rows), class_="heat" + " dense" * (not numbered))
    return Figure(title, grid, note + "Cumulative amounts by origin and age. Orange cells are projected.", wide=True)


def _curves(cells: pl.DataFrame, origin: str, age: str) -> Figure:
    origins = cells.partition_by(origin, maintain_order=True)
    origins = origins[:: -(1 + (len(origins) - 1) // 15)][::-1]
    chart = Chart(Axis(cells[age], as_shown(age)), Axis([0, *cells["cumulative"]], "cumulative"))
    for at, own in enumerate(origins):
        colour, past = shade(0.3 + 0.7 * (at + 1) / len(origins)), int((own["status"] != "future").sum())
        chart.line(own[age][:past], own["cumulative"][:past], colour)
        chart.line(own[age][max(past - 1, 0) :], own["cumulative"][max(past - 1, 0) :], colour, dashed=True, width=1.1)
        if at in (0, len(origins) - 1):
            chart.key(as_shown(own[origin][0]), colour)
    return Figure("Development", chart.svg(), "A line per origin of that triangle, dashed where it is projected.")


def _cash_flows(step: StoredStep, methods: list[str], period: str) -> list[Figure]:
    scan = step.scan("cash_flows")
    when = pl.nth(scan.collect_schema().names().index(period)).alias("when")
    flows = scan.filter(pl.col("method").is_in(methods)).group_by("method", when).agg(pl.col("payment").sum()).collect()
    periods = flows["when"].unique().sort().head(MOST_PERIODS).to_list()
    if not periods:
        return []
    chart = Chart(
        Axis.of_labels(list(map(as_shown, periods)), as_shown(period)), Axis([0, *flows["payment"]], "payments")
    )
    width = 0.8 / len(methods)
    for place, (method, colour) in enumerate(zip(methods, SERIES, strict=False)):
        payments = dict(flows.filter(method=method).select("when", "payment").rows())
        for at, one in enumerate(periods):
            left = at - 0.4 + place * width
            chart.box((left, left + width), (0, payments.get(one, 0)), colour, as_shown(payments.get(one)))
        chart.key(as_shown(method), colour)
    return [Figure("Cash flows", chart.svg(), "Future payments of all triangles, by calendar period.")]


def _attention_points(totals: pl.DataFrame, methods: pl.DataFrame, by: list[str]) -> list[str]:
    """Single triangles that decide a total, and errors that a total lacks."""
    points = []
    if methods["triangles"].n_unique() > 1:
        points.append("The methods serve different numbers of triangles, so their totals do not compare.")
    for method, count, total, error in methods.select("method", "triangles", "reserve", "std_error").head(3).rows():
        own = totals.filter(method=method).drop_nulls("reserve")
        wild = own.filter((pl.col("reserve") < -0.05 * abs(total)) | (pl.col("std_error") > abs(total)))
        for row in wild.head(2).iter_rows(named=True) if count > 1 else ():
            spread = "" if row["std_error"] is None else f" with an error of {short_number(row['std_error'])}"
            points.append(
                f"By {as_shown(method)}, {label(row[name] for name in by)} alone has a reserve of "
                f"{short_number(row['reserve'])}{spread}, in a total of {short_number(total)}."
            )
        if error is not None and (lacking := own["std_error"].null_count()):
            points.append(f"The error of {as_shown(method)} leaves out {lacking:,} triangles that have none.")
    return points


def section(step: StoredStep) -> Section:
    totals, settings = step.read("totals"), step.settings
    columns = TriangleColumns.of(settings)
    by, origin, age = settings["by"], columns.origin, columns.age_name
    count, methods = totals.height // len(settings["method"]), _by_method(totals, settings)
    own = Section(
        "Reserves",
        f"{count:,} triangle{'s' * (count != 1)} as of {settings['as_of']}, with origins by {settings['grain']}.",
    )
    own.attention = statuses(totals, "projections")
    if "diagnostics" in step.own:
        own.attention += finding_points(step.read("diagnostics")["findings"], f"{count:,} triangles")
    if not methods.height:
        return own
    flagged = doubtful.by_method(totals).filter(pl.col("doubtful_triangles") > 0)
    methods = methods.join(flagged.drop("reserve"), "method", "left", maintain_order="left")
    own.tiles = [_tile(row, settings) for row in methods.head(3).iter_rows(named=True)]
    own.attention = (
        [
            f"By {as_shown(method)}, {short_number(part)} of the total of {short_number(total)} comes from {count:,} "
            f"triangle{'s' * (count != 1)} whose reserve is doubtful."
            for method, total, count, part in flagged.rows()
        ]
        + _attention_points(totals, methods, by)
        + own.attention
    )
    first = totals.filter(method=methods["method"][0]).drop_nulls("reserve")
    largest = first.top_k(10, by=pl.col("reserve").abs()).sort(pl.col("reserve").abs(), descending=True)
    keys = {name: largest[name][0] for name in (*by, "method")}
    cells = step.only("cells", keys)
    title = TRIANGLE_TITLES[count > 1] + label(keys.values() if count > 1 else [keys["method"]])
    own.figures = [
        _heat_map(cells, origin, age, title),
        _curves(cells, origin, age),
        _methods(methods.head(13), settings),
    ]
    own.figures += _cash_flows(step, methods["method"].to_list()[:3], columns.period_name)
    own.tables = [table("Totals", methods, 20)]
    figures = ["latest", "ultimate", "reserve", "std_error"]
    if count > 1:
        own.tables.append(
            table("The largest reserves", pl.DataFrame([largest[name] for name in (*by, "method", *figures, "status")]))
        )
    else:
        origins = step.only("reserves", keys)
        own.tables.append(table("By origin", pl.DataFrame([origins[name] for name in (origin, *figures)]), 60))
    if "reserve_movers" in step:
        own.tables.append(table("The largest movers", step.read("reserve_movers")[:, :-1], 10))
    return own


def backtest(step: StoredStep) -> Section:
    ranking, held = step.read("ranking"), step.settings["holdout"]
    own = Section(
        "Back-test of reserves",
        f"Each method is fitted without the last {f'{held} diagonals' if held > 1 else 'diagonal'}.",
    )
    own.tables = [table("Ranking", ranking, 20, "The error is (predicted - actual) / actual.")]
    if (scored := ranking.drop_nulls("holdout_rmse").head(13)).height:
        y = Axis([0, *scored["holdout_rmse"]], "root mean squared error")
        chart = Chart(Axis.of_labels(list(map(as_shown, scored["method"])), ""), y)
        for at, error in enumerate(scored["holdout_rmse"]):
            chart.box((at - 0.3, at + 0.3), (0, error), GREY if at else BLUE, as_shown(error))
        own.figures = [Figure("Error on the cells held out", chart.svg())]
    return own
