"""Finds the premiums that a linear model has carried below zero, or far beyond all experience."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.allreduce import ALL, SOME
from fastcred_kernels.arrays import Flags, Floats, Ints
from fastcred_kernels.pricing import status as codes

from .risks import Risks

MOST_MULTIPLE = 3.0  # of a risk's own mean or its portfolio's, whichever is larger
RECOVERIES = 0.05  # where negative means are under this share of all, the ratio is taken to be a cost
NEGATIVE = "The model is linear: set a floor, price a nearer period, or use a simpler model."
TOO_LARGE = "A trend or regression has been carried too far: price a nearer period, or use fewer terms."

Total = Callable[[Floats], Any]  # from a figure per risk to its sum over each portfolio


def level_of(weight: Floats, mean: Floats, total: Total) -> tuple[Floats, Flags]:
    """For each portfolio: the size of its ratios, and whether those are costs, which cannot be below zero."""
    losses = weight * mean
    losses[np.isnan(losses)] = 0
    size = total(np.abs(losses))
    return size / np.maximum(total(weight), 1e-300), -total(np.minimum(losses, 0, out=losses)) <= RECOVERIES * size


def negative(premium: Floats, mean: Floats, level: Floats, costs: Flags) -> Flags:
    return np.asarray(costs & (premium < -1e-9 * level) & ~(mean < 0))


def too_large(premium: Floats, mean: Floats, level: Floats) -> Flags:
    return np.asarray((np.abs(premium) > MOST_MULTIPLE * np.fmax(np.abs(mean), level)) & (level > 0))


def check_premiums(risks: Risks, columns: Mapping[str, Floats], status: Ints, extrapolates: bool) -> dict[int, Flags]:
    """Warn of premiums below zero and, if the model extrapolates, of huge ones. Returns the portfolios by status."""
    weight, mean, premium = columns["weight"], columns["mean"], columns["premium"]
    rows, below, above = np.zeros(0, np.int64), np.zeros(0, np.bool_), np.zeros(0, np.bool_)
    doubts = {}
    if extrapolates or (risks.reduce(np.fmin, premium, 0) < 0).any():
        level, costs = level_of(weight, mean, risks.total)
        rows = np.flatnonzero((premium < 0) | (premium > MOST_MULTIPLE * level.min(initial=np.inf, where=level > 0)))
        owner = np.searchsorted(risks.edges, rows, "right") - 1
        figures = np.where(status[owner] >= codes.FAILED, np.nan, premium[rows]), mean[rows], level[owner]
        below = negative(*figures, costs[owner])
        above = too_large(*figures) & ~below & extrapolates
        for flags, code in ((below, codes.NEGATIVE_PREMIUMS), (above, codes.OUT_OF_SCALE)):
            doubts[code] = risks.group.reduce(np.add, np.bincount(owner[flags], minlength=len(status))) > 0

    def text(flags: Flags, what: str, remedy: str) -> str:
        row = int(rows[flags.argmax()])
        example = f"{premium[row]:.4g} for {risks.labels.row(row)!r:.80}"
        return f"{SOME} of {ALL} premiums are {what}, such as {example}. {remedy}"

    risks.warn_of(int(below.sum()), partial(text, below, "negative", NEGATIVE))
    what = f"over {MOST_MULTIPLE:g} times both the risk's mean and its portfolio's"
    risks.warn_of(int(above.sum()), partial(text, above, what, TOO_LARGE))
    return doubts
