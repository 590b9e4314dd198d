"""The report on a tariff."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import polars as pl

from .chart import BLUE, GREY, ORANGE, Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, statuses, table
from .text import as_shown, short_number

MOST_TERMS, MOST_LEVELS, RULE = 24, 24, "#7b8794"


def heaviest_portfolio(step: StoredStep, portfolios: pl.DataFrame) -> tuple[dict[str, Any], str]:
    """The keys of the portfolio to draw, and a sentence that says so. `portfolios` has a row and a weight for each."""
    if not (by := step.settings.get("by")):
        return {}, ""
    row = portfolios.row(portfolios["weight"].arg_max() or 0, named=True)
    name = " / ".join(as_shown(row[one]) for one in by)
    return {one: row[one] for one in by}, f" Of its {portfolios.height:,} portfolios, the charts show {name}."


def heaviest_levels(levels: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """The levels that a chart has room for, and a note if that is not all."""
    which = "heaviest" if levels["weight"].count() else "first"
    note = f"The {MOST_LEVELS} {which} of {levels.height:,} levels." * (levels.height > MOST_LEVELS)
    return levels.filter(pl.col("weight").fill_null(0).rank("ordinal", descending=True) <= MOST_LEVELS), note


def weight_bars(chart: Chart, y: Axis, spans: Iterable[tuple[float, float]], weights: pl.Series) -> None:
    """Grey bars along the foot of a chart, on a scale of their own."""
    if heaviest := max(weights.fill_null(0)):
        for span, weight in zip(spans, weights, strict=True):
            top = y.low + 0.4 * (y.high - y.low) * weight / heaviest
            chart.box(span, (y.low, top), GREY, f"weight {short_number(weight)}")
        chart.key(f"weight, up to {short_number(heaviest)}", GREY)


def _vertical(name: str, value: pl.Series, lower: pl.Series, upper: pl.Series) -> Axis:
    """An axis for the figures and their intervals, of which a wild one must not flatten all."""
    neutral = float(name == "relativity")
    reach = 2 * max([abs(one - neutral) for one in value.drop_nulls()] + [0.1])
    return Axis([0, neutral, *value, *pl.concat([lower, upper]).clip(neutral - reach, neutral + reach)], name)


def _relativities(term: str, levels: pl.DataFrame, name: str) -> Figure:
    levels, note = heaviest_levels(levels)
    value, lower, upper = (levels[name + end] for end in ("", "_lower", "_upper"))
    y = _vertical(name, value, lower, upper)
    chart = Chart(Axis.of_labels([as_shown(one) for one in levels["level"]], ""), y)
    weight_bars(chart, y, ((at - 0.4, at + 0.4) for at in range(levels.height)), levels["weight"])
    chart.line([-0.5, levels.height - 0.5], [float(name == "relativity")] * 2, RULE, dashed=True, width=1)
    for at, interval in enumerate(zip(lower, upper, strict=True)):
        chart.line([at, at], interval)
    chart.dots(range(levels.height), value, size=7)
    chart.key(name + " with its 95% interval" * bool(lower.count()), BLUE)
    return Figure(as_shown(term), chart.svg(), note)


def _curve(term: str, points: pl.DataFrame, name: str) -> Figure:
    value, lower, upper = (points[name + end] for end in ("", "_lower", "_upper"))
    xs, y = points["value"].to_numpy(), _vertical(name, value, lower, upper)
    chart, edges = Chart(Axis(xs, as_shown(term)), y), [xs[0], *(xs[1:] + xs[:-1]) / 2, xs[-1]]
    weight_bars(chart, y, pairwise(edges), points["weight"])
    chart.line(xs[[0, -1]], [float(name == "relativity")] * 2, RULE, dashed=True, width=1)
    for bound in (lower, upper):
        chart.line(xs, bound, dashed=True, width=1)
    chart.line(xs, value, width=2.2)
    chart.key(name + " with its 95% interval" * bool(lower.count()), BLUE)
    base = points["base"][0]
    return Figure(as_shown(term), chart.svg(), "" if base is None else f"Against the value {short_number(base, 6)}.")


def _path(path: pl.DataFrame) -> Figure:
    chosen = path.filter("chosen")
    chart = Chart(Axis(path["strength"], "strength", log=True), Axis(path["mean_deviance"], "mean deviance"), 70)
    chart.line(path["strength"], path["mean_deviance"])
    chart.dots(chosen["strength"], chosen["mean_deviance"], ORANGE, 9)
    chart.key("held-out rows", BLUE)
    chart.key(f"the strength chosen, {chosen['strength'][0]:.3g}", ORANGE)
    return Figure("Cross-validation of the penalty", chart.svg())


def section(step: StoredStep, title: str = "Tariff") -> Section:
    settings, summary, findings = step.settings, step.read("summary"), step.read("findings")
    keys, note = heaviest_portfolio(step, step.read("coefficients").filter(term="intercept"))
    coefficients, fit = step.only("coefficients", keys), step.only("summary", keys).row(0, named=True)
    name = "relativity" if coefficients["relativity"].count() else "coefficient"
    fitted = f"A GLM of the {settings['family']} family, fitted to {step.rows['used']:,} rows."
    scaled = f" Its base rate is scaled by {settings['scaled_by']:.6g}." if "scaled_by" in settings else ""
    own = Section(title, (f"Made from {settings['made_from']}." if "made_from" in settings else fitted) + scaled + note)
    explained = (
        f"{1 - fit['deviance'] / fit['null_deviance']:.1%} of the deviance explained" if fit["null_deviance"] else ""
    )
    if title == "Tariff" and not keys:
        own.tiles = [
            Tile("Base rate" if name == "relativity" else "Intercept", as_shown(coefficients[name][0]), explained)
        ]
    own.attention = (
        statuses(summary, "tariffs")
        if keys
        else [f"The tariff has the status \u201c{fit['status']}\u201d."] * (fit["status"] != "ok")
    )
    own.attention += [f"{findings.height:,} levels of the {title.lower()} need a look: see its findings."] * bool(
        findings.height
    )
    curves = step.only("curves", keys).partition_by("term", maintain_order=True) if "curves" in step.own else []
    drawn = pl.col("term").is_in([one["term"][0] for one in curves])
    terms = coefficients.drop_nulls("level").filter(~drawn).partition_by("term", maintain_order=True)
    own.figures = [_relativities(levels["term"][0], levels, name) for levels in terms[:MOST_TERMS]]
    own.figures += [_curve(points["term"][0], points, name) for points in curves[:MOST_TERMS]]
    own.figures += [_path(step.only("path", keys))] if "path" in step.own else []
    own.tables = [*[table("Fit", summary)] * ("made_from" not in settings), table("Findings", findings, 20)]
    slopes = coefficients.filter(pl.col("level").is_null())
    own.tables.append(
        table("Terms without levels", slopes.select("term", "coefficient", "std_error", "p_value", "relativity"), 20)
    )
    if title == "Tariff" and "premium_movers" in step and "premiums" not in step:  # the tariff alone scored renewals
        own.tables.append(table("The largest movers", step.read("premium_movers")[:, :-1], 10))
    return own


def checks(step: StoredStep) -> Section:
    own = Section("Checks of the tariff")
    names = [name for name in ("type3", "association", "box_cox", "one_way") if name in step.own]
    own.tables = [table(name, step.read(name), 40) for name in names]
    return own
