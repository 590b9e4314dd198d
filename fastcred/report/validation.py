"""The report on a tariff's validation."""

from collections.abc import Mapping, Sequence

import polars as pl

from fastcred.results.display import printable
from fastcred.tariff.rating.terms import without_keys
from fastcred.tariff.review.doubts import validation_doubts

from .chart import BLUE, ORANGE, SERIES, Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, table
from .tariff import MOST_TERMS, dot_size, heaviest_portfolio, levels_to_draw, note_of_undrawn, of_portfolio, weight_bars
from .text import as_shown

COLOURS = {"actual": ORANGE, "expected": BLUE, "against": SERIES[2]}


def _lines(
    labels: Sequence[str], x: str, y: str, series: Mapping[str, pl.Series], weights: pl.Series | None = None
) -> Chart:
    axis, places = Axis([0, *(value for one in series.values() for value in one)], y), range(len(labels))
    chart = Chart(Axis.of_labels(labels, x), axis)
    if weights is not None:
        weight_bars(chart, axis, ((at - 0.4, at + 0.4) for at in places), weights)
    for name, values in series.items():
        chart.line(places, values, COLOURS[name])
        chart.dots(places, values, COLOURS[name], min(6, dot_size(len(labels))))
        chart.key(name, COLOURS[name])
    return chart


def _per_weight(sums: pl.DataFrame) -> dict[str, pl.Series]:
    return {name: sums[name] / sums["weight"] for name in ("actual", "expected")}


def _lift(lift: pl.DataFrame) -> Figure:
    chart = _lines(
        list(map(str, lift["band"])), "bands of equal weight, by rate", "loss per unit of weight", _per_weight(lift)
    )
    return Figure("Lift", chart.svg(), "The actual loss should follow the expected. The steeper both rise, the better.")


def _lorenz(lift: pl.DataFrame, gini: float | None) -> Figure:
    chart = Chart(
        Axis([0, 1], "share of the weight, from the lowest rates", percent=True),
        Axis([0, 1], "share of the loss", percent=True),
    )
    chart.line([0, 1], [0, 1], "#7b8794", dashed=True, width=1)
    weight, loss = ([0, *(lift[name].cum_sum() / lift[name].sum())] for name in ("weight", "actual"))
    chart.line(weight, loss)
    return Figure("Lorenz curve", chart.svg(), f"The Gini, {as_shown(gini)}, is twice the area up to the diagonal.")


def _double_lift(lift: pl.DataFrame) -> Figure:
    series = {name: lift[name] / lift[name].mean() for name in COLOURS}
    chart = _lines(
        list(map(str, lift["band"])),
        "bands of equal weight, by the new rate over the other",
        "against its own mean",
        series,
    )
    return Figure("Double lift", chart.svg(), "The line that lies closer to the actual is the better tariff.")


def _changes(changes: pl.DataFrame) -> Figure:
    labels = [
        f"under {high:+.0%}" if low is None else f"over {low:+.0%}" if high is None else f"{low:+.0%} to {high:+.0%}"
        for low, high in changes.select("lowest", "highest").rows()
    ]
    chart = Chart(
        Axis.of_labels(labels, "change in premium"), Axis([0, *changes["share"]], "share of the weight", percent=True)
    )
    for at, share in enumerate(changes["share"]):
        chart.box((at - 0.4, at + 0.4), (0, share), note=f"{share:.1%}")
    return Figure("The spread of changes", chart.svg())


def _by_level(levels: pl.DataFrame) -> Figure:
    # A miss counts by its size against what chance would give, so that a level with one claim does not stand out.
    misses = (levels["actual"] - levels["expected"]).abs() / levels["expected"].abs().sqrt()
    levels, note = levels_to_draw(levels, misses)
    labels = ["missing" if one is None else as_shown(one) for one in levels["level"]]
    chart = _lines(labels, "", "loss per unit of weight", _per_weight(levels), levels["weight"])
    return Figure(f"Actual against expected: {as_shown(levels['column'][0])}", chart.svg(), note)


def section(step: StoredStep) -> Section:
    summary = step.read("summary")
    keys, portfolio_note = heaviest_portfolio(step, summary)
    by_column = of_portfolio(step, "actual_expected", keys).partition_by("column", maintain_order=True)
    lead = f"The tariff's rates against what happened in {step.rows['used']:,} rows.{portfolio_note}"
    part = Section("Validation", lead + note_of_undrawn([levels["column"][0] for levels in by_column[MOST_TERMS:]]))
    part.attention = list(map(printable, validation_doubts(summary, step.settings)))

    totals = without_keys(summary, list(keys)).select("actual", "expected").sum().row(0, named=True)
    ratio = f"{totals['actual'] / totals['expected']:.1%}" if totals["expected"] else "-"
    part.tiles = [Tile("Actual to expected", ratio, "on the validation rows")]
    figures = of_portfolio(step, "summary", keys).row(0, named=True)
    if not keys:
        note = "on the validation rows"
        if figures.get("against_gini") is not None:
            note += f"\n{as_shown(figures['against_gini'])} for {as_shown(step.settings['against'])}"
        part.tiles.append(Tile("Gini", as_shown(figures["gini"]), note))

    lift = of_portfolio(step, "lift", keys)
    part.figures = [_lift(lift), _lorenz(lift, figures["gini"])]
    if "double_lift" in step.own:
        part.figures.append(_double_lift(of_portfolio(step, "double_lift", keys)))
        part.figures.append(_changes(of_portfolio(step, "changes", keys)))
    part.figures += map(_by_level, by_column[:MOST_TERMS])
    part.tables = [table("Summary", summary)]
    return part
