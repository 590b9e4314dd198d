"""Which candidate each portfolio gets, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcred.pricing.engine.risks import Risks
from fastcred_kernels.arrays import Flags, Floats, Ints

from .candidates import FLAT, PLAIN, ROBUST

CLEARLY, FOR_FLAT = 2.0, 1.0  # standard errors. Bühlmann-Straub is flat itself where it finds no differences.
MOST_ERROR = 1.5  # times the least. One large loss widens a gap and its standard error alike, and must not hide it.
BEST, SIMPLEST, KEPT, UNTESTED, LARGE_LOSS = range(5)
REASONS = (
    "it forecast best",
    "it is the simplest that is not clearly worse than {best}",
    "it was chosen last time, and {best} is not clearly better",
    "there are too few periods for a back-test",
    "a few large losses make up most of the variance, and it is not clearly worse than {best}",
)


class Choice(NamedTuple):
    """By portfolio. `errors` and `spreads` have a row per candidate: its squared error, and the standard error of the
    amount by which that exceeds the best one's."""

    chosen: Ints
    best: Ints
    reason: Ints
    errors: Floats
    spreads: Floats


def _spread(risks: Risks, gaps: Floats, tested: Flags) -> Floats:
    """The standard error of the sum of the risks' gaps, which are independent of each other."""
    count = risks.total(tested).clip(1)
    return np.asarray(np.sqrt((risks.total(gaps**2) - risks.total(gaps) ** 2 / count).clip(0)))


def choose(
    risks: Risks, by_risk: Sequence[Floats], usable: Flags, tested: Flags, previous: Ints, large_losses: Flags
) -> Choice:
    """`by_risk` has each candidate's errors, `tested` the risks that have any, and `previous` a candidate or -1.

    A portfolio with `large_losses` gets the robust model if it can, as those few losses would decide its back-test.
    """
    places, errors = np.arange(risks.portfolio_count), np.array([risks.total(one) for one in by_risk])
    errors = np.where(usable & np.isfinite(errors), errors, np.inf)
    least = errors.min(0)
    best = (errors <= least * (1 + 1e-9)).argmax(0)
    of_best = np.choose(risks.spread(best), by_risk)
    spreads = np.array([_spread(risks, one - of_best, tested) for one in by_risk])
    near = np.isfinite(errors) & (errors <= least * (1 + 1e-9) + CLEARLY * np.nan_to_num(spreads))
    can_trim = large_losses & near[ROBUST]
    near &= errors <= MOST_ERROR * least
    fair = near.copy()
    fair[FLAT] &= errors[FLAT] <= errors[PLAIN] * (1 + 1e-9) + FOR_FLAT * np.nan_to_num(
        _spread(risks, by_risk[FLAT] - by_risk[PLAIN], tested)
    )
    fair[PLAIN] |= near[FLAT] & ~fair[FLAT]
    kept, untested = (previous >= 0) & near[previous, places], risks.total(tested) == 0
    chosen = np.where(untested, np.where(usable[PLAIN], PLAIN, FLAT), np.where(kept, previous, fair.argmax(0)))
    trimmed = can_trim & ~untested
    chosen = np.where(trimmed, ROBUST, chosen)
    reason = np.select([untested, chosen == best, trimmed, kept], [UNTESTED, BEST, LARGE_LOSS, KEPT], SIMPLEST)
    return Choice(chosen, best, reason, np.where(untested, np.inf, errors), spreads)
