"""Dannenburg's crossed model for a batch of portfolios, whose risks are the cells."""

from typing import NamedTuple

import numpy as np

from .. import crossed
from ..arrays import Codes2D, Floats, Floats2D, Ints, Ints2D
from ..jit import inline, kernel
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from . import status as codes

COLLECTIVE, WITHIN, RISKS, TOTAL_WEIGHT, ITERATIONS = range(5)
NAMES = ("collective", "within", "risks", "weight", "iterations")


class Groupings(NamedTuple):
    """Cell c is in the group groups[g, c] of grouping g. Portfolio p has those from spans[g, p] to spans[g, p + 1].

    The first groupings are the terms short of the cell's own, and the next is the portfolio. `plan` has the moment
    equations, and `bare_plan` those for one observation per cell. `own` says that a cell has an effect of its own.
    """

    groups: Codes2D
    spans: Ints2D
    plan: Ints2D
    bare_plan: Ints2D
    own: bool
    equal: bool


class Solution(NamedTuple):
    """By portfolio, with the cell's own variance last in `between` and `raw`; and by term and group."""

    figures: Floats2D
    between: Floats2D
    raw: Floats2D
    effects: Floats2D


@inline
def _load(
    moments: Floats, own: range, design: Groupings, p: int, table: crossed.Table
) -> tuple[int, float, float, float]:
    """Put the cells with weight into the table. Returns their number, weight and mean, and the variance within."""
    table.at[0], cells, total, shifted, squares, freedom = 0, 0, 0.0, 0.0, 0.0, 0.0
    for g in range(len(design.groups)):
        table.at[g + 1] = table.at[g] + design.spans[g, p + 1] - design.spans[g, p]
    for c in own:
        if moments[WEIGHT, c] > 0:
            table.weight[cells], table.mean[cells] = moments[WEIGHT, c], moments[MEAN, c]
            for g in range(len(design.groups)):
                table.groups[g, cells] = table.at[g] + design.groups[g, c] - design.spans[g, p]
            total, shifted = (
                total + moments[WEIGHT, c],
                shifted + moments[WEIGHT, c] * (moments[MEAN, c] - table.mean[0]),
            )
            cells, squares, freedom = cells + 1, squares + moments[SQUARES, c], freedom + moments[COUNT, c] - 1
    return cells, total, table.mean[0] + shifted / total, squares / freedom if freedom else np.nan


@inline
def _estimate(table: crossed.Table, cells: int, design: Groupings, within: float, found: Floats, raw: Floats) -> int:
    """Fill in what is NaN in `raw`. The last of `found` gets the variance within."""
    bare, terms = np.isnan(within), len(raw) - 1
    if bare and design.own:
        return codes.ONE_ROW_A_CELL
    if cells < 2:
        return codes.ONE_RISK
    plan = design.bare_plan if bare else design.plan
    if not crossed.estimate_variances(table, cells, plan, design.equal, within, found):
        return codes.NESTED
    for k in range(terms + 1):
        raw[k] = found[k] if np.isnan(raw[k]) else raw[k]
    found[-1] = found[plan.shape[1] - 1]
    return codes.OK


@inline
def _fit(
    moments: Floats, own: range, design: Groupings, p: int, table: crossed.Table, spare: Floats, out: Solution
) -> int:
    figures, between, raw = out.figures[p], out.between[p], out.raw[p]
    cells, total, overall, within = _load(moments, own, design, p, table)
    figures[RISKS], figures[TOTAL_WEIGHT], figures[ITERATIONS] = cells, total, 0
    within, given, terms = within if np.isnan(figures[WITHIN]) else figures[WITHIN], 0.0, len(raw) - 1
    for k in range(terms + 1):
        given += raw[k]
    if cells == 0 and np.isnan(given + within + figures[COLLECTIVE]):
        return codes.NO_DATA
    if np.isnan(given + within):
        status = _estimate(table, cells, design, within, spare, raw)
        if status:
            return status
        within = spare[-1]
    status, variance, free = codes.OK, 0.0, np.isnan(figures[COLLECTIVE])
    for k in range(terms + 1):
        spare[k] = between[k] = max(raw[k], 0.0)
        status, variance = (
            max(status, codes.NO_BETWEEN * (raw[k] <= 0 and (k < terms or design.own))),
            variance + spare[k],
        )
    if not np.isfinite(variance + within):
        return codes.OVERFLOW
    if within < 0 or (variance > 0 and within + between[terms] == 0):
        return codes.WITHIN_NOT_POSITIVE
    figures[WITHIN], figures[COLLECTIVE] = within, overall if free else figures[COLLECTIVE]
    if variance == 0:
        return status
    spare[terms] = np.inf if free else 0.0
    steps = crossed.solve_effects(table, cells, spare[: terms + 1], between[terms], within, figures[COLLECTIVE])
    effects = table.by_group[crossed.EFFECT]
    figures[COLLECTIVE], figures[ITERATIONS] = figures[COLLECTIVE] + effects[table.at[terms]], max(steps, 0)
    for k in range(terms):
        for group in range(table.at[k + 1] - table.at[k]):
            out.effects[k, design.spans[k, p] + group] = effects[table.at[k] + group]
    return codes.NO_CONVERGENCE if steps < 0 else status


@kernel
def fit(
    moments: Floats2D,
    edges: Ints,
    design: Groupings,
    table: crossed.Table,
    spare: Floats,
    start: int,
    stop: int,
    out: Solution,
    status: Ints,
) -> None:
    """Fit portfolios start..stop. NaN in the first two `figures` or in `raw` asks for an estimate."""
    for p in range(start, stop):
        status[p] = max(status[p], _fit(moments, range(edges[p], edges[p + 1]), design, p, table, spare, out))
