"""The report on experience: how the books balance, and the totals by period."""

import polars as pl

from .sections import Section, StoredStep, Tile, table
from .text import short_number


def section(step: StoredStep) -> Section:
    balance, periods, settings = step.read("balance"), step.read("periods"), step.settings
    as_of = f", as of {settings['as_of']}" if settings["as_of"] else ""
    own = Section("Experience", f"Policy terms and claims by {settings['grain']}{as_of}.")
    own.tiles = [
        Tile("Exposure", short_number(periods["exposure"].to_numpy().sum()), f"{periods['claims'].sum():,} claims")
    ]
    own.tables = [
        table("By period", periods.tail(40), 40, "The loss ratio includes the excess, and any development and trend."),
        table("Claims in = loss + excess + unmatched", balance.select("claims_in", "loss", "excess", "unmatched")),
    ]
    if settings["develop"] or settings["trend"] is not None:
        own.tables.append(table("Added to loss and excess", balance.select("development", "trend")))
    if settings["premium"]:
        own.tables.append(table("Written = earned + unearned", balance.select("written", "earned", "unearned")))
    unmatched = step.scan("unmatched").select(
        pl.nth(-1), amount=pl.nth(step.scan("unmatched").collect_schema().names().index(settings["amount"]))
    )
    reasons = unmatched.group_by("reason").agg(rows=pl.len(), amount=pl.col("amount").sum()).sort("reason").collect()
    own.tables.append(table("Unmatched claims", reasons))
    own.tables.append(table("Overlapping terms", step.read("overlaps")))
    return own
