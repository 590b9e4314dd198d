"""An origin that is still running at the valuation, cut to the share of it that has elapsed."""

from dataclasses import replace

import numpy as np

from fastcred.reserving.triangles.runoff import Runoff
from fastcred.reserving.triangles.squares import as_square
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving.triangles import Triangles


def has_running_origin(runoff: Runoff) -> bool:
    return runoff.calendar.elapsed < runoff.calendar.grain


def elapsed_shares(runoff: Runoff) -> Floats:
    """The share of each origin that has elapsed, which is 1 for all but the last."""
    calendar = runoff.calendar
    owner, place, rows = runoff.origin_rows()
    running = runoff.first[owner] + place == calendar.origin_at(calendar.as_of)
    shares = np.ones(len(runoff.triangles.latest))
    shares[rows[running]] = calendar.elapsed / calendar.grain
    return shares


def scaled_down(runoff: Runoff, shares: Floats) -> Runoff:
    """The run with each origin's amounts and volume times its share."""
    owner, _, rows = runoff.origin_rows()
    cell_shares = shares[rows].repeat(runoff.triangles.ages[owner])

    def scaled(triangles: Triangles) -> Triangles:
        square = as_square(runoff, triangles)
        volume = square.volume * shares[: len(square.volume)]
        return runoff.with_latest(square._replace(cells=square.cells * cell_shares, volume=volume))

    others = {name: scaled(triangles) for name, triangles in runoff.others.items()}
    return replace(runoff, triangles=scaled(runoff.triangles), others=others)
