"""The normal equations for any means and covariances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np
import pyarrow as pa

from fastcred.core.arguments import check_array, check_number, column_names
from fastcred.core.errors import InputError
from fastcred.core.names import giving_way
from fastcred.core.options import Grain, Options
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.period_axis import PeriodAxis
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.fit import ForecastFit
from fastcred.pricing.engine.given_structure import VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, Uncertainty
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Histories
from fastcred.pricing.engine.tables import PREMIUM_COLUMNS
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, segment_index, zeros
from fastcred_kernels.pricing import normal_equations as kernels
from fastcred_kernels.pricing import status as codes

Component = tuple[Sequence[PeriodLabel], float, float]
MOST_PERIODS = 500


@dataclass(frozen=True, eq=False, repr=False)
class LinearFit(ForecastFit):
    _kind = "linear-credibility"


@dataclass(frozen=True, kw_only=True)
class LinearCredibility(Model[Histories]):
    name, result, statistic = "linear-credibility", LinearFit, HISTORIES
    parameters = {
        "means": Parameter("a number, or a list with one for each period", shape=(-1,)),
        "covariance": Parameter("a square matrix, with a row for each period", shape=(-1,)),
        "within": VARIANCE,
    }
    structure_columns, risk_columns = ("collective", *parameters, "at"), ("coefficient",)
    why_no_loading = None
    periods: Sequence[PeriodLabel] | None

    def check(self, given: Shapes, prior: Prior | None) -> None:
        _size(given, self.periods)

    def estimate(self, risks: Histories, given: Structure) -> Structure:
        """Lay out the given means and covariances. Nothing is estimated."""
        size = math.isqrt(given["covariance"].shape[1])
        periods = _periods(risks.book.axis, self.periods, risks.last, size)
        found = {"means": given["means"] * np.ones(size), "covariance": given["covariance"].reshape(-1, size, size)}
        found["within"] = given.get("within", np.zeros(len(periods)))
        return Structure(found, np.where(np.isnan(periods[:, -1]), codes.NO_DATA, codes.OK), working=periods)

    def apply(self, risks: Histories, structure: Structure) -> Premiums:
        law = kernels.Covariances(structure.working, structure["means"], structure["covariance"], structure["within"])
        _check_definite(law.covariance[~structure.failed], law.within[~structure.failed])
        by_risk = dict(zip(PREMIUM_COLUMNS, _forecast(risks, law, np.empty(0)), strict=True))
        histories, labels = risks.cells, risks.book.axis.labels

        @cache
        def by_cell() -> Floats:
            _forecast(risks, law, out := np.full(len(histories.periods), np.nan))
            return out

        def coefficients(rows: slice) -> pa.Table:
            owner, place = segment_index(histories.end[rows] - histories.begin[rows])
            cells, blank = histories.begin[rows][owner] + place, 0 * by_risk["premium"][rows][owner]
            period = labels(histories.periods[cells] * 1.0).alias(str(risks.book.columns.period))
            name = giving_way("coefficient", [period.name])
            return risks.table(risks.labels[rows][owner].hstack([period]), {name: nullable(by_cell()[cells] + blank)})

        by_portfolio = {"collective": law.means[:, -1], "at": labels(law.periods[:, -1])}

        def uncertainty() -> Uncertainty:
            fluctuation = by_risk["mse"], law.covariance[:, -1, -1]
            return Uncertainty((risks.spread(law.within), law.within), fluctuation, by_risk["weight"], risks.counts)

        return Premiums(
            by_risk, by_portfolio, tables={"coefficients": risks.long_table(coefficients)}, uncertainty=uncertainty
        )

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"periods": None if self.periods is None else [str(one) for one in self.periods]}


def _from_components(components: Any) -> tuple[list[PeriodLabel], dict[str, Any]]:
    """A period's mean is the sum of the means that it holds, and a covariance that of mean plus variance."""
    try:
        sets, figures = [set(own) for own, _, _ in components], [(mean, variance) for _, mean, variance in components]
        periods = sorted(set().union(*sets))
    except (TypeError, ValueError):
        raise InputError(
            "components takes a list of (periods, mean, variance), such as ([2023, 2025], 0.1, 0.02)."
        ) from None
    mean, variance = check_array("components' means and variances", figures, "numbers from 0 up", (-1, 2), 0).T
    holds = np.array([[period in own for own in sets] for period in periods], float).reshape(-1, len(sets))
    return periods, {"means": holds @ mean, "covariance": (holds * (mean + variance)) @ holds.T}


