"""Iteratively reweighted least squares with step halving, around the levels that cannot have a coefficient."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.errors import InputError
from fastcred.tariff.family import Family
from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats
from fastcred_kernels.glm import COUNTS, INFORMATION, LOSS, NO_MATRIX, SCORE, SHORTFALL, SIGNED, SQUARED_SCORES, WEIGHT

from . import algebra
from .design import Design, DesignChunk, Offset

MOST_ITERATIONS, MOST_HALVINGS, TOLERANCE = 100, 40, 1e-12
OK, BASE, ALIASED, UNBOUNDED, JOINED, NO_CLAIMS, ONLY_ONES, NO_WEIGHT = range(
    8
)  # from NO_CLAIMS on, they leave the fit
LEVEL_STATUSES = (
    "ok",
    "base",
    "aliased",
    "unbounded",
    "joined to its neighbour",
    "no claims",
    "only successes",
    "no weight",
)


class PassSums(NamedTuple):
    deviance: float
    pearson: float
    information: Floats
    score: Floats


class Solver:
    """Holds the coefficients of all the design's columns, of which only the `active` ones move."""

    strength = 0.0  # of the penalty

    def __init__(self, design: Design, family: Family) -> None:
        self.design, self.family, self.chunks, self.offset = design, family, design.chunks, design.offset
        self._factored: tuple[object, object, Floats | None] = None, None, None
        self.totals = design.totals(self.chunks)
        self.status = np.where(self.totals[WEIGHT] > 0, OK, NO_WEIGHT)
        left = self._set_aside()
        self.bases = design.bases(left[WEIGHT])
        base = design.is_base(self.bases)
        self.status[base & (self.status == OK)] = BASE
        self.active = np.flatnonzero(self.status == OK)
        self.coefficients, self.iterations, self.converged = np.zeros(design.size), 0, False
        self._first_deviance = self._flat(left[SIGNED, 0] / left[WEIGHT, 0])
        self._begin(left)
        self.rank: float = len(self.active)
        if self.chunks is not design.chunks:  # a level that left the fit is a parameter all the same
            self.rank = int(self._independent(design.chunks, np.flatnonzero(~base & (self.totals[WEIGHT] > 0))).sum())

    def _begin(self, totals: Floats) -> None:
        self.now = self._start(totals)
        self._drop_aliased()

    def _held_up(self) -> Flags:
        """The columns that stay in the fit even without claims, as their neighbours or a penalty hold them up."""
        return self.design.flags(self.design.sample.splines)

    def _set_aside(self) -> Floats:
        """A level without claims has its optimum at minus infinity, where its rows tell nothing of the others.

        Returns the totals that each column has left.
        """
        totals, design = self.totals, self.design
        while self.family.multiplicative or self.family.law.link < 0:
            live = (totals[WEIGHT] > 0) & (self.status == OK) & ~self._held_up()
            found = NO_CLAIMS * (totals[LOSS] == 0) + ONLY_ONES * (
                (totals[SHORTFALL] == 0) & (self.family.link == "logit")
            )
            if not (found * live).any():
                break
            if found[0]:
                what = "no claims" if found[0] == NO_CLAIMS else "only successes"
                raise InputError(f"The rows have {what}, so no rate can be fitted. Check the loss column.")
            self.status[live] = found[live]
            gone = design.parts @ (self.status >= NO_CLAIMS) > 0
            self.chunks = list(design.sample.each(partial(self._without, gone), self.chunks))
            totals = design.totals(self.chunks)
        if totals[WEIGHT, 0] == 0:
            raise InputError("The factors tell successes from failures exactly, so no rate can be fitted. Use fewer.")
        self.status[(totals[WEIGHT] == 0) & (self.status == OK)] = NO_WEIGHT
        return totals

    def _without(self, gone: Flags, chunk: DesignChunk) -> DesignChunk:
        weight, kept = chunk.weight(), ~gone[chunk.columns()].any(0)
        return chunk._replace(weight=self.design.spill.put(weight.shape, float, partial(np.multiply, weight, kept)))

    def _shifts(self, offset: Offset) -> list[float]:
        """The middle of the offsets, and their extremes."""

        def over(how: np.ufunc, work: Callable[[Floats, Floats], Any]) -> Any:
            def used(chunk: DesignChunk) -> Any:
                weight = chunk.weight()
                return work(offset(chunk.block)[weight > 0], weight[weight > 0])

            return self.design.sample.reduce(how, used, self.chunks)

        lowest = over(np.minimum, lambda own, _: own.min(initial=np.inf))
        highest, total = over(np.maximum, lambda own, _: own.max(initial=-np.inf)), over(np.add, lambda _, w: w.sum())
        if self.family.link == "log":
            middle = highest + np.log(over(np.add, lambda own, w: (w * np.exp(own - highest)).sum()) / total)
        else:
            middle = over(np.add, lambda own, w: (w * own).sum()) / total
        return [middle, lowest, highest]

    def _flat(self, mean: float) -> float:
        """Set a flat rate, and return its deviance."""
        for shift in self._shifts(self.offset) if self.offset else [0.0]:
            self.coefficients[0] = self.family.predictor(mean) - shift
            if math.isfinite(deviance := self.deviance_of(self.chunks)):
                return deviance
        raise InputError(
            f"No flat rate suits the {self.family.name} family and the link {self.family.link}: the mean ratio is "
            f"{mean:.6g}. Choose another link, or check the offset and the size of the amounts."
        )

    def _start(self, totals: Floats) -> PassSums:
        """Start from the factors' one-way relativities, if those fit better than a flat rate, to save passes."""
        design, guess = self.design, self.coefficients.copy()
        for index, term in enumerate(design.terms if self.family.link == "log" and self.offset is None else ()):
            if len(term.factors) == 1 and not term.numeric:
                span = design.span(index)
                with np.errstate(all="ignore"):
                    logs = np.log(totals[SIGNED, span] / totals[WEIGHT, span]) - self.coefficients[0]
                    base = logs[self.bases[term.factors[0]]]
                    guess[0], guess[span] = guess[0] + base, np.where(self.status[span] == OK, logs - base, 0)
        if np.isfinite(guess).all() and guess[1:].any():
            first = self.evaluate(guess)
            if 0 < (length := self._best_length(guess, first, totals)) < 0.8:
                first = self.evaluate(guess := self.coefficients + length * (guess - self.coefficients))
            if first.deviance < self._first_deviance and self._is_sound(first):
                self.coefficients = guess
                return first
        return self.evaluate(self.coefficients)

    def _best_length(self, guess: Floats, found: PassSums, totals: Floats) -> float:
        """How far to go from the flat rate to the guess, by a parabola. Correlated factors make the guess overshoot."""
        step, mean = guess - self.coefficients, np.exp(self.coefficients[0])
        with np.errstate(all="ignore"):
            slope = step @ (totals[SIGNED] - mean * totals[WEIGHT]) * mean ** (1 - self.family.power)
            return float(slope / (2 * slope - (self._first_deviance - found.deviance)))

    def _sum(self, chunks: Sequence[DesignChunk], coefficients: Floats, wanted: int) -> PassSums:
        design, parts, law = self.design, self.design.parts, self.family.law
        size, coefficients = parts.shape[0] * (wanted != NO_MATRIX), parts @ coefficients

        def work(chunk: DesignChunk, out: Floats) -> None:
            rows, spare = design.rows(chunk, self.offset), np.zeros((kernels.SPARE, kernels.CHUNK))
            kernels.accumulate(rows, law, coefficients, wanted, spare, kernels.room_by_level(rows, design.firsts), out)

        if wanted == SCORE:
            out = design.sum(chunks, work, size + 1, 2)
            return PassSums(float(out[size, 0]), float(out[size, 1]), self.now.information, parts.T @ out[:size, 1])
        out = design.sum(chunks, work, size + 1, size + 2)
        lower, diagonal, score = out[:size, :size], out[:size, size], out[:size, size + 1]
        if wanted == NO_MATRIX:
            return PassSums(float(out[size, 0]), float(out[size, 1]), lower[:0], score[:0])
        np.fill_diagonal(lower, diagonal / 2)
        half = parts.T @ (parts.T @ out[:size])[:, :size].T
        return PassSums(float(out[size, 0]), float(out[size, 1]), half + half.T, parts.T @ score)

    def evaluate(self, coefficients: Floats) -> PassSums:
        return self._sum(self.chunks, coefficients, INFORMATION)

    def deviance_of(self, chunks: Sequence[DesignChunk]) -> float:
        """The deviance of any of the design's rows, at the present coefficients."""
        return self._sum(chunks, self.coefficients, NO_MATRIX).deviance

    def squared_scores(self) -> Floats:
        """The sum over the rows of each one's score times its transpose."""
        return self._sum(self.chunks, self.coefficients, SQUARED_SCORES).information

    @property
    def position(self) -> Floats:
        """The parameters that the solver moves. After setting them, call `restart`."""
        return self.coefficients

    @position.setter
    def position(self, values: Floats) -> None:
        self.coefficients = values

    def restart(self) -> "Solver":
        """Take up a change of the position, the offset or the family."""
        self.now = self.evaluate(self.coefficients)
        return self

    def _position_of(self, coefficients: Floats) -> Floats:
        """The position that comes nearest to some coefficients."""
        own, kept = coefficients.copy(), np.zeros(self.design.size)
        for index in (index for index, term in enumerate(self.design.terms) if term.spline):
            span = self.design.span(index)
            moved = own[span][self.status[span] == BASE].sum()
            own[span], own[0] = own[span] - moved, own[0] + moved
        kept[self.active] = own[self.active]
        return kept

    def try_start(self, coefficients: Floats) -> None:
        """Move to other starting values, if they fit better than the present ones."""
        before, sums = self.position, self.now
        self.position = self._position_of(coefficients)
        if not self.restart().now.deviance < sums.deviance:
            self.position = before
            self.restart()

    def _independent(self, chunks: Sequence[DesignChunk], columns: np.ndarray) -> Flags:
        """The columns that are not aliased, judged by counts of rows, which are exact where weights leave rounding."""
        counts = self._sum(chunks, self.coefficients, COUNTS).information[np.ix_(columns, columns)]
        return algebra.independent(counts, np.maximum(1e-9 * counts.diagonal(), 1e-13 * counts[0, 0]))

    def _factor(self, found: PassSums) -> Floats | None:
        """The Cholesky factor of the active columns' information. The last is kept, as it is often wanted again."""
        if self._factored[0] is not found or self._factored[1] is not self.active:
            self._factored = found, self.active, algebra.factorise(found.information[self.active][:, self.active])
        return self._factored[2]

    def _is_sound(self, found: PassSums) -> bool:
        """Whether the information clearly has no aliased column."""
        diagonal = found.information.diagonal()[self.active]
        factor, least = self._factor(found), 1e-5 * diagonal + 1e-12 * diagonal[0]
        return factor is not None and bool((factor.diagonal() ** 2 > least).all())

    def _drop_aliased(self) -> None:
        if not self._is_sound(self.now):
            kept = self._independent(self.chunks, self.active)
            self.status[self.active[~kept]], self.active = ALIASED, self.active[kept]

    def solve(self) -> "Solver":
        """Iterate from the present coefficients."""
        step, promise, self.converged = np.zeros(self.design.size), math.inf, False
        for _ in range(MOST_ITERATIONS):
            if (factor := self._factor(self.now)) is None:
                break
            step[self.active] = algebra.divide(factor, self.now.score[self.active])
            promise, self.iterations = float(step @ self.now.score), self.iterations + 1
            if promise <= self._negligible():
                self.coefficients, self.converged = self.coefficients + step, True
                break
            if not (length := self._advance(self.coefficients, step)):
                break
            self.coefficients = self.coefficients + length * step
        self._mark_unbounded(step, promise)
        return self

    def _negligible(self) -> float:
        """The fall in deviance that is not worth another pass."""
        rounding = 1e-28 * self.now.information[0, 0] * (self.coefficients[0] ** 2 + self.family.multiplicative)
        return float(TOLERANCE * abs(self._first_deviance) / self.design.sample.rows.read + rounding)

    def _mark_unbounded(self, step: Floats, promise: float) -> None:
        """Mark the coefficients that still move while the deviance does not."""
        if self.family.multiplicative and promise < 1e-6 * abs(self._first_deviance) / self.design.sample.rows.read:
            self.status[(np.abs(step) > 0.1) & (self.status == OK)] = UNBOUNDED

    def _advance(
        self, start: Floats, step: Floats, cost: Callable[[float], float] = lambda _: 0.0, wanted: int = INFORMATION
    ) -> float:
        """Find a share of a step that lowers the deviance plus that share's `cost`, and take its sums; or else 0."""
        length = min(10 / np.abs(step).max(), 1) if self.family.multiplicative else 1
        for _ in range(MOST_HALVINGS):
            trial = self._sum(self.chunks, start + length * step, wanted)
            if trial.deviance + cost(length) <= self.now.deviance + 1e-11 * (abs(self.now.deviance) + self.now.pearson):
                self.now = trial
                return float(length)
            length /= 2
        return 0.0

    @property
    def outcome(self) -> str:
        if (self.status == UNBOUNDED).any():
            return "unbounded coefficients"
        return "ok" if self.converged else "no convergence"

    @property
    def deviance(self) -> float:
        return max(self.now.deviance, 0.0)

    @property
    def flat_deviance(self) -> float | None:
        """The null deviance. It needs no further fit if the start was the null model's optimum."""
        untouched = self.chunks is self.design.chunks and self.design.offset is None and not self.family.theta
        return self._first_deviance if untouched else None

    @property
    def freedom(self) -> float:
        return self.design.sample.rows.used - self.rank

    @property
    def dispersion(self) -> float:
        return (
            1.0 if self.family.fixed_dispersion else self.now.pearson / self.freedom if self.freedom > 0 else math.nan
        )

    def own_units(self) -> Floats:
        """The coefficients for the numeric columns as the user has them."""
        return self.design.unstandardise(self.coefficients)

    def inexact(self) -> Flags:
        """The columns whose standard errors a penalty or a constraint makes invalid."""
        return np.zeros(self.design.size, np.bool_)

    def inverse(self) -> Floats:
        """The inverse of the information, with zeros for the columns that are not active."""
        inverse, factor = np.zeros((self.design.size,) * 2), self._factor(self.now)
        own = np.nan if factor is None else algebra.divide(factor, np.eye(len(factor)))
        inverse[np.ix_(self.active, self.active)] = own
        return inverse

    def row_diagnostics(self, offset: Offset | None, inverse: Floats | None = None) -> Callable[[DesignChunk], Floats]:
        """A function that gives a chunk's fitted means, and with `inverse` its residuals and leverages too."""
        parts = self.design.parts
        own = np.zeros((0, 0)) if inverse is None else np.ascontiguousarray(parts @ (parts @ inverse).T)
        arguments = self.family.law, parts @ self.coefficients, own

        def describe(chunk: DesignChunk) -> Floats:
            rows = self.design.rows(chunk, offset)
            out, terms = np.empty((1 if inverse is None else 4, len(rows.ratio))), len(rows.columns)
            kernels.describe(rows, *arguments, np.empty(terms, np.int64), np.empty(terms), out)
            return out

        return describe
