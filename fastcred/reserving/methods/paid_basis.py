"""Every reserve is an ultimate less what is paid, and is paid out by a paid pattern, whatever the method projected."""

from dataclasses import replace

import numpy as np

from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.squares import as_square
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving.status import FAILED, GAPS
from fastcred_kernels.reserving.triangles import RESERVE, Projection, Triangles

from .chain_ladder import ChainLadder
from .method import Method


def is_spread(name: str) -> bool:
    """Whether a figure describes the spread of a reserve."""
    return name.endswith("_error") or name.startswith("quantile_")


def projection_of(method: Method, runoff: Runoff, detail: Detail, earned: bool = False) -> Projection:
    """A method's projection of the payments. With `earned`, an origin that is still running gets its elapsed share."""
    basis = runoff.on("incurred") if method.on == "incurred" and not method._chooses_basis else runoff
    cut = earned and runoff.calendar.elapsed < runoff.calendar.grain
    out = method._project(basis, "origins" if cut and detail == "totals" else detail)
    if basis is not runoff or cut:
        figures, paid = method._figures(), runoff.triangles
        if cut:
            _cut_last_origin(method, basis, runoff, out)
        else:
            _shift(out, figures, basis.triangles.total - paid.total, basis.triangles.latest - paid.latest)
        unknown = np.where((paid.note == GAPS) | (paid.note >= FAILED), paid.note, 0)
        np.maximum(out.status, unknown, out=out.status)
        out = paid_out(
            runoff, out, detail, paid_pattern(runoff, detail, None if basis is not runoff else (out, figures))
        )
    method._finish(out)
    return out


def _shift(out: Projection, figures: FigureNames, totals: Floats, by_origin: Floats) -> None:
    """Add amounts to the reserves, and to their quantiles."""
    for values, names, amounts in (
        (out.by_triangle, figures.by_triangle, totals),
        (out.by_origin, figures.by_origin, by_origin),
    ):
        for column, name in enumerate(("reserve", *names)):
            if len(values) and (column == RESERVE or name.startswith("quantile_")):
                values[:, column] += amounts


def _cut_last_origin(method: Method, basis: Runoff, runoff: Runoff, out: Projection) -> None:
    """Its ultimate is cut to the elapsed share. The errors are those of triangles in which it is that much smaller."""
    calendar, paid, figures = runoff.calendar, runoff.triangles, method._figures()
    owner, place, rows = runoff.origin_rows()
    running = runoff.first[owner] + place == calendar.origin_at(calendar.as_of)
    share = np.ones(len(paid.latest))
    share[rows[running]] = calendar.elapsed / calendar.grain
    share[method._overridden(runoff)] = 1
    out.by_origin[:, RESERVE] = share * (basis.triangles.latest + out.by_origin[:, RESERVE]) - paid.latest
    out.by_triangle[:, RESERVE] = totals_of(runoff, out.by_origin[:, RESERVE], out.status)
    if any(map(is_spread, figures.by_triangle)):
        smaller = basis.once("earned", lambda: _scaled(basis, share))
        own = method._project(smaller, "origins")
        _shift(own, figures, smaller.triangles.total - paid.total, smaller.triangles.latest - paid.latest)
        for ours, theirs, names in (
            (out.by_triangle, own.by_triangle, figures.by_triangle),
            (out.by_origin, own.by_origin, figures.by_origin),
        ):
            columns = [column for column, name in enumerate(names, 1) if is_spread(name)]
            ours[:, columns] = theirs[:, columns]


def _scaled(runoff: Runoff, share: Floats) -> Runoff:
    """The run with each origin's amounts and volume times its share."""
    owner, _, rows = runoff.origin_rows()
    shares = share[rows].repeat(runoff.triangles.ages[owner])

    def scaled(triangles: Triangles) -> Triangles:
        square = as_square(runoff, triangles)
        volume = square.volume * share[: len(square.volume)]
        return runoff.with_latest(square._replace(cells=square.cells * shares, volume=volume))

    others = {name: scaled(one) for name, one in runoff.others.items()}
    return replace(runoff, triangles=scaled(runoff.triangles), others=others)


def totals_of(runoff: Runoff, by_origin: Floats, status: Ints) -> Floats:
    """Each triangle's sum of a figure by origin, or NaN if it has failed."""
    owner, _, rows = runoff.origin_rows()
    return np.where(status < FAILED, np.bincount(owner, by_origin[rows], len(runoff)), np.nan)


def paid_pattern(
    runoff: Runoff, detail: Detail, own: tuple[Projection, FigureNames] | None = None
) -> tuple[Floats, Ints]:
    """Shares by age, and where each triangle's begin: those of a projection of paid, or else the chain ladder's."""
    if detail != "cells":
        return np.zeros(0), np.zeros(len(runoff) + 1, np.int64)
    if own is None or "share" not in own[1].by_age:
        own = (method := ChainLadder())._project(runoff, detail), method._figures()
    return np.ascontiguousarray(own[0].by_age[:, own[1].by_age.index("share")]), own[0].age_at


def paid_out(runoff: Runoff, own: Projection, detail: Detail, pattern: tuple[Floats, Ints]) -> Projection:
    """A projection whose cells pay out its reserves by origin. There is an age beyond the data, for the oldest."""
    ages, (owner, _, rows) = runoff.triangles.ages, runoff.origin_rows()
    failed = own.status >= FAILED
    own.by_triangle[failed] = np.nan
    if len(own.by_origin):
        own.by_origin[rows[failed[owner]]] = np.nan
    cells = allocate(
        runoff, FigureNames(), width := np.maximum(own.width, ages + 1), "cells" if detail == "cells" else "totals"
    )
    out = own._replace(width=width, fitted=cells.fitted, fitted_at=cells.fitted_at)
    if detail == "cells":
        run_kernel(completion.spread, pattern, runoff, out)
    return out
