"""Running a kernel over all triangles, and the arrays that it fills."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from fastcred.core.threads import run_in_blocks
from fastcred_kernels.arrays import Flags, Ints, edges_of, zeros
from fastcred_kernels.reserving.triangles import IMPLIED, Projection, spans, workspace

from .runoff import Runoff

Detail = Literal["totals", "origins", "cells"]


class FigureNames(NamedTuple):
    """The names of what a kernel leaves in the rows of its workspace, after the reserve."""

    by_triangle: tuple[str, ...] = ()
    by_origin: tuple[str, ...] = ()
    by_age: tuple[str, ...] = ()
    by_period: tuple[str, ...] = ()


def allocate(runoff: Runoff, figures: FigureNames, width: Ints, detail: Detail) -> Projection:
    triangles = runoff.triangles
    sizes = (width, spans(triangles, width), triangles.origins * width) if detail == "cells" else (width[:0],) * 3
    age_at, period_at, fitted_at = map(edges_of, sizes)
    return Projection(
        status=np.empty(len(runoff), np.int64),
        notes=np.zeros(len(runoff), np.int64),
        width=width,
        implied=np.empty((len(runoff), IMPLIED)),
        by_triangle=np.empty((len(runoff), 1 + len(figures.by_triangle))),
        by_origin=zeros(
            (0 if detail == "totals" else int(triangles.row_at[-1]), 1 + len(figures.by_origin)), np.float64
        ),
        by_age=zeros((int(age_at[-1]), len(figures.by_age)), np.float64),
        age_at=age_at,
        by_period=zeros((int(period_at[-1]), len(figures.by_period)), np.float64),
        period_at=period_at,
        fitted=zeros((int(fitted_at[-1]),), np.float64),
        fitted_at=fitted_at,
    )


def mark(out: Projection, code: int, triangles: Flags) -> None:
    """Give the flagged triangles a status, beside those that they have."""
    if triangles.any():
        out.status[triangles] = np.maximum(out.status[triangles], code)
        out.notes[triangles] |= 1 << code


def mark_each(out: Projection, codes: Ints) -> None:
    """Give each triangle its status in `codes`, beside those that it has."""
    np.maximum(out.status, codes, out=out.status)
    np.bitwise_or(out.notes, 1 << codes, out=out.notes)


def take_over_statuses(out: Projection, source: Projection, triangles: Flags) -> None:
    """Give the flagged triangles all the statuses that they have in another projection."""
    out.status[triangles] = np.maximum(out.status, source.status)[triangles]
    out.notes[triangles] |= source.notes[triangles]


def without_status(out: Projection, code: int, triangles: Flags) -> Projection:
    """A projection with the same figures, in which the flagged triangles do not have a status."""
    notes = np.where(triangles, out.notes & ~(1 << code), out.notes)
    gravest = np.log2(notes | 1).astype(np.int64)
    return out._replace(notes=notes, status=np.where(out.status == code, gravest, out.status))


def has_status(out: Projection, code: int) -> Flags:
    return np.asarray(out.notes & (1 << code) != 0)


def run_kernel(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    runoff: Runoff,
    out: Projection,
    cost: float = 1,
    label: str = "",
) -> None:
    """Run a kernel over all triangles. An argument that is a function is called with each block's workspace."""

    def run(start: int, stop: int) -> None:
        work = workspace(runoff.triangles, start, stop, out)
        kernel(runoff.triangles, *(one(work) if callable(one) else one for one in arguments), work, start, stop, out)

    run_in_blocks(run, len(runoff), runoff.block(cost), runoff.options, label)
