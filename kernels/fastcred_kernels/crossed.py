"""Crossed classification: the variance of each term by moments, and the effects by conjugate gradients.

Cells are grouped in several ways. groups[g, c] is the group of cell c under grouping g, and the groups of all
groupings are numbered together, those of g from at[g] up to at[g + 1]. A term is a grouping with an effect per group.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Codes2D, Floats, Floats2D, Ints
from .jit import inline
from .lines import eliminate

WEIGHT, MEAN, COUNT, OUTER = range(4)  # rows of by_group, while estimating
EFFECT, RESIDUAL, DIRECTION, PRODUCT, INVERSE = range(5)  # and while solving
LEAST_PIVOT, TOLERANCE, MOST_ITERATIONS = 1e-10, 1e-24, 5000
Variances = Floats | tuple[float, ...]  # a tuple's length is known when compiling, which unrolls the loops


class Table(NamedTuple):
    """The cells, and room to work."""

    groups: Codes2D
    at: Ints
    weight: Floats
    mean: Floats
    by_cell: Floats
    by_group: Floats2D
    system: Floats2D


def empty_table(cells: int, groupings: int, groups: int, equations: int) -> Table:
    weight, mean, by_cell = np.empty((3, cells))
    members, at = np.empty((groupings, cells), np.int32), np.empty(groupings + 1, np.int64)
    return Table(members, at, weight, mean, by_cell, np.empty((5, groups)), np.empty((equations, equations + 1)))


@inline
def _sum_groups(table: Table, cells: int) -> None:
    groups, sums = table.groups, table.by_group
    for group in range(table.at[-1]):
        sums[WEIGHT, group] = sums[MEAN, group] = sums[COUNT, group] = 0
    for c in range(cells):
        weight, shifted = table.weight[c], table.weight[c] * (table.mean[c] - table.mean[0])
        for g in range(len(groups)):
            own = np.uint64(groups[g, c])
            sums[WEIGHT, own] += weight
            sums[MEAN, own] += shifted
            sums[COUNT, own] += 1


@inline
def estimate_variances(table: Table, cells: int, plan: Ints, equal: bool, within: float, out: Floats) -> bool:
    """Equate sums of squares to their expectations. False if the equations are singular.

    Equation e sums within the groups of plan[e, 0], which term k splits into the groups of plan[e, 1 + k], or with
    -1 into single cells. `out` gets each term's raw variance, and then `within`, which is estimated too if NaN.
    `equal` gives every group the same outer weight, in place of its own weight.
    """
    groups, sums, system = table.groups, table.by_group, table.system
    size, terms, unit = len(plan), plan.shape[1] - 1, 0.0
    _sum_groups(table, cells)
    for e in range(size):
        g, outer, total, freedom, squares = plan[e, 0], 0.0, 0.0, 0.0, 0.0
        for group in range(table.at[g], table.at[g + 1]):
            weight = sums[WEIGHT, group]
            if weight > 0:
                sums[OUTER, group] = share = 1 / weight if equal else 1.0
                sums[MEAN, group] /= weight
                outer, total = outer + share * weight, total + weight
                freedom += share * (sums[COUNT, group] - 1)
                sums[COUNT, group] = share / weight
        for c in range(cells):
            own = np.uint64(groups[g, c])
            squares += sums[OUTER, own] * table.weight[c] * (table.mean[c] - table.mean[0] - sums[MEAN, own]) ** 2
        for k in range(terms):
            split, apart = plan[e, 1 + k], 0.0
            for c in range(cells if split != g else 0):
                own = np.uint64(groups[g, c])
                part = table.weight[c] if split < 0 else sums[WEIGHT, np.uint64(groups[split, c])]
                apart += sums[COUNT, own] * table.weight[c] * (sums[WEIGHT, own] - part)
            system[e, k] = apart / outer
        unit = total / cells
        if np.isnan(within):
            system[e, terms], system[e, size] = freedom * unit / outer, squares / outer
        else:
            system[e, size] = (squares - freedom * within) / outer
    if not eliminate(system, size, LEAST_PIVOT):
        return False
    for k in range(terms):
        out[k] = system[k, size]
    out[terms] = system[terms, size] * unit if np.isnan(within) else within
    return True


@inline
def _multiply(table: Table, cells: int, variances: Variances) -> float:
    """PRODUCT becomes the matrix times DIRECTION. Returns the inner product of the two."""
    groups, direction, product = table.groups, table.by_group[DIRECTION], table.by_group[PRODUCT]
    curvature = 0.0
    for g in range(len(variances)):
        penalty = 1 / variances[g] if variances[g] > 0 else 0.0
        for group in range(np.uint64(table.at[g]), np.uint64(table.at[g + 1])):
            product[group] = penalty * direction[group]
            curvature += product[group] * direction[group]
    for c in range(cells):
        fit = 0.0
        for g in range(len(variances)):
            fit += direction[np.uint64(groups[g, c])]
        pull = table.by_cell[c] * fit
        curvature += pull * fit
        for g in range(len(variances)):
            product[np.uint64(groups[g, c])] += pull
    return curvature


@inline
def solve_effects(table: Table, cells: int, variances: Variances, own: float, within: float, centre: float) -> int:
    """Henderson's equations for the first groupings, one per variance, into by_group[EFFECT]. Returns the steps or -1.

    A term with no variance gets no effects, and one with infinite variance is a free mean. `own` is the variance
    of a cell's own effect. `by_cell` is left with each cell's precision.
    """
    groups, sums, size, scale = table.groups, table.by_group, table.at[len(variances)], 0.0
    effect, residual, direction, inverse = sums[EFFECT], sums[RESIDUAL], sums[DIRECTION], sums[INVERSE]
    for group in range(size):
        effect[group] = residual[group] = direction[group] = inverse[group] = 0
    for c in range(cells):
        table.by_cell[c] = precision = table.weight[c] / (own * table.weight[c] + within)
        gap = table.mean[c] - centre
        scale += precision * gap * gap
        for g in range(len(variances)):
            residual[np.uint64(groups[g, c])] += precision * gap
            inverse[np.uint64(groups[g, c])] += precision
    for g in range(len(variances)):
        for group in range(table.at[g], table.at[g + 1]):
            inverse[group] = 1 / (inverse[group] + 1 / variances[g]) if variances[g] > 0 else 0.0
    previous = np.inf
    for iteration in range(MOST_ITERATIONS + 1):
        left = 0.0
        for group in range(size):
            left += residual[group] * residual[group] * inverse[group]
        if not left > TOLERANCE * scale:
            return iteration
        ratio, previous = left / previous, left
        for group in range(size):
            direction[group] = residual[group] * inverse[group] + ratio * direction[group]
        length = left / _multiply(table, cells, variances)
        for group in range(size):
            effect[group] += length * direction[group]
            residual[group] -= length * sums[PRODUCT, group]
    return -1
