"""Safety loadings: the credibility of a risk's own variance, and the Esscher premium to first order."""

from typing import NamedTuple

import numpy as np

from ..allreduce import BEFORE, SUM, allreduce_sums, allreduce_value
from ..arrays import Floats, Floats2D, Ints
from ..jit import inline, kernel
from ..moments import COUNT, CUBES, MEAN, SQUARES, WEIGHT
from .buhlmann import CHUNK, chunk, totals_of
from .hierarchy import BUHLMANN_GISLER, ITERATIVE

SPREAD, NOISE, SPREAD_RAW, USUAL_WEIGHT = range(4)  # of the risks' variances: phi, 2q, raw phi; and an observation's
OWN_Z, VARIANCE, NEXT_WEIGHT = range(3)
CENTRE, BELOW, BELOW_SKEW, BETWEEN, SKEW = range(5)


@kernel
def variance_structure(moments: Floats2D, edges: Ints, comm: int, start: int, stop: int, out: Floats2D) -> None:
    """Bühlmann-Straub for the risks' own variances, weighted by their degrees of freedom. Fills in what is NaN."""
    weight, squares, count = moments[WEIGHT], moments[SQUARES], moments[COUNT]
    for p in range(start, stop):
        risks = freedom = cross = pooled = total = rows = fourth = spread = 0.0
        for first in range(edges[p], edges[p + 1], CHUNK):
            own_total = own_squares = 0.0
            for j in chunk(first, edges[p + 1]):
                own_total, rows, d = own_total + weight[j], rows + count[j], count[j] - 1
                if d > 0:
                    risks, cross, freedom = risks + 1, cross + d * freedom, freedom + d
                    own_squares += squares[j]
            total, pooled = total + own_total, pooled + own_squares
        if comm:
            cross += freedom * allreduce_value(comm, BEFORE, freedom)
            risks, cross, freedom, pooled = allreduce_sums(comm, risks, cross, freedom, pooled)
        for first in range(edges[p], edges[p + 1], CHUNK):
            own_fourth = own_spread = 0.0
            for j in chunk(first, edges[p + 1]):
                d = count[j] - 1
                if d > 0:
                    own_fourth += squares[j] ** 2 / d
                    own_spread += (squares[j] - d * (pooled / freedom)) ** 2 / d
            fourth, spread = fourth + own_fourth, spread + own_spread
        total, rows, fourth, spread = allreduce_sums(comm, total, rows, fourth, spread)
        if np.isnan(out[p, NOISE]):
            out[p, NOISE] = 2 * fourth / (freedom + 2 * risks) if risks else 0.0
        raw = out[p, SPREAD]
        if np.isnan(raw):
            raw = (spread - (risks - 1) * out[p, NOISE]) / (2 * cross / freedom) if risks > 1 else 0.0
        out[p, SPREAD], out[p, SPREAD_RAW], out[p, USUAL_WEIGHT] = max(raw, 0.0), raw, total / rows if rows else 1.0


