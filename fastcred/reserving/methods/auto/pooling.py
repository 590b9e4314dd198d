"""What a pool's triangles show together, such that no single one decides it."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from fastcred.core.allreduce import Communicator
from fastcred_kernels.arrays import Floats, Ints, edges_of

MOST_PEERS, LEAST_SHARE = 6.0, 0.05  # a triangle may count as that many of the others, or as that share of them all


def ratio(top: np.ndarray, base: Floats, otherwise: float = 0.0) -> Floats:
    np.divide(top, base, out=(out := np.full(np.shape(top), otherwise)), where=base > 0)
    return out


def sums_by(group: Ints, size: int, values: Iterable[np.ndarray], comm: Communicator) -> Floats:
    """A row of sums for each of the values, over all shards."""
    return np.asarray(comm.reduce(np.add, np.array([np.bincount(group, one, size) for one in values], np.float64)))


def medians(values: Floats, pool: Ints, pools: int, comm: Communicator) -> Floats:
    """For each triangle, its pool's median of the positive values, or 0."""
    return comm.allreduce(partial(_medians, pools), (values[values > 0], pool[values > 0]))[pool]


def _medians(pools: int, shards: Sequence[tuple[Floats, Ints]]) -> Floats:
    values, pool = map(np.concatenate, zip(*shards, strict=True))
    count, ranked = np.bincount(pool, minlength=pools), np.append(values[np.lexsort((values, pool))], 0)
    first = edges_of(count)[:-1]
    return np.where(count > 0, (ranked[first + (count - 1) // 2] + ranked[first + count // 2]) / 2, 0)


def pooled_rates(
    group: Ints, size: int, say: Floats, top: Floats, base: Floats, moved: Floats, comm: Communicator
) -> Floats:
    """For each item, its group's ratios of `top` and of `moved` to `base`, and that base, in sums weighted by `say`.

    An item whose `base` or `moved` is out of all proportion to the others' loses weight, the more the wilder it is.
    """
    base, moved = say * base, say * moved
    all_base, all_moved, based, moving = sums_by(group, size, (base, moved, base > 0, moved > 0), comm)
    excess = np.ones(len(group))
    for own, total, count in ((base, all_base, based), (moved, all_moved, moving)):
        most = np.where(count > 2, np.maximum(MOST_PEERS / np.maximum(count - 1, 1), LEAST_SHARE), np.inf)
        wild = np.flatnonzero(own > (total / (1 + 1 / most))[group])
        others = np.maximum(total[group[wild]] - own[wild], 1e-12 * own[wild])
        excess[wild] = np.maximum(excess[wild], own[wild] / (most[group[wild]] * others))
    weight = 1 / excess**2
    sums = sums_by(group, size, (weight * say * top, weight * moved, weight * base), comm)
    sums[:2] = ratio(sums[:2], sums[2])
    return sums.take(group, 1)
