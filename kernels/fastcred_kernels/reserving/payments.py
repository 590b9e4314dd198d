"""A reserve as payments: spread over ages, blended from several methods, listed by period, and discounted.

`weights` has a number for each origin. An origin of weight 0 is passed over, whatever its cells hold.
"""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..jit import kernel
from .completion import period_of
from .tails import TailCurves, tail_shares
from .triangles import Projection, Triangles, Workspace


@kernel
def spread(
    batch: Triangles,
    shares: Floats,
    share_at: Ints,
    chosen: Flags,
    reserves: Floats,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Spread the reserve of each chosen origin over its future ages, by the positive shares of a pattern.

    It is spread evenly where the pattern is unknown, and falls in the next age where nothing of the pattern is left.
    """
    for t in range(start, stop):
        width = out.width[t]
        pattern = shares[share_at[t] : share_at[t + 1]]
        for j in range(batch.origins[t]):
            row = batch.row_at[t] + j
            if not chosen[row]:
                continue
            at = out.fitted_at[t] + j * width
            next_age = batch.last[row] + 1
            total = 0.0
            for s in range(width):
                if s < next_age:
                    out.fitted[at + s] = np.nan
                    continue
                if s >= len(pattern):
                    share = 0.0
                elif np.isnan(pattern[s]):
                    share = 1.0
                else:
                    share = max(pattern[s], 0.0)
                out.fitted[at + s] = share
                total += share
            for s in range(next_age, width):
                if 0 < total < np.inf:
                    share = out.fitted[at + s] / total
                elif s == next_age:
                    share = 1.0
                else:
                    share = 0.0
                out.fitted[at + s] = share * reserves[row]


@kernel
def add_cells(
    batch: Triangles, source: Projection, weights: Floats, work: Workspace, start: int, stop: int, out: Projection
) -> None:
    """Add the weighted cells of a projection to those of `out`, which has at least as many ages."""
    for t in range(start, stop):
        for j in range(batch.origins[t]):
            weight = weights[batch.row_at[t] + j]
            if weight == 0:
                continue
            source_at = source.fitted_at[t] + j * source.width[t]
            at = out.fitted_at[t] + j * out.width[t]
            for s in range(source.width[t]):
                out.fitted[at + s] += weight * source.fitted[source_at + s]


@kernel
def cash_flows(
    batch: Triangles,
    weights: Floats,
    tails: TailCurves,
    shares: Floats,
    at: Ints,
    payments: Floats,
    due: Flags,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Add each projected cell to payments[at[t] + its period], and flag that period in `due`. `shares` is scratch."""
    for t in range(start, stop):
        width = out.width[t]
        tail_periods = tail_shares(tails, t, shares)
        for j in range(batch.origins[t]):
            row = batch.row_at[t] + j
            if weights[row] == 0:
                continue
            for s in range(batch.last[row] + 1, width):
                amount = weights[row] * out.fitted[out.fitted_at[t] + j * width + s]
                if s < width - 1:
                    place = at[t] + period_of(batch, t, j, s)
                    payments[place] += amount
                    due[place] = True
                    continue
                for k in range(tail_periods):
                    place = at[t] + period_of(batch, t, j, s + k)
                    payments[place] += amount * shares[k]
                    due[place] = True


@kernel
def discount(
    batch: Triangles,
    weights: Floats,
    tails: TailCurves,
    shares: Floats,
    factors: Floats,
    values: Floats,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Add to each origin's value its payments, each times the factor for its number of periods after the valuation."""
    for t in range(start, stop):
        width = out.width[t]
        tail_periods = tail_shares(tails, t, shares)
        for j in range(batch.origins[t]):
            row = batch.row_at[t] + j
            if weights[row] == 0:
                continue
            for s in range(batch.last[row] + 1, width):
                amount = weights[row] * out.fitted[out.fitted_at[t] + j * width + s]
                if s < width - 1:
                    ahead = max(period_of(batch, t, j, s) - batch.reach[t], 0)
                    values[row] += factors[ahead] * amount
                    continue
                for k in range(tail_periods):
                    ahead = max(period_of(batch, t, j, s + k) - batch.reach[t], 0)
                    values[row] += factors[ahead] * amount * shares[k]
