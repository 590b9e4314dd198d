"""A tariff as the prior of a credibility model."""

from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.allreduce import Communicator
from fastcred.core.errors import InputError, warn
from fastcred.pricing.engine.book.prior import Prior, RowPlace
from fastcred_kernels.arrays import Flags, Floats

from .family import FIT
from .rating.product import has_other_unit
from .rating.scoring import Scorer
from .rating.unseen_rows import UnseenRows

PREFIX = "tariff_"  # of its tables among those of a fit
LEVEL_TOLERANCE = 0.02  # how far a tariff may be scaled away from the losses without a warning
TABLE_TOLERANCE = 0.05  # likewise for a rating table, which does not say whether it was scaled
LEVEL_SET_LATER = "level_set_later"  # the setting of a tariff whose job brings the premiums to a target


class TariffPrior(Prior):
    def __init__(self, settings: Mapping[str, Any], tables: Mapping[str, pa.Table], power: float | None) -> None:
        if power is None and settings["power"] == FIT:
            raise InputError("Each portfolio of the tariff has its own power. Choose one for all with variance_power.")
        self._scorer, self.power = Scorer(settings, tables), float(settings["power"] if power is None else power)
        self.columns, self.numbers = self._scorer.columns, self._scorer.numbers
        self._warns_at_once = True

    @staticmethod
    def stored(settings: Mapping[str, Any], tables: Mapping[str, pa.Table], power: float) -> "TariffPrior":
        own = {name.removeprefix(PREFIX): tables[name] for name in tables if name.startswith(PREFIX)}
        return TariffPrior(settings, own, power)

    def rates(self, rows: pl.DataFrame, place: RowPlace, wanted: Flags | None = None) -> Floats:
        rates = self._scorer.rates(rows, self._scorer.settings["unseen"], place, wanted)
        if self._warns_at_once:
            self.warn_of_unseen()
        return rates

    def for_batches(self) -> "TariffPrior":
        prior = copy(self)
        prior._scorer = copy(self._scorer)
        prior._scorer.unseen_rows = UnseenRows()
        prior._warns_at_once = False
        return prior

    def warn_of_unseen(self) -> None:
        unseen_rows = self._scorer.unseen_rows
        self._scorer.unseen_rows = UnseenRows()
        unseen_rows.warn()

    def settings(self) -> dict[str, Any]:
        return dict(self._scorer.settings)

    def tables(self) -> dict[str, pa.Table]:
        return {PREFIX + name: table for name, table in self._scorer.tables.items()}

    def check_unit(self, per_weight: bool) -> None:
        if has_other_unit(self._scorer.settings, per_weight):
            units = ("row", "unit of weight")
            warn(
                f"The tariff gives rates per {units[not per_weight]}, and this run's ratios are per "
                f"{units[per_weight]}. Give both the same weight, or both none if the exposure is in an offset."
            )

    def check_level(self, comm: Communicator, weight: Floats, mean: Floats) -> None:
        settings = self._scorer.settings
        from_table = settings.get("made_from") == "a rating table" and not settings.get(LEVEL_SET_LATER)
        check = partial(_warn_of_level, settings.get("scaled_by", 1.0), from_table)
        comm.allreduce(check, (float(weight.sum()), float(np.nansum(weight * mean))))


def _warn_of_level(scaled_by: float, from_table: bool, sums: list[tuple[float, float]]) -> None:
    weight, loss = np.sum(sums, 0)
    if loss > 0 and not 0.1 < loss / weight < 10:
        warn(
            f"The experience is {loss / weight:,.3g} times what the tariff expects. Check that both are of the same "
            "kind of loss, and in the same units."
        )
    elif loss > 0 and abs(np.log(loss / weight)) > abs(np.log(scaled_by * loss / weight)) + LEVEL_TOLERANCE:
        warn(
            f"The tariff was scaled by {scaled_by:.6g}, and credibility takes its rates back towards the level of the "
            "losses. To charge a target, rate against the tariff as it was fitted and scale the premiums afterwards, "
            'as a job does with [rebalance] and prior = "glm".'
        )
    elif loss > 0 and from_table and abs(np.log(loss / weight)) > TABLE_TOLERANCE:
        warn(
            f"The experience is {loss / weight:.3g} times the rating table's rates, and credibility takes the premiums "
            "to the level of the losses. If the table holds loadings or a target, those are lost. To charge a target, "
            'use a job with [rebalance] and prior = "glm".'
        )
