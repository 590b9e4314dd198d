"""Each risk's own regression, on a design that is orthonormal over its portfolio.

A risk is reduced to `size` observations of unit weight: a lower triangle B with B B' = P, and values t with B t = r.
Where B has full rank, the risk's own coefficients are kept in place of t. Ratios count from the portfolio's mean.
"""

from typing import NamedTuple

import numpy as np

from ..allreduce import FIRST, MAX, SUM, allreduce, allreduce_value
from ..arrays import Codes, Floats, Floats2D, Floats3D, Ints
from ..jit import inline, kernel
from ..matrices import backward, cholesky, forward
from ..memory import matrix, vector
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from . import comoments
from .buhlmann import CHUNK, chunk
from .comoments import LAST, MEANS, PIVOT

SPARE, OWN = 4, 5  # rows after the moments; B follows OWN, row by row. SQUARES is NaN where the rank is short
DEPENDENT, CONSTANT = 1e-10, 1e-24


class Lines(NamedTuple):
    """`risks` has a column per risk, and the rest an entry per portfolio.

    `centre` has the means of the period and the regressors, each at its term's place, and of the ratio at place 0.
    `basis` is the Cholesky factor of the design's mean cross-products about that centre.
    """

    risks: Floats2D
    edges: Ints
    centre: Floats2D
    last: Floats
    basis: Floats3D
    degree: int


def rows_of(size: int) -> int:
    return OWN + size + size * (size + 1) // 2


