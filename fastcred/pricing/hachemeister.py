"""Hachemeister's regression model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fastcred_kernels.arrays import Codes, Floats, zeros
from fastcred_kernels.memory import SIDE
from fastcred_kernels.pricing import own_lines
from fastcred_kernels.pricing.own_lines import Lines

from ..errors import InputError, check_choice, check_number, check_whole, suggest, warn
from ..ingest.periods import When
from ..ingest.scan import column_names
from ..ingest.sources import Data
from ..options import Estimator, Grain, Intercept, Options
from .blocks import by_portfolio, by_risk
from .book import Columns
from .design import Design
from .given import VARIANCE, Parameter, Structure
from .prior import Prior, PriorSource
from .regression import COEFFICIENTS, Regression
from .regression_fit import RegressionFit
from .statistics import CrossProducts
from .summary import summarise
from .task import Model, Task, distributed

MOST_DEGREE, MOST_TERMS = 5, SIDE - 1


@distributed()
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
    at: "When | float | Mapping[str, When | float] | None" = None,
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> RegressionFit:
    """Give every risk a trend, or a regression, that is a credibility average of its own and the collective's.

    degree: of the polynomial in the period: 1 by default, or 0 where there are regressors.
    regressors: numeric columns that vary within a risk.
    intercept: "barycenter" credits each coefficient on its own; "origin" is De Vylder's iteration for all together.
    estimator: at the barycentre, "unbiased" (the default) or "iterative".
    at: the period to price, by default the next; or a dict with values for it and the regressors.
    structure: any of collective (a list by term), within, and between (a matrix).
    The other arguments are those of `buhlmann_straub`.
    """
    check_choice("intercept", intercept, Intercept)
    if estimator is not None:
        check_choice("estimator", estimator, Estimator)
    if intercept == "origin" and estimator == "unbiased":
        warn("With the intercept at the origin there is only the iterative estimator, which is used.")
    estimator = "iterative" if intercept == "origin" else estimator or "unbiased"
    design = _design(period, degree, column_names("regressors", regressors))
    columns = Columns.checked(
        risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain, regressors=regressors
    )
    at = _checked_point(at, design)
    task = Task(_model(design), data, columns, structure, Prior.checked(prior, variance_power), options)

    summary = summarise(task.book, CrossProducts(design.degree, len(design.regressors)))
    if design.degree:
        task.book.check_steps()
    lines, collinear = _own_lines(task, design, summary.records(), task.close()[-1].order)
    solved = Regression(task, design, lines, intercept)
    solved.estimate(estimator == "iterative", collinear)
    tables = solved.tables(at, "given" if "between" in task.given else estimator)
    return task.fit(RegressionFit, tables, degree=design.degree, intercept=intercept, estimator=estimator, at=at)


def _design(period: str | None, degree: int | None, regressors: tuple[str, ...]) -> Design:
    degree = int(not regressors) if degree is None else degree
    check_whole("degree", degree, 0, MOST_DEGREE)
    if degree and period is None:
        raise InputError("A trend needs a period column. Name it with period, or name regressors.")
    if 1 + degree + len(regressors) > MOST_TERMS:
        raise InputError(f"Each risk can have up to {MOST_TERMS} coefficients. Use fewer regressors or a lower degree.")
    return Design(period, int(degree), regressors)


def _model(design: Design) -> Model:
    size, terms = len(design.terms), ", ".join(design.terms)
    parameters = {
        "collective": Parameter(f"a list with a number for each of: {terms}", shape=(size,)),
        "within": VARIANCE,
        "between": Parameter(f"a matrix with a row and a column for each of: {terms}", shape=(size, size)),
    }
    if design.variables:
        need = f"a list with a number for each of: {', '.join(design.variables)}"
        parameters["barycenter"] = Parameter(need, shape=(len(design.variables),), optional=True)
    others = ("between_raw", "barycenter", "at", "at_regressors")
    return Model(
        "hachemeister",
        parameters,
        others,
        COEFFICIENTS,
        {"terms": terms},
        ("structure", "centres"),
        bool(design.variables),
    )


def _checked_point(at: Any, design: Design) -> dict[str, Any]:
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


def _own_lines(task: Task, design: Design, records: Floats, order: Codes) -> tuple[Lines, np.ndarray]:
    size, edges, options = len(design.terms), task.edges, task.options
    risks, collinear = zeros((own_lines.rows_of(size), len(order)), np.float64), np.empty(task.size, np.int64)
    centre, basis = np.empty((task.size, size)), np.empty((task.size, size, size))
    lines = Lines(risks, edges, centre, np.empty(task.size), basis, design.degree)
    by_portfolio(partial(own_lines.find_centres, records, order, lines, task.peers), edges, options)
    by_risk(partial(own_lines.reduce, records, order, lines), edges, options)
    by_portfolio(
        lambda start, stop: own_lines.orthonormalise(lines, task.peers, start, stop, collinear), edges, options
    )
    return lines, collinear
