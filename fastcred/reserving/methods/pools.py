"""Pools: the triangles that learn from each other."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, suggest
from fastcred.reserving.triangles import matching
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Ints


def pools_of(names: Sequence[str] | None, runoff: Runoff) -> tuple[Ints, Ints, Ints]:
    """Each triangle's pool, and each pool's members and steps from age to age, wherever they are held."""
    for name in names or ():
        if name not in runoff.columns.by:
            hint = suggest(name, runoff.columns.by) if runoff.columns.by else "Add it to by."
            raise InputError(f"pool has {name!r}, which is not one of the by columns. {hint}")
    keys = pl.DataFrame([runoff.labels[name] for name in dict.fromkeys(names or ())])
    pools, members, steps = runoff.allreduce_once(
        ("pools", names), _number_pools, lambda: (keys, runoff.triangles.ages)
    )
    return pools[runoff.comm.rank], members, steps


def _number_pools(shards: Sequence[tuple[pl.DataFrame, Ints]]) -> tuple[list[Ints], Ints, Ints]:
    keys, ages = pl.concat(one for one, _ in shards), np.concatenate([one for _, one in shards])
    pool = matching.match_groups(keys, keys, len(ages))[1]
    np.maximum.at(steps := np.zeros(pool.max() + 1, np.int64), pool, ages - 1)
    return np.split(pool, np.cumsum([len(one) for _, one in shards])[:-1]), np.bincount(pool), steps
