"""The target of [rebalance], met by the premiums that [price] charges.

Credibility brings any tariff back to the level of the losses. So the experience is rated against the tariff as it was
before [rebalance], and one factor, the rate level, then takes the premiums to the target.
"""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.ingest.keys.lookup import as_numbers
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.pricing.engine.fit import Fit
from fastcred.results.totals import keys_of
from fastcred.tariff.prior import LEVEL_SET_LATER
from fastcred.tariff.result import Tariff
from fastcred_kernels.arrays import Floats

from .charged import weights_of
from .job_file import Step

SCORED = "fastcred_scored"  # the rows may well have a column named premium or rate


def aims_at_losses(step: Step, tariff: Tariff) -> bool:
    """Whether [rebalance] only brings the tariff in line with the losses, and sets no target for premiums."""
    return step.arguments.get("total") in (None, tariff.settings["loss"])


def weight_column(step: Step, tariff: Tariff) -> str | None:
    """The column that the target of [rebalance] is summed with."""
    name: str | None = step.arguments.get("weight") or tariff.settings["weight"]
    return name


def prior_for_experience(step: Step, before: Tariff, rebalanced: Tariff) -> Tariff:
    """The tariff whose rates are expected losses. The job sets the rate level, so that needs no warning."""
    tariff = rebalanced if aims_at_losses(step, rebalanced) else before
    settings = {name: value for name, value in tariff.settings.items() if name != "scaled_by"}
    return replace(tariff, settings=settings | {LEVEL_SET_LATER: True})


def at_target(fit: Fit, rebalanced: Tariff, step: Step, data: Data) -> Fit:
    """The fit with the rate level at which it charges the rows of [rebalance] what the rebalanced tariff does."""
    rows, weight = _weighted_rows(fit, data, weight_column(step, rebalanced))
    with collect_warnings(silent=True):  # the tariff and the fit have warned of these rows already
        target = weight * rebalanced.predict(rows, into=SCORED)[SCORED].to_numpy()
        scored = _scored(fit, rows)
    if aims_at_losses(step, rebalanced):
        charged = weight * scored[SCORED].to_numpy()  # a loading goes on top of the losses
    else:
        charged = weight * scored[:, -1].to_numpy()

    priced = np.isfinite(charged)
    total_charged = math.fsum(charged[priced])
    priced_target = math.fsum(target[priced])
    if not (total_charged > 0 and priced_target > 0):
        raise InputError(
            f"[price] charges the rows of [rebalance] {total_charged:,.6g}, which cannot be scaled to the target. "
            "Give [rebalance] the data of the risks that are priced."
        )
    if not priced.all():
        warn(
            f"{(~priced).sum():,} rows of [rebalance] get no premium from [price], as a key is missing or their "
            f"portfolio has no fit. The other rows are charged their own share of the target, {priced_target:,.8g} "
            f"of {math.fsum(target):,.8g}."
        )
    return replace(fit, settings={**fit.settings, "rate_level": priced_target / total_charged})


def warn_if_caps_miss_target(renewals: pl.DataFrame, weight_name: str | None) -> None:
    """The last two columns of the renewals are their premiums before the caps, and after them."""
    weight = weights_of(renewals, weight_name)
    uncapped = np.nansum(weight * renewals[:, -2].to_numpy())
    capped = np.nansum(weight * renewals[:, -1].to_numpy())
    if not math.isclose(capped, uncapped, rel_tol=1e-8):
        warn(
            f"The caps keep the renewals from the target of [rebalance]: they are charged {capped:,.8g} in place of "
            f"{uncapped:,.8g}. Widen [caps], or set a target within their reach."
        )


def _scored(fit: Fit, rows: pl.DataFrame) -> pl.DataFrame:
    """A model that forecasts has no premium for a past period, so such rows get that of the period it has priced."""
    period = fit.settings["period"]
    needed = fit._wanted(keys_of(fit.settings), fit._prior).required
    scored = pl.DataFrame(fit.predict(rows, into=SCORED))
    if scored[SCORED].null_count() and period in rows.columns and period not in needed:
        undated = pl.DataFrame(fit.predict(rows.drop(period), into=SCORED))
        if undated[SCORED].null_count() < scored[SCORED].null_count():
            return undated
    return scored


def _weighted_rows(fit: Fit, data: Data, weight_name: str | None) -> tuple[pl.DataFrame, Floats]:
    """The rows that count towards the target, with the columns that set their premiums, and their weights."""
    wanted = replace(fit._wanted(keys_of(fit.settings), fit._prior), rest="skip")
    if weight_name is not None:
        wanted = replace(wanted, numbers=[*wanted.numbers, weight_name])
    try:
        rows = read_table(data, wanted)
    except InputError as error:
        raise InputError(
            f"The rows of [rebalance] must name their risks, since the target is for what [price] charges. {error}"
        ) from error
    if weight_name is None:
        return rows, np.ones(rows.height)
    weight = as_numbers(rows[weight_name])
    return rows.filter(weight != 0), weight[weight != 0]