@inline
def load(risks: Floats, j: int, size: int, factor: Floats, own: Floats) -> None:
    for i in range(size):
        own[i] = risks[OWN + i, np.uint64(j)]
        for k in range(size):
            factor[i, k] = risks[OWN + size + i * (i + 1) // 2 + k, np.uint64(j)] if k <= i else 0.0


@inline
def _store(risks: Floats, j: int, size: int, factor: Floats, own: Floats) -> None:
    for i in range(size):
        risks[OWN + i, np.uint64(j)] = own[i]
        for k in range(i + 1):
            risks[OWN + size + i * (i + 1) // 2 + k, np.uint64(j)] = factor[i, k]


@inline
def _mean(record: Floats, term: int, degree: int, size: int) -> float:
    return float(record[MEANS + (term or size) - 1] + (record[PIVOT] if term == 1 <= degree else 0.0))


@kernel
def find_centres(records: Floats2D, order: Codes, lines: Lines, comm: int, start: int, stop: int) -> None:
    size, sums, own = lines.centre.shape[1], vector(), vector()
    for p in range(start, stop):
        centre, first, end, last = lines.centre[p], lines.edges[p], lines.edges[p + 1], -np.inf
        while first < end and not records[order[first], comoments.WEIGHT] > 0:
            first += 1
        sums[size] = 0  # the weight
        for i in range(size):
            centre[i], sums[i] = _mean(records[order[first]], i, lines.degree, size) if first < end else np.nan, 0.0
        allreduce(comm, FIRST, centre)
        for at in range(first, end, CHUNK):
            for i in range(size + 1):
                own[i] = 0
            for j in chunk(at, end):
                record = records[np.uint64(order[j])]
                weight = record[comoments.WEIGHT]
                for i in range(size if weight > 0 else 0):
                    own[i] += weight * (_mean(record, i, lines.degree, size) - centre[i])
                own[size], last = own[size] + weight, max(last, record[LAST]) if weight > 0 else last
            for i in range(size + 1):
                sums[i] += own[i]
        allreduce(comm, SUM, sums)
        total, last = sums[size], allreduce_value(comm, MAX, last)
        for i in range(size):
            centre[i] = centre[i] + sums[i] / total if total > 0 and not 1 < i <= lines.degree else 0.0
        lines.last[p] = last if total > 0 else np.nan


@inline
def _reduce(record: Floats, centre: Floats, degree: int, size: int, risks: Floats, j: int) -> None:
    """Factorise the risk's own cross-products, and move the powers from its pivot to the portfolio's centre."""
    local, factor, own, weight = matrix(), matrix(), vector(), record[comoments.WEIGHT]
    for i in range(size):
        for k in range(i + 1):
            local[i, k] = record[MEANS + size + i * (i + 1) // 2 + k]
        if i < size - 1 and (local[i, i] <= CONSTANT * weight * record[MEANS + i] ** 2):
            local[i, i] = 0
    squares, root, full = local[size - 1, size - 1], np.sqrt(weight), record[comoments.COUNT] >= size
    cholesky(local, size, DEPENDENT)
    factor[0, 0], own[0] = root, root * (record[MEANS + size - 1] - centre[0])
    for i in range(1, size):
        factor[0, i], own[i], full = 0.0, local[size - 1, i - 1], full and local[i - 1, i - 1] > 0
        factor[i, 0] = root * (record[MEANS + i - 1] - (0.0 if i <= degree else centre[i]))
        for k in range(1, size):
            factor[i, k] = local[i - 1, k - 1] if k <= i else 0.0
        squares -= own[i] * own[i]
    for turn in range(degree):  # Pascal's triangle
        for i in range(degree, turn, -1):
            for k in range(size):
                factor[i, k] += (record[PIVOT] - centre[1]) * factor[i - 1, k]
    at = np.uint64(j)
    risks[WEIGHT, at], risks[MEAN, at], risks[COUNT, at] = weight, record[MEANS + size - 1], record[comoments.COUNT]
    risks[SQUARES, at] = np.nan if not full else max(squares, 0.0) if record[comoments.COUNT] > size else 0.0
    _store(risks, j, size, factor, own)


@kernel
def reduce(records: Floats2D, order: Codes, lines: Lines, first: int, start: int, stop: int) -> None:
    """Fill in the risks start..stop, from portfolio `first` on."""
    size = lines.centre.shape[1]
    for p in range(first, len(lines.centre)):
        if lines.edges[p] >= stop:
            break
        own = range(max(start, lines.edges[p]), min(stop, lines.edges[p + 1]))
        if size == 2 and lines.degree == 1:  # with constants, the loops unroll
            for j in own:
                _reduce(records[np.uint64(order[np.uint64(j)])], lines.centre[p], 1, 2, lines.risks, j)
        else:
            for j in own:
                _reduce(records[order[j]], lines.centre[p], lines.degree, size, lines.risks, j)


@inline
def _orthonormalise(lines: Lines, p: int, size: int, comm: int) -> bool:
    risks, factor, own, gram, part, column = lines.risks, matrix(), vector(), matrix(), matrix(), vector()
    for i in range(size):
        for k in range(size):
            gram[i, k] = part[i, k] = 0
    for start in range(lines.edges[p], lines.edges[p + 1], CHUNK):
        for row in chunk(start, lines.edges[p + 1]):
            load(risks, row, size, factor, own)
            for i in range(size):
                for k in range(i + 1):
                    for m in range(k + 1):
                        part[i, k] += factor[i, m] * factor[k, m]
        for i in range(size):
            for k in range(i + 1):
                gram[i, k], part[i, k] = gram[i, k] + part[i, k], 0.0
    allreduce(comm, SUM, gram)
    total = gram[0, 0]
    independent = cholesky(gram, size, DEPENDENT) == size
    for i in range(size):
        if abs(gram[i, 0]) < DEPENDENT * gram[i, i]:  # a centred term, but for rounding
            gram[i, 0] = 0
        for k in range(size):
            lines.basis[p, i, k] = gram[i, k] = gram[i, k] / np.sqrt(total) if independent else 1.0 * (i == k)
    for j in range(lines.edges[p], lines.edges[p + 1]):
        load(risks, j, size, factor, own)
        for k in range(size):
            for i in range(size):
                column[i] = factor[i, k]
            forward(gram, size, column)
            for i in range(size):
                factor[i, k] = column[i]
        if not np.isnan(risks[SQUARES, np.uint64(j)]):
            backward(factor, size, own)
        _store(risks, j, size, factor, own)
    return independent


@kernel
def orthonormalise(lines: Lines, comm: int, start: int, stop: int, collinear: Ints) -> None:
    """Make each portfolio's design orthonormal. A collinear one stays as it is, and is flagged."""
    size = lines.centre.shape[1]
    for p in range(start, stop):
        collinear[p] = not (_orthonormalise(lines, p, 2, comm) if size == 2 else _orthonormalise(lines, p, size, comm))
