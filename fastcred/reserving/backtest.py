"""Back-testing reserving methods on the last diagonals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_integer
from fastcred.core.errors import InputError, warn
from fastcred.core.options import Ages, Grain, Options, local_options
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.source import Data
from fastcred.reserving.methods.method import Method, Methods, methods_by_label
from fastcred.reserving.triangles.layout import lay_out
from fastcred.reserving.triangles.running import run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.volume import Volume
from fastcred.results.display import render
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import status_column
from fastcred.storage.lazy import LazyTables
from fastcred_kernels.arrays import Floats, segment_index
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving.status import FAILED

from .methods.paid_basis import outcome_of
from .quantiles import quantile_of
from .request import ReserveRequest
from .run import heading
from .statuses import STATUSES
from .tables import AGE, ORIGIN, PERIOD, TableDraft, finite, labelled, stack

DEFAULT = ("chain-ladder", "cape-cod", "least-squares", "separation", "de-vylder", "de-vylder-mack")
NOTHING_LEFT = "No method can predict a held-out cell. Hold out fewer diagonals, or run reserve to see the statuses."
OUTPUTS = ("method", "fit_rmse", "holdout_rmse", "cells", "actual", "predicted", "error", "status")
RANGE, LEVELS = ("range_low", "range_high", "range_held"), (0.05, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class ReserveBacktest(Result):
    """Each method's fit to the past, and its forecast of the diagonals that were held out."""

    _kind, _main = "reserve-backtest", "ranking"

    ranking = StoredTable("A row per method, best first, scored on the triangles that all of them serve.")
    scores = StoredTable("A row per triangle and method.")
    cells = StoredTable("Every cell held out: actual and predicted.")

    def __repr__(self) -> str:
        title = heading(self, self.scores.num_rows // self.ranking.num_rows)
        return (
            f"{title}\ndiagonals held out: {self.settings['holdout']}\n\n{render(self.ranking, self.ranking.num_rows)}"
        )


def _relative(predicted: Floats, actual: Floats) -> Floats:
    return (predicted - actual) / np.where(actual == 0, np.nan, actual)


class _HoldoutTest:
    """One method on the whole triangles, and on the triangles as they stood before."""

    def __init__(self, method: Method, now: Runoff, before: Runoff, holdout: int) -> None:
        self._now, self._before = now, before
        whole = outcome_of(method, now, "cells").projection
        foreseen = outcome_of(method, before, "cells").projection
        held, self.fit = np.full((2, now.triangles.row_at[-1], holdout), np.nan), np.empty(len(now))
        run_kernel(completion.compare, (before.triangles, foreseen, held, self.fit), now, whole)
        self.status = foreseen.status
        rows, self._lag = np.nonzero(~np.isnan(held[0]))
        self._owner, self._origin = (one[rows] for one in segment_index(np.diff(now.triangles.row_at)))
        self._actual, self._predicted = held[:, rows, self._lag]
        self.count = np.bincount(self._owner, minlength=len(now))
        self.actual, self.predicted, self.squares = (
            np.where(self.count > 0, np.bincount(self._owner, one, len(now)), np.nan)
            for one in (self._actual, self._predicted, (self._predicted - self._actual) ** 2)
        )
        self.served = np.isfinite(self.squares)
        self.range = self._range(
            dict(zip(("reserve", *method._figures().by_triangle), foreseen.by_triangle.T, strict=True))
        )

    def _range(self, figures: Mapping[str, Floats]) -> dict[str, Floats]:
        """The method's 90% range, narrowed to the part of its reserve that was held out; if it has one.

        Process variance is in proportion to that part, and so is parameter error.
        """
        if "process_error" not in figures:
            return {}
        reserve, process, parameter = (figures[name] for name in ("reserve", "process_error", "parameter_error"))
        error = np.hypot(process, parameter)
        with np.errstate(all="ignore"):
            part = np.fmin(np.abs(self.predicted / reserve), 1)
            narrowing = np.where(error == 0, 0, np.sqrt(part * process**2 + (part * parameter) ** 2) / error)
        ends = (figures.get(f"quantile_{level}", quantile_of(reserve, error, level)) for level in LEVELS)
        low, high = (self.predicted + narrowing * (end - reserve) for end in ends)
        empty = np.isnan(low + high) | ((low == high) & (self.actual == self.predicted))
        held = np.where(empty, np.nan, (low <= self.actual) & (self.actual <= high))
        return dict(zip(RANGE, (low, high, held), strict=True))

    def scores(self) -> TableDraft:
        status = status_column(self.status, STATUSES).set(
            pl.Series((self.count == 0) & (self.status < FAILED)), "no cell to predict"
        )
        figures = (
            finite(self.fit),
            np.sqrt(self.squares / self.count.clip(min=1)),
            self.count,
        )
        sums = self.actual, self.predicted, _relative(self.predicted, self.actual)
        columns = dict(zip(OUTPUTS[1:-1], (*figures, *sums), strict=True))
        return np.arange(len(self.count)), columns | self.range | {"status": status}

    def cells(self) -> TableDraft:
        now, owner = self._now, self._owner
        period = self._before.triangles.reach[owner] + 1 + self._lag
        return owner, {
            ORIGIN: labelled(now.calendar.origin_labels, now.first[owner] + self._origin),
            AGE: labelled(now.calendar.age_labels, period - self._origin * now.triangles.step),
            PERIOD: labelled(now.calendar.period_labels, now.first_period[owner] + period),
            "actual": self._actual,
            "predicted": self._predicted,
            "error": _relative(self._predicted, self._actual),
        }


def _rank(trials: Mapping[str, _HoldoutTest]) -> pa.Table:
    """Rank the methods on the triangles that all can project, so that none gains by failing on the hard ones."""
    serving = [trial.served for trial in trials.values() if trial.served.any()]
    common = np.logical_and.reduce(serving) if serving else np.zeros(0, np.bool_)
    if not serving:
        raise InputError(NOTHING_LEFT)
    most = max(int(served.sum()) for served in serving)
    if 2 * common.sum() < most:
        label = min((label for label in trials if trials[label].served.any()), key=lambda one: trials[one].served.sum())
        warn(
            f"Only {common.sum():,} of {most:,} triangles are ranked, as a method fails on others. Try without {label}."
        )
    rows = []
    for label, trial in trials.items():
        ground = common & trial.served
        row = {"method": label, "served": int(trial.served.sum()), "compared": int(ground.sum())}
        if ground.any():
            actual, predicted, fits = trial.actual[ground].sum(), trial.predicted[ground].sum(), trial.fit[ground]
            row |= {
                "holdout_rmse": np.sqrt(trial.squares[ground].sum() / trial.count[ground].sum()),
                "fit_rmse": np.sqrt(np.mean(fits[np.isfinite(fits)] ** 2)) if np.isfinite(fits).any() else None,
                "actual": actual,
                "predicted": predicted,
                "error": (predicted - actual) / actual if actual else None,
            }
        if trial.range and not np.isnan(held := trial.range["range_held"][ground]).all():
            row["range_held"] = np.nanmean(held)
        rows.append(row)
    figures = dict.fromkeys(("holdout_rmse", "fit_rmse", "actual", "predicted", "error"), pl.Float64)
    figures |= {"range_held": pl.Float64} if any(trial.range for trial in trials.values()) else {}
    frame = pl.DataFrame(rows, {"method": pl.String, **figures, "served": pl.Int64, "compared": pl.Int64})
    frame = frame.sort("holdout_rmse", nulls_last=True, maintain_order=True)
    return frame.select(pl.col("holdout_rmse").rank("min").cast(pl.Int64).alias("rank"), pl.all()).to_arrow()


def backtest_reserves(
    data: Data,
    *,
    origin: str,
    development: str | None = None,
    valuation: str | None = None,
    value: str = "value",
    incurred: str | None = None,
    case: str | None = None,
    count: str | None = None,
    cumulative: bool,
    volume: "Volume | None" = None,
    by: str | Sequence[str] | None = None,
    method: Methods | None = None,
    holdout: int = 1,
    grain: Grain | None = None,
    development_grain: Grain | None = None,
    year_end: int | None = None,
    as_of: PeriodLabel | None = None,
    ages: Ages | None = None,
    options: Options | None = None,
) -> ReserveBacktest:
    """Drop the last diagonals, refit, and rank the methods by how well they predict what was paid.

    The other parameters are those of `reserve`.

    Parameters
    ----------
    holdout
        The number of diagonals to drop.
    method
        By default chain-ladder, cape-cod, least-squares, separation, de-vylder and de-vylder-mack.

    Examples
    --------
    >>> paid = pl.DataFrame({"year": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1], "value": [10, 15, 16, 12, 19, 14]})
    >>> test = fc.backtest_reserves(paid, origin="year", development="age", cumulative=True, method="chain-ladder")
    >>> test.cells["predicted"].to_pylist()
    [6.0]
    """
    options, methods = local_options(options, "A back-test"), methods_by_label(DEFAULT if method is None else method)
    check_integer("holdout", holdout, 1, 1500)
    request = ReserveRequest.checked(locals(), methods, (*OUTPUTS, *RANGE), options)
    claims = request.open(data)
    now = lay_out(claims, request.volume_table)
    (rows, rejected), settings = claims.account.close(), request.settings(now.calendar)
    if now.calendar.strays:
        warn(now.calendar.strays.message)
    if now.calendar.step != 1 and tuple(methods) == DEFAULT:
        del methods["separation"], settings["method"]["separation"]
    before = now.earlier(int(holdout))
    if not before.triangles.origins.any():
        raise InputError(NOTHING_LEFT)
    trials = {
        label: _HoldoutTest(one, now, before, int(holdout))
        for label, one in request.methods_with_tables.items()
        if label in methods
    }
    ranking = _rank(trials)

    def build(name: str) -> pa.Table:
        return stack(now, request.names, {label: getattr(trial, name)() for label, trial in trials.items()})

    builders = {"scores": partial(build, "scores"), "cells": partial(build, "cells")}
    kept_tables, kept_settings = request.kept_assumptions()
    tables = LazyTables({"ranking": ranking, **builders, "rejected": rejected, **kept_tables})
    return ReserveBacktest(
        tables, rows, {**settings, **kept_settings, "holdout": int(holdout)}, claims.scan.inputs(), claims.scan.skipped
    )
