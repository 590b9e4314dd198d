"""The credibility chain ladder of Gisler and Wüthrich: Bühlmann-Straub on link ratios, across triangles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core import credibility
from fastcred.core.arguments import column_names
from fastcred.core.options import Options
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, mark, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats, Ints, edges_of, reduce_segments, segment_index, zeros
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing.status import FAILED
from fastcred_kernels.reserving import chain_ladder, links, status
from fastcred_kernels.reserving.triangles import GivenByAge, Projection

from .factors import PATTERN, LinkRatioMethod
from .pools import pools_of


@dataclass(frozen=True, kw_only=True)
class CredibilityChainLadder(LinkRatioMethod):
    """At each age, a triangle's factor is a credibility average of its own and its pool's.

    It takes the chain ladder's diagonals, drop_high, drop_low, drop and tail.

    Parameters
    ----------
    pool
        The by columns whose triangles are peers; all triangles if left out.
    """

    _name = "credibility-chain-ladder"
    _multiplicative = True
    pool: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "pool", column_names("pool", self.pool) or None)

    def _figures(self) -> FigureNames:
        return FigureNames(("tail_factor",), (), (*PATTERN, "z", "complement"))

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        """Each age of each pool is a portfolio, whose risks are the pool's triangles."""
        pool, everywhere, steps = pools_of(self.pool, runoff)
        members, place = np.bincount(pool, minlength=len(steps)), np.empty(len(pool), np.int64)
        place[np.argsort(pool, kind="stable")] = segment_index(members)[1]
        edges, at = edges_of(np.repeat(members, steps)), edges_of(members * steps)[pool] + place

        moments = zeros((4, int(edges[-1])), np.float64)
        rule, width = self._rule(runoff, GivenByAge(np.zeros(0), at, members[pool], steps[pool]))
        run_kernel(links.link_moments, (rule, moments), runoff, allocate(runoff, FigureNames(), width, "totals"))
        structure = runoff.allreduce_once(repr(self), partial(_estimate, runoff.options), lambda: (moments, edges))
        z, complement, factors, _ = credibility.apply(moments, edges, structure, runoff.options).values()

        owner, age = segment_index(steps)
        informed, steps = structure["risks"] > 0, np.zeros_like(steps)
        np.maximum.at(steps, owner[informed], age[informed] + 1)
        rule, width = self._rule(runoff, GivenByAge(factors, at, members[pool], steps[pool]), pooled=True)
        out = self._run(chain_ladder.chain_ladder, (rule, chain_ladder.NO_ERRORS), runoff, width, detail)
        mark(out, status.NO_PEERS, everywhere[pool] == 1)
        if detail == "cells":
            owner, age = segment_index(width)
            pooled = (age < rule.given.length[owner]) & (out.status[owner] < status.FAILED)
            rows = (at[owner] + age * rule.given.stride[owner])[pooled]
            out.by_age[:, len(PATTERN) :] = np.nan
            out.by_age[pooled, len(PATTERN) :] = np.column_stack([z[rows], complement[rows]])
        return out


def _estimate(options: Options, shards: Sequence[tuple[Floats, Ints]]) -> dict[str, Floats]:
    """The structure of each age and pool. Where variances cannot be estimated, all get the pool's weighted mean."""
    moments, edges = shards[0]
    if len(shards) > 1:
        order = np.argsort(np.concatenate([segment_index(np.diff(own))[0] for _, own in shards]), kind="stable")
        moments, edges = np.hstack([own for own, _ in shards]).take(order, 1), np.sum([own for _, own in shards], 0)
    structure, statuses = credibility.estimate(moments, edges, {}, options)
    if (failed := (statuses >= FAILED) & (structure["risks"] > 0)).any():
        grown = reduce_segments(np.add, moments[WEIGHT] * moments[MEAN], edges, 0)
        structure["collective"][failed] = grown[failed] / structure["weight"][failed]
        structure["within"][failed] = structure["between"][failed] = structure["collective_variance"][failed] = 0
    return structure
