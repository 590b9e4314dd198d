"""Jewell's hierarchical model: up the tree for the variances and means, and down it for the premiums."""

from typing import NamedTuple

import numpy as np

from ..allreduce import SUM, allreduce_sums, allreduce_value
from ..arrays import Floats, Floats2D, Ints, Ints2D
from ..jit import inline, kernel
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from . import status as codes
from .buhlmann import (
    MOST_STEPS,
    find_within,
    newton_step,
    newton_terms,
    pooled_mean,
    shares,
    squares_between,
    totals_of,
)

BUHLMANN_GISLER, OHLSSON, ITERATIVE = range(3)
COLLECTIVE, WITHIN, RISKS, ITERATIONS, BETWEEN = range(5)  # then a variance per level from the top, and raw ones
NAMES = ("collective", "within", "risks", "iterations")
Z, COMPLEMENT, PREMIUM, MSE = range(4)


class Tree(NamedTuple):
    """Nodes are numbered level by level from the risks up to the portfolios, which are level 0.

    Portfolio p has the nodes from spans[level, p] up to spans[level, p + 1]. The children of a node that is no risk
    run from children[0, i] up to children[1, i], where i is its number less the number of risks.
    """

    spans: Ints2D
    children: Ints2D


@inline
def _children(tree: Tree, node: int) -> slice:
    i = node - tree.spans[-1, -1]
    return slice(tree.children[0, i], tree.children[1, i])


@inline
def _between(
    tree: Tree, nodes: Floats, parents: range, below: float, estimator: int, inner: int, outer: int
) -> tuple[float, float, int]:
    """A level's variance, its raw value, and the steps taken or -1. Only children with siblings tell of it.

    Shards share the top level's one family as `inner`, and have whole families of the other levels as `outer`.
    """
    weight, mean = nodes[WEIGHT], nodes[MEAN]
    families = freedom = excess = scale = raw = truncated = 0.0
    for parent in parents:
        own = _children(tree, parent)
        size, total, centre, cross = totals_of(weight[own], mean[own], inner)
        if size > 1:
            gap, span = squares_between(weight[own], mean[own], centre, inner) - (size - 1) * below, 2 * cross / total
            families, freedom, excess, scale = families + 1, freedom + size - 1, excess + gap, scale + span
            raw, truncated = raw + gap / span, truncated + max(gap / span, 0.0)
        mean[parent] = centre
    families, freedom, excess, scale = allreduce_sums(outer, families, freedom, excess, scale)
    raw, truncated, _, _ = allreduce_sums(outer, raw, truncated, 0.0, 0.0)
    if families == 0:
        return 0.0, np.nan, 0
    if estimator == BUHLMANN_GISLER:
        return truncated / families, raw / families, 0
    between = excess / scale
    if estimator == OHLSSON or not 0 < between < np.inf:
        return max(between, 0.0), between, 0
    for step in range(1, MOST_STEPS + 1):
        spread = slope = 0.0
        for parent in parents:
            own = _children(tree, parent)
            centre = pooled_mean(weight[own], mean[own], mean[parent], below, between, inner)[0]
            more, steeper = newton_terms(weight[own], mean[own], centre, below, between, inner)
            spread, slope = spread + more, slope + steeper
        spread, slope, _, _ = allreduce_sums(outer, spread, slope, 0.0, 0.0)
        between, settled = newton_step(between, spread, slope, freedom)
        if settled:
            return between, between, step
    return between, between, -1


@inline
def _climb(tree: Tree, nodes: Floats, p: int, estimator: int, poisson: bool, comm: int, out: Floats) -> int:
    """A parent's weight is the sum of its children's z, or of their weights where they have no variance.

    Above the risks, SQUARES gets the variance that a node's weight is relative to, and COUNT its natural weight.
    """
    depth, weight, mean = len(tree.spans) - 1, nodes[WEIGHT], nodes[MEAN]
    own = slice(tree.spans[depth, p], tree.spans[depth, p + 1])
    risks, _, overall, _ = totals_of(weight[own], mean[own], comm)
    out[RISKS], out[ITERATIONS], given = risks, 0, 0.0
    for level in range(depth):
        given += out[BETWEEN + level]
    if risks == 0 and np.isnan(given + out[COLLECTIVE] + out[WITHIN]):
        return codes.NO_DATA
    if risks < 2 and np.isnan(given):
        return codes.ONE_RISK
    status, below = find_within(
        weight[own], nodes[SQUARES][own], nodes[COUNT][own], overall, poisson, out[WITHIN], comm
    )
    out[WITHIN] = below
    for level in range(depth - 1, -1, -1):
        parents, between = range(tree.spans[level, p], tree.spans[level, p + 1]), out[BETWEEN + level]
        raw, steps, inner = between, 0, comm * (level == 0)
        if np.isnan(between):
            between, raw, steps = _between(tree, nodes, parents, below, estimator, inner, comm - inner)
        if status < codes.FAILED and (steps < 0 or not np.isfinite(between + below)):
            status = codes.NO_CONVERGENCE if steps < 0 else codes.OVERFLOW
        status = max(status, codes.NO_BETWEEN * (between == 0))
        out[BETWEEN + level], out[BETWEEN + depth + level], out[ITERATIONS] = between, raw, out[ITERATIONS] + steps
        for parent in parents:
            own = _children(tree, parent)
            _, total, centre, _ = totals_of(weight[own], mean[own], inner)
            nodes[COUNT, parent] = total if level == depth - 1 else allreduce_value(inner, SUM, _sum(nodes[COUNT][own]))
            if between > 0 and total > 0:
                centre, variance = pooled_mean(weight[own], mean[own], centre, below, between, inner)
                total = between / variance
            weight[parent], mean[parent] = total, centre if total > 0 else 0.0
            nodes[SQUARES, parent] = between if between > 0 else below
        below = between if between > 0 else below
    return status


@inline
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def estimate(
    tree: Tree,
    nodes: Floats2D,
    estimator: int,
    poisson: bool,
    comm: int,
    start: int,
    stop: int,
    parameters: Floats2D,
    status: Ints,
    out: Floats2D,
) -> None:
    """Fit portfolios start..stop: the parameters that are NaN, the nodes above the risks, and the roots of `out`."""
    for p in range(start, stop):
        own, root = parameters[p], tree.spans[0, p]
        status[p] = max(status[p], _climb(tree, nodes, p, estimator, poisson, comm, own))
        out[MSE, root] = nodes[SQUARES, root] / nodes[WEIGHT, root] if np.isnan(own[COLLECTIVE]) else 0.0
        out[PREMIUM, root] = own[COLLECTIVE] = nodes[MEAN, root] if np.isnan(own[COLLECTIVE]) else own[COLLECTIVE]


@kernel
def descend(
    tree: Tree, nodes: Floats2D, within: Floats, between: Floats, level: int, start: int, stop: int, out: Floats2D
) -> None:
    """Price the children of the nodes start..stop of a level. The variances are given for each of its nodes."""
    for i in range(start, stop):
        parent = tree.spans[level, 0] + i
        own, complement, error = _children(tree, parent), out[PREMIUM, parent], out[MSE, parent]
        below = within[i] if level == len(tree.spans) - 2 else nodes[SQUARES, own.start]
        for j in range(np.uint64(own.start), np.uint64(own.stop)):
            z, rest = shares(nodes[WEIGHT, j] * between[i], below)
            out[Z, j], out[COMPLEMENT, j] = z, complement
            out[PREMIUM, j], out[MSE, j] = (
                complement + z * (nodes[MEAN, j] - complement),
                rest * (between[i] + rest * error),
            )
