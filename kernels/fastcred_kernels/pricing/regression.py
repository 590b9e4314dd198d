"""Hachemeister's regression model, in each portfolio's orthonormal basis."""

from typing import NamedTuple

import numpy as np

from ..allreduce import allreduce_sums
from ..arrays import Flags, Floats, Floats2D, Floats3D, Ints
from ..jit import inline, kernel
from ..matrices import forward, solve
from ..memory import matrix, vector
from ..moments import COUNT, SQUARES, WEIGHT
from . import buhlmann, de_vylder
from . import status as codes
from .own_lines import OWN, SPARE, Lines, load

WITHIN, RISKS, FULL_RISKS, TOTAL_WEIGHT, ITERATIONS, SKEW = range(6)
NAMES = ("within", "risks", "full_risks", "weight", "iterations", "skew")
COMPLEMENT, PREMIUM, MSE, COEFFICIENTS = range(4)


class Estimates(NamedTuple):
    """An entry per portfolio, in which NaN asks for an estimate. `error` is the covariance of the collective.

    `apart` says that each coefficient is credited on its own, as at the barycentre.
    """

    collective: Floats2D
    between: Floats3D
    raw: Floats3D
    error: Floats3D
    figures: Floats2D
    apart: Flags


@inline
def _estimate_within(lines: Lines, collinear: bool, structure: Estimates, p: int, comm: int) -> int:
    risks, figures = lines.risks, structure.figures[p]
    size, count, full, total, squares, freedom, skew = lines.centre.shape[1], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for start in range(lines.edges[p], lines.edges[p + 1], buhlmann.CHUNK):
        own_total = own_squares = 0.0
        for j in buhlmann.chunk(start, lines.edges[p + 1]):
            count, own_total = count + (risks[WEIGHT, j] > 0), own_total + risks[WEIGHT, j]
            if not np.isnan(risks[SQUARES, j]):
                full, own_squares, freedom = full + 1, own_squares + risks[SQUARES, j], freedom + risks[COUNT, j] - size
                if size > 1:  # by how much the variance of its first slope exceeds what the diagonal of P says
                    skew += min((risks[OWN + size + 1, j] / risks[OWN + size + 2, j]) ** 2, 10.0)
        total, squares = total + own_total, squares + own_squares
    count, full, total, squares = allreduce_sums(comm, count, full, total, squares)
    freedom, skew, _, _ = allreduce_sums(comm, freedom, skew, 0.0, 0.0)
    figures[RISKS], figures[FULL_RISKS], figures[TOTAL_WEIGHT], figures[SKEW] = count, full, total, skew / full
    if np.isnan(figures[WITHIN] + structure.between[p, 0, 0] + structure.collective[p, 0]):
        least = 2 if np.isnan(structure.between[p, 0, 0]) else 1
        if count < least:
            return codes.NO_DATA if count == 0 else codes.ONE_RISK
        if collinear or full < least:
            return codes.COLLINEAR if collinear else codes.FEW_FULL_RISKS
    if np.isnan(figures[WITHIN]):
        if freedom == 0:
            return codes.NO_RESIDUALS
        figures[WITHIN] = squares / freedom
    return codes.OK if np.isfinite(figures[WITHIN]) else codes.OVERFLOW


@kernel
def estimate_within(
    lines: Lines, collinear: Ints, structure: Estimates, status: Ints, comm: int, start: int, stop: int
) -> None:
    """The figures of portfolios start..stop, with the variance within, or why they cannot be fitted."""
    for p in range(start, stop):
        status[p] = max(status[p], _estimate_within(lines, collinear[p] > 0, structure, p, comm))


@kernel
def estimate_diagonal(
    lines: Lines, iterative: bool, structure: Estimates, status: Ints, comm: int, start: int, stop: int
) -> None:
    """Bühlmann-Straub for each coefficient, with the diagonal of P for weights."""
    risks, size, out = lines.risks, lines.centre.shape[1], vector()
    for p in range(start, stop):
        rows = slice(lines.edges[p], lines.edges[p + 1])
        for i in range(size if structure.apart[p] and status[p] == codes.OK else 0):
            first = OWN + size + i * (i + 1) // 2
            for j in range(np.uint64(rows.start), np.uint64(rows.stop)):
                weight = 0.0
                for k in range(i + 1):
                    weight += risks[first + k, j] ** 2
                risks[SPARE, j] = 0.0 if np.isnan(risks[SQUARES, j]) else weight
            out[buhlmann.COLLECTIVE], out[buhlmann.BETWEEN] = structure.collective[p, i], structure.between[p, i, i]
            out[buhlmann.WITHIN], weights = structure.figures[p, WITHIN], risks[SPARE][rows]
            own = buhlmann.fit_portfolio(weights, risks[OWN + i][rows], weights, weights, iterative, False, comm, out)
            status[p] = max(status[p], own * (own >= codes.FAILED))
            structure.collective[p, i] = out[buhlmann.COLLECTIVE]
            structure.figures[p, ITERATIONS] += out[buhlmann.ITERATIONS]
            for k in range(size):
                structure.between[p, i, k] = out[buhlmann.BETWEEN] * (i == k)
                structure.raw[p, i, k] = out[buhlmann.BETWEEN_RAW] * (i == k)
                structure.error[p, i, k] = out[buhlmann.COLLECTIVE_VARIANCE] * (i == k)