@kernel
def variances(
    moments: Floats2D,
    edges: Ints,
    figures: Floats2D,
    within: Floats,
    given_z: float,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """Each risk's variance, its credibility unless that is given, and its mean weight of an observation."""
    weight, squares, count = moments[WEIGHT], moments[SQUARES], moments[COUNT]
    for p in range(first, len(figures)):
        if edges[p] >= stop:
            break
        spread, noise, usual, pooled = figures[p, SPREAD], figures[p, NOISE], figures[p, USUAL_WEIGHT], within[p]
        for j in range(np.uint64(max(start, edges[p])), np.uint64(min(stop, edges[p + 1]))):
            d = count[j] - 1
            z = d * spread / (d * spread + noise) if spread > 0 else 0.0
            z = (z if np.isnan(given_z) else given_z) if d > 0 else 0.0
            out[OWN_Z, j] = z
            out[VARIANCE, j] = pooled + (z * (squares[j] / d - pooled) if d > 0 else 0.0)
            out[NEXT_WEIGHT, j] = weight[j] / count[j] if d >= 0 else usual


class Nodes(NamedTuple):
    """One level. `square` is the mean of (X - m)^2, and `slope` the derivative in h of the weight, and then of z.

    The children of parent i are the nodes from families[i] up to families[i + 1].
    """

    weight: Floats
    mean: Floats
    z: Floats
    square: Floats
    slope: Floats
    families: Ints


@kernel
def squares_of(
    moments: Floats2D, edges: Ints, comm: int, start: int, stop: int, figures: Floats2D, square: Floats
) -> None:
    """Each risk's mean square, and the covariance within risks of X - m and its square where that is NaN."""
    weight, mean, squares, count = moments[WEIGHT], moments[MEAN], moments[SQUARES], moments[COUNT]
    for p in range(start, stop):
        total, freedom, centre = 0.0, 0.0, figures[p, CENTRE]
        for j in range(np.uint64(edges[p]), np.uint64(edges[p + 1])):
            if weight[j] > 0:
                gap = mean[j] - centre
                square[j] = squares[j] / weight[j] + gap * gap
                total, freedom = total + moments[CUBES, j] + 2 * gap * squares[j], freedom + count[j] - 1
        if np.isnan(figures[p, BELOW_SKEW]):
            total, freedom, _, _ = allreduce_sums(comm, total, freedom, 0.0, 0.0)
            figures[p, BELOW_SKEW] = total / freedom


@inline
def _skew(nodes: Nodes, parents: range, above: Nodes, estimator: int, inner: int, outer: int, figures: Floats) -> float:
    """Half the derivative in h of the estimator of the level's variance, when X becomes X + h (X - m)^2."""
    weight, mean, _, square, slope, families = nodes
    below, below_skew, between = figures[BELOW], figures[BELOW_SKEW], figures[BETWEEN]
    top = bottom = 0.0
    for parent in parents:
        a, b = families[parent], families[parent + 1]
        size, total, centre, cross = totals_of(weight[a:b], mean[a:b], inner)
        if size < 2:
            continue
        spread = change = growth = lopsided = 0.0
        for j in range(np.uint64(a), np.uint64(b)):
            v = weight[j]
            if v > 0 and estimator == ITERATIVE:
                pull = (mean[j] - above.mean[parent]) * v / (v * between + below)
                top += pull * (square[j] - above.square[parent] - pull * (below_skew - below * slope[j] / (2 * v)) / v)
                bottom += pull * pull
            elif v > 0:
                gap = mean[j] - centre
                spread, change = spread + v * gap * gap, change + gap * (2 * v * square[j] + slope[j] * gap)
                growth, lopsided = growth + slope[j], lopsided + slope[j] * v
        spread, change, growth, lopsided = allreduce_sums(inner, spread, change, growth, lopsided)
        span = 2 * cross / total
        chunk = growth * (2 - span / total) - 2 * lopsided / total
        own, change = (spread - (size - 1) * below) / span, change - 2 * (size - 1) * below_skew
        if estimator == BUHLMANN_GISLER:
            top, bottom = top + ((change - own * chunk) / span if own > 0 else 0.0), bottom + 2
        elif estimator != ITERATIVE:
            top, bottom = top + change - between * chunk, bottom + 2 * span
    top, bottom, _, _ = allreduce_sums(outer + inner * (estimator == ITERATIVE), top, bottom, 0.0, 0.0)
    return top / bottom


@kernel
def climb(
    nodes: Nodes,
    above: Nodes,
    spans: Ints,
    estimator: int,
    inner: int,
    outer: int,
    start: int,
    stop: int,
    figures: Floats2D,
) -> None:
    """Pass squares and slopes up to the parents, of which portfolio p has spans[p]..spans[p + 1].

    Shards share one family as `inner`, or have whole families as `outer`.
    """
    weight, _, z, square, slope, families = nodes
    for p in range(start, stop):
        own, parents = figures[p], range(spans[p], spans[p + 1])
        between = own[BETWEEN]
        for parent in parents:
            total = weighted = 0.0
            for j in range(np.uint64(families[parent]), np.uint64(families[parent + 1])):
                share = z[j] if between > 0 else weight[j]
                total, weighted = total + share, weighted + share * square[j]
            total, weighted, _, _ = allreduce_sums(inner, total, weighted, 0.0, 0.0)
            above.square[parent] = weighted / total if total > 0 else 0.0
        if np.isnan(own[SKEW]):
            own[SKEW] = _skew(nodes, parents, above, estimator, inner, outer, own) if between > 0 else 0.0
        skew, below_skew = own[SKEW], own[BELOW_SKEW]
        for parent in parents:
            growth = 0.0
            for j in range(np.uint64(families[parent]), np.uint64(families[parent + 1])):
                change, rest = 0.0, 1 - z[j]
                if between > 0 and weight[j] > 0:
                    change = z[j] * (2 * rest * skew + (rest * between * slope[j] - 2 * z[j] * below_skew) / weight[j])
                    change /= between
                growth, slope[j] = growth + (change if between > 0 else slope[j]), change
            above.slope[parent] = allreduce_value(inner, SUM, growth)


@kernel
def descend(nodes: Nodes, premium: Floats, above: Floats, centre: Floats, start: int, stop: int) -> None:
    """For the children of the parents start..stop, `square` becomes the credibility estimate of the variance.

    `premium`, `above` and `centre` have each parent's premium, variance and collective.
    """
    _, mean, z, square, slope, families = nodes
    for parent in range(start, stop):
        shift = premium[parent] - centre[parent]
        second = above[parent] + shift * shift
        for j in range(np.uint64(families[parent]), np.uint64(families[parent + 1])):
            gap = mean[j] - premium[parent]
            square[j] = second + z[j] * (square[j] - second) + slope[j] * gap - (shift + z[j] * gap) ** 2
