"""Bühlmann-Straub on each risk's history: with old periods weighing less, and with large losses trimmed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastcred.core import credibility
from fastcred.core.allreduce import SOME
from fastcred.core.arguments import check_choice, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Estimator, Within
from fastcred.pricing.engine.book.prior import Prior
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, Parameter
from fastcred.pricing.engine.holdout import holdouts
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, Uncertainty, check_within
from fastcred.pricing.engine.risks import Histories
from fastcred.pricing.engine.weighting import trimmed_moments, weighted_moments
from fastcred_kernels.arrays import Floats
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.weighting import EXPOSURE, UNTRIMMED

FIT, HELD_OUT = "fit", 3
DECAYS = (1.0, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
DECAY = Parameter("above 0 and up to 1", 1e-300, 1, optional=True)


@dataclass(frozen=True, kw_only=True)
class WeightedBuhlmannStraub(Model[Histories]):
    """What `buhlmann_straub` fits when it is given `robust` or `decay`."""

    name, statistic = "buhlmann-straub", HISTORIES
    estimator: Estimator = "unbiased"
    within: Within = "estimate"
    robust: bool = False
    decay: float | Literal["fit"] | None = None

    @property
    def parameters(self) -> dict[str, Parameter]:
        own = {"collective": NUMBER, "within": VARIANCE, "between": VARIANCE}
        return own | ({"excess": NUMBER} if self.robust else {}) | ({"decay": DECAY} if self.decay == FIT else {})

    @property
    def structure_columns(self) -> list[str]:
        return [*(name for name in self.parameters if name != "decay"), "between_raw", "decay"]

    @property
    def risk_columns(self) -> list[str]:
        return ["ordinary_mean", "trimmed_share"] if self.robust else []

    @property
    def uses_period_order(self) -> bool:
        return self.decay is not None

    @property
    def why_no_loading(self) -> str | None:
        reason = (
            "With robust its variances leave out the large losses, which a loading is for. Leave out one of the two."
        )
        return reason if self.robust else None

    def check(self, given: Shapes, prior: Prior | None) -> None:
        check_choice("estimator", self.estimator, Estimator)
        check_within(self.within, given)
        if not isinstance(self.robust, bool):
            raise InputError(f"robust must be True or False, not {self.robust!r:.60}.")
        if self.decay not in (None, FIT):
            check_number(
                "decay", self.decay, "'fit', or above 0 and up to 1 (0.85 is 15% less a period)", lambda x: 0 < x <= 1
            )
        if self.robust and self.within == "poisson":
            raise InputError("Trimmed counts are not Poisson. Leave out robust, or within.")

    def estimate(self, risks: Histories, given: Structure) -> Structure:
        if self.decay == FIT:
            decay = np.nan_to_num(given["decay"], nan=1) if "decay" in given else self._best_decay(risks, given)
        else:
            decay = np.full(risks.portfolio_count, self.decay or 1.0, float)
        structure = self._estimate(risks, given, decay)
        untrimmed = int((structure.status == codes.NOT_TRIMMED).sum()) * (risks.group.rank == 0)
        which = (
            "Too many observations" if not risks.portfolios.width else f"In {SOME} portfolios, too many observations"
        )
        text = f"{which} are zero for robust to trim the others, so the plain model is used."
        risks.warn_of(untrimmed, lambda: f"{text} Use longer periods, or cap each claim.")
        return structure

    def _estimate(self, risks: Histories, given: Structure, decay: Floats) -> Structure:
        plain = np.zeros(risks.portfolio_count, np.bool_)
        moments, untrimmed = trimmed_moments(risks, decay) if self.robust else (weighted_moments(risks, decay), plain)
        rules = {"iterative": self.estimator == "iterative", "poisson": self.within == "poisson"}
        found, status = credibility.estimate(moments, risks.edges, given, risks.options, comm=risks.comm, **rules)
        if self.robust:
            excess = risks.total(moments[WEIGHT] * (moments[UNTRIMMED] - moments[MEAN])) / found["weight"].clip(1e-300)
            found["excess"] = np.array(given.get("excess", excess))
        found |= {} if self.decay is None else {"decay": decay}
        status = np.maximum(status, codes.NOT_TRIMMED * untrimmed)
        return Structure(found, status, "given" if "between" in given else self.estimator, moments)

    def _best_decay(self, risks: Histories, given: Structure) -> Floats:
        """The decay that forecasts each portfolio's last periods best. Of equals it is the largest."""
        errors = np.zeros((len(DECAYS), risks.portfolio_count))
        for held in holdouts(risks, HELD_OUT):
            for row, decay in zip(errors, DECAYS, strict=True):
                structure = self._estimate(held.past, given, np.full(len(row), decay))
                row += np.nan_to_num(risks.total(held.errors(self.apply(held.past, structure).by_risk["premium"])))
        return np.asarray(np.take(DECAYS, (errors <= errors.min(0) * (1 + 1e-9)).argmax(0)))

    def apply(self, risks: Histories, structure: Structure) -> Premiums:
        moments = structure.working
        own = {"weight": moments[WEIGHT], "mean": moments[UNTRIMMED]} | credibility.apply(
            moments, risks.edges, structure, risks.options
        )
        if self.robust:
            own["premium"] += risks.spread(structure["excess"])
            own["ordinary_mean"] = np.where(moments[WEIGHT] > 0, moments[MEAN], np.nan)
            share = (own["mean"] - own["ordinary_mean"]) / np.where(own["mean"] == 0, 1, np.abs(own["mean"]))
            own["trimmed_share"] = np.where(np.abs(share) < 1e-13, 0, share)  # the two means round differently

        def uncertainty() -> Uncertainty:
            within, between = structure["within"], structure["between"]
            fluctuation = (1 - own["z"]) * risks.spread(between), between
            return Uncertainty((risks.spread(within), within), fluctuation, moments[EXPOSURE], risks.counts)

        return Premiums(own, uncertainty=uncertainty)
