"""The covariance of the coefficients: the model's own, or the sandwich that does not trust the family's variance."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from fastcred.core.errors import InputError
from fastcred.tariff.rows.spill import LazyArray, SpillStore
from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Floats, read_only

from .design import DesignChunk
from .solver import Solver

ROWS_AT_ONCE = 1 << 22


def covariance(solver: Solver) -> tuple[Floats, float]:
    """A matrix, and the factor by which it is the covariance of the solver's coefficients."""
    spec = solver.design.sample.spec
    if solver.strength:
        return np.zeros((solver.design.size,) * 2), np.nan
    if spec.std_errors == "model":
        return solver.inverse(), solver.dispersion
    meat, factor = (solver.squared_scores(), 1.0) if spec.cluster_by is None else _by_cluster(solver, spec.cluster_by)
    bread = solver.inverse()
    return bread @ meat @ bread, factor


def _squared(scores: Sequence[sparse.csr_array]) -> Floats:
    """The sum over clusters of each one's score times its transpose, from each shard's part of those scores."""
    total = sum(scores[1:], scores[0])
    return np.asarray((total.T @ total).toarray())


def _by_cluster(solver: Solver, name: str) -> tuple[Floats, float]:
    """The squared scores of the clusters, a range of them at a time, and the usual factor for small samples."""
    design, sample, spill = solver.design, solver.design.sample, SpillStore()
    size, describe = len(sample.labels[name]), solver.row_diagnostics(solver.offset)

    def pulls(chunk: DesignChunk) -> tuple[DesignChunk, LazyArray]:
        figures = chunk.block.ratio(), chunk.weight(), read_only(describe(chunk)[0])
        return chunk, spill.put(figures[0].shape, float, partial(kernels.pulls, solver.family.law, *figures))

    def scores(first: int, count: int, item: tuple[DesignChunk, LazyArray]) -> sparse.csr_array:
        rows, clusters = design.rows(item[0], None), sample.levels(item[0].block, name) - first
        own = np.flatnonzero((clusters >= 0) & (clusters < count) & (rows.weight > 0))
        values = [item[1]()[own] * (1 if which < 0 else rows.values[which, own]) for which in rows.which]
        places = np.tile(clusters[own], len(values)), rows.columns[:, own].ravel()
        return sparse.csr_array((np.concatenate(values), places), (count, design.parts.shape[0]))

    if (clusters := int(sample.weighted_levels(name).sum())) < 2:
        raise InputError(f"cluster_by needs many values of {name!r}, and it has one. Name a column such as the policy.")
    kept, meat = list(sample.each(pulls, solver.chunks)), np.zeros((design.parts.shape[0],) * 2)
    count = -(-size // -(-sample.rows.used // ROWS_AT_ONCE))
    for first in range(0, size, count):
        pieces = list(sample.each(partial(scores, first, count), kept))
        while len(pieces) > 1:  # in pairs, or each sum would copy all before it
            pieces = [sum(pieces[at + 1 : at + 2], pieces[at]) for at in range(0, len(pieces), 2)]
        meat += sample.comm.allreduce(_squared, pieces[0])
    factor = clusters / (clusters - 1) * (sample.rows.used - 1) / solver.freedom if solver.freedom > 0 else np.nan
    return design.parts.T @ (design.parts.T @ meat).T, factor
