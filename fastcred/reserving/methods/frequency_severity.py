"""Claim counts and average costs."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.squares import as_square
from fastcred_kernels.arrays import segment_index
from fastcred_kernels.reserving.status import EMPTY_ORIGIN, NO_CLAIMS, OUT_OF_SCALE, UNKNOWN_SECOND_AMOUNT
from fastcred_kernels.reserving.triangles import RESERVE, Projection

from .chain_ladder import ChainLadder
from .factors import LinkRatioMethod
from .paid_basis import paid_out, paid_pattern, totals_of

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
        notes = [
            np.where((one.status == NO_CLAIMS) | (one.status <= EMPTY_ORIGIN), 0, one.status) for one in (number, cost)
        ]
        faults = {
            UNKNOWN_SECOND_AMOUNT: (counts.latest == 0) & (runoff.triangles.latest != 0),
            OUT_OF_SCALE: product < np.minimum(MOST_RECOVERY * runoff.triangles.latest, 0),
        }
        notes += [code * (totals_of(runoff, rows * 1.0, 0 * out.width) > 0) for code, rows in faults.items()]
        out.status[:] = np.maximum.reduce([*notes, runoff.triangles.note])
        out.by_triangle[:] = np.column_stack(
            [totals_of(runoff, out.by_origin[:, RESERVE], out.status), cost.by_triangle[:, 1]]
        )
        out.implied[:] = np.nan
        if detail == "cells":
            owner, age = segment_index(number.width)
            out.by_age[:] = np.column_stack([np.full(len(cost.by_age), np.nan), cost.by_age[:, 0]])
            out.by_age[out.age_at[owner] + age, 0] = number.by_age[:, 0]
        return paid_out(runoff, out, detail, paid_pattern(runoff, detail))
