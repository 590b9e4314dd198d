"""Ivanova's model of claim counts, in which a claim may show in two periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Floats, edges_of, pieces, zeros
from fastcred_kernels.pricing import overlap
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.histories import Histories

from ..errors import InputError, check_whole
from ..ingest.sources import Data
from ..options import Grain, Options
from ..results.status import nullable
from .blocks import by_risk
from .book import Columns
from .fit import ForecastFit
from .given import Parameter, Structure
from .histories import read_histories
from .prior import Prior, PriorSource
from .strips import Strips
from .task import Model, Task, distributed

MOST_LAGS, MOST_COEFFICIENTS = 120, 1500
LEAST_DENSITY = 0.01  # of the variance: what an estimate's spectral density must keep at every frequency
BY_LAG = Parameter("a list of numbers from 0 up, one for each lag from 0 on", 0, shape=(-1,), optional=True)
MODEL = Model(
    "evolutionary-counts",
    {
        "collective": Parameter("a mean count, from 0 up", 0),
        "lag_mean": BY_LAG,
        "lag_variance": BY_LAG,
        "autocovariance": Parameter("a list of numbers, one for each lag from 0 on", shape=(-1,)),
    },
    ("within", "autocovariance_raw", "intercept", "mse", "at", "lag", "coefficient"),
    summaries=("structure", "coefficients"),
)


@dataclass(frozen=True, eq=False, repr=False)
class CountsFit(ForecastFit):
    _kind = "evolutionary-counts"


@distributed()
def evolutionary_counts(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    max_lag: int | None = None,
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> CountsFit:
    """Forecast next period's claim count from the counts before it, which are correlated up to max_lag periods apart.

    loss: the claim count.
    max_lag: 1 by default, or as the given structure has it.
    structure: lag_mean and lag_variance together; or either or both of collective and autocovariance.
    The other arguments are those of `buhlmann_straub`.
    """
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    task = Task(MODEL, data, columns, structure, Prior.checked(prior, variance_power), options)
    lags = _lags(task, max_lag)
    histories, last = read_histories(task)
    edges, status, strips = task.edges, task.status, Strips(task)
    totals = strips.figures(partial(overlap.add_up, histories), 3)
    weights, losses = strips.reduce(np.add, totals[:, : overlap.FIRST], 0).T

    mean, raw = _given(task, lags)
    estimated = not {"autocovariance", "lag_mean"} & set(task.given)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = np.where(np.isnan(mean), losses / weights, mean)
        if estimated:
            raw, shared = _estimate(strips, histories, mean, lags + (max_lag is None))
            if max_lag is None:
                _warn_of_longer_lags(task, raw, shared)
            raw = np.ascontiguousarray(raw[:, :lags])
        own = _admissible(raw) if estimated else raw.copy()
    status[(own != raw).any(1)] = codes.SHRUNK
    status[~own.any(1)] = codes.NO_BETWEEN
    status[(own[:, 0] <= 0) & own.any(1)] = codes.NOT_DEFINITE
    status[np.isnan(raw).any(1)] = codes.NO_PAIRS
    status[np.isinf(raw).any(1)] = codes.OVERFLOW
    status[mean < 0] = codes.NEGATIVE_COUNTS
    status[np.isnan(mean)] = codes.NO_DATA
    oldest = strips.reduce(np.minimum, totals[:, overlap.FIRST], np.inf)
    spans = np.nan_to_num(last + 1 - oldest).clip(0, MOST_COEFFICIENTS).astype(np.int64)
    at, errors, definite = edges_of(spans), np.empty(task.size), np.zeros(task.size, np.int64)
    coefficients = np.zeros(at[-1])
    overlap.recur(own, at, coefficients, errors, definite)
    task.judge(np.where(status < codes.FAILED, np.maximum(status, definite), status), mean, own, errors)

    out, longest = zeros((5, edges[-1]), np.float64), int((histories.end - histories.begin).max(initial=0))
    cells = task.reduce(np.add, histories.end - histories.begin, 0)
    floors = np.where(bool(task.prior) & (cells > 0), weights / cells.clip(1), 1.0)

    def forecast(first: int, start: int, stop: int) -> None:
        band = np.empty((longest, lags + 1))
        overlap.forecast(histories, edges, mean, own, last + 1, floors, band, first, start, stop, out)

    by_risk(forecast, edges, task.options)
    owner, place = pieces(spans)
    figures: dict[str, Floats | pl.Series] = {
        "collective": mean,
        "within": mean,
        **{name: task.parameter(name, lags) for name in ("lag_mean", "lag_variance")},
        "autocovariance": own,
        "autocovariance_raw": raw,
        "intercept": mean * (1 - np.bincount(owner, coefficients, task.size)),
        "mse": errors,
        "at": task.book.clock.labels(last + 1),
    }
    by_lag = {"lag": spans[owner] - place, "coefficient": nullable(np.where(task.failed[owner], np.nan, coefficients))}
    tables = {
        "premiums": task.premiums(out[0], out[1], complement=out[2], premium=out[3], mse=out[4]),
        "structure": task.structure(figures, task.count(out[0]), "moments" if estimated else "given", 0 * mean),
        "coefficients": task.table(task.portfolios[owner] if columns.by else task.portfolios, by_lag),
    }
    return task.fit(CountsFit, tables, max_lag=lags - 1)


def _lags(task: Task, max_lag: int | None) -> int:
    if ("lag_mean" in task.given) != ("lag_variance" in task.given):
        raise InputError("structure takes lag_mean and lag_variance together. Give both, or autocovariance instead.")
    lengths = {shape[0] for shape in task.given.values() if shape}
    if max_lag is not None:
        check_whole("max_lag", max_lag, 0, MOST_LAGS)
        lengths.add(int(max_lag) + 1)
    if len(lengths) > 1:
        raise InputError("The lists in structure must be equally long, with an entry for each lag from 0 to max_lag.")
    return max(lengths, default=2)


def _given(task: Task, lags: int) -> tuple[Floats, Floats]:
    """The mean and the autocovariances."""
    stated = task.parameter("collective"), task.parameter("autocovariance", lags)
    if "lag_mean" not in task.given:
        return stated
    means, variances, sides = (
        task.parameter("lag_mean"),
        task.parameter("lag_variance"),
        np.minimum(np.arange(lags) + 1, 2),
    )
    mean, own = (means * sides).sum(1), means + variances
    own[:, 0] = mean + (variances * sides).sum(1)
    if any((np.abs(one - other) > 1e-6 * np.abs(one)).any() for one, other in zip((mean, own), stated, strict=True)):
        raise InputError(
            "In structure, lag_mean and lag_variance imply another collective or autocovariance. Give one set."
        )
    return mean, own


def _estimate(strips: Strips, histories: Histories, mean: Floats, lags: int) -> tuple[Floats, Floats]:
    """The autocovariances, and the weight that each rests on."""
    sums = strips.figures(partial(overlap.lagged_moments, histories, mean[strips.owner]), 2, lags)
    products, shared = strips.reduce(np.add, sums, 0).transpose(1, 0, 2)
    return products / shared, shared


def _warn_of_longer_lags(task: Task, raw: Floats, shared: Floats) -> None:
    """From the autocovariances up to one lag beyond the default. A covariance's error is about q0 / sqrt(pairs)."""
    lasting = np.flatnonzero((raw[:, 2] > raw[:, 1] / 2) & (raw[:, 2] * np.sqrt(shared[:, 2]) > 5 * raw[:, 0]))
    task.warn_of(
        len(lasting),
        lambda: (
            f"max_lag is 1 by default, but counts two periods apart still have a covariance of "
            f"{raw[lasting[0], 2]:.3g}, against {raw[lasting[0], 1]:.3g} at one. The forecast ignores that. "
            "Set max_lag, or use buhlmann-straub."
        ),
    )


def _admissible(raw: Floats) -> Floats:
    """No covariance is negative, and together they are positive definite for a history of any length."""
    own, lags = raw.clip(0), np.arange(1, raw.shape[1])
    dip = np.zeros(len(own))
    for frequency in np.linspace(0, np.pi, 64 * len(lags) + 1):
        dip = np.maximum(dip, -2 * (own[:, 1:] * np.cos(frequency * lags)).sum(1))
    own[:, 1:] *= np.fmin((1 - LEAST_DENSITY) * own[:, 0] / np.abs(dip), 1)[:, None]  # a dip of -0.0 is none
    return own
