"""Ivanova's model of claim counts, in which a claim may show in two periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from fastcred.core.arguments import check_integer
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Options
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.fit import ForecastFit
from fastcred.pricing.engine.given_structure import Parameter, StructureSource
from fastcred.pricing.engine.large_portfolios import Chunks
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, Uncertainty
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Histories, Risks
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, edges_of, segment_index, zeros
from fastcred_kernels.pricing import counts
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.histories import HistoryArrays

MOST_LAGS, MOST_COEFFICIENTS = 120, 1500
LEAST_DENSITY = 0.01  # of the variance: what an estimate's spectral density must keep at every frequency
BY_LAG = Parameter("a list of numbers from 0 up, one for each lag from 0 on", 0, shape=(-1,), optional=True)


@dataclass(frozen=True, eq=False, repr=False)
class CountsFit(ForecastFit):
    _kind = "evolutionary-counts"


@dataclass(frozen=True, kw_only=True)
class EvolutionaryCounts(Model[Histories]):
    name, result, statistic, portfolio_tables = "evolutionary-counts", CountsFit, HISTORIES, ("coefficients",)
    portfolio_columns = ("lag", "coefficient")
    parameters = {
        "collective": Parameter("a mean count, from 0 up", 0),
        "lag_mean": BY_LAG,
        "lag_variance": BY_LAG,
        "autocovariance": Parameter("a list of numbers, one for each lag from 0 on", shape=(-1,)),
    }
    structure_columns = (
        *("collective", "within", "lag_mean", "lag_variance", "autocovariance", "autocovariance_raw"),
        *("intercept", "mse", "at", "lag", "coefficient"),
    )
    why_no_loading = None
    max_lag: int | None

    @property
    def prices_next_period(self) -> bool:
        return True

    def _lag_counts(self, given: Shapes) -> set[int]:
        return {shape[0] for shape in given.values() if shape} | (set() if self.max_lag is None else {self.max_lag + 1})

    def check(self, given: Shapes, prior: Prior | None) -> None:
        if ("lag_mean" in given) != ("lag_variance" in given):
            raise InputError(
                "structure takes lag_mean and lag_variance together. Give both, or autocovariance instead."
            )
        if self.max_lag is not None:
            check_integer("max_lag", self.max_lag, 0, MOST_LAGS)
        if len(self._lag_counts(given)) > 1:
            raise InputError(
                "The lists in structure must be equally long, with an entry for each lag from 0 to max_lag."
            )

    def estimate(self, risks: Histories, given: Structure) -> Structure:
        lags = int(max(self._lag_counts({name: one.shape[1:] for name, one in given.items()}), default=2))
        chunks, status = Chunks(risks), given.status.copy()
        totals = chunks.figures(partial(counts.add_up, risks.cells), 3)
        weights, losses = chunks.reduce(np.add, totals[:, : counts.FIRST], 0).T
        (mean, raw), estimated = _implied(given, lags), not {"autocovariance", "lag_mean"} & set(given)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            mean = np.where(np.isnan(mean), losses / weights, mean)
            if estimated:
                raw, shared = _estimate(chunks, risks.cells, mean, lags + (self.max_lag is None))
                if self.max_lag is None:
                    _warn_of_longer_lags(risks, raw, shared)
                raw = np.ascontiguousarray(raw[:, :lags])
            own = _admissible(raw) if estimated else raw.copy()
        status[(own != raw).any(1)] = codes.SHRUNK
        status[~own.any(1)] = codes.NO_BETWEEN
        status[(own[:, 0] <= 0) & own.any(1)] = codes.NOT_DEFINITE
        status[np.isnan(raw).any(1)] = codes.NO_PAIRS
        status[np.isinf(raw).any(1)] = codes.OVERFLOW
        status[mean < 0] = codes.NEGATIVE_COUNTS
        status[np.isnan(mean)] = codes.NO_DATA
        oldest = chunks.reduce(np.minimum, totals[:, counts.FIRST], np.inf)
        spans = np.nan_to_num(risks.last + 1 - oldest).clip(0, MOST_COEFFICIENTS).astype(np.int64)
        coefficients, mse, definite = np.zeros(spans.sum()), np.empty(len(mean)), np.zeros_like(status)
        counts.levinson(own, edges_of(spans), coefficients, mse, definite)
        status = np.where(status < codes.FAILED, np.maximum(status, definite), status)
        shown = {"autocovariance_raw": raw, **{name: given.or_nan(name, lags) for name in ("lag_mean", "lag_variance")}}
        found = {"collective": mean, "within": mean, "autocovariance": own, "mse": mse}
        return Structure(found, status, "moments" if estimated else "given", (shown, weights, spans, coefficients))

    def apply(self, risks: Histories, structure: Structure) -> Premiums:
        shown, weights, spans, coefficients = structure.working
        mean = structure["collective"]
        own = structure["autocovariance"]
        out, lengths = zeros((5, len(risks)), np.float64), risks.cells.end - risks.cells.begin
        cells, band = risks.total(lengths), (int(lengths.max(initial=0)), own.shape[1] + 1)
        floors = np.where(bool(risks.book.prior) & (cells > 0), weights / cells.clip(1), 1.0)
        forecast = partial(counts.forecast, risks.cells, risks.edges, mean, own, risks.last + 1, floors)
        risks.each_risk(lambda *block: forecast(np.empty(band), *block), out)

        def uncertainty() -> Uncertainty:
            """The mse is against next period's count, so it holds the Poisson variance at that period's weight."""
            latest = np.where(lengths > 0, np.append(risks.cells.weight, 0)[risks.cells.end - 1], 0)
            by_risk = out[4] - risks.spread(mean) / np.maximum(latest, risks.spread(floors))
            fluctuation = by_risk.clip(0), ((own[:, 0] - mean) / floors).clip(0)
            return Uncertainty((risks.spread(mean), mean), fluctuation, out[0], lengths)

        owner, place = segment_index(spans)
        intercept = mean * (1 - np.bincount(owner, coefficients, len(mean)))
        by_lag = {
            "lag": spans[owner] - place,
            "coefficient": nullable(np.where(structure.failed[owner], np.nan, coefficients)),
        }
        return Premiums(
            dict(zip(("weight", "mean", "complement", "premium", "mse"), out, strict=True)),
            shown | {"intercept": intercept, "at": risks.book.axis.labels(risks.last + 1)},
            tables={
                "coefficients": risks.table(
                    risks.portfolios[owner] if risks.portfolios.width else risks.portfolios, by_lag
                )
            },
            uncertainty=uncertainty,
        )

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"max_lag": structure["autocovariance"].shape[1] - 1}


def _implied(given: Structure, lags: int) -> tuple[Floats, Floats]:
    """The mean and the autocovariances that the given structure states or implies, or NaN."""
    stated = given.or_nan("collective"), given.or_nan("autocovariance", lags)
    if "lag_mean" not in given:
        return stated
    means, variances, sides = given["lag_mean"], given["lag_variance"], np.minimum(np.arange(lags) + 1, 2)
    mean, own = (means * sides).sum(1), means + variances
    own[:, 0] = mean + (variances * sides).sum(1)
    if any((np.abs(one - other) > 1e-6 * np.abs(one)).any() for one, other in zip((mean, own), stated, strict=True)):
        raise InputError(
            "In structure, lag_mean and lag_variance imply another collective or autocovariance. Give one set."
        )
    return mean, own


def _estimate(chunks: Chunks, histories: HistoryArrays, mean: Floats, lags: int) -> tuple[Floats, Floats]:
    """The autocovariances, and the weight that each rests on."""
    sums = chunks.figures(partial(counts.lagged_moments, histories, mean[chunks.owner]), 2, lags)
    products, shared = chunks.reduce(np.add, sums, 0).transpose(1, 0, 2)
    return products / shared, shared


def _warn_of_longer_lags(risks: Risks, raw: Floats, shared: Floats) -> None:
    """Warn if the covariance at lag 2, beyond the default, is large. Its error is about q0 / sqrt(pairs)."""
    lasting = np.flatnonzero((raw[:, 2] > raw[:, 1] / 2) & (raw[:, 2] * np.sqrt(shared[:, 2]) > 5 * raw[:, 0]))
    risks.warn_of(
        len(lasting),
        lambda: (
            f"max_lag is 1 by default, but counts two periods apart still have a covariance of "
            f"{raw[lasting[0], 2]:.3g}, against {raw[lasting[0], 1]:.3g} at one. The forecast ignores that. "
            "Set max_lag, or use buhlmann-straub."
        ),
    )


def _admissible(raw: Floats) -> Floats:
    """Adjust autocovariances so that none is negative, and they are positive definite for a history of any length."""
    own, lags = raw.clip(0), np.arange(1, raw.shape[1])
    dip = np.zeros(len(own))
    for frequency in np.linspace(0, np.pi, 64 * len(lags) + 1):
        dip = np.maximum(dip, -2 * (own[:, 1:] * np.cos(frequency * lags)).sum(1))
    own[:, 1:] *= np.fmin((1 - LEAST_DENSITY) * own[:, 0] / np.abs(dip), 1)[:, None]  # a dip of -0.0 is none
    return own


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
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> CountsFit:
    """Forecast next period's claim count from earlier counts, which are correlated up to max_lag periods apart.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    max_lag
        The longest lag with a covariance: 1 by default, or as long as the given structure's lists.
    structure
        lag_mean and lag_variance together, or either or both of collective and autocovariance.

    References
    ----------
    Ivanova (2009), on claim counts with overlapping mixed Poisson components. See docs/models.md.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> known = {"collective": 7, "autocovariance": [9, 3]}
    >>> fit = fc.evolutionary_counts(book, risk="fleet", period="year", loss="claims", structure=known)
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([7.1, 7. ])
    """
    return cast(CountsFit, price(EvolutionaryCounts(max_lag=max_lag), locals()))
