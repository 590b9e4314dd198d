"""Parameters in which every penalty and constraint falls on one parameter at a time.

A fused or monotone term is written as the steps between its neighbours, so that merging is a step of 0 and rising is a
step that is not negative.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastcred_kernels.arrays import Flags, Floats

from .design import Design


class _Block(NamedTuple):
    """One term's coefficients are `basis` times its parameters. The rest is as in `Parameters`."""

    basis: sparse.csr_array
    absolute: Floats
    squared: sparse.csr_array
    one_sided: bool = False


class Parameters:
    """The solver's coefficients are `matrix` times the parameters x, of which the first is the intercept.

    At a strength of 1 the penalty is absolute' |x| + x' squared x / 2. Those that are `one_sided` are not negative.
    """

    def __init__(
        self, design: Design, active: Flags, distinct: Flags, signs: Mapping[str, int], penalised: bool
    ) -> None:
        """A term in `signs` rises (1), falls (-1) or is only fused (0). Its levels that are not `distinct` follow a
        neighbour. In any other term, the columns that are not `active` stay 0."""
        spec, self._design, self._penalised = design.sample.spec, design, penalised
        l1_ratio = spec.penalty["l1_ratio"] if spec.penalty else 0.0
        blocks = []
        for index, term in enumerate(design.terms):
            shares = (l1_ratio, 1 - l1_ratio) if penalised and index else (0.0, 0.0)
            sign, span = signs.get(term.name), design.span(index)
            if term.numeric or not (sign is not None or (term.spline and penalised)):
                blocks.append(_single(active[span], sign or 0, *shares))
            elif term.name in spec.fused or term.spline or not penalised:
                blocks.append(
                    _steps(distinct[span], sign or 0, *((float(penalised), 0.0) if term.name in spec.fused else shares))
                )
            else:
                blocks.append(_monotone_levels(distinct[span], sign or 0, *shares))
        self._own = sparse.block_diag([one.basis for one in blocks], "csr")
        self.squared = sparse.block_diag([one.squared for one in blocks], "coo")
        self.absolute = np.concatenate([one.absolute for one in blocks])
        sizes = [len(one.absolute) for one in blocks]
        self.one_sided, self.term = (
            np.repeat([one.one_sided for one in blocks], sizes),
            np.arange(len(sizes)).repeat(sizes),
        )
        self.matrix = self._own
        if penalised and spec.numeric:  # the penalty is on the user's units, and the free intercept takes up the means
            dense = design.standardise(self._own.toarray())
            dense[0, 1:] = 0
            self.matrix = sparse.csr_array(dense)
        self._transpose = sparse.csr_array(self.matrix.T)

    def __len__(self) -> int:
        return len(self.absolute)

    def penalty(self, x: Floats) -> float:
        return float(self.absolute @ np.abs(x) + x @ (self.squared @ x) / 2)

    def score(self, score: Floats) -> Floats:
        return np.asarray(self._transpose @ score)

    def information(self, information: Floats) -> Floats:
        return np.asarray(self._transpose @ np.ascontiguousarray((self._transpose @ information).T))

    def own_units(self, x: Floats) -> Floats:
        """The coefficients in the user's units. Those that a penalty has removed are exactly 0."""
        own = self._design.unstandardise(self.matrix @ x)
        return np.append(own[0], (self._own @ x)[1:]) if self._penalised else own


def _single(active: Flags, sign: int, absolute: float, squared: float) -> _Block:
    """A parameter for each active column."""
    basis, size = sparse.eye_array(len(active), format="csr")[:, np.flatnonzero(active)], int(active.sum())
    return _Block(basis * (sign or 1), np.full(size, absolute), squared * sparse.eye_array(size), sign != 0)


def _places(distinct: Flags) -> np.ndarray:
    """Each level's place among the distinct ones, as a column. The others follow the one before them, or the first."""
    return np.asarray((np.cumsum(distinct) - 1).clip(0)[:, None])


def _steps(distinct: Flags, sign: int, absolute: float, squared: float) -> _Block:
    """A parameter for each step between neighbours. The middle level stays 0, which keeps the sums short."""
    places = _places(distinct)
    steps = np.arange(1, places.max() + 1)
    basis = (places >= steps).astype(float) - (places.max() // 2 >= steps)
    own = sparse.csr_array(basis * (sign or 1))
    return _Block(own, np.full(len(steps), absolute), squared * sparse.eye_array(len(steps)), sign != 0)


def _monotone_levels(distinct: Flags, sign: int, absolute: float, squared: float) -> _Block:
    """Monotone levels that are each penalised, as the steps of their part above 0 and those of their part below 0.

    A step adds to the size of every level that lies further from 0, so that is its weight in the lasso.
    """
    places = _places(distinct)
    steps = np.arange(places.max() + 1)
    basis = sparse.csr_array(sign * np.hstack([1.0 * (places >= steps), -1.0 * (places <= steps)]))
    own = basis[np.flatnonzero(distinct)]
    return _Block(basis, absolute * abs(own).sum(0), squared * (own.T @ own), True)
