"""The normal equations for any means and covariances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred_kernels.arrays import Floats, pieces, zeros
from fastcred_kernels.pricing import normal_equations as kernels
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.histories import Histories

from ..errors import InputError, check_array, check_number
from ..ingest.periods import When
from ..ingest.sources import Data
from ..options import Grain, Options
from ..results.status import nullable
from .blocks import by_risk
from .book import Columns
from .clock import Clock
from .fit import ForecastFit
from .given import VARIANCE, Parameter, Structure
from .histories import read_histories
from .prior import Prior, PriorSource
from .task import Model, Task, distributed

Component = tuple[Sequence[When], float, float]
MOST_PERIODS = 500
MODEL = Model(
    "linear-credibility",
    {
        "means": Parameter("a number, or a list with one for each period", shape=(-1,)),
        "covariance": Parameter("a square matrix, with a row for each period", shape=(-1,)),
        "within": VARIANCE,
    },
    ("collective", "at"),
    ("coefficient",),
)


@dataclass(frozen=True, eq=False, repr=False)
class LinearFit(ForecastFit):
    _kind = "linear-credibility"


@distributed()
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
    periods: Sequence[When] | None = None,
    components: Sequence[Component] | None = None,
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> LinearFit:
    """Forecast each risk's ratio in the last of some periods from those that it has among the others.

    means, covariance: of the ratios, by period, with the period to price last. One mean may serve them all.
    within: adds within over the weight to an observation's variance. Without it, weights earn no credibility.
    periods: those of the matrix. By default they run up to the one after each portfolio's last.
    components: in place of all these, (periods, mean, variance) of each mixed Poisson count that those periods share.
    structure: means, covariance and within, which may differ by portfolio.
    The other arguments are those of `buhlmann_straub`.
    """
    stated = {"means": means, "covariance": covariance, "within": within}
    given = {name: value for name, value in stated.items() if value is not None}
    if [bool(given), components is not None, structure is not None].count(True) != 1 or (components and periods):
        raise InputError("Give exactly one of: means with covariance; components, which name their periods; structure.")
    if components is not None:
        periods, given = _from_components(components)
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    task = Task(MODEL, data, columns, given or structure, Prior.checked(prior, variance_power), options)
    size = _size(task.given, periods)
    histories, last = read_histories(task)
    clock, stated_means = task.book.clock, task.parameter("means")
    law = kernels.Law(
        _periods(clock, periods, last, size),
        stated_means * np.ones(size),
        task.parameter("covariance").reshape(-1, size, size),
        task.parameter("within", otherwise=np.zeros(task.size)),
    )
    task.judge(np.where(np.isnan(law.periods[:, -1]), codes.NO_DATA, codes.OK), law.means, law.covariance, law.within)
    _check_definite(law.covariance[~task.failed], law.within[~task.failed])
    weight_, mean, z, complement, premium, mse = _forecast(task, histories, law, np.empty(0))

    @cache
    def by_cell() -> Floats:
        _forecast(task, histories, law, out := np.full(len(histories.periods), np.nan))
        return out

    def coefficients(rows: slice) -> pa.Table:
        owner, place = pieces(histories.end[rows] - histories.begin[rows])
        cells, blank = histories.begin[rows][owner] + place, 0 * premium[rows][owner]
        own = {period: clock.labels(histories.periods[cells] * 1.0), "coefficient": nullable(by_cell()[cells] + blank)}
        return task.table(task.risks[rows][owner], own)

    figures = {"collective": law.means[:, -1], "means": law.means, "covariance": law.covariance, "within": law.within}
    tables = {
        "premiums": task.premiums(weight_, mean, z=z, complement=complement, premium=premium, mse=mse),
        "structure": task.structure(
            {**figures, "at": clock.labels(law.periods[:, -1])}, task.count(weight_), "given", np.zeros(task.size)
        ),
        "coefficients": task.long_table(coefficients),
    }
    return task.fit(LinearFit, tables, periods=None if periods is None else [str(one) for one in periods])


def _from_components(components: Any) -> tuple[list[When], dict[str, Any]]:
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


def _size(given: Mapping[str, tuple[int, ...]], periods: Sequence[When] | None) -> int:
    if not {"means", "covariance"} <= given.keys():
        raise InputError("Give both means and covariance.")
    size = math.isqrt(given["covariance"][0])
    if size**2 != given["covariance"][0] or given["means"][0] not in (1, size) or len(periods or range(size)) != size:
        raise InputError("covariance must be square, with a row for each of the means and periods, the next included.")
    check_number("The number of periods", size, f"from 2 to {MOST_PERIODS:,}", lambda x: 2 <= x <= MOST_PERIODS)
    return size


def _periods(clock: Clock, periods: Sequence[When] | None, last: Floats, size: int) -> Floats:
    if periods is None:
        return last[:, None] + np.arange(2.0 - size, 2)
    own = np.array([clock.read(one, "periods", whole=True) for one in periods], float)
    if not (np.diff(own) > 0).all():
        raise InputError("periods must be in order of time, each once, with the one to price last.")
    return np.tile(own, (len(last), 1))


def _check_definite(covariance: Floats, within: Floats) -> None:
    """With `within`, the observations' own matrix is definite if this one is semidefinite."""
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


def _forecast(task: Task, histories: Histories, law: kernels.Law, coefficients: Floats) -> Floats:
    out, size = zeros((kernels.MSE + 1, task.edges[-1]), np.float64), law.periods.shape[1]

    if (histories.end - histories.begin).max(initial=0) > MOST_PERIODS:
        raise InputError(f"A risk has more than {MOST_PERIODS:,} periods. Use a coarser grain.")

    def work(first: int, start: int, stop: int) -> None:
        cells = int((histories.end[start:stop] - histories.begin[start:stop]).max())
        shape = cells, kernels.LANES
        room = kernels.Room(zeros((cells + 1, *shape), np.float64), np.zeros(shape, np.int64), zeros(shape, np.float64))
        kernels.forecast(histories, task.edges, law, room, coefficients, first, start, stop, out)

    by_risk(work, task.edges, task.options)
    for risk in np.flatnonzero(np.isnan(out[kernels.WEIGHT]))[:1]:
        listed, labels = law.periods[np.searchsorted(task.edges, risk, "right") - 1], task.book.clock.labels
        stray = np.setdiff1d(histories.periods[histories.begin[risk] : histories.end[risk]], listed[:-1])
        raise InputError(
            f"The risk {task.risks.row(int(risk))!r:.80} has rows of period {labels(stray * 1.0)[0]}, but the "
            f"covariances are for {size - 1} periods from {labels(listed)[0]} and then {labels(listed)[-1]} to price. "
            "Extend them, or leave those rows out."
        )
    return out
