"""The Bühlmann-Straub model, and Bühlmann's, in which every weight is 1."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels import buhlmann as kernels
from fastcred_kernels.moments import MEAN, WEIGHT

from ..errors import InputError, check_choice
from ..ingest.keys import bounds
from ..ingest.scan import check_keys
from ..ingest.sources import Data
from ..options import Estimator, Grain, Options, Within, resolve
from ..results.status import Status, nullable, report_failures, status_column
from . import credibility
from .book import Book, Columns
from .fit import Fit
from .given import Given, Structure
from .summary import Summary, summarise

PARAMETERS = {"collective": kernels.COLLECTIVE, "within": kernels.WITHIN, "between": kernels.BETWEEN}
PREMIUMS = ("weight", "mean", "z", "complement", "premium", "mse")
STRUCTURE = (*PARAMETERS, "between_raw", "risks", "weight", "estimator", "iterations", "status")
NOT_GIVEN = kernels.NO_CONVERGENCE + 1
STATUSES = {
    kernels.OK: Status("ok"),
    kernels.NO_BETWEEN: Status("no variance between risks"),
    kernels.NO_DATA: Status("no rows with weight", "Check the weight column."),
    kernels.ONE_RISK: Status(
        "a single risk",
        "The variance between risks needs two or more: check the risk column, or give a structure.",
    ),
    kernels.NO_WITHIN: Status(
        "one observation per risk",
        "The variance within risks needs a risk with two periods. "
        "For claim counts set within to 'poisson'; otherwise give it in a structure.",
    ),
    kernels.NEGATIVE_COUNTS: Status("negative mean", "The Poisson assumption is for claim counts."),
    kernels.OVERFLOW: Status("amounts too large", "Their squares overflow: use a larger unit."),
    kernels.NO_CONVERGENCE: Status("no convergence", "Use the unbiased estimator."),
    NOT_GIVEN: Status("not in the given structure", "Add a row for it, with every parameter filled in."),
}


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
    options: Options | None = None,
) -> Fit:
    """Give every risk a credibility premium per unit of weight.

    data: Parquet or CSV (a file, folder, glob or list), or a Polars, Arrow or pandas frame.
    risk: the column, or columns, that identify a risk.
    loss, ratio: exactly one: the total, or the total per unit of weight.
    weight: exposure, premium or claim count; 1 if left out, which is Bühlmann's model.
    period: if given, rows of one risk and period are added into one observation.
    grain: the periods that a column of dates is grouped into.
    by: columns of independent portfolios, all fitted in one pass.
    estimator: of the variance between risks; "iterative" is Bichsel and Straub's.
    within: "poisson" takes the variance within risks to be the mean, as for claim counts.
    structure: any of collective, within and between, in place of estimates: a dict, or a structure table.
    """
    options = resolve(options)
    check_choice("estimator", estimator, Estimator)
    check_choice("within", within, Within)
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    check_keys(columns.keys, PREMIUMS)
    check_keys(columns.by, STRUCTURE)
    given = None if structure is None else Given(structure, list(PARAMETERS), STRUCTURE, columns.by)
    if given and within == "poisson" and "within" in given.names:
        raise InputError("within is both 'poisson' and given in structure. Leave one out.")

    book = Book(data, columns, options)
    summary = summarise(book)
    counts, rejected = book.ledger.close()
    tables = price(summary, len(columns.by), estimator, within, given, options)
    settings = {
        "model": "buhlmann-straub",
        **asdict(columns),
        "risk": list(columns.risk),
        "by": list(columns.by),
        "estimator": estimator,
        "within": within,
        "given": given.names if given else [],
        "options": asdict(options),
    }
    return Fit({**tables, "rejected": rejected}, counts, settings, book.scan.inputs())


def price(
    summary: Summary, depth: int, estimator: Estimator, within: Within, given: Given | None, options: Options
) -> dict[str, pa.Table]:
    """Estimate and apply. The first `depth` key columns make a portfolio."""
    levels = summary.keys.levels()
    portfolios, risks, edges = levels[depth], levels[-1], bounds(levels, depth)
    moments = summary.columns(risks.order, options)

    parameters = np.full((len(portfolios), kernels.PARAMETERS), np.nan)
    absent = np.zeros(len(portfolios), np.bool_)
    if given:
        values, absent = given.values(portfolios.labels)
        for name in values:
            parameters[:, PARAMETERS[name]] = values[name]
    status = credibility.estimate(moments, edges, estimator == "iterative", within == "poisson", parameters, options)
    status[absent], parameters[absent, : kernels.RISKS] = NOT_GIVEN, np.nan
    failed = report_failures(status, STATUSES, portfolios.labels, "portfolio")

    z, complement, premium, mse = credibility.apply(moments, edges, parameters, options)
    weight = moments[WEIGHT]
    mean = moments[MEAN] if weight.all() else nullable(np.where(weight > 0, moments[MEAN], np.nan))
    fitted = [nullable(values) if failed else values for values in (z, complement, premium, mse)]
    structure = (
        *(nullable(parameters[:, index]) for index in (*PARAMETERS.values(), kernels.BETWEEN_RAW)),
        parameters[:, kernels.RISKS].astype(np.int64),
        parameters[:, kernels.TOTAL_WEIGHT],
        pl.repeat("given" if given and "between" in given.names else estimator, len(status), eager=True),
        parameters[:, kernels.ITERATIONS].astype(np.int64),
        status_column(status, STATUSES),
    )
    return {
        "premiums": summary.keys.table(risks.labels, dict(zip(PREMIUMS, (weight, mean, *fitted), strict=True))),
        "structure": summary.keys.table(portfolios.labels, dict(zip(STRUCTURE, structure, strict=True))),
    }
