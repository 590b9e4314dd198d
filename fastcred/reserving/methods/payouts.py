"""When a reserve is paid: the pattern that spreads it over the ages, its cash flows, and their present value."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, segment_index
from fastcred_kernels.reserving import payments as kernels
from fastcred_kernels.reserving.status import FAILED
from fastcred_kernels.reserving.tails import NO_CURVE, TailCurves
from fastcred_kernels.reserving.triangles import RESERVE, Projection, Workspace, spans

from .chain_ladder import ChainLadder

PAID_AT_ONCE = TailCurves(NO_CURVE, 1, np.zeros(0), np.zeros(0), np.zeros(0), 0.0)


class PaidPattern(NamedTuple):
    """The share of the ultimate that is paid at each age. Triangle t has its shares from `share_at[t]` on."""

    shares: Floats
    share_at: Ints


class Payout(NamedTuple):
    """Payments: the future cells of a projection, each origin's times its weight. A selection has several payouts.

    `tails` says how the last age is paid, and `pattern` gives the shares by which another reserve would be spread.
    """

    projection: Projection
    weights: Floats
    tails: TailCurves
    pattern: Callable[[], PaidPattern]

    def scratch(self, work: Workspace) -> Floats:
        return np.empty(self.tails.periods)


def paid_pattern(runoff: Runoff, shares: Floats, out: Projection, ultimates: Floats | None = None) -> PaidPattern:
    """The paid chain ladder's pattern, for a method that has no pattern of payments.

    Where the method's own `shares` run past the last age, the pattern follows them there. That part is as large as in
    the method's own pattern, or as the part of its `ultimates` that the paid chain ladder does not reach.
    """
    chain_ladder = ChainLadder()
    paid = chain_ladder._project(runoff, "cells")
    paid_shares = chain_ladder._shares(paid)
    width = np.diff(out.age_at)
    longer = width > paid.width
    if not longer.any():
        return PaidPattern(paid_shares, paid.age_at)

    owner, age = segment_index(width)
    late = age >= paid.width[owner]
    late_shares = np.where(late, np.nan_to_num(shares).clip(0), 0)
    late_part = np.bincount(owner, late_shares, len(runoff))
    late_shares[late & (late_part[owner] == 0)] = 1  # a pattern without growth there pays evenly
    late_shares[late] /= np.bincount(owner, late_shares, len(runoff))[owner[late]]
    if ultimates is not None:
        with np.errstate(all="ignore"):
            unreached = 1 - (runoff.triangles.total + paid.by_triangle[:, RESERVE]) / ultimates
        late_part = np.fmax(late_part, np.where(longer & (unreached < 1), unreached, 0))

    early = np.flatnonzero(~late)
    early_shares = np.nan_to_num(paid_shares[paid.age_at[owner[early]] + age[early]], nan=1 / width.max())
    joined = np.asarray(late_shares * late_part[owner], np.float64)
    joined[early] = early_shares * (1 - late_part[owner[early]])
    return PaidPattern(joined, out.age_at)


def blank_failures(runoff: Runoff, out: Projection) -> None:
    """A triangle that has failed has no figures, even if it had some before its last status."""
    failed = out.status >= FAILED
    if not failed.any():
        return
    out.by_triangle[failed] = np.nan
    if len(out.by_origin):
        owner, _, rows = runoff.origin_rows()
        out.by_origin[rows[failed[owner]]] = np.nan
    if len(out.fitted):
        out.fitted[failed.repeat(np.diff(out.fitted_at))] = np.nan


def with_empty_cells(runoff: Runoff, out: Projection, width: Ints, detail: Detail) -> Projection:
    """The projection with this many ages, and cells of zero if there are to be cells."""
    if detail != "cells":
        return out._replace(width=width)
    cells = allocate(runoff, FigureNames(), width, detail)
    return out._replace(width=width, fitted=cells.fitted, fitted_at=cells.fitted_at)


def add_cells(runoff: Runoff, source: Projection, weights: Floats, out: Projection) -> None:
    run_kernel(kernels.add_cells, (source, weights), runoff, out)


def paid_out(
    runoff: Runoff,
    source: Projection,
    detail: Detail,
    pattern: Callable[[], PaidPattern],
    origins: Flags | None = None,
    reserves: Floats | None = None,
) -> Projection:
    """The projection with cells that pay out its reserves, or other `reserves`, by a pattern.

    If only some `origins` are to be spread, the others keep their cells. There is an age beyond the data, since even
    the oldest origin may have a reserve.
    """
    out = with_empty_cells(runoff, source, np.maximum(source.width, runoff.triangles.ages + 1), detail)
    if detail == "cells":
        if origins is None:
            origins = np.ones(len(runoff.triangles.latest), np.bool_)
        else:
            add_cells(runoff, source, np.where(origins, 0.0, 1.0), out)
        if reserves is None:
            reserves = np.ascontiguousarray(source.by_origin[:, RESERVE])
        run_kernel(kernels.spread, (*pattern(), origins, reserves), runoff, out)
    blank_failures(runoff, out)
    return out


def periods_of(runoff: Runoff, payouts: Sequence[Payout]) -> Ints:
    """For each triangle, a number of periods from its first that holds all the payments."""
    return np.asarray(
        np.maximum.reduce(
            [spans(runoff.triangles, payout.projection.width) + payout.tails.periods for payout in payouts]
        )
    )


def cash_flows(runoff: Runoff, payouts: Sequence[Payout]) -> tuple[Ints, Ints, Floats]:
    """For each period in which something is due: its triangle, its place among that one's periods, and the payment."""
    at = edges_of(periods_of(runoff, payouts))
    payments = np.zeros(at[-1])
    due = np.zeros(at[-1], np.bool_)
    for payout in payouts:
        arguments = (payout.weights, payout.tails, payout.scratch, at, payments, due)
        run_kernel(kernels.cash_flows, arguments, runoff, payout.projection)
    places = np.flatnonzero(due)
    owner = np.searchsorted(at, places, "right") - 1
    return owner, places - at[owner], payments[places]


def present_values(runoff: Runoff, payouts: Sequence[Payout], factors: Floats) -> Floats:
    """Each origin's discounted reserve. `factors` are by the number of periods after the valuation."""
    values = np.zeros(runoff.triangles.row_at[-1])
    for payout in payouts:
        arguments = (payout.weights, payout.tails, payout.scratch, factors, values)
        run_kernel(kernels.discount, arguments, runoff, payout.projection)
    return values
