"""The passes of the method auto over the cells. docs/auto.md has the formulas.

Figures by age lie end to end, triangle t's from at[t] on. A link is at the age from which it starts.
"""

import numpy as np

from ..arrays import Floats, Floats2D, Ints
from ..jit import kernel
from . import status as codes
from .storing import store
from .triangles import FROM_POOL, Projection, Triangles, Workspace, load, observed, shape_of

TOP, BASE, MOVED, RECENT_TOP, RECENT_BASE, SUMS = range(6)


@kernel
def measure(batch: Triangles, figures: Floats2D, work: Workspace, start: int, stop: int, out: Projection) -> None:
    """Each triangle's size, the sum of its absolute increments; and its Pearson dispersion about the chain ladder."""
    developed = work.spare[0]
    for t in range(start, stop):
        shape, size, squares, free = load(batch, t, True, work, out), 0.0, 0.0, 0
        for s in range(shape.ages - 1, -1, -1):
            before = after = 0.0
            for j in range(shape.origins):
                if s + 1 < observed(shape, j) and work.cells[j, s] >= 0 and not np.isnan(work.cells[j, s + 1]):
                    before, after = before + work.cells[j, s], after + work.cells[j, s + 1]
            grows = after > before > 0
            developed[s] = 1.0 if s == shape.ages - 1 else developed[s + 1] * (before / after if grows else 1.0)
            free -= 1 if grows else 0
        for j in range(shape.origins):
            level, known = work.latest[j] / developed[work.last[j]], 0.0
            free -= 1 if level > 0 else 0
            for s in range(work.last[j] + 1):
                if not np.isnan(work.cells[j, s]):
                    moved, known = work.cells[j, s] - known, work.cells[j, s]
                    fitted, size = level * (developed[s] - (developed[s - 1] if s else 0.0)), size + abs(moved)
                    if fitted > 0 and (s == 0 or not np.isnan(work.cells[j, s - 1])):
                        squares, free = squares + (moved - fitted) ** 2 / fitted, free + 1
        figures[0, t], figures[1, t] = size, squares / free if free > 0 and squares > 1e-12 * size else 0.0


@kernel
def link_sums(
    square: Triangles, bases: Floats, growth: bool, fading: float, at: Ints, sums: Floats2D, start: int, stop: int
) -> None:
    """Sum the next age's amounts, or with `growth` their increments, and the `bases` at the age before.

    In the recent sums, each origin weighs `fading` times the one after it.
    """
    for t in range(start, stop):
        shape = shape_of(square, t, 0)
        for s in range(shape.ages - 1):
            top = base = moved = recent_top = recent_base = 0.0
            for j in range(min(shape.origins, (shape.reach - s - 1) // shape.step + 1)):
                cell = square.cell_at[t] + j * square.stored[t] + s
                amount = square.cells[cell + 1] - (square.cells[cell] if growth else 0.0)
                recent_top, recent_base = fading * recent_top, fading * recent_base
                if not np.isnan(amount + bases[cell]):
                    top, base, moved = top + amount, base + max(bases[cell], 0.0), moved + abs(amount)
                    recent_top, recent_base = recent_top + amount, recent_base + max(bases[cell], 0.0)
            link = at[t] + s
            sums[TOP, link], sums[BASE, link], sums[MOVED, link] = top, base, moved
            sums[RECENT_TOP, link], sums[RECENT_BASE, link] = recent_top, recent_base


@kernel
def credible_rates(
    sums: Floats2D, pooled: Floats2D, half: Floats, carry: float, at: Ints, rates: Floats2D, start: int, stop: int
) -> None:
    """Each link's rate and its credibility, from the pool's rate and the pool's mean absolute rate.

    An expected amount of half[t] earns half credibility. Part of a departure from the pool carries to the next age.
    """
    for t in range(start, stop):
        departure = 0.0
        for link in range(at[t], at[t + 1]):
            common, scale, base = pooled[0, link], pooled[1, link], sums[RECENT_BASE, link]
            z = base * scale / (base * scale + half[t]) if base * scale > 0 else 0.0
            prior = common + carry * departure * scale
            rate = prior + z * (sums[RECENT_TOP, link] / base - prior) if z > 0 else prior
            departure = min(max((rate - common) / scale, -1.0), 1.0) if scale > 0 else 0.0
            rates[0, link], rates[1, link] = rate, z


@kernel
def still_to_come(adds: Floats, keeps: Floats, at: Ints, out: Floats, start: int, stop: int) -> None:
    """What one unit goes on to add until the last age, if at each age it adds so much and keeps so much."""
    for t in range(start, stop):
        out[at[t + 1] - 1] = 0
        for link in range(at[t + 1] - 2, at[t] - 1, -1):
            out[link] = adds[link] + keeps[link] * out[link + 1]


@kernel
def nearby(values: Floats, fading: float, at: Ints, out: Floats, start: int, stop: int) -> None:
    """For each origin the sum over all of its triangle's, where one that is k away weighs fading^k."""
    for t in range(start, stop):
        earlier = later = 0.0
        for j in range(at[t], at[t + 1]):
            out[j] = earlier = fading * earlier + values[j]
        for j in range(at[t + 1] - 1, at[t] - 1, -1):
            out[j] += fading * later
            later = fading * later + values[j]


@kernel
def pay_out(
    batch: Triangles,
    reserves: Floats,
    shares: Floats,
    z: Floats,
    at: Ints,
    work: Workspace,
    start: int,
    stop: int,
    out: Projection,
) -> None:
    """Spread each origin's reserve over its future ages by the positive shares, and check and store it."""
    for t in range(start, stop):
        shape = load(batch, t, True, work, out)
        for s in range(1, shape.width):
            if z[at[t] + s - 1] < 0.5:
                work.source[s] = FROM_POOL
        for j in range(shape.origins):
            reserve, left, last = reserves[batch.row_at[t] + j], 0.0, work.last[j]
            for s in range(last + 1, shape.width):
                left += max(shares[at[t] + s], 0.0)
            for s in range(shape.width):
                share = max(shares[at[t] + s], 0.0) / left if left > 0 else 1.0 if s == last + 1 else 0.0
                work.fitted[j, s] = reserve * share if s > last else (work.latest[j] + reserve) * shares[at[t] + s]
        store(batch, t, shape, work, codes.OK, False, out)
