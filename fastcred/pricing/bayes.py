"""Bayesian premiums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.moments import MEAN, WEIGHT

from ..errors import InputError, check_array, check_number
from ..ingest.lookup import check_unseen, find_rows
from ..ingest.parts import Wanted
from ..ingest.sources import Data
from ..ingest.whole import read_whole
from ..options import Grain, Options
from ..results.status import nullable
from .bayesian.classes import RiskClasses
from .bayesian.density import PriorDensity
from .bayesian.model import BayesModel, Known
from .bayesian.pairs import PAIRS, Pair
from .book import Columns
from .fit import Fit, columns_of
from .given import Structure
from .prior import Prior, PriorSource
from .summary import summarise
from .task import Model, Task, distributed

KINDS: dict[str, type[BayesModel]] = {kind._name: kind for kind in (*PAIRS, RiskClasses, PriorDensity)}
FITTED = ("z", "complement", "buhlmann_premium", "premium", "mse")
PREDICTIVE = ("value", "probability", "cumulative")


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit):
    _kind = "bayes"
    _no_premium = "a key is missing, the risk's history is impossible, or the portfolio has no fit"

    @property
    def posterior(self) -> pa.Table:
        """A row per risk: the parameters or class probabilities of its posterior, and an interval for its mean."""
        return self._tables["posterior"]

    def predictive(self, values: Sequence[float], *, weight: float = 1, rows: "Data | None" = None) -> pa.Table:
        """A row per risk and value of the next total loss: its probability or density, and the cumulative one.

        weight: of the next period.
        rows: the keys of the risks wanted, by default all. An unseen risk has its portfolio's prior.
        """
        values = check_array("values", np.atleast_1d(values), "a list of numbers", (-1,)).tolist()
        own, by = self.settings["distribution"], self.settings["by"]
        check_number("weight", weight, "above 0", lambda x: x > 0)
        if (own["name"] == "binomial-beta" or own.get("likelihood") == "binomial") and weight % 1:
            raise InputError(f"weight is a number of trials here, and must be whole, not {weight!r}.")
        keys = columns_of(self.premiums, [*by, *self.settings["risk"]])
        wanted = (
            keys if rows is None else columns_of(read_whole(rows, Wanted(keys=keys.columns, rest="keep")), keys.columns)
        )
        places = find_rows(keys, wanted, keys.columns)
        check_unseen(keys, wanted.filter(places.is_null()), wanted.height)
        portfolios = find_rows(columns_of(self.structure, by), wanted, by)[: wanted.height]
        structure = pl.DataFrame([one.gather(portfolios) for one in pl.DataFrame(self.structure)])
        found = np.array(
            list(KINDS[own["name"]]._predictive(Known(own, self._tables, places, structure), values, weight))
        )
        found += 0 * structure["collective"].to_numpy()
        risk, value = np.divmod(np.arange(wanted.height * len(values)), len(values))
        figures = np.array(values)[value], found[value, 0, risk], found[value, 1, risk]
        return (
            wanted[risk]
            .hstack([nullable(x).alias(name) for name, x in zip(PREDICTIVE, figures, strict=True)])
            .to_arrow()
        )


@distributed()
def bayes(
    data: Data,
    *,
    model: BayesModel,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    interval: float = 0.95,
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> BayesFit:
    """Give every risk its posterior mean, beside the collective's and Bühlmann's linear premium.

    model: a likelihood with its prior: `PoissonGamma` or another conjugate pair, `RiskClasses` or `PriorDensity`.
    interval: the posterior probability between lower and upper.
    structure: for a conjugate pair, the prior's mean and variance as collective and between.
    The other arguments are those of `buhlmann_straub`.
    """
    if not isinstance(model, BayesModel):
        raise InputError(f"model takes PoissonGamma(), RiskClasses(...) or their kin, not {model!r:.60}.")
    check_number("interval", interval, "a probability between 0 and 1, such as 0.95", lambda x: 0 < x < 1)
    if structure is not None and not isinstance(model, Pair):
        raise InputError(f"The prior of {type(model).__name__} settles the structure. Leave structure out.")
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    usual = list(model._prior) if isinstance(model, Pair) else ["probabilities"]
    by_portfolio = ["collective", "within", "between", "between_raw", "k", *(f"prior_{name}" for name in usual)]
    named = Model("bayes", model._parameters, by_portfolio, [*FITTED, *usual, "lower", "upper", *PREDICTIVE])
    task = Task(named, data, columns, structure, _rated(model, prior, variance_power), options)
    task.book.conditions += model._conditions(columns)

    summary = summarise(task.book, model._statistic)
    moments = summary.columns(task.close()[-1].order, task.options)
    solved = model._solve(task, moments)

    def posterior() -> pa.Table:
        own = solved.posterior((1 - interval) / 2)
        return task.table(task.risks, {name: nullable(values) for name, values in own.items()})

    estimated = isinstance(model, Pair) and not {"k", "between"} & {*task.given, *model._stated()}
    fitted = {name: solved.premiums[name] for name in FITTED}
    tables = {
        "premiums": task.premiums(moments[WEIGHT], moments[MEAN], None, **fitted),
        "structure": task.structure(
            solved.structure, task.count(moments[WEIGHT]), "moments" if estimated else "given", np.zeros(task.size)
        ),
        "posterior": posterior,
    }
    return task.fit(BayesFit, tables, common=solved.tables, distribution=model._settings(), interval=interval)


def _rated(model: BayesModel, prior: "PriorSource | None", power: float | None) -> Prior | None:
    """Only some likelihoods stay what they are when a tariff scales them."""
    own = model._likelihood.power if model._likelihood else None
    if prior is not None and (own is None or (own and power not in (None, own))):
        raise InputError(
            "Against a prior, the likelihood must be Poisson (variance_power 1), gamma or exponential (2), or normal."
        )
    return Prior.checked(prior, own if own and prior is not None else power)
