"""Hachemeister's regression model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from fastcred.core.arguments import check_choice, check_integer, check_number, column_names
from fastcred.core.errors import InputError, suggest, warn
from fastcred.core.options import Estimator, Grain, Intercept, Options
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.cleaning.strays import Strays
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import PriorSource
from fastcred.pricing.engine.book.statistics import CrossProducts, Statistic
from fastcred.pricing.engine.given_structure import VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Structure
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments
from fastcred_kernels.arrays import Flags
from fastcred_kernels.memory import SIDE

from .basis import COEFFICIENTS, Regression
from .fit import RegressionFit
from .terms import RegressionTerms

MOST_DEGREE, MOST_TERMS = 5, SIDE - 1


@dataclass(frozen=True, kw_only=True)
class Hachemeister(Model[Moments]):
    name, result, portfolio_tables = "hachemeister", RegressionFit, ("centres",)
    structure_columns = ("collective", "within", "between", "between_raw", "barycenter", "at", "at_regressors")
    risk_columns = COEFFICIENTS
    why_no_loading = None
    design: RegressionTerms
    intercept: Intercept
    estimator: Estimator
    at: dict[str, Any]

    @property
    def statistic(self) -> Statistic:
        return CrossProducts(self.design.degree, len(self.design.regressors))

    @property
    def parameters(self) -> dict[str, Parameter]:
        size, terms, variables = len(self.design.terms), self.legend["terms"], self.design.variables
        centre = Parameter(
            f"a list with a number for each of: {', '.join(variables)}", shape=(len(variables),), optional=True
        )
        return {
            "collective": Parameter(f"a list with a number for each of: {terms}", shape=(size,)),
            "within": VARIANCE,
            "between": Parameter(f"a matrix with a row and a column for each of: {terms}", shape=(size, size)),
        } | ({"barycenter": centre} if variables else {})

    @property
    def legend(self) -> dict[str, str]:
        return {"terms": ", ".join(self.design.terms)}

    @property
    def uses_period_order(self) -> bool:
        return self.design.degree > 0

    @property
    def extrapolates(self) -> bool:
        return bool(self.design.variables)

    def reaches_beyond(self, risks: Moments, structure: Structure, strays: Strays) -> Flags:
        """A risk's sums keep its last period but not its first, so an early stray period marks every portfolio."""
        if strays.periods[0] < strays.first:
            return np.ones(risks.portfolio_count, np.bool_)
        return cast(Regression, structure.working).last_periods > strays.last

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        regression = Regression(risks, self.design, given, self.intercept)
        found = regression.estimate(self.estimator == "iterative", given.status.copy())
        return Structure(*found, "given" if "between" in given else self.estimator, regression)

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        return cast(Regression, structure.working).apply(self.at, structure.failed)

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"degree": self.design.degree, "intercept": self.intercept, "estimator": self.estimator, "at": self.at}


def _design(period: str | None, degree: int | None, regressors: tuple[str, ...]) -> RegressionTerms:
    degree = int(not regressors) if degree is None else degree
    check_integer("degree", degree, 0, MOST_DEGREE)
    if degree and period is None:
        raise InputError("A trend needs a period column. Name it with period, or name regressors.")
    if 1 + degree + len(regressors) > MOST_TERMS:
        raise InputError(f"Each risk can have up to {MOST_TERMS} coefficients. Use fewer regressors or a lower degree.")
    return RegressionTerms(period, int(degree), regressors)


def _checked_point(at: Any, design: RegressionTerms) -> dict[str, Any]:
    if at is None or not design.variables:
        return {}
    if not isinstance(at, Mapping) and not design.degree and len(design.regressors) > 1:
        raise InputError(f"at must say which regressor has which value, as in {{{design.regressors[0]!r}: 1.5}}.")
    point = dict(at) if isinstance(at, Mapping) else {design.variables[0]: at}
    for name, value in point.items():
        if name not in design.variables:
            raise InputError(f"at has {name!r}, which is no term of the model. {suggest(name, design.variables)}")
        if name in design.regressors:
            check_number(f"at, for {name!r},", value, "a number")
        point[name] = float(value) if name in design.regressors else str(value)
    return point


def hachemeister(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    degree: int | None = None,
    regressors: str | Sequence[str] | None = None,
    intercept: Intercept = "barycenter",
    estimator: Estimator | None = None,
    at: "PeriodLabel | float | Mapping[str, PeriodLabel | float] | None" = None,
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> RegressionFit:
    """Give every risk a trend, or a regression, that is a credibility average of its own and the collective's.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    degree, regressors
        The degree of the polynomial in the period, and numeric columns that vary within a risk. The degree is 1 by
        default, or 0 where there are regressors.
    intercept, estimator
        At the "barycenter" each coefficient is credited on its own, by the "unbiased" (default) or "iterative"
        estimator. At the "origin" all are credited together, by De Vylder's iteration.
    at
        The period to price, by default the next; or a dict with values for the period and the regressors.
    structure
        Known values of any of collective (a list by term), within, and between (a matrix).

    References
    ----------
    Hachemeister (1975), Credibility for regression models with application to trend, in Kahn (ed.), Credibility.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fit = fc.hachemeister(book, risk="fleet", period="year", loss="claims")
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([ 9.06, 11.94])
    """
    check_choice("intercept", intercept, Intercept)
    if estimator is not None:
        check_choice("estimator", estimator, Estimator)
    if intercept == "origin" and estimator == "unbiased":
        warn("With the intercept at the origin there is only the iterative estimator, which is used.")
    estimator = "iterative" if intercept == "origin" else estimator or "unbiased"
    design = _design(period, degree, column_names("regressors", regressors))
    model = Hachemeister(design=design, intercept=intercept, estimator=estimator, at=_checked_point(at, design))
    return cast(RegressionFit, price(model, locals()))
