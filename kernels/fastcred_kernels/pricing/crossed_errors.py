"""The mean squared error of each cell's premium in a crossed model.

With C the matrix of Henderson's equations and x a cell's row of the design, it is (1 - z)^2 x' C^-1 x + (1 - z) b. The
block of the term with most levels is diagonal, and is eliminated, so that only the other terms need a dense inverse.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2D, Ints
from ..jit import inline, kernel, subroutine
from ..matrices import dot, large_cholesky
from .crossed_model import Groupings


class Room(NamedTuple):
    """Room to work. The cells of the eliminated term's level g are order[ends[g]:ends[g + 1]]."""

    matrix: Floats2D
    halves: Floats2D
    sums: Floats
    solved: Floats
    touched: Ints
    offsets: Ints
    order: Ints
    ends: Ints


def empty_room(side: int, terms: int, cells: int) -> Room:
    """For portfolios of up to so many cells, and `side` effects beside those of the largest term."""
    floats = np.empty((side, side)), np.empty((side, side)), np.zeros(side), np.empty(side)
    return Room(*floats, *(np.empty(size, np.int64) for size in (side, terms + 1, cells, cells + 3)))


@inline
def _place(design: Groupings, room: Room, p: int, term: int, cell: int) -> int:
    return int(room.offsets[term] + design.groups[term, cell] - design.spans[term, p])


@subroutine
def _lay_out(design: Groupings, between: Floats, free: bool, p: int, own: range, room: Room) -> tuple[int, int, int]:
    """Number the effects, and sort the cells. Returns the term to eliminate or -1, its levels, and the rest."""
    terms, largest, levels, size = len(between) - 1, -1, 0, 0
    for k in range(terms):
        if between[k] > 0 and design.spans[k, p + 1] - design.spans[k, p] > levels:
            largest, levels = k, design.spans[k, p + 1] - design.spans[k, p]
    for k in range(terms + 1):
        kept = free if k == terms else between[k] > 0 and k != largest
        room.offsets[k], size = size if kept else -1, size + kept * (design.spans[k, p + 1] - design.spans[k, p])
    levels = max(levels, 1)
    for g in range(levels + 2):
        room.ends[g] = 0
    for c in own:
        room.ends[2 + (design.groups[largest, c] - design.spans[largest, p] if largest >= 0 else 0)] += 1
    for g in range(2, levels + 2):
        room.ends[g] += room.ends[g - 1]
    for c in own:
        g = 1 + (design.groups[largest, c] - design.spans[largest, p] if largest >= 0 else 0)
        room.order[room.ends[g]], room.ends[g] = c, room.ends[g] + 1
    return largest, levels, size


@subroutine
def _gather(design: Groupings, precision: Floats, p: int, level: int, room: Room) -> tuple[float, int]:
    """A level's row of C: its precision, and in `sums` its entries for the effects that are listed in `touched`."""
    total, count = 0.0, 0
    for at in range(room.ends[level], room.ends[level + 1]):
        c = room.order[at]
        total += precision[c]
        for k in range(len(room.offsets) if precision[c] > 0 else 0):
            if room.offsets[k] >= 0:
                i = _place(design, room, p, k, c)
                if room.sums[i] == 0:
                    room.touched[count], count = i, count + 1
                room.sums[i] += precision[c]
    return total, count


@subroutine
def _invert(room: Room, size: int) -> bool:
    matrix, halves = room.matrix, room.halves
    if not large_cholesky(matrix, size):
        return False
    for j in range(size):
        for i in range(j, size):
            halves[j, i] = ((i == j) - dot(matrix[i, j:], halves[j, j:], i - j)) / matrix[i, i]
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = dot(halves[i, i:], halves[j, i:], size - i)
    return True


@subroutine
def _variances(
    design: Groupings, precision: Floats, between: Floats, free: bool, p: int, own: range, room: Room, out: Floats
) -> None:
    largest, levels, size = _lay_out(design, between, free, p, own, room)
    matrix, sums, touched, terms = room.matrix, room.sums, room.touched, len(between) - 1
    if size > len(matrix):
        return
    for i in range(size):
        for j in range(size):
            matrix[i, j] = 0
    for k in range(terms + 1):
        for i in range(design.spans[k, p + 1] - design.spans[k, p] if k < terms and room.offsets[k] >= 0 else 0):
            matrix[room.offsets[k] + i, room.offsets[k] + i] = 1 / between[k]
    for c in own:
        for k in range(terms + 1):
            for n in range(k + 1 if room.offsets[k] >= 0 else 0):
                if room.offsets[n] >= 0:
                    matrix[_place(design, room, p, k, c), _place(design, room, p, n, c)] += precision[c]
    for level in range(levels if largest >= 0 else 0):
        total, count = _gather(design, precision, p, level, room)
        for a in range(count):
            for b in range(count):
                matrix[touched[a], touched[b]] -= sums[touched[a]] * sums[touched[b]] / (total + 1 / between[largest])
        for a in range(count):
            sums[touched[a]] = 0
    for level in range(levels if _invert(room, size) else 0):
        total, count = _gather(design, precision, p, level, room)
        inverse, shared = 1 / (total + 1 / between[largest]) if largest >= 0 else 0.0, 0.0
        for a in range(count):
            room.solved[touched[a]] = _times_sums(room, touched[a], count)
            shared += sums[touched[a]] * room.solved[touched[a]]
        for at in range(room.ends[level], room.ends[level + 1]):
            c, variance = room.order[at], inverse + shared * inverse**2
            for k in range(terms + 1):
                if room.offsets[k] >= 0:
                    i = _place(design, room, p, k, c)
                    variance -= 2 * inverse * (room.solved[i] if sums[i] > 0 else _times_sums(room, i, count))
                    for n in range(terms + 1):
                        variance += matrix[i, _place(design, room, p, n, c)] if room.offsets[n] >= 0 else 0.0
            out[c] = variance
        for a in range(count):
            sums[touched[a]] = 0


@inline
def _times_sums(room: Room, row: int, count: int) -> float:
    total = 0.0
    for b in range(count):
        total += room.matrix[row, room.touched[b]] * room.sums[room.touched[b]]
    return total


@kernel
def variances(
    design: Groupings,
    edges: Ints,
    precision: Floats,
    between: Floats2D,
    free: bool,
    room: Room,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """x' C^-1 x for the cells of the portfolios start..stop. A portfolio that the room cannot hold is left out."""
    for p in range(start, stop):
        if edges[p] < edges[p + 1]:
            _variances(design, precision, between[p], free, p, range(edges[p], edges[p + 1]), room, out)
