"""Histories as the moments of Bühlmann-Straub, with old periods weighing less and large ratios trimmed."""

from functools import partial

import numpy as np

from fastcred_kernels.arrays import Flags, Floats, zeros
from fastcred_kernels.moments import COUNT, MEAN, SQUARES
from fastcred_kernels.pricing import weighting as kernels
from fastcred_kernels.pricing.weighting import EXPOSURE, REST, UNTRIMMED, ZEROS

from .risks import Histories

MOST_ZEROS, MOST_COLLAPSED = 0.5, 0.25  # shares of the observations, and of the risks that have losses
MOST_OVER_POOLED = 2.0


def weighted_moments(risks: Histories, decay: Floats | float = 1.0, usual: Floats | float = np.nan) -> Floats:
    """A column per risk. Where a portfolio has a `usual` weight of an observation, its ratios are trimmed."""
    out, size = zeros((kernels.FIGURES, len(risks)), np.float64), risks.portfolio_count
    by_portfolio = np.full(size, decay, float), np.full(size, usual, float)
    risks.each_risk(partial(kernels.summarise, risks.cells, risks.edges, *by_portfolio), out)
    return out


def trimmed_moments(risks: Histories, decay: Floats | float) -> tuple[Floats, Flags]:
    """The moments of the ordinary part, and the portfolios that have too many zeros, and are left as they are.

    A risk whose observations are mostly zero has an ordinary mean of zero, and all its losses would count as excess.
    """
    plain, cells = weighted_moments(risks), risks.total(risks.counts)
    usual = risks.total(plain[EXPOSURE]) / cells.clip(1)
    moments = weighted_moments(risks, decay, usual)
    with_losses = moments[UNTRIMMED] > 0
    failed = risks.total(with_losses & (moments[MEAN] == 0)) > MOST_COLLAPSED * risks.total(with_losses)
    failed |= risks.total(plain[ZEROS]) > MOST_ZEROS * cells
    moments = weighted_moments(risks, decay, np.where(failed, np.nan, usual)) if failed.any() else moments
    moments[SQUARES] *= risks.spread(_restraint(risks, moments))
    return moments, failed


def _restraint(risks: Histories, moments: Floats) -> Floats:
    """The factor that takes the mean of the risks' own variances to the pooled estimate, if it is far above that.

    Each own variance is divided by a square that comes near 0 when half of a short history is trimmed, so one risk can
    swamp their mean and take all credibility away. The pooled estimate divides by the square of the mean instead.
    """
    own, rest = moments[SQUARES], moments[REST] * (moments[COUNT] > 1)
    with np.errstate(all="ignore"):
        pooled = risks.total(own * rest**2) / (risks.total(rest) / risks.total(rest > 0)) ** 2
        share = pooled / risks.total(own)
    return np.where(share * MOST_OVER_POOLED < 1, share, 1.0)
