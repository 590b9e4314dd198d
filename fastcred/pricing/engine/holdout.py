"""The last periods of some histories, held out one by one, for the models that choose by a back-test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcred.core.allreduce import SOME
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints

from .risks import Histories

LEAST_PAST = 2  # periods before one that is held out: the variance within risks needs two
THIN, MOST_THIN = 0.02, 3  # the share of a recent period's weight below which a last one is passed over, and how many


class Holdout(NamedTuple):
    """The histories before a period, and each risk's ratio and weight in it. The weight is 0 where it has none."""

    past: Histories
    ratio: Floats
    weight: Floats

    def errors(self, premium: Floats) -> Floats:
        """Each risk's weighted squared error, which is NaN if it has a weight and no premium."""
        return np.where(self.weight > 0, self.weight * (self.ratio - premium) ** 2, 0)


def _filled(risks: Histories) -> tuple[Codes, Floats, Floats]:
    """The cells' periods, ratios and weights. Without cells there is a blank one, for the risks to point at."""
    periods, ratio, weight, _, _ = risks.cells
    return (periods, ratio, weight) if len(periods) else (np.zeros(1, np.int32), np.zeros(1), np.zeros(1))


def _latest(risks: Histories, end: Ints) -> tuple[Floats, Ints, Flags]:
    """Of the cells before `end`: each portfolio's last period, each risk's last cell, and whether that is in it."""
    periods, some = _filled(risks)[0], end > risks.cells.begin
    cell = (end - 1).clip(0, len(periods) - 1)
    period = risks.reduce(np.fmax, np.where(some, periods[cell], np.nan), np.nan)
    return period, cell, some & (periods[cell] == risks.spread(period))


def _thin_cells(risks: Histories) -> Ints:
    """How many of each risk's last cells lie in its portfolio's last periods that have almost no weight."""
    weight, end, periods = _filled(risks)[2], risks.cells.end, []
    for _ in range(MOST_THIN + 1):
        _, cell, held = _latest(risks, end)
        periods.append((held, risks.total(weight[cell] * held)))
        end = end - held
    totals = np.array([total for _, total in periods])
    thin = np.logical_and.accumulate(totals < THIN * totals.max(0))
    return np.asarray(np.sum([held & risks.spread(own) for (held, _), own in zip(periods, thin, strict=True)], 0))


def warn_of_thin_last_period(risks: Histories, among: Flags | bool = True) -> None:
    """Warn of those `among` the portfolios in which a few rows decide the period that is priced."""
    thin = (risks.total(_thin_cells(risks)) > 0) & among

    def text() -> str:
        where = f" of {SOME} portfolios, such as" if risks.portfolios.width else ","
        return (
            f"The last period{where} {risks.book.axis.labels(risks.last[thin])[0]}, has almost no weight, but every "
            f"premium is for the period after it. Check {risks.book.columns.period!r} for a mistyped value, or leave "
            "out a period that has only just begun."
        )

    risks.warn_of(int(thin.sum()) * (risks.group.rank == 0), text)


def holdouts(risks: Histories, count: int) -> list[Holdout]:
    """Each portfolio's last periods, oldest first, as far as it has enough before them.

    Last periods with almost no weight, such as a mistyped year, are passed over, or a few rows would decide.
    """
    (periods, ratio, weight), begin = _filled(risks), risks.cells.begin
    end = risks.cells.end - _thin_cells(risks)
    first, found = risks.reduce(np.fmin, np.where(end > begin, periods.take(begin, mode="clip"), np.nan), np.nan), []
    for _ in range(count):
        period, cell, held = _latest(risks, end)
        end, scored = end - held, held & risks.spread(period - first >= LEAST_PAST)
        past = replace(risks, cells=risks.cells._replace(end=end), last=period - 1)
        found.append(Holdout(past, ratio[cell], np.where(scored, weight[cell], 0)))
    return found[::-1]
