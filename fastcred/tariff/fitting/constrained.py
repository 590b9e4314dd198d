"""A GLM under a penalty or monotone constraints: Newton's method, with each step an exact lasso problem."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from fastcred.tariff.family import Family
from fastcred_kernels import lasso
from fastcred_kernels.arrays import Flags, Floats
from fastcred_kernels.glm import INFORMATION, LOSS, SCORE, SHORTFALL, WEIGHT

from . import algebra, solver
from .design import Design, DesignChunk
from .parameters import Parameters
from .solver import ALIASED, JOINED, NO_WEIGHT, OK, Solver

DAMPING = 1e-10  # of the diagonal: with a coefficient for every level the information is singular
FAR, FAR_ON_AVERAGE = 0.3, 0.05  # how far coefficients and predictors may move before the information is summed again


class ConstrainedSolver(Solver):
    """Its position is that of its `Parameters`. The sums in `now` were taken at `_centre`, one last step before it."""

    def __init__(self, design: Design, family: Family, strength: float = 0.0) -> None:
        spec, flip = design.sample.spec, -1 if family.law.link < 0 else 1
        self.strength, self._signs = strength, dict.fromkeys(spec.fused if strength else (), 0)
        self._signs |= {name: flip if way == "increasing" else -flip for name, way in spec.monotone.items()}
        super().__init__(design, family)
        self._weight, self._left_out = float(self.totals[WEIGHT, 0]), 0 if strength else self.rank - len(self.active)

    def _held_up(self) -> Flags:
        if self.strength:
            return np.arange(self.design.size) > 0
        return super()._held_up() | self.design.flags(self._signs)

    def _begin(self, totals: Floats) -> None:
        design, self.now = self.design, self.evaluate(self.coefficients)
        distinct = self._distinct(totals)
        if self.strength:
            self.status[self.status == NO_WEIGHT], self.active = OK, np.arange(design.size)
        else:  # of aliased columns, those without a constraint give way
            self.active = self.active[
                np.argsort(~design.flags([design.terms[0].name, *self._signs])[self.active], kind="stable")
            ]
            self._drop_aliased()
            self.status[(self.status == ALIASED) & design.flags(self._signs)] = OK
        self.status[~distinct & design.flags(self._signs)] = JOINED
        active = np.isin(np.arange(design.size), self.active)
        self.parameters = Parameters(design, active, distinct, self._signs, self.strength > 0)
        self._x = self._centre = np.append(self.coefficients[0], np.zeros(len(self.parameters) - 1))
        self._informed_at = self.coefficients

    def _distinct(self, totals: Floats) -> Flags:
        """The levels that the data can place. Without a penalty, a claim-free lowest level would have a rate of 0."""
        distinct, design, family = totals[WEIGHT] > 0, self.design, self.family
        for index, term in enumerate(design.terms):
            if term.name in self._signs and not self.strength and (family.multiplicative or family.law.link < 0):
                way = 1 if design.sample.spec.monotone[term.name] == "increasing" else -1
                own, (claims, failures) = (
                    distinct[design.span(index)][::way],
                    totals[[LOSS, SHORTFALL], design.span(index)][:, ::way],
                )
                own &= (np.cumsum(claims) > 0) & ((np.cumsum(failures[::-1])[::-1] > 0) | (family.link != "logit"))
        return np.asarray(distinct)

    def on(self, chunks: Sequence[DesignChunk], weight: float) -> "ConstrainedSolver":
        """A solver at the same position for some of the rows, which have this total weight."""
        own = copy(self)
        own.chunks, own._weight, own.status = list(chunks), weight, self.status.copy()
        own.restart()
        return own

    @property
    def position(self) -> Floats:
        return self._x

    @position.setter
    def position(self, values: Floats) -> None:
        self._x = np.where(self.parameters.one_sided, values.clip(0), values)
        self.coefficients = self.parameters.matrix @ self._x

    def restart(self) -> Solver:
        self._centre, self._informed_at = self._x, self.coefficients
        return super().restart()

    def _position_of(self, coefficients: Floats) -> Floats:
        own = self.parameters
        found = self._minimum(
            (own.matrix.T @ own.matrix).toarray("C"), own.score(coefficients), 0 * self._x, 0.0, 0 * self._x
        )
        return self._x if found is None else found

    def _minimum(self, matrix: Floats, pull: Floats, centre: Floats, scale: float, start: Floats) -> Floats | None:
        """Solve a `lasso.Problem` in the parameters, with their weights times `scale`. None if that fails."""
        own, diagonal, size = self.parameters, matrix.diagonal(), len(start)
        np.fill_diagonal(matrix, np.where(diagonal > 0, (1 + DAMPING) * diagonal, DAMPING * diagonal[0]))
        problem = lasso.Problem(matrix, pull, centre, scale * own.absolute, own.one_sided, self._negligible() / 1e3)
        target, room = start.copy(), (np.empty((size, size)), np.empty(size, np.int64), np.zeros((lasso.SPARE, size)))
        return target if lasso.minimise(problem, target, *room) and np.isfinite(target).all() else None

    def _curvature(self) -> Floats:
        """The information of the parameters, plus the second derivative of the penalty."""
        matrix, squared = self.parameters.information(self.now.information), self.parameters.squared
        matrix[squared.row, squared.col] += self.strength * self._weight * squared.data
        return matrix

    def _newton_target(self) -> Floats | None:
        """The minimum of the penalised deviance, were the deviance quadratic around the centre."""
        own, scale = self.parameters, self.strength * self._weight
        pull = own.score(self.now.score) - scale * (own.squared @ self._centre)
        return self._minimum(self._curvature(), pull, self._centre, scale, self._x)

    def _promise(self, step: Floats) -> float:
        """What a step of the coefficients adds to the deviance through its curvature."""
        return float(np.einsum("i,ij,j", step, self.now.information, step))

    def descend(self, tolerance: float = 0.0) -> None:
        """Iterate until a step promises less than this share of the null deviance, or nothing worth a pass.

        With a tolerance, passes sum only the score for as long as the last information serves, which halves their time.
        """
        own, step, promise, self.converged = self.parameters, np.zeros(self.design.size), math.inf, False
        for turn in range(solver.MOST_ITERATIONS):
            if (target := self._newton_target()) is None:
                break
            centre, shift = self._centre, target - self._centre
            promise, self.iterations = self._promise(step := own.matrix @ shift), self.iterations + 1
            if promise <= max(self._negligible(), tolerance * abs(self._first_deviance)):
                self.position, self.converged = target, True
                break

            def cost(length: float, centre: Floats = centre, shift: Floats = shift) -> float:
                return 2 * self.strength * self._weight * (own.penalty(centre + length * shift) - own.penalty(centre))

            moved = own.matrix @ target - self._informed_at
            near = tolerance > 0 and turn < 3 and np.abs(moved).max() < FAR
            near = near and self._promise(moved) < FAR_ON_AVERAGE**2 * self.now.information[0, 0]
            if not (length := self._advance(own.matrix @ centre, step, cost, SCORE if near else INFORMATION)):
                break
            self.position = target if length == 1 else centre + length * shift
            self._centre, self._informed_at = self._x, self._informed_at if near else self.coefficients
        if not self.strength:
            self._mark_unbounded(step, promise)

    def solve(self) -> Solver:
        self.descend()
        free = np.flatnonzero(self.free())
        factor = algebra.factorise(self._curvature()[np.ix_(free, free)])
        self._free, self._free_factor, self.rank = free, factor, self._left_out + len(free)
        if factor is not None and self.parameters.squared.data.any():  # a ridge leaves each a part of its freedom
            squared = self.strength * self._weight * self.parameters.squared.tocsr()[free][:, free]
            self.rank -= float(squared.multiply(algebra.divide(factor, np.eye(len(free)))).sum())
        return self

    def free(self) -> Flags:
        """The parameters that neither the penalty nor a constraint holds at 0."""
        own = self.parameters
        return np.asarray((self._x != 0) | ~(own.one_sided | (own.absolute > 0)))

    @property
    def deviance(self) -> float:
        """Under a penalty the score is not 0 at the optimum, so the last step counts."""
        step = self.parameters.matrix @ (self._x - self._centre)
        return max(self.now.deviance - 2 * float(step @ self.now.score) + self._promise(step), 0.0)

    def own_units(self) -> Floats:
        return self.parameters.own_units(self._x)

    def inexact(self) -> Flags:
        bound = self.parameters.term[~self.free()]
        return self.design.flags([self.design.terms[index].name for index in bound]) | (self.strength > 0)

    def inverse(self) -> Floats:
        """The inverse of the penalised information, with merged levels taken as one."""
        if self._free_factor is None:
            return np.full((self.design.size,) * 2, np.nan)
        matrix = self.parameters.matrix[:, self._free]
        return np.asarray(matrix @ (matrix @ algebra.divide(self._free_factor, np.eye(len(self._free)))).T)


def solver_of(design: Design, family: Family, strength: float = 0.0) -> Solver:
    """The solver that a model's constraints and this strength of its penalty need."""
    constrained = strength or design.sample.spec.monotone
    return ConstrainedSolver(design, family, strength) if constrained else Solver(design, family)
