"""Bayesian premiums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_array, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Options
from fastcred.ingest.keys.lookup import check_unseen, find_rows
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.book.statistics import Statistic
from fastcred.pricing.engine.fit import Fit, columns_of
from fastcred.pricing.engine.given_structure import Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, Uncertainty
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments
from fastcred.results.result import StoredTable
from fastcred.results.status import nullable
from fastcred.results.working_names import names_of, working_table
from fastcred_kernels.moments import COUNT

from .classes import RiskClasses
from .density import PriorDensity
from .distribution import BayesModel, StoredRisks
from .pairs import PAIRS, ConjugatePair

DISTRIBUTIONS: dict[str, type[BayesModel]] = {kind._name: kind for kind in (*PAIRS, RiskClasses, PriorDensity)}
PREDICTIVE = ("value", "probability", "cumulative")


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit):
    _kind = "bayes"
    _no_premium = "a key is missing, the risk's history is impossible, or the portfolio has no fit"

    posterior = StoredTable(
        "A row per risk: the parameters or class probabilities of its posterior, and an interval for its mean."
    )

    def predictive(self, values: Sequence[float], *, weight: float = 1, rows: "Data | None" = None) -> pa.Table:
        """A row per risk and value of the next total loss: its probability or density, and the cumulative one.

        Parameters
        ----------
        weight
            Of the next period.
        rows
            The keys of the risks wanted, by default all. An unseen risk has its portfolio's prior.
        """
        values = check_array("values", np.atleast_1d(values), "a list of numbers", (-1,)).tolist()
        own, by = self.settings["distribution"], self.settings["by"]
        check_number("weight", weight, "above 0", lambda x: x > 0)
        if (own["name"] == "binomial-beta" or own.get("likelihood") == "binomial") and weight % 1:
            raise InputError(f"weight is a number of trials here, and must be whole, not {weight!r}.")
        keys = columns_of(self.premiums, [*by, *self.settings["risk"]])
        wanted = (
            keys
            if rows is None
            else columns_of(read_table(rows, WantedColumns(keys=keys.columns, rest="keep")), keys.columns)
        )
        places = find_rows(keys, wanted, keys.columns)
        check_unseen(keys, wanted.filter(places.is_null()), wanted.height)
        portfolios = find_rows(columns_of(self.structure, by), wanted, by)[: wanted.height]
        names = names_of(self.settings)
        structure = working_table("structure", pl.DataFrame(self.structure), names)
        structure = pl.DataFrame([column.gather(portfolios) for column in structure])
        known = StoredRisks(own, self._tables, names, places, structure)
        found = np.array(list(DISTRIBUTIONS[own["name"]]._predictive(known, values, weight)))
        found += 0 * structure["collective"].to_numpy()
        risk, value = np.divmod(np.arange(wanted.height * len(values)), len(values))
        figures = np.array(values)[value], found[value, 0, risk], found[value, 1, risk]
        return (
            wanted[risk]
            .hstack([nullable(x).alias(names.ours(name)) for name, x in zip(PREDICTIVE, figures, strict=True)])
            .to_arrow()
        )


@dataclass(frozen=True, kw_only=True)
class Bayes(Model[Moments]):
    """Bayesian premiums. The distribution has the mathematics of each step."""

    name, result = "bayes", BayesFit
    why_no_loading = None
    distribution: BayesModel
    interval: float

    @property
    def statistic(self) -> Statistic:
        return self.distribution._statistic

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.distribution._parameters

    @property
    def _posterior_columns(self) -> list[str]:
        return list(self.distribution._prior) if isinstance(self.distribution, ConjugatePair) else ["probabilities"]

    @property
    def structure_columns(self) -> list[str]:
        return ["collective", "within", "between", "between_raw", "k", *(f"prior_{x}" for x in self._posterior_columns)]

    @property
    def risk_columns(self) -> list[str]:
        return ["buhlmann_premium", *self._posterior_columns, "lower", "upper", *PREDICTIVE]

    def check(self, given: Shapes, prior: Prior | None) -> None:
        stated = self.distribution._stated() if isinstance(self.distribution, ConjugatePair) else {}
        if twice := [name for name in given if name in stated or "k" in stated]:
            raise InputError(f"The model and structure both give {twice[0]}. Leave one out.")

    def conditions(self, columns: BookColumns) -> list[Condition]:
        return self.distribution._conditions(columns)

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        return self.distribution._estimate(risks, given)

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        solved = self.distribution._apply(risks, structure)

        def posterior() -> pa.Table:
            columns = solved.posterior((1 - self.interval) / 2)
            return risks.table(risks.labels, {name: nullable(values) for name, values in columns.items()})

        def uncertainty() -> Uncertainty:
            variance = self.distribution._expected_variance(risks, structure, solved), structure["within"]
            return Uncertainty(
                variance, (solved.premiums["mse"], structure["between"]), risks.weight, risks.moments[COUNT]
            )

        tables = {"posterior": posterior}
        return Premiums(
            solved.premiums, solved.by_portfolio, tables=tables, common_tables=solved.tables, uncertainty=uncertainty
        )

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"distribution": self.distribution._settings(), "interval": self.interval}


def _variance_power(model: BayesModel, prior: "PriorSource | None", power: float | None) -> float | None:
    """The variance power to use with a prior. Only some likelihoods keep their form when a tariff scales them."""
    own = model._likelihood.power if model._likelihood else None
    if prior is not None and (own is None or (own and power not in (None, own))):
        raise InputError(
            "Against a prior, the likelihood must be Poisson (variance_power 1), gamma or exponential (2), or normal."
        )
    return own if own and prior is not None else power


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
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> BayesFit:
    """Give every risk its posterior mean, beside the collective premium and Bühlmann's linear one.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    model
        A likelihood with its prior: `PoissonGamma` or another conjugate pair, `RiskClasses` or `PriorDensity`.
    interval
        The posterior probability between the columns lower and upper.
    structure
        For a conjugate pair, the prior's mean and variance as collective and between.

    References
    ----------
    Jewell (1974), Credible means are exact Bayesian for exponential families, ASTIN Bulletin 8(1).

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fit = fc.bayes(book, model=fc.PoissonGamma(shape=7, rate=1), risk="fleet", loss="claims")
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([5.5, 8.5])
    """
    if not isinstance(model, BayesModel):
        raise InputError(f"model takes a distribution, such as PoissonGamma() or RiskClasses(...), not {model!r:.60}.")
    check_number("interval", interval, "a probability between 0 and 1, such as 0.95", lambda x: 0 < x < 1)
    if structure is not None and not isinstance(model, ConjugatePair):
        raise InputError(f"The prior of {type(model).__name__} determines the structure. Leave structure out.")
    variance_power = _variance_power(model, prior, variance_power)
    return cast(BayesFit, price(Bayes(distribution=model, interval=interval), locals()))
