"""Every reserve is an ultimate less what is paid, and is paid out by a paid pattern, whatever the method projected."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fastcred.reserving.triangles.running import Detail, FigureNames, mark, mark_each
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving.clark import MOST_TAIL
from fastcred_kernels.reserving.links import TAIL
from fastcred_kernels.reserving.status import FAILED, GAPS, OK, OUT_OF_SCALE
from fastcred_kernels.reserving.triangles import IMPLIED_TAIL, RESERVE, Projection

from . import part_origin
from .chain_ladder import ChainLadder
from .method import Method
from .payouts import PAID_AT_ONCE, PaidPattern, Payout, paid_out, paid_pattern


class Outcome(NamedTuple):
    """A method's projection of the payments and, if it has cells, the payouts that add up to its reserves."""

    projection: Projection
    payouts: list[Payout]


@dataclass(frozen=True, kw_only=True)
class BlendingMethod(Method):
    """A method that blends the outcomes of others, each on its own basis, and projects nothing itself."""

    def _outcome(self, runoff: Runoff, detail: Detail, earned: bool) -> Outcome:
        raise NotImplementedError


def is_spread(name: str) -> bool:
    """Whether a figure describes the spread of a reserve."""
    return name.endswith("_error") or name.startswith("quantile_")


def outcome_of(method: Method, runoff: Runoff, detail: Detail, earned: bool = False) -> Outcome:
    """With `earned`, an origin that is still running gets only the elapsed share of its ultimate."""
    if isinstance(method, BlendingMethod):
        return method._outcome(runoff, detail, earned)
    on_incurred = method.on == "incurred"
    basis = runoff.on("incurred") if on_incurred else runoff
    cut = earned and part_origin.has_running_origin(runoff)
    projected = method._project(basis, "origins" if cut and detail == "totals" else detail)
    _note_missing_tail(method, basis, projected)
    if method._has_tail_curve():
        mark(projected, OUT_OF_SCALE, projected.by_triangle[:, TAIL] > MOST_TAIL)
    ultimates = None
    if on_incurred:
        ultimates = basis.triangles.total + projected.by_triangle[:, RESERVE]

    @cache
    def pattern() -> PaidPattern:
        shares = method._shares(projected)
        if on_incurred or "share" not in method._figures().by_age:
            return paid_pattern(runoff, shares, projected, ultimates)
        return PaidPattern(shares, projected.age_at)

    out = projected
    if on_incurred or cut:
        paid = runoff.triangles
        mark_each(out, np.where((paid.note == GAPS) | (paid.note >= FAILED), paid.note, OK))
        changed_origins = None
        if cut:
            elapsed = part_origin.elapsed_shares(runoff)
            _cut_to_shares(method, basis, runoff, out, elapsed)
            if not on_incurred:
                changed_origins = elapsed < 1
        else:
            _as_unpaid(out, method._figures(), basis, runoff)
        out = paid_out(runoff, out, detail, pattern, changed_origins)
    method._finish(out)
    latest = runoff.triangles.total
    mark(out, OUT_OF_SCALE, (latest > 0) & (latest + out.by_triangle[:, RESERVE] < -runoff.triangles.noise))
    if detail != "cells":
        return Outcome(out, [])
    weights = np.ones(len(runoff.triangles.latest))
    tails = method._tail_curves(runoff, out) if method._has_tail_curve() else PAID_AT_ONCE
    return Outcome(out, [Payout(out, weights, tails, pattern)])


def _note_missing_tail(method: Method, basis: Runoff, out: Projection) -> None:
    """Leave in `implied` the tail that the last factors point to, if the method has none and the user chose none."""
    if method._remedy_for_no_tail() is None:
        out.implied[:, IMPLIED_TAIL] = np.nan
    elif not method._estimates_factors:
        chain_ladder = basis.once("chain ladder", lambda: ChainLadder()._project(basis, "totals"))
        out.implied[:, IMPLIED_TAIL] = chain_ladder.implied[:, IMPLIED_TAIL]


def _as_unpaid(out: Projection, figures: FigureNames, basis: Runoff, runoff: Runoff) -> None:
    """Add to the reserves, and to their quantiles, what the latest amounts of the basis have over the paid ones."""
    _add(out.by_triangle, figures.by_triangle, basis.triangles.total - runoff.triangles.total)
    if len(out.by_origin):
        _add(out.by_origin, figures.by_origin, basis.triangles.latest - runoff.triangles.latest)


def _add(values: Floats, names: tuple[str, ...], amounts: Floats) -> None:
    values[:, RESERVE] += amounts
    for column, name in enumerate(names, 1):
        if name.startswith("quantile_"):
            values[:, column] += amounts


def _cut_to_shares(method: Method, basis: Runoff, runoff: Runoff, out: Projection, shares: Floats) -> None:
    """Cut each origin's ultimate to its share. The errors are those of triangles in which it is that much smaller."""
    figures = method._figures()
    ultimates = basis.triangles.latest + out.by_origin[:, RESERVE]
    paid = runoff.triangles.latest
    out.by_origin[:, RESERVE] = shares * ultimates - paid
    cut_below_paid = (ultimates >= paid) & (paid > 0) & (shares * ultimates < paid)
    mark(out, OUT_OF_SCALE, runoff.sum_by_triangle(cut_below_paid) > 0)
    out.by_triangle[:, RESERVE] = runoff.sum_by_triangle(out.by_origin[:, RESERVE])
    if not any(map(is_spread, figures.by_triangle)):
        return
    smaller_basis = basis.once("earned", lambda: part_origin.scaled_down(basis, shares))
    smaller = method._project(smaller_basis, "origins")
    _as_unpaid(smaller, figures, smaller_basis, runoff)
    _copy_spread(smaller.by_triangle, figures.by_triangle, out.by_triangle)
    _copy_spread(smaller.by_origin, figures.by_origin, out.by_origin)


def _copy_spread(source: Floats, names: tuple[str, ...], target: Floats) -> None:
    columns = [column for column, name in enumerate(names, 1) if is_spread(name)]
    target[:, columns] = source[:, columns]
