"""The factor that makes a tariff's premiums add up to a target."""

import math

import numpy as np

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Options
from fastcred.ingest.cleaning.accounting import loss_column
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Data

from .scoring import Scorer


def check_total(total: object) -> None:
    if not isinstance(total, str):
        check_number("total", total, "an amount above 0, or the name of a column to add up", lambda x: x > 0)


def rebalancing_factor(scorer: Scorer, data: Data, total: float | str, weight: str | None, options: Options) -> float:
    """The target over the sum of rate times weight. No row can be left out, or the total would not be met."""
    check_total(total)
    amounts = [name for name in (weight, total) if isinstance(name, str)]
    wanted = WantedColumns(numbers=[*amounts, *scorer.numbers], others=scorer.columns)
    if not wanted.names:
        raise InputError("A flat rate without a weight depends on no column. Name the column of exposure with weight.")
    premiums, targets = [], []
    for batch in Scan(data, wanted, options).batches():
        units = np.ones(len(batch)) if weight is None else batch.number(weight)
        rates = np.where(np.abs(units) > 0, scorer.batch_rates(batch, np.abs(units) > 0), 0)
        target = loss_column(batch, total, options) if isinstance(total, str) else np.zeros(0)
        for values, what in ((units, f"number in {weight!r}"), (rates, "rate"), (target, f"number in {total!r}")):
            if not (known := np.isfinite(values)).all():
                row = batch.place(int(known.argmin()))
                raise InputError(f"There is no {what} for {row}, and a total needs every row. Mend or remove it.")
        premiums.append((rates * units).sum())
        targets.append(target.sum())
    scorer.unseen_rows.warn()
    premium, goal = math.fsum(premiums), math.fsum(targets) if isinstance(total, str) else total
    if not (premium > 0 and goal > 0):
        raise InputError(f"Premiums of {premium:,.6g} cannot be scaled to {goal:,.6g}. Check the weight and the total.")
    return goal / premium
