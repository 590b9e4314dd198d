"""The report on premiums."""

import numpy as np
import polars as pl

from fastcred.results.totals import keys_of, mean_premium, priced_column

from .chart import GREY, SERIES, Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, statuses, table
from .text import as_shown, label, short_number

MOST_DOTS, BINS, LINES = 1500, 40, 5
MOST_IMBALANCE = 0.1  # between a back-test's actual and expected losses


def _sample(frame: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    if frame.height <= MOST_DOTS:
        return frame, ""
    rows = np.random.default_rng(0).choice(frame.height, MOST_DOTS, replace=False)
    return frame[rows], f"A sample of {MOST_DOTS:,} of {frame.height:,} risks. "


def _dots(chart: Chart, x: pl.Series, y: pl.Series) -> None:
    chart.dots(x, y, size=6 if len(x) < 200 else 3.6, opacity=0.7 if len(x) < 200 else 0.35)


def _credibility(risks: pl.DataFrame, note: str) -> Figure:
    chart = Chart(Axis(risks["weight"], "weight", log=True), Axis([0, 1, *risks["z"].drop_nulls()], "z"))
    _dots(chart, risks["weight"], risks["z"])
    return Figure(
        "Credibility against exposure",
        chart.svg(),
        note + "z is the share of a premium that a risk's own experience sets.",
    )


def _shrinkage(risks: pl.DataFrame, name: str, note: str) -> Figure:
    mean, premium = risks["mean"], risks[name]
    if len(mean) > 200:
        mean = mean.clip(mean.quantile(0.005), mean.quantile(0.995))
        note += "The farthest 1% stand at the edge. "
    x, y = Axis(mean, "own mean"), Axis(premium, name.replace("_", " "))
    chart, ends = Chart(x, y), [max(x.low, y.low), min(x.high, y.high)]
    if ends[0] < ends[1]:
        chart.line(ends, ends, "#7b8794", dashed=True, width=1)
    _dots(chart, mean, premium)
    return Figure("Own mean against premium", chart.svg(), note + "On the dashed line the two are equal.")


def _spread(title: str, values: pl.Series, axis: str, percent: bool) -> Figure:
    own, note = values.drop_nulls().to_numpy(), ""
    own = own[np.isfinite(own)]
    if len(own) > 200:
        own = own.clip(*np.quantile(own[:: 1 + len(own) // 100_000], [0.005, 0.995]))
        note = "The outer bars hold the farthest 1%."
    x = Axis([own.min(), own.max()] if len(own) else [], axis, percent=percent)
    counts, edges = np.histogram(own, BINS, (x.low, x.high))
    chart = Chart(x, Axis([0, max(counts.max(), 5)], "risks"))
    for count, left, right in zip(counts, edges, edges[1:], strict=False):
        chart.box((left, left + 0.9 * (right - left)), (0, count), note=f"{count:,}")
    return Figure(title, chart.svg(), note)


def _trends(step: StoredStep, premiums: pl.DataFrame, structure: pl.DataFrame) -> list[Figure]:
    """The heaviest risks of the heaviest portfolio. Time runs as far before the barycentre as the forecast is after."""
    from fastcred.pricing.engine.book.period_axis import PeriodAxis

    by, degree, axis = step.settings["by"], step.settings["degree"], PeriodAxis(step.settings["grain"])
    fitted = structure.filter(pl.col("collective").is_not_null()).sort("weight", descending=True)
    if not fitted.height:
        return []
    portfolio = {name: fitted[name][0] for name in by}
    risks = (
        (step.only("premiums", portfolio) if by else premiums).top_k(LINES, by="weight").sort("weight", descending=True)
    )
    centre = step.only("centres" if "centres" in step.own else "structure", portfolio)["barycenter"][0][0]
    last = axis.read(fitted["at"][0], "at")
    span = 10 if centre == 0 else round(min(max(2 * (last - centre) - 1, 2), 240))
    times = np.arange(last - span, last + 1)
    lines = {}
    for row in risks.iter_rows(named=True):
        keys = {name: row[name] for name in keys_of(step.settings)}
        own = step.only("centred" if "centred" in step.own else "coefficients", keys)
        for name, column in ((label(list(keys.values())[len(by) :]), "coefficient"), ("collective", "collective")):
            lines[name, column] = np.polynomial.polynomial.polyval(times - centre, own[column].to_numpy()[: degree + 1])
    x = Axis.of_labels([as_shown(one) for one in axis.labels(times)], as_shown(step.settings["period"]))
    chart, colours = Chart(x, Axis(np.concatenate(list(lines.values())), "premium")), iter(SERIES)
    for (name, column), values in lines.items():
        colour = next(colours) if column == "coefficient" else "#222b35"
        chart.line(range(len(times)), values, colour, dashed=column == "collective")
        chart.key(name, colour)
    where = f" of {label(portfolio.values())}" * bool(by)
    return [Figure("Trend lines", chart.svg(), f"The heaviest risks{where}, up to the period that is priced.")]


def section(step: StoredStep) -> Section:
    premiums, structure = step.read("premiums"), step.read("structure")
    name, keys, mean = priced_column(premiums.columns), keys_of(step.settings), mean_premium(premiums)
    portfolios = f"in {structure.height:,} portfolios" * (structure.height > 1)
    own = Section("Premiums", f"{step.settings['model']}, for {premiums.height:,} risks {portfolios}".strip() + ".")
    title = "Mean premium" if step.settings["prior"] is None else "Mean relativity"
    own.tiles = [
        Tile(title, "\u2013" if mean is None else short_number(mean, 5)),
        Tile("Risks", f"{premiums.height:,}", portfolios),
    ]
    own.attention = statuses(structure, "portfolios")
    for count, what in (
        (premiums[name].null_count(), "no premium"),
        ((premiums[name] < 0).sum(), "a negative premium"),
    ):
        own.attention += [f"{count:,} risks have {what}."] * bool(count)

    risks, note = _sample(premiums.filter(pl.col("weight") > 0, pl.col(name).is_not_null()))
    own.figures += [_credibility(risks, note)] if "z" in premiums.columns and risks.height else []
    own.figures += [_shrinkage(risks, name, note)] if risks.height else []
    if "premium_changes" in step:
        moved = step.scan("premium_changes").select(relative_change=pl.nth(-2), status=pl.nth(-1)).collect()
        own.figures.append(_spread("Changes since the last run", moved["relative_change"], "change in premium", True))
        new, lapsed = ((moved["status"] == status).sum() for status in ("new", "lapsed"))
        own.tiles[1] = own.tiles[1]._replace(note=f"{new:,} new, {lapsed:,} lapsed")
    own.figures.append(_spread("The spread of premiums", premiums[name], name.replace("_", " "), False))
    if step.kind == "regression" and step.settings["degree"]:
        own.figures += _trends(step, premiums, structure)
    if name.startswith("capped_"):
        moves = (premiums[name] / premiums[name.removeprefix("capped_")] - 1).abs().fill_nan(None)
        own.lead += (
            f" The caps hold premiums up to {moves.drop_nulls().to_numpy().max(initial=0):.1%} away from the model's."
        )

    shown_columns = [one for one in structure.columns if not one.endswith("_raw") or one in step.settings["by"]]
    own.tables = [table("Structure parameters", pl.DataFrame([structure[one] for one in shown_columns]))]
    if "structure_changes" in step:
        own.tables.append(table("Drift in the parameters", step.read("structure_changes")[:, :-1]))
    if "premium_changes" in step:
        own.tables.append(
            table("The largest movers", step.read("premium_movers")[:, :-1], 10, "By weight times change.")
        )
    heaviest = premiums.top_k(10, by="weight").sort("weight", descending=True)
    columns = dict.fromkeys([*keys, "weight", "mean", "z", "complement", name.removeprefix("capped_"), name])
    own.tables.append(
        table("The heaviest risks", pl.DataFrame([heaviest[one] for one in columns if one in heaviest.columns]))
    )
    return own


def backtest(step: StoredStep) -> Section:
    ranking, held = step.read("ranking"), ", ".join(map(as_shown, step.settings["held_out"][:12]))
    own = Section(
        "Back-test of premiums",
        f"Each model is fitted without the period{'s' * (step.settings['holdout'] > 1)} {held}, and scored on that.",
    )
    own.tables = [table("Ranking", ranking, 20, "Errors are means per unit of weight.")]
    scored = ranking.drop_nulls("squared_error").head(12)
    ratios = scored["actual_over_expected"].drop_nulls()
    if len(ratios) and ((ratios - 1).abs() > MOST_IMBALANCE).all():
        own.attention.append(
            f"In the back-test of premiums, the losses of {held} are {ratios[0]:.0%} of what the best model expected, "
            "and no model comes near."
        )
    flat = scored.filter(model="flat")["squared_error"]
    if len(flat) and flat[0]:
        gains = 1 - scored["squared_error"] / flat[0]
        chart = Chart(
            Axis.of_labels(list(map(as_shown, scored["model"])), ""), Axis([0, *gains], "less than flat", percent=True)
        )
        for at, gain in enumerate(gains):
            chart.box((at - 0.3, at + 0.3), (0, gain), SERIES[0] if gain > 0 else GREY, f"{gain:.2%}")
        own.figures = [Figure("Squared error saved", chart.svg(), "Against one flat rate for each portfolio.")]
    return own
