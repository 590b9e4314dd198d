"""The report on a tariff."""

import polars as pl

from .chart import BLUE, GREY, Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, table
from .text import as_shown, short_number

MOST_TERMS, MOST_LEVELS = 24, 24


def _relativities(term: str, levels: pl.DataFrame, name: str) -> Figure:
    note = f"The {MOST_LEVELS} heaviest of {levels.height:,} levels." * (levels.height > MOST_LEVELS)
    levels = levels.filter(pl.col("weight").rank("ordinal", descending=True) <= MOST_LEVELS)
    value, lower, upper = (levels[name + end] for end in ("", "_lower", "_upper"))
    neutral = float(name == "relativity")
    reach = 2 * max(
        [abs(one - neutral) for one in value.drop_nulls()] + [0.1]
    )  # one wild interval must not flatten all
    ends = pl.concat([lower, upper]).clip(neutral - reach, neutral + reach)
    y = Axis([0, neutral, *value, *ends], name)
    chart = Chart(Axis.of_labels([as_shown(one) for one in levels["level"]], ""), y)
    heaviest = max(levels["weight"]) or 1
    for at, weight in enumerate(levels["weight"]):
        chart.box(
            (at - 0.4, at + 0.4),
            (y.low, y.low + 0.4 * (y.high - y.low) * weight / heaviest),
            GREY,
            f"weight {short_number(weight)}",
        )
    chart.line([-0.5, levels.height - 0.5], [neutral] * 2, "#7b8794", dashed=True, width=1)
    for at, interval in enumerate(zip(lower, upper, strict=True)):
        chart.line([at, at], interval)
    chart.dots(range(levels.height), value, size=7)
    chart.key(f"{name} with its 95% interval", BLUE)
    chart.key(f"weight, up to {short_number(heaviest)}", GREY)
    return Figure(as_shown(term), chart.svg(), note)


def section(step: StoredStep) -> Section:
    coefficients, summary, findings = (step.read(name) for name in ("coefficients", "summary", "findings"))
    fit, name = summary.row(0, named=True), "relativity" if coefficients["relativity"].count() else "coefficient"
    own = Section("Tariff", f"A GLM of the {step.settings['family']} family, fitted to {step.rows['used']:,} rows.")
    explained = (
        f"{1 - fit['deviance'] / fit['null_deviance']:.1%} of the deviance explained" if fit["null_deviance"] else ""
    )
    base = coefficients[name][0]
    own.tiles = [Tile("Base rate" if name == "relativity" else "Intercept", as_shown(base), explained)]
    own.attention = [f"The tariff has the status \u201c{fit['status']}\u201d."] * (fit["status"] != "ok")
    own.attention += [f"{findings.height:,} levels of the tariff need a look: see its findings."] * bool(
        findings.height
    )
    terms = coefficients.drop_nulls("level").partition_by("term", maintain_order=True)
    own.figures = [_relativities(levels["term"][0], levels, name) for levels in terms[:MOST_TERMS]]
    own.tables = [table("Fit", summary), table("Findings", findings, 20)]
    slopes = coefficients.filter(pl.col("level").is_null())
    own.tables.append(
        table("Terms without levels", slopes.select("term", "coefficient", "std_error", "p_value", "relativity"), 20)
    )
    if "premium_movers" in step and "premiums" not in step:  # a job whose renewals the tariff alone has scored
        own.tables.append(table("The largest movers", step.read("premium_movers").drop("status"), 10))
    return own


def checks(step: StoredStep) -> Section:
    own = Section("Checks of the tariff")
    names = [name for name in ("type3", "association", "box_cox", "one_way") if name in step.own]
    own.tables = [table(name, step.read(name), 40) for name in names]
    return own
