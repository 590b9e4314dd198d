"""The models that auto chooses among, and their forecasts of the periods that are held out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.errors import collect_warnings
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.holdout import Holdout
from fastcred.pricing.engine.model import Model, Premiums, Structure
from fastcred.pricing.engine.risks import Histories
from fastcred.pricing.models.evolutionary import Evolutionary
from fastcred.pricing.models.hachemeister.model import Hachemeister
from fastcred.pricing.models.hachemeister.terms import RegressionTerms
from fastcred.pricing.models.hierarchical import Hierarchical
from fastcred.pricing.models.weighted import WeightedBuhlmannStraub
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.pricing import status as codes

FLAT, PLAIN, ROBUST = range(3)  # the places of the first candidates
DECAY = 0.8


class Fitted(NamedTuple):
    """A candidate's fit. Its `status` is above 0 for the portfolios that it cannot serve."""

    structure: Structure
    premiums: Premiums
    status: Ints


@dataclass(frozen=True)
class Candidate:
    """A model with some parameters fixed. A `slow` one keeps its first estimates through the later held-out periods.

    The premiums of one that is `by_period` depend on the period that is priced.
    """

    label: str
    model: Model[Any]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    slow: bool = False
    by_period: bool = False

    def fit(self, histories: Histories) -> Fitted:
        model = self.model
        risks = histories if model.statistic is HISTORIES else histories.summed(model.statistic)
        with collect_warnings(silent=True), np.errstate(all="ignore"):
            structure = model.estimate(risks, Structure.known(risks, **self.fixed))
            premiums = model.apply(risks, replace(structure, given=list(self.fixed)))
        own = premiums.by_risk
        useless = structure.failed | (structure.status == codes.NOT_TRIMMED)
        negative = (risks.reduce(np.fmin, own["premium"], 0) < 0) & ~(risks.reduce(np.fmin, own["mean"], 0) < 0)
        return Fitted(structure, premiums, np.where(useless, structure.status, codes.NEGATIVE_PREMIUMS * negative))

    def backtest(self, holdouts: Sequence[Holdout]) -> tuple[Floats, Ints, Floats]:
        """Each risk's squared error over the held-out periods; and for each portfolio, the reason against this model
        or 0, and the variance within risks of the last fit."""
        risks, candidate = holdouts[0].past, self
        errors, status = np.zeros(len(risks)), np.zeros(risks.portfolio_count, np.int64)
        within = np.full(risks.portfolio_count, np.nan)
        for held in (one for one in holdouts if one.weight.any()):
            fitted = candidate.fit(held.past)
            errors += held.errors(fitted.premiums.by_risk["premium"])
            status = np.maximum(status, np.where(scored := risks.total(held.weight) > 0, fitted.status, 0))
            within = np.where(scored, fitted.structure["within"], within)
            if self.slow:
                known = scored & ~fitted.structure.failed
                kept = {name: np.where(known, fitted.structure[name], np.nan) for name in self.model.parameters}
                candidate = replace(self, fixed=kept)
        return errors, status, within


def candidates_for(columns: BookColumns) -> list[Candidate]:
    """The models that the columns allow, from the simplest."""
    tree = Hierarchical(levels=columns.risk, estimator="buhlmann-gisler", within="estimate")
    trend = Hachemeister(
        design=RegressionTerms(columns.period, 1, ()), intercept="barycenter", estimator="unbiased", at={}
    )
    return [
        Candidate("flat", WeightedBuhlmannStraub(), {"between": 0, "within": 0}),
        Candidate("buhlmann-straub", WeightedBuhlmannStraub()),
        Candidate("buhlmann-straub:robust=true", WeightedBuhlmannStraub(robust=True)),
        Candidate(f"buhlmann-straub:decay={DECAY}", WeightedBuhlmannStraub(decay=DECAY)),
        *[Candidate("hierarchical", tree)] * (len(columns.risk) > 1),
        Candidate("evolutionary", Evolutionary(at=None), slow=True, by_period=True),
        Candidate("hachemeister", trend, by_period=True),
    ]
