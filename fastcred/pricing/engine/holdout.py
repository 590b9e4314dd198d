"""The last periods of some histories, held out one by one, for the models that choose by a back-test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcred_kernels.arrays import Flags, Floats, Ints

from .risks import Histories

LEAST_PAST = 2  # periods before one that is held out: the variance within risks needs two
THIN, MOST_THIN = 0.02, 3  # the share of a usual period's weight below which a last period is passed over, and how many


class Holdout(NamedTuple):
    """The histories before a period, and each risk's ratio and weight in it. The weight is 0 where it has none."""

    past: Histories
    ratio: Floats
    weight: Floats

    def errors(self, premium: Floats) -> Floats:
        """Each risk's weighted squared error, which is NaN if it has a weight and no premium."""
        return np.where(self.weight > 0, self.weight * (self.ratio - premium) ** 2, 0)


def holdouts(risks: Histories, count: int) -> list[Holdout]:
    """Each portfolio's last periods, oldest first, as far as it has enough before them.

    Last periods with almost no weight, such as a mistyped year, are passed over, or a few rows would decide.
    """
    periods, ratio, weight, begin, end = risks.cells
    if not len(periods):
        periods, ratio, weight = np.zeros(1, np.int32), np.zeros(1), np.zeros(1)

    def latest(end: Ints) -> tuple[Floats, Ints, Flags]:
        """Each portfolio's last period, each risk's last cell, and whether that is in it."""
        cell = (end - 1).clip(0, len(periods) - 1)
        period = risks.reduce(np.fmax, np.where(end > begin, periods[cell], np.nan), np.nan)
        return period, cell, (end > begin) & (periods[cell] == risks.spread(period))

    running = np.append(0, np.cumsum(weight))
    usual = risks.total(running[end] - running[begin]) / risks.reduce(np.fmax, (end - begin).astype(float), 1)
    for _ in range(MOST_THIN):
        _, cell, held = latest(end)
        end = end - (held & risks.spread(risks.total(weight[cell] * held) < THIN * usual))
    first, found = risks.reduce(np.fmin, np.where(end > begin, periods.take(begin, mode="clip"), np.nan), np.nan), []
    for _ in range(count):
        period, cell, held = latest(end)
        end, scored = end - held, held & risks.spread(period - first >= LEAST_PAST)
        past = replace(risks, cells=risks.cells._replace(end=end), last=period - 1)
        found.append(Holdout(past, ratio[cell], np.where(scored, weight[cell], 0)))
    return found[::-1]
