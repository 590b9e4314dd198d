"""The Bühlmann-Straub model, and Bühlmann's, in which every weight is 1."""

from collections.abc import Sequence

import numpy as np

from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import buhlmann as kernels
from fastcred_kernels.pricing.hierarchy import ITERATIVE, OHLSSON

from ..errors import InputError, check_choice
from ..ingest.sources import Data
from ..options import Estimator, Grain, Options, Within
from . import credibility
from .book import Columns
from .fit import Fit
from .given import NUMBER, VARIANCE, Structure
from .loaded import Loaded
from .loadings import Loading
from .prior import Prior, PriorSource
from .summary import summarise
from .task import Model, Task, distributed
from .tiers import Fitted, Tier

MODEL = Model("buhlmann-straub", {"collective": NUMBER, "within": VARIANCE, "between": VARIANCE}, ["between_raw"])
PLACES = {
    "collective": kernels.COLLECTIVE,
    "within": kernels.WITHIN,
    "between": kernels.BETWEEN,
    "between_raw": kernels.BETWEEN_RAW,
}


@distributed()
def buhlmann_straub(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    estimator: Estimator = "unbiased",
    within: Within = "estimate",
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> Fit:
    """Give every risk a credibility premium per unit of weight.

    data: a file, folder, glob or list; a Polars, Arrow or pandas frame; or a Source.
    risk: the column, or columns, that identify a risk.
    loss, ratio: exactly one: the total, or the total per unit of weight.
    weight: exposure, premium or claim count; 1 if left out, which is Bühlmann's model.
    period: if given, rows of one risk and period are added into one observation.
    grain: the periods that a column of dates is grouped into.
    by: columns of independent portfolios, all fitted in one pass.
    estimator: of the variance between risks; "iterative" is Bichsel and Straub's.
    within: "poisson" takes the variance within risks to be the mean, as for claim counts.
    structure: any of collective, within and between, in place of estimates: a dict, or a structure table.
    prior: a column of tariff rates, or a tariff. Experience is then rated against it, as a relativity.
    variance_power: 1 for counts and 2 for severities. By default the tariff's own, or 1 for a column.
    loading: `VarianceLoading` or `EsscherLoading`, which adds loaded_premium and its parts.
    """
    check_choice("estimator", estimator, Estimator)
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    loaded = Loaded(loading, MODEL, ["between"])
    task = Task(loaded.model, data, columns, structure, Prior.checked(prior, variance_power), options, loaded.trait)
    poisson = is_poisson(within, task)

    summary = summarise(task.book, loaded.statistic)
    moments = summary.columns(task.close()[-1].order, task.options)
    parameters = np.full((task.size, kernels.PARAMETERS), np.nan)
    for name in MODEL.parameters:
        parameters[:, PLACES[name]] = task.parameter(name)
    status = credibility.estimate(
        moments, task.edges, estimator == "iterative", poisson, parameters, task.options, task.peers
    )
    task.judge(status, parameters[:, : kernels.RISKS])
    z, complement, premium, mse = credibility.apply(moments, task.edges, parameters, task.options)
    figures = {name: parameters[:, place] for name, place in PLACES.items()}
    tier = Tier("between", figures["between"], moments[WEIGHT], moments[MEAN], z, premium, task.edges, task.edges)
    code = ITERATIVE if estimator == "iterative" else OHLSSON
    tree = Fitted(moments, figures["collective"], figures["within"], [tier], code, poisson)
    by_portfolio, by_risk = loaded.columns(task, tree, summary)
    fitted = {"z": z, "complement": complement, "premium": premium, "mse": mse, **by_risk}
    tables = {
        "premiums": task.premiums(moments[WEIGHT], moments[MEAN], None, **fitted),
        "structure": task.structure(
            figures | by_portfolio,
            (parameters[:, kernels.RISKS], parameters[:, kernels.TOTAL_WEIGHT]),
            "given" if "between" in task.given else estimator,
            parameters[:, kernels.ITERATIONS],
        ),
    }
    return task.fit(Fit, tables, estimator=estimator, within=within, loading=loaded.settings)


def is_poisson(within: Within, task: Task) -> bool:
    if isinstance(within, int | float):
        raise InputError(
            f"within says how that variance is found. Give a known one as structure={{'within': {within}}}."
        )
    check_choice("within", within, Within)
    if within == "poisson" and "within" in task.given:
        raise InputError("within is both 'poisson' and given in structure. Leave one out.")
    return within == "poisson"
