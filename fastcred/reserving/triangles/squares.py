"""Triangles stored as squares of running totals, so that those of one shape can be added or divided cell by cell."""

from dataclasses import replace

import numpy as np

from fastcred_kernels.arrays import Floats, Ints, edges_of
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving.status import UNKNOWN_SECOND_AMOUNT
from fastcred_kernels.reserving.triangles import Triangles

from .running import FigureNames, allocate, run_kernel
from .runoff import Runoff

ENDLESS = 1 << 30  # as a span: every origin stores all its ages


def square_of(like: Triangles, cells: Floats, width: Ints) -> Triangles:
    """Triangles of this shape whose cells have `width` running totals for every origin."""
    starts, spans = edges_of(like.origins * width)[:-1], np.full(len(width), ENDLESS)
    return like._replace(cells=cells, cumulative=True, cell_at=starts, stored=width, span=spans)


def as_square(runoff: Runoff, triangles: Triangles) -> Triangles:
    """The same triangles as squares, in new memory. Future cells are NaN."""
    square = square_of(triangles, np.full(int(triangles.origins @ triangles.ages), np.nan), triangles.ages)
    own = replace(runoff, triangles=triangles)
    run_kernel(
        completion.running_totals,
        (square.cell_at, square.cells),
        own,
        allocate(own, FigureNames(), triangles.ages, "totals"),
    )
    return square


def latest_cells(runoff: Runoff, square: Triangles) -> Ints:
    """Where each origin's latest age in `runoff` lies in a square."""
    owner, place, rows = runoff.origin_rows()
    return np.asarray(square.cell_at[owner] + place * square.stored[owner] + runoff.triangles.last[rows].clip(0))


def beside_paid(runoff: Runoff, square: Triangles) -> Triangles:
    """A square with its latest amounts. One that is unknown, beside a known paid amount, is NaN with a status."""
    own, (owner, _, rows) = runoff.with_latest(square), runoff.origin_rows()
    lacking = np.isnan(own.cells[latest_cells(runoff, own)]) & (
        (runoff.triangles.latest[rows] != 0) | (own.latest[rows] != 0)
    )
    own.latest[rows[lacking]], own.total[owner[lacking]] = np.nan, np.nan
    own.note[owner[lacking]] = UNKNOWN_SECOND_AMOUNT
    return own
