"""The report on a tariff."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import polars as pl

from fastcred.ingest.keys.lookup import find_rows
from fastcred.results.display import printable
from fastcred.tariff.rating.combined import combined_relativities
from fastcred.tariff.rating.terms import Rating, rating_tables, without_keys
from fastcred.tariff.review.doubts import tariff_doubts
from fastcred.tariff.tables import BOUNDS

from .chart import BLUE, GREY, ORANGE, Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, table
from .text import as_shown, short_number

MOST_TERMS, RULE = 48, "#7b8794"
MOST_LABELS = 24
MOST_IN_ORDER = 400  # levels in order need no label each, so a chart has room for many more
IN_ORDER = r"^[\[(<>+-]*(\d|inf,)"  # numbers, bands and dates
COMBINED = "The product of the tariff's terms in this column."


def heaviest_portfolio(step: StoredStep, portfolios: pl.DataFrame) -> tuple[dict[str, Any], str]:
    """The keys of the portfolio to draw, and a sentence that says so. `portfolios` has a row and a weight for each."""
    if not (by := step.settings.get("by")):
        return {}, ""
    row = portfolios.row(without_keys(portfolios, by)["weight"].arg_max() or 0, named=True)
    name = " / ".join(as_shown(row[key]) for key in by)
    return {key: row[key] for key in by}, f" Of its {portfolios.height:,} portfolios, the charts show {name}."


def of_portfolio(step: StoredStep, name: str, keys: dict[str, Any]) -> pl.DataFrame:
    """One portfolio's rows of a table, without the keys."""
    return without_keys(step.only(name, keys), list(keys))


def levels_to_draw(levels: pl.DataFrame, oddness: pl.Series, is_ordered: bool = False) -> tuple[pl.DataFrame, str]:
    """The levels that a chart has room for, and a note if that is not all.

    The levels that matter most are often light, as young drivers are. So half the room goes to the oddest.
    """
    is_ordered = is_ordered or levels["level"].str.contains(IN_ORDER).sum() > 0.9 * levels.height
    room = MOST_IN_ORDER if is_ordered else MOST_LABELS
    if levels.height <= room:
        return levels, ""
    heaviest = room // 2 if levels["weight"].count() else 0
    is_heavy = levels["weight"].fill_null(0).rank("ordinal", descending=True) <= heaviest
    oddness = oddness.fill_nan(None).fill_null(0).set(is_heavy, -1)
    is_odd = oddness.rank("ordinal", descending=True) <= room - heaviest
    chosen = f"the {room - heaviest} that stand out most"
    if heaviest:
        chosen = f"the {heaviest} heaviest and {chosen}"
    return levels.filter(is_heavy | is_odd), f"Of {levels.height:,} levels, {chosen}."


def dot_size(count: int) -> float:
    """The size at which the dots of so many levels stay apart."""
    return min(7, max(2, 300 / count))


def note_of_undrawn(names: Collection[str]) -> str:
    if not names:
        return ""
    return f" There is no room to draw {', '.join(map(as_shown, names))}."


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


def _relativities(term: str, levels: pl.DataFrame, name: str, is_ordered: bool) -> Figure:
    effects = levels[name].log() if name == "relativity" else levels[name]
    levels, note = levels_to_draw(levels, effects.abs(), is_ordered)
    value, lower, upper = (levels[name + end] for end in ("", "_lower", "_upper"))
    y = _vertical(name, value, lower, upper)
    chart = Chart(Axis.of_labels([as_shown(one) for one in levels["level"]], ""), y)
    weight_bars(chart, y, ((at - 0.4, at + 0.4) for at in range(levels.height)), levels["weight"])
    chart.line([-0.5, levels.height - 0.5], [float(name == "relativity")] * 2, RULE, dashed=True, width=1)
    for at, interval in enumerate(zip(lower, upper, strict=True)):
        chart.line([at, at], interval, width=min(1.6, dot_size(levels.height) / 4))
    chart.dots(range(levels.height), value, size=dot_size(levels.height))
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


