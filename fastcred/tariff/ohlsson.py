"""A factor of very many levels as a credibility term: Ohlsson's alternation of the GLM and Bühlmann-Straub."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastcred_kernels import moments
from fastcred_kernels.arrays import Codes, Floats, frozen
from fastcred_kernels.pricing import buhlmann
from fastcred_kernels.pricing.status import FAILED, NO_WITHIN

from ..errors import InputError
from ..pricing import credibility
from ..pricing.statuses import STATUSES
from .blocks import Block
from .design import Design, Stretch
from .solver import Solver

MOST_ROUNDS, MEMORY, TOLERANCE = 200, 12, 1e-9


class Credited(NamedTuple):
    """By level, relative to the GLM's rate."""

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


def _credit(solver: Solver, name: str) -> Credited:
    sample, describe = solver.design.sample, solver.describer(solver.design.offset)

    def relative(stretch: Stretch) -> tuple[Codes, Floats, Floats]:
        rate, codes = describe(stretch)[0], sample.levels(stretch.block, name).astype(np.int32)
        return codes, stretch.block.ratio() / rate, frozen(stretch.weight() * rate ** (2 - solver.family.power))

    records = np.zeros((len(sample.labels[name]), 4))
    for codes, ratio, weight in sample.each(relative, solver.stretches):
        moments.accumulate(codes, ratio, weight, records)
    records = sample.peers.reduce(_merged, records)
    columns, edges = np.ascontiguousarray(records.T), np.array([0, len(records)])
    for poisson in (False, True):
        parameters = np.full((1, buhlmann.PARAMETERS), np.nan)
        parameters[0, buhlmann.COLLECTIVE] = 1
        status = credibility.estimate(columns, edges, False, poisson, parameters, sample.options)[0]
        if status != NO_WITHIN or solver.family.name != "poisson":
            break
    if status >= FAILED:
        raise InputError(f"{name!r} cannot be a credibility term: {STATUSES[status].text}. Leave it out.")
    z, _, relativity, _ = credibility.apply(columns, edges, parameters, sample.options)
    variances = parameters[0, buhlmann.WITHIN], parameters[0, buhlmann.BETWEEN]
    return Credited(columns[moments.WEIGHT], columns[moments.MEAN], z, relativity, *variances)


def alternate(solver: Solver, name: str) -> Credited:
    """Leaves the solver at the fixed point. Rounds crawl when z is near 1, so Anderson's mixing leads them."""
    results: list[Floats] = []
    changes: list[Floats] = []
    for _ in range(MOST_ROUNDS):
        start, credited = solver.coefficients, _credit(solver, name)
        solver.offset = partial(_offset, solver.design, name, np.log(credited.relativity.clip(1e-300)))
        solver.now = solver.evaluate(start)
        change = solver.solve().coefficients - start
        if not solver.converged or np.abs(change).max() < TOLERANCE:
            return credited
        if changes and np.abs(change).max() > 2 * np.abs(changes[-1]).max():
            results, changes = [], []
        results, changes = [*results[-MEMORY:], solver.coefficients], [*changes[-MEMORY:], change]
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, change, 1e-10)[0]
        leap = mix @ np.diff(results, axis=0)
        solver.coefficients = solver.coefficients - leap / max(np.abs(leap).max(), 1)
    solver.coefficients, solver.converged = results[-1], False
    return credited
