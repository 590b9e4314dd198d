"""A factor of very many levels as a credibility term: Ohlsson's alternation of the GLM and Bühlmann-Straub."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastcred.core import credibility
from fastcred.core.errors import InputError
from fastcred.pricing.engine.statuses import STATUSES
from fastcred.tariff.rows.reader import Block
from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Floats, read_only
from fastcred_kernels.pricing.status import FAILED, NO_WITHIN

from .design import Design, DesignChunk
from .solver import Solver

MOST_ROUNDS, MEMORY, TOLERANCE = 200, 12, 1e-9


class CredibilityTerm(NamedTuple):
    """A credibility term's figures by level, relative to the GLM's rate."""

    weight: Floats
    mean: Floats
    z: Floats
    relativity: Floats
    within: float
    between: float


def _merged(ours: Floats, theirs: Floats) -> Floats:
    moments.merge(np.arange(len(ours), dtype=np.int32), theirs.copy(), ours := ours.copy())
    return ours


def _offset(design: Design, name: str, logs: Floats, block: Block) -> Floats:
    own = logs[design.sample.levels(block, name)]
    return own if design.offset is None else own + design.offset(block)


def _estimate_term(solver: Solver, name: str) -> CredibilityTerm:
    sample, describe = solver.design.sample, solver.row_diagnostics(solver.design.offset)

    def relative(chunk: DesignChunk) -> tuple[Codes, Floats, Floats]:
        rate, codes = describe(chunk)[0], sample.levels(chunk.block, name).astype(np.int32)
        return codes, chunk.block.ratio() / rate, read_only(chunk.weight() * rate ** (2 - solver.family.power))

    records = np.zeros((len(sample.labels[name]), 4))
    for codes, ratio, weight in sample.each(relative, solver.chunks):
        moments.accumulate(codes, ratio, weight, records)
    records = sample.comm.reduce(_merged, records)
    columns, edges = np.ascontiguousarray(records.T), np.array([0, len(records)])
    for poisson in (False, True):
        structure, [status] = credibility.estimate(columns, edges, {"collective": 1}, sample.options, poisson=poisson)
        if status != NO_WITHIN or solver.family.name != "poisson":
            break
    if status >= FAILED:
        raise InputError(f"{name!r} cannot be a credibility term: {STATUSES[status].text}. Leave it out.")
    levels = credibility.apply(columns, edges, structure, sample.options)
    variances = (structure["within"][0], structure["between"][0])
    return CredibilityTerm(columns[moments.WEIGHT], columns[moments.MEAN], levels["z"], levels["premium"], *variances)


def alternate(solver: Solver, name: str) -> CredibilityTerm:
    """Alternate the GLM and the credibility term to their fixed point, sped up by Anderson's mixing."""
    results: list[Floats] = []
    changes: list[Floats] = []
    for _ in range(MOST_ROUNDS):
        start, term = solver.position, _estimate_term(solver, name)
        solver.offset = partial(_offset, solver.design, name, np.log(term.relativity.clip(1e-300)))
        change = solver.restart().solve().position - start
        if not solver.converged or np.abs(change).max() < TOLERANCE:
            return term
        if changes and np.abs(change).max() > 2 * np.abs(changes[-1]).max():
            results, changes = [], []
        results, changes = [*results[-MEMORY:], solver.position], [*changes[-MEMORY:], change]
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, change, 1e-10)[0]
        leap = mix @ np.diff(results, axis=0)
        solver.position = solver.position - leap / max(np.abs(leap).max(), 1)
    solver.position, solver.converged = results[-1], False
    return term