def _combined(term: str, relativities: pl.DataFrame) -> Figure:
    points = relativities.with_columns(**dict.fromkeys(("weight", "base", *BOUNDS), pl.lit(None, pl.Float64)))
    if "level" in points:
        figure = _relativities(term, points, "relativity", is_ordered=True)
    else:
        figure = _curve(term, points, "relativity")
    return figure._replace(note=f"{COMBINED} {figure.note}".strip())


def _term_charts(
    step: StoredStep, keys: dict[str, Any], coefficients: pl.DataFrame, name: str
) -> dict[str, Callable[[], Figure]]:
    """What draws each term with levels or a curve. The terms of one column share a chart."""
    settings = step.settings
    figures: dict[str, Callable[[], Figure]] = {}
    ordered = {*settings.get("ordered", ()), *settings.get("order", ()), *settings.get("monotone", ())}
    for (term,), levels in coefficients.drop_nulls("level").group_by("term", maintain_order=True):
        figures[term] = partial(_relativities, term, levels, name, term in ordered)
    if "curves" in step.own:
        for (term,), points in of_portfolio(step, "curves", keys).group_by("term", maintain_order=True):
            figures.pop(term, None)
            figures[term] = partial(_curve, term, points, name)
    if "made_from" in settings:
        rating = Rating.stored(settings, {table: step.read(table) for table in rating_tables(dict.fromkeys(step.own))})
        place = find_rows(rating.keys, step.only("portfolios", keys), list(keys))[0] if keys else 0
        for term, relativities in combined_relativities(rating.portfolios[place], settings).items():
            if relativities.height:
                figures[term] = partial(_combined, term, relativities)
            else:
                figures.pop(term, None)
    return figures


def section(step: StoredStep, title: str = "Tariff") -> Section:
    settings, summary, findings = step.settings, step.read("summary"), step.read("findings")
    by = settings.get("by", [])
    all_coefficients = step.read("coefficients")
    terms = without_keys(all_coefficients, by)["term"]
    keys, portfolio_note = heaviest_portfolio(step, all_coefficients.filter(terms == terms[0]))
    coefficients = of_portfolio(step, "coefficients", keys)
    name = "relativity" if coefficients["relativity"].count() else "coefficient"
    if "made_from" in settings:
        lead = f"Made from {settings['made_from']}."
    else:
        lead = f"A GLM of the {settings['family']} family, fitted to {step.rows['used']:,} rows."
    if "scaled_by" in settings:
        lead += f" Its base rate is scaled by {settings['scaled_by']:.6g}."
    charts = _term_charts(step, keys, coefficients, name)
    part = Section(title, lead + portfolio_note + note_of_undrawn(list(charts)[MOST_TERMS:]))

    if title == "Tariff" and not keys:
        fit = summary.row(0, named=True)
        explained = ""
        if fit["null_deviance"]:
            explained = f"{1 - fit['deviance'] / fit['null_deviance']:.1%} of the deviance explained"
        base = as_shown(coefficients[name][0])
        part.tiles = [Tile("Base rate" if name == "relativity" else "Intercept", base, explained)]
    part.attention = list(map(printable, tariff_doubts(summary, findings, by, title.lower())))
    part.figures = [draw() for draw in list(charts.values())[:MOST_TERMS]]
    if "path" in step.own:
        part.figures.append(_path(of_portfolio(step, "path", keys)))
    if "made_from" not in settings:
        part.tables.append(table("Fit", summary))
    part.tables.append(table("Findings", findings, 20))
    slopes = coefficients.filter(pl.col("level").is_null())
    part.tables.append(
        table("Terms without levels", slopes.select("term", "coefficient", "std_error", "p_value", "relativity"), 20)
    )
    if title == "Tariff" and "premium_movers" in step and "premiums" not in step:  # the tariff alone scored renewals
        part.tables.append(table("The largest movers", step.read("premium_movers")[:, :-1], 10))
    return part


def checks(step: StoredStep) -> Section:
    own = Section("Checks of the tariff")
    names = [name for name in ("type3", "association", "box_cox", "one_way") if name in step.own]
    own.tables = [table(name, step.read(name), 40) for name in names]
    return own