@kernel
def estimate_matrix(lines: Lines, structure: Estimates, status: Ints, comm: int, start: int, stop: int) -> None:
    """De Vylder's matrix, and the collective that goes with it."""
    risks, size, collective, root, spread = lines.risks, lines.centre.shape[1], vector(), matrix(), matrix()
    for p in range(start, stop):
        if structure.apart[p] or status[p] != codes.OK:
            continue
        own, between, error = range(lines.edges[p], lines.edges[p + 1]), structure.between[p], structure.error[p]
        within, count, exact = structure.figures[p, WITHIN], structure.figures[p, FULL_RISKS], False
        if np.isnan(between[0, 0]):
            exact = within <= de_vylder.EXACT * de_vylder.start(risks, own, comm, count, between, collective)
            sweeps = 0 if exact else de_vylder.iterate(risks, own, comm, count, within, between)
            structure.figures[p, ITERATIONS], status[p] = sweeps, codes.NO_CONVERGENCE * (sweeps < 0)
        free = np.isnan(structure.collective[p, 0])
        if free and not exact:
            de_vylder.sweep(risks, own, comm, between, within, root, collective, spread)
        for i in range(size):
            for k in range(size):
                structure.raw[p, i, k] = between[i, k]
                error[i, k] = 0.0 if not free else between[i, k] / count if exact else 1.0 * (i == k)
            if free:
                structure.collective[p, i] = collective[i]
            if free and not exact:
                solve(root, size, error[i])


@inline
def _credit(factor: Floats, line: Floats, full: bool, structure: Estimates, p: int, at: Floats, size: int) -> float:
    """Replace `line` by the credible departure from the collective, and return the error of the premium."""
    between, within, collective = structure.between[p], structure.figures[p, WITHIN], structure.collective[p]
    covariance, gap, gain, rest, error = matrix(), vector(), vector(), vector(), 0.0
    de_vylder.covariance_of(factor, between, within, size, covariance)
    for k in range(size):
        gap[k], gain[k] = 0.0 if full else line[k], 0.0
        for i in range(k, size):
            gap[k] += factor[i, k] * (line[i] - collective[i] if full else -collective[i])
            for m in range(size):
                gain[k] += factor[i, k] * between[i, m] * at[m]
    solve(covariance, size, gap)
    solve(covariance, size, gain)
    for i in range(size):
        line[i], rest[i], error = 0.0, at[i], error + within * gain[i] ** 2
        for k in range(size):
            rest[i] -= factor[i, k] * gain[k]
            for m in range(k, size):
                line[i] += between[i, m] * factor[m, k] * gap[k]
    for i in range(size):
        for k in range(size):
            error += rest[i] * (between[i, k] + structure.error[p, i, k]) * rest[k]
    return error


@inline
def _price(lines: Lines, structure: Estimates, p: int, point: Floats, own: range, size: int, out: Floats) -> None:
    factor, line, at, complement = matrix(), vector(), vector(), lines.centre[p, 0]
    for i in range(size):
        at[i] = point[i]
    forward(lines.basis[p], size, at)
    for i in range(size):
        complement += at[i] * structure.collective[p, i]
    for row in own:
        j, premium, error = np.uint64(row), complement, 0.0
        load(lines.risks, row, size, factor, line)
        full = not np.isnan(lines.risks[SQUARES, j])
        if full and structure.apart[p]:
            for i in range(size):
                weight, between = 0.0, structure.between[p, i, i]
                for k in range(i + 1):
                    weight += factor[i, k] ** 2
                z, rest = buhlmann.shares(weight * between, structure.figures[p, WITHIN])
                line[i] = z * (line[i] - structure.collective[p, i])
                error += at[i] ** 2 * rest * (between + rest * structure.error[p, i, i])
        else:
            error = _credit(factor, line, full, structure, p, at, size)
        for i in range(size):
            out[COEFFICIENTS + i, j], premium = structure.collective[p, i] + line[i], premium + at[i] * line[i]
        out[COMPLEMENT, j], out[PREMIUM, j], out[MSE, j] = complement, premium, error


@kernel
def apply(
    lines: Lines, structure: Estimates, points: Floats2D, first: int, start: int, stop: int, out: Floats2D
) -> None:
    """Price the risks start..stop, from portfolio `first` on, at their portfolio's row of the design."""
    size = points.shape[1]
    for p in range(first, len(points)):
        if lines.edges[p] >= stop:
            break
        own = range(max(start, lines.edges[p]), min(stop, lines.edges[p + 1]))
        if size == 2:  # with constants, the loops unroll
            _price(lines, structure, p, points[p], own, 2, out)
        else:
            _price(lines, structure, p, points[p], own, size, out)
