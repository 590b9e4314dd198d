"""Limited fluctuation, or classical, credibility."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Literal

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import classical as kernels

from ..errors import InputError, check_choice, check_number
from ..ingest.lookup import numbers
from ..ingest.sources import Data
from ..options import Grain, Options, Within
from ..results.status import nullable
from .blocks import by_portfolio, by_risk
from .book import Columns, Trait
from .buhlmann_straub import is_poisson
from .fit import Fit, look_up
from .given import NUMBER, VARIANCE, Parameter, Structure
from .prior import Prior, PriorSource
from .summary import summarise
from .task import Model, Task, distributed

Basis = Literal["frequency", "severity", "pure-premium"]
MANUAL_GAP = 1.5
PLACES = {"collective": kernels.COLLECTIVE, "within": kernels.WITHIN, "standard": kernels.STANDARD}
MODEL = Model(
    "limited-fluctuation",
    {
        "collective": NUMBER,
        "within": VARIANCE._replace(optional=True),
        "standard": Parameter("a weight, from 0 up", 0),
        "manual": NUMBER._replace(optional=True),
    },
)


def full_credibility(basis: Basis = "frequency", *, p: float = 0.9, r: float = 0.05, cv: float | None = None) -> float:
    """The expected number of claims at which experience lies within the share r of its mean with probability p.

    basis: what is estimated. Claim counts are taken to be Poisson.
    cv: the coefficient of variation of a claim's size, for "severity" and "pure-premium".
    """
    check_choice("basis", basis, Basis)
    check_number("p", p, "a probability between 0 and 1, such as 0.9", lambda x: 0 < x < 1)
    check_number("r", r, "a share between 0 and 1, such as 0.05", lambda x: 0 < x < 1)
    if cv is not None or basis != "frequency":
        check_number("cv", cv, "the coefficient of variation of a claim's size, from 0 up", lambda x: x >= 0)
    spread = (basis != "severity") + (basis != "frequency") * (cv or 0) ** 2
    return float((NormalDist().inv_cdf((1 - p) / 2) / r) ** 2 * spread)


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalFit(Fit):
    _kind = "limited-fluctuation"
    _no_premium = "a key or the manual rate is missing, or the portfolio has no fit"

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        name, by = self.settings["manual"], self.settings["by"]
        if not (isinstance(name, str) and name in rows.columns):
            premium = pl.Series(self.premiums[self._priced]).gather(risks)
            return premium.fill_null(look_up(self.structure, "manual", rows, by))
        z, mean = (pl.Series(self.premiums[column]).gather(risks).fill_null(0) for column in ("z", "mean"))
        manual, unfitted = nullable(numbers(rows, name, "the rows")), 0 * look_up(self.structure, "standard", rows, by)
        return manual + z * (mean - manual) + unfitted


@distributed()
def limited_fluctuation(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    manual: float | str | None = None,
    p: float = 0.9,
    r: float = 0.05,
    within: Within = "estimate",
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> ClassicalFit:
    """Credit each risk by the square root of its weight's share of the standard for full credibility.

    manual: the rate that gets the rest: a number or a column. By default the portfolio's mean, or 1 with a prior.
    p, r: at the standard, a risk's mean lies within the share r of its expectation with probability p.
    structure: the standard as a weight; or either or both of collective and within, from which it follows.
        Its manual serves where that argument is left out.
    The other arguments are those of `buhlmann_straub`.
    """
    claims, rated = full_credibility(p=p, r=r), Prior.checked(prior, variance_power)
    if not isinstance(manual, str | None):
        check_number("manual", manual, "a rate or the name of a column of rates")
    elif manual is not None and rated:
        raise InputError("prior and a manual column both give each row's rate. Leave one out.")
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    trait = Trait(manual, "manual rate") if isinstance(manual, str) else None
    task = Task(MODEL, data, columns, structure, rated, options, trait=trait)
    poisson = is_poisson(within, task)

    summary = summarise(task.book)
    moments, edges = summary.columns(task.close()[-1].order, task.options), task.edges
    figures = np.zeros((task.size, kernels.PARAMETERS))
    for name, place in PLACES.items():
        figures[:, place] = task.parameter(name)
    estimate = partial(kernels.estimate, moments, edges, claims, poisson, task.peers)
    by_portfolio(lambda start, stop: estimate(start, stop, figures, task.status), edges, task.options)
    task.judge(task.status, figures[:, : kernels.RISKS])

    if "standard" in task.given and claims != full_credibility():
        _warn_of_standard(task, figures, claims)

    if rated and manual is None and "manual" not in task.given:
        _warn_of_default_manual(task, figures[:, kernels.COLLECTIVE])
    usual = task.parameter("manual", otherwise=np.ones(task.size) if rated else figures[:, kernels.COLLECTIVE])
    rates = np.where(task.failed, np.nan, usual if manual is None else np.nan if isinstance(manual, str) else manual)
    complement = summary.traits(task.order)[0] if trait else rates.repeat(np.diff(edges))
    out, apply = zeros((2, edges[-1]), np.float64), partial(kernels.apply, moments, edges, figures, complement)
    by_risk(lambda first, start, stop: apply(first, start, stop, out), edges, task.options)
    tables = {
        "premiums": task.premiums(moments[WEIGHT], moments[MEAN], z=out[0], complement=complement, premium=out[1]),
        "structure": task.structure(
            {name: figures[:, place] for name, place in PLACES.items()} | {"manual": rates},
            (figures[:, kernels.RISKS], figures[:, kernels.TOTAL_WEIGHT]),
            "given" if "standard" in task.given else "poisson" if poisson else "moments",
            np.zeros(task.size),
        ),
    }
    return task.fit(ClassicalFit, tables, manual=manual, p=p, r=r, within=within)


def _warn_of_standard(task: Task, figures: Floats, claims: float) -> None:
    collective, within, standard = (figures[:, place] for place in PLACES.values())
    other = ~np.isclose(standard * collective**2, claims * within, 1e-6, 0) & ~task.failed
    text = "p and r are not used, since structure gives the standard. Leave that out of it for them to count."
    task.warn_of(int(other.sum()), partial(str, text))


def _warn_of_default_manual(task: Task, collective: Floats) -> None:
    far = np.flatnonzero((collective < 1 / MANUAL_GAP) | (collective > MANUAL_GAP))
    task.warn_of(
        len(far),
        lambda: (
            f"With a prior the manual relativity is 1 by default, and the experience is {collective[far[0]]:.3g} times "
            "the prior. Small risks are thus priced at the prior. Set manual to the level that they should get."
        ),
    )
