"""The report on experience: how the books balance, and the totals by period."""

import polars as pl

from fastcred.earning.excess import excess_sentence

from .chart import Axis, Chart
from .sections import Figure, Section, StoredStep, Tile, table
from .text import as_shown, short_number

MOST_UNMATCHED = 0.1  # of the claims' amounts, before they need attention


def _bars(periods: pl.DataFrame, column: str, title: str, percent: bool = False) -> list[Figure]:
    if column not in periods.columns or not periods[column].count():
        return []
    x = Axis.of_labels(list(map(as_shown, periods["period"])), "period")
    chart = Chart(x, Axis([0, *periods[column]], column.replace("_", " "), percent=percent))
    for at, value in enumerate(periods[column]):
        chart.box((at - 0.35, at + 0.35), (0, value), note=as_shown(value))
    return [Figure(title, chart.svg())]


def section(step: StoredStep) -> Section:
    balance, periods, settings = step.read("balance"), step.read("periods"), step.settings
    as_of = f", as of {settings['as_of']}" if settings["as_of"] else ""
    own = Section("Experience", f"Policy terms and claims by {settings['grain']}{as_of}.")
    own.tiles = [
        Tile("Exposure", short_number(periods["exposure"].to_numpy().sum()), f"{periods['claims'].sum():,} claims")
    ]
    if settings["cap"] is not None and balance["excess"][0] > 0:
        own.attention.append(
            excess_sentence(periods["loss"].to_numpy().sum(), periods["excess"].to_numpy().sum(), settings["cap"])
        )
    left_out, claims_in = balance["unmatched"][0], balance["claims_in"][0]
    if abs(left_out) > MOST_UNMATCHED * abs(claims_in):
        own.attention.append(
            f"Claims of {short_number(left_out)}, out of {short_number(claims_in)}, are left out of the experience. "
            "The table of unmatched claims gives the reasons."
        )
    own.figures = _bars(periods.tail(40), "frequency", "Claim frequency by period")
    own.figures += _bars(periods.tail(40), "loss_ratio", "Loss ratio by period", percent=True)
    own.tables = [
        table("By period", periods.tail(40), 40, "The loss ratio includes the excess, and any development and trend."),
        table("Claims in = loss + excess + unmatched", balance.select("claims_in", "loss", "excess", "unmatched")),
    ]
    if settings["develop"] or settings["trend"] is not None:
        own.tables.append(table("Added to loss and excess", balance.select("development", "trend")))
    if settings["premium"]:
        own.tables.append(table("Written = earned + unearned", balance.select("written", "earned", "unearned")))
    unmatched = step.scan("unmatched").select(
        reason=pl.nth(-1), amount=pl.nth(step.scan("unmatched").collect_schema().names().index(settings["amount"]))
    )
    reasons = unmatched.group_by("reason").agg(rows=pl.len(), amount=pl.col("amount").sum()).sort("reason").collect()
    own.tables.append(table("Unmatched claims", reasons))
    own.tables.append(table("Overlapping terms", step.read("overlaps")))
    return own
