"""Claim counts and average costs."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, has_status, mark, mark_each
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.squares import as_square
from fastcred_kernels.arrays import Floats, segment_index
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.links import TAIL
from fastcred_kernels.reserving.triangles import IMPLIED_TAIL, RESERVE, Projection

from .chain_ladder import ChainLadder
from .factors import LinkRatioMethod
from .payouts import paid_out, paid_pattern

MOST_RECOVERY = 3.0  # an ultimate below zero, and below this multiple of a negative latest amount, is absurd


@dataclass(frozen=True, kw_only=True)
class FrequencySeverity(LinkRatioMethod):
    """The ultimate is the ultimate number of claims times their ultimate average cost, each by the chain ladder.

    It needs `count`. It takes the chain ladder's diagonals, drop_high, drop_low and drop for both, and its tail for
    the average cost.
    """

    _name = "frequency-severity"
    _multiplicative = True

    def _check(self, columns: TriangleColumns) -> None:
        super()._check(columns)
        self._needs(columns.count, "it needs count: name the column of claim counts")

    def _figures(self) -> FigureNames:
        return FigureNames(
            ("tail_factor",), ("ultimate_count", "average_cost"), ("count_factor", "average_cost_factor")
        )

    def _shares(self, out: Projection) -> Floats:
        """The method has no pattern of amounts, so only its tail has a share."""
        shares = np.zeros(len(out.by_age))
        if self.tail != 1:
            shares[out.age_at[1:] - 1] = 1 - 1 / out.by_triangle[:, TAIL]
        return shares

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        amounts, counts = as_square(runoff, runoff.triangles), runoff.others["count"]
        with np.errstate(all="ignore"):
            ratios = amounts.cells / as_square(runoff, counts).cells
        averages = amounts._replace(cells=np.where(np.isfinite(ratios), ratios, np.nan), noise=0 * amounts.noise)
        legs = runoff.on("count"), replace(runoff, triangles=runoff.with_latest(averages))
        method, level = ChainLadder(**vars(self)), "cells" if detail == "cells" else "origins"
        number, cost = replace(method, tail=1.0)._project(legs[0], level), method._project(legs[1], level)  # type: ignore[arg-type]
        out = allocate(runoff, self._figures(), cost.width, level)  # type: ignore[arg-type]
        for column, (leg, own) in enumerate(zip(legs, (number, cost), strict=True), 1):
            out.by_origin[:, column] = leg.triangles.latest + own.by_origin[:, RESERVE]
        product = out.by_origin[:, 1] * out.by_origin[:, 2]
        out.by_origin[:, RESERVE] = np.where(counts.latest == 0, 0, product - runoff.triangles.latest)
        out.status[:] = codes.OK
        mark_each(out, runoff.triangles.note)
        _take_over_statuses(out, number)
        _take_over_statuses(out, cost)
        uncounted = (counts.latest == 0) & (runoff.triangles.latest != 0)
        mark(out, codes.UNKNOWN_SECOND_AMOUNT, runoff.sum_by_triangle(uncounted) > 0)
        absurd = product < np.minimum(MOST_RECOVERY * runoff.triangles.latest, 0)
        mark(out, codes.OUT_OF_SCALE, runoff.sum_by_triangle(absurd) > 0)
        out.by_triangle[:, RESERVE] = runoff.sum_by_triangle(out.by_origin[:, RESERVE])
        out.by_triangle[:, TAIL] = cost.by_triangle[:, TAIL]
        out.implied[:] = cost.implied
        out.implied[:, IMPLIED_TAIL] *= number.implied[:, IMPLIED_TAIL]
        if detail == "cells":
            owner, age = segment_index(number.width)
            out.by_age[:] = np.column_stack([np.full(len(cost.by_age), np.nan), cost.by_age[:, 0]])
            out.by_age[out.age_at[owner] + age, 0] = number.by_age[:, 0]
        return paid_out(runoff, out, detail, lambda: paid_pattern(runoff, self._shares(out), out))


def _take_over_statuses(out: Projection, leg: Projection) -> None:
    """Those of the counts or average costs, but not the ones that only tell of blanks or of no claims."""
    for code in range(codes.EMPTY_ORIGIN + 1, codes.FAILED):
        if code != codes.NO_CLAIMS:
            mark(out, code, has_status(leg, code) & (leg.status != codes.NO_CLAIMS))
    mark_each(out, np.where(leg.status >= codes.FAILED, leg.status, codes.OK))