def _size(given: Shapes, periods: Sequence[PeriodLabel] | None) -> int:
    if not {"means", "covariance"} <= given.keys():
        raise InputError("Give both means and covariance.")
    size = math.isqrt(given["covariance"][0])
    if size**2 != given["covariance"][0] or given["means"][0] not in (1, size) or len(periods or range(size)) != size:
        raise InputError("covariance must be square, with a row for each of the means and periods, the next included.")
    check_number("The number of periods", size, f"from 2 to {MOST_PERIODS:,}", lambda x: 2 <= x <= MOST_PERIODS)
    return size


def _periods(axis: PeriodAxis, periods: Sequence[PeriodLabel] | None, last: Floats, size: int) -> Floats:
    if periods is None:
        return last[:, None] + np.arange(2.0 - size, 2)
    own = np.array([axis.read(one, "periods", whole=True) for one in periods], float)
    if not (np.diff(own) > 0).all():
        raise InputError("periods must be in order of time, each once, with the one to price last.")
    return np.tile(own, (len(last), 1))


def _check_definite(covariance: Floats, within: Floats) -> None:
    """Refuse a covariance matrix that is not positive definite. With `within`, semidefinite is enough."""
    spread = np.sqrt(np.abs(covariance.diagonal(0, 1, 2)))
    scaled = covariance / (spread[:, :, None] * spread[:, None, :]).clip(1e-300)
    if not np.allclose(scaled, scaled.transpose(0, 2, 1), 0, 1e-9):
        raise InputError("covariance is not symmetric. Check its rows against its columns.")
    least = np.linalg.eigvalsh(scaled)[:, 0]
    if (wrong := least < np.where(within > 0, -1e-10, 1e-12)).any():
        raise InputError(
            f"covariance is not positive definite: as correlations, its least eigenvalue is {least[wrong][0]:.3g}. "
            "Lower the covariances between periods, or raise the variances."
        )


def _forecast(risks: Histories, law: kernels.Covariances, coefficients: Floats) -> Floats:
    histories = risks.cells
    out, size = zeros((kernels.MSE + 1, len(risks)), np.float64), law.periods.shape[1]

    if (histories.end - histories.begin).max(initial=0) > MOST_PERIODS:
        raise InputError(f"A risk has more than {MOST_PERIODS:,} periods. Use a coarser grain.")

    def work(first: int, start: int, stop: int) -> None:
        cells = int((histories.end[start:stop] - histories.begin[start:stop]).max())
        shape = cells, kernels.LANES
        room = kernels.Scratch(
            zeros((cells + 1, *shape), np.float64), np.zeros(shape, np.int64), zeros(shape, np.float64)
        )
        kernels.forecast(histories, risks.edges, law, room, coefficients, first, start, stop, out)

    risks.each_risk(work)
    for risk in np.flatnonzero(np.isnan(out[kernels.WEIGHT]))[:1]:
        listed, labels = law.periods[np.searchsorted(risks.edges, risk, "right") - 1], risks.book.axis.labels
        stray = np.setdiff1d(histories.periods[histories.begin[risk] : histories.end[risk]], listed[:-1])
        raise InputError(
            f"The risk {risks.labels.row(int(risk))!r:.80} has rows of period {labels(stray * 1.0)[0]}, but the "
            f"covariances are for {size - 1} periods from {labels(listed)[0]} and then {labels(listed)[-1]} to price. "
            "Extend them, or leave those rows out."
        )
    return out


def linear_credibility(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    means: float | Sequence[float] | None = None,
    covariance: Sequence[Sequence[float]] | None = None,
    within: float | None = None,
    periods: Sequence[PeriodLabel] | None = None,
    components: Sequence[Component] | None = None,
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> LinearFit:
    """Forecast each risk's next ratio from its history, for any given means and covariances.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    means, covariance
        Those of the ratios by period, with the period to price last. One mean may serve all periods.
    within
        Adds within / weight to an observation's variance. Without it, weight earns no credibility.
    periods
        The periods of the matrix. By default they run up to the one after each portfolio's last.
    components, structure
        Either can replace the above: (periods, mean, variance) for each mixed Poisson count that those periods
        share, or a table of means, covariance and within by portfolio.

    References
    ----------
    Bühlmann and Gisler (2005), A Course in Credibility Theory and its Applications, chapter 3.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fit = fc.linear_credibility(book, risk="fleet", period="year", loss="claims", means=7, covariance=np.eye(4) + 1)
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([5.5, 8.5])
    """
    stated = {"means": means, "covariance": covariance, "within": within}
    given = {name: value for name, value in stated.items() if value is not None}
    if [bool(given), components is not None, structure is not None].count(True) != 1 or (components and periods):
        raise InputError("Give exactly one of: means with covariance; components, which name their periods; structure.")
    if components is not None:
        periods, given = _from_components(components)
    given = {giving_way(name, column_names("by", by)): value for name, value in given.items()}
    return cast(LinearFit, price(LinearCredibility(periods=periods), locals() | {"structure": given or structure}))
