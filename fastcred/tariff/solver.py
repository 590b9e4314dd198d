"""Iteratively reweighted least squares with step halving, around the levels that cannot have a coefficient."""

import math
from typing import NamedTuple

import numpy as np

from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Flags, Floats, zeros
from fastcred_kernels.glm import LOSS, SHORTFALL, WEIGHT

from ..errors import InputError
from ..threads import in_blocks
from . import algebra
from .design import Design
from .family import Family

MOST_ITERATIONS, MOST_HALVINGS, TOLERANCE = 100, 40, 1e-12
OK, BASE, ALIASED, UNBOUNDED, NO_CLAIMS, ONLY_ONES, NO_WEIGHT = range(7)  # those from NO_CLAIMS on leave the fit
LEVEL_STATUSES = ("ok", "base", "aliased", "unbounded", "no claims", "only successes", "no weight")


class Pass(NamedTuple):
    deviance: float
    pearson: float
    information: Floats
    score: Floats


class Solver:
    """Holds the coefficients of all the design's columns, of which only the `active` ones move."""

    def __init__(self, design: Design, family: Family) -> None:
        self.design, self.family, self.rows = design, family, design.rows
        self.totals = design.totals(self.rows)
        self.status = np.where(self.totals[WEIGHT] > 0, OK, NO_WEIGHT)
        self.bases = design.bases(self._set_aside())
        base = design.is_base(self.bases)
        self.status[base & (self.status == OK)] = BASE
        self.active = np.flatnonzero(self.status == OK)
        self.coefficients, self.iterations, self.converged = np.zeros(design.size), 0, False
        self.now = self._start()
        self._first_deviance = self.now.deviance
        self._drop_aliased()
        self.rank = len(self.active)
        if self.rows.weight is not design.rows.weight:  # a level that left the fit is a parameter all the same
            self.rank = int(self._independent(design.rows, np.flatnonzero(~base & (self.totals[WEIGHT] > 0))).sum())

    def _set_aside(self) -> Floats:
        """A level without claims has its optimum at minus infinity, where its rows tell nothing of the others.

        Returns the weight that each column has left.
        """
        totals, design = self.totals, self.design
        while self.family.multiplicative or self.family.law.link < 0:
            live = (totals[WEIGHT] > 0) & (self.status == OK)
            found = NO_CLAIMS * (totals[LOSS] == 0) + ONLY_ONES * (
                (totals[SHORTFALL] == 0) & (self.family.link == "logit")
            )
            if not (found * live).any():
                break
            if found[0]:
                what = "no claims" if found[0] == NO_CLAIMS else "only successes"
                raise InputError(f"The rows have {what}, so no rate can be fitted. Check the loss column.")
            self.status[live] = found[live]
            gone, weight = design.parts @ (self.status >= NO_CLAIMS) > 0, self.rows.weight.copy()
            for columns in self.rows.columns:
                weight[gone[columns]] = 0
            self.rows = self.rows._replace(weight=weight)
            totals = design.totals(self.rows)
        if totals[WEIGHT, 0] == 0:
            raise InputError("The factors tell successes from failures exactly, so no rate can be fitted. Use fewer.")
        self.status[(totals[WEIGHT] == 0) & (self.status == OK)] = NO_WEIGHT
        return np.asarray(totals[WEIGHT])

    def _start(self) -> Pass:
        """From a flat rate."""
        ratio, weight, offset = self.rows.ratio, self.rows.weight, self.rows.offset
        mean = float(np.einsum("i,i", ratio, weight) / weight.sum())
        shifts = [0.0]
        if len(offset):
            own = offset[weight > 0]
            middle = np.average(own, weights=weight[weight > 0])
            if self.family.link == "log":
                middle = own.max() + np.log(np.average(np.exp(own - own.max()), weights=weight[weight > 0]))
            shifts = [middle, own.min(), own.max()]
        for shift in shifts:
            self.coefficients[0] = self.family.predictor(mean) - shift
            if math.isfinite((first := self.evaluate(self.coefficients)).deviance):
                return first
        raise InputError(
            f"No flat rate suits the {self.family.name} family and the link {self.family.link}: the mean ratio is "
            f"{mean:.6g}. Choose another link, or check the offset and the size of the amounts."
        )

    def _sum(self, rows: kernels.Rows, coefficients: Floats, counting: bool) -> Pass:
        parts, law = self.design.parts, self.family.law
        size, coefficients = parts.shape[0], parts @ coefficients

        def work(start: int, stop: int) -> tuple[float, float, Floats]:
            out, spare = np.zeros((size, size + 1)), np.empty((4, kernels.CHUNK))
            return *kernels.accumulate(rows, law, coefficients, counting, start, stop, spare, out), out

        (deviance, pearson, out), *others = self.design.in_lanes(work)
        for more in others:
            deviance, pearson, out = deviance + more[0], pearson + more[1], np.add(out, more[2], out=out)
        lower = out[:, :-1]
        lower[np.diag_indices(size)] /= 2
        half = parts.T @ (parts.T @ lower).T
        return Pass(deviance, pearson, half + half.T, parts.T @ out[:, -1])

    def evaluate(self, coefficients: Floats) -> Pass:
        return self._sum(self.rows, coefficients, False)

    def _independent(self, rows: kernels.Rows, columns: np.ndarray) -> Flags:
        """By counts of rows, which are exact where weights would leave rounding."""
        counts = self._sum(rows, self.coefficients, True).information[np.ix_(columns, columns)]
        return algebra.independent(counts, np.maximum(1e-9 * counts.diagonal(), 1e-13 * counts[0, 0]))

    def _drop_aliased(self) -> None:
        information = self.now.information[np.ix_(self.active, self.active)]
        factor = algebra.factorise(information)
        if (
            factor is None
            or (factor.diagonal() ** 2 <= 1e-5 * information.diagonal() + 1e-12 * information[0, 0]).any()
        ):
            kept = self._independent(self.rows, self.active)
            self.status[self.active[~kept]], self.active = ALIASED, self.active[kept]

    def _factor(self) -> Floats | None:
        return algebra.factorise(self.now.information[np.ix_(self.active, self.active)])

    def solve(self) -> "Solver":
        """Iterate from the present coefficients."""
        step, promise, self.converged = np.zeros(self.design.size), math.inf, False
        for _ in range(MOST_ITERATIONS):
            if (factor := self._factor()) is None:
                break
            step[self.active] = algebra.divide(factor, self.now.score[self.active])
            promise, self.iterations = float(step @ self.now.score), self.iterations + 1
            rounding = 1e-28 * self.now.information[0, 0] * (self.coefficients[0] ** 2 + self.family.multiplicative)
            if promise <= TOLERANCE * abs(self._first_deviance) / len(self.rows.ratio) + rounding:
                self.coefficients, self.converged = self.coefficients + step, True
                break
            if not self._advance(step):
                break
        if self.family.multiplicative and promise < 1e-6 * abs(self._first_deviance) / len(self.rows.ratio):
            self.status[(np.abs(step) > 0.1) & (self.status == OK)] = UNBOUNDED  # they move, and the deviance does not
        return self

    def _advance(self, step: Floats) -> bool:
        length = min(10 / np.abs(step).max(), 1) if self.family.multiplicative else 1
        for _ in range(MOST_HALVINGS):
            trial = self.evaluate(self.coefficients + length * step)
            if trial.deviance <= self.now.deviance + 1e-11 * (abs(self.now.deviance) + self.now.pearson):
                self.coefficients, self.now = self.coefficients + length * step, trial
                return True
            length /= 2
        return False

    @property
    def outcome(self) -> str:
        return (
            "unbounded coefficients"
            if (self.status == UNBOUNDED).any()
            else "ok"
            if self.converged
            else "no convergence"
        )

    @property
    def deviance(self) -> float:
        return max(self.now.deviance, 0.0)

    @property
    def flat_deviance(self) -> float | None:
        """Known without another fit if the start was the null model's optimum."""
        untouched = self.rows.weight is self.design.rows.weight and not len(self.design.rows.offset)
        return self._first_deviance if untouched else None

    @property
    def freedom(self) -> int:
        return self.design.sample.rows.used - self.rank

    @property
    def dispersion(self) -> float:
        return 1.0 if self.family.fixed_dispersion else self.now.pearson / self.freedom if self.freedom else math.nan

    def inverse(self) -> Floats:
        """Of the information, with zeros for the columns that are not active."""
        inverse, factor = np.zeros((self.design.size,) * 2), self._factor()
        own = np.nan if factor is None else algebra.divide(factor, np.eye(len(factor)))
        inverse[np.ix_(self.active, self.active)] = own
        return inverse

    def describe(self, rows: kernels.Rows, inverse: Floats | None = None) -> Floats:
        """A row of fitted means, and with `inverse` rows of residuals and leverages."""
        out, terms = zeros((1 if inverse is None else 4, len(rows.ratio)), np.float64), len(rows.columns)
        parts = self.design.parts
        inverse = np.zeros((0, 0)) if inverse is None else np.ascontiguousarray(parts @ (parts @ inverse).T)
        arguments = rows, self.family.law, parts @ self.coefficients, inverse

        def work(start: int, stop: int) -> None:
            kernels.describe(*arguments, np.empty(terms, np.int64), np.empty(terms), start, stop, out)

        in_blocks(work, out.shape[1], 1 << 17, self.design.sample.options)
        return out
