"""Between the kernels of Hachemeister's model and its tables."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats, Ints, zeros
from fastcred_kernels.moments import MEAN, SQUARES, WEIGHT
from fastcred_kernels.pricing import regression
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.own_lines import OWN, Lines

from ..errors import InputError, warn
from ..options import Intercept
from ..results.status import nullable
from .blocks import by_portfolio, by_risk
from .design import Design, sandwich, times
from .stretches import by_stretch
from .task import Task

COEFFICIENTS = ("term", "coefficient", "own", "collective", "z")


class Regression:
    """The kernels work in an orthonormal basis and about the mean ratio, and users about the intercept's place."""

    def __init__(self, task: Task, design: Design, lines: Lines, intercept: Intercept) -> None:
        self._task, self._design, self._lines = task, design, lines
        size, self._centre = len(design.terms), lines.centre[:, design.places]
        self._origin = intercept == "origin"
        stated = task.parameter("barycenter") if "barycenter" in task.given else self._centre * (not self._origin)
        self._place = np.zeros_like(stated) if self._origin else stated
        into = lines.basis.transpose(0, 2, 1) @ design.recentring(self._centre - stated)
        collective, given = times(into, task.parameter("collective", size)), task.parameter("between", size, size)
        collective[:, 0] -= lines.centre[:, 0]
        between, apart = sandwich(into, given), np.full(task.size, not self._origin)
        if "between" in task.given:
            apart &= _checked_between(given, into, between)
        figures = np.zeros((task.size, regression.SKEW + 1))
        figures[:, regression.WITHIN] = task.parameter("within")
        self.structure = regression.Structure(collective, between, 0 * between, 0 * between, figures, apart)

    def estimate(self, iterative: bool, collinear: Ints) -> None:
        lines, structure, status, peers = self._lines, self.structure, self._task.status, self._task.peers
        each = partial(by_portfolio, edges=self._task.edges, options=self._task.options, cost=8)
        each(partial(regression.survey, lines, collinear, structure, status, peers))
        if structure.apart.any():
            each(partial(regression.estimate_apart, lines, iterative, structure, status, peers))
        if not structure.apart.all():
            by_stretch(self._estimate_together, self._task, 8, status, *structure)
        trace = structure.between.trace(0, 1, 2)
        status[(status == codes.OK) & ~np.isfinite(trace)] = codes.OVERFLOW
        status[(status == codes.OK) & (trace == 0)] = codes.NO_BETWEEN

    def _estimate_together(self, edges: Ints, peers: int, start: int, stop: int, status: Ints, *figures: Any) -> None:
        lines, structure = self._lines._replace(edges=edges), regression.Structure(*figures)
        regression.estimate_together(lines, structure, status, peers, start, stop)

    def _back(self, place: Floats) -> Floats:
        return self._design.recentring(place - self._centre) @ np.linalg.inv(self._lines.basis).transpose(0, 2, 1)

    def _about(self, back: Floats, coefficients: Floats, portfolios: Any) -> Floats:
        own = times(back[portfolios], coefficients)
        own[:, 0] += self._lines.centre[portfolios, 0]
        return own

    def _points(self, at: Mapping[str, Any]) -> Floats:
        """By default the next period, and the regressors' means."""
        points, clock = self._centre.copy(), self._task.book.clock
        for place, name in enumerate(self._design.variables):
            if name in at:
                points[:, place] = at[name] if name in self._design.regressors else clock.read(at[name], "at")
            elif name == self._design.period and (name not in self._design.regressors or clock.counts):
                points[:, place] = np.nan_to_num(self._lines.last) + 1
        return points

    def tables(self, at: Mapping[str, Any], estimator: str) -> dict[str, Any]:
        task, design, lines, structure = self._task, self._design, self._lines, self.structure
        figures, points, trend = structure.figures, self._points(at), int(design.degree > 0)
        task.judge(task.status, structure.collective, structure.between, structure.raw, figures[:, :1])
        self._warn_of_skew()
        out = zeros((regression.COEFFICIENTS + len(design.terms), task.edges[-1]), np.float64)
        apply = partial(regression.apply, lines, structure, design.rows(points - self._centre))
        by_risk(lambda first, start, stop: apply(first, start, stop, out), task.edges, task.options)

        back, fitted = self._back(self._place), dict(zip(("complement", "premium", "mse"), out, strict=False))
        columns: dict[str, Any] = {
            "collective": self._about(back, structure.collective, slice(None)),
            "within": figures[:, regression.WITHIN],
            "between": sandwich(back, structure.between),
            "between_raw": sandwich(back, structure.raw),
        }
        columns |= {"barycenter": self._place} if design.variables else {}
        columns |= {"at": task.book.clock.labels(points[:, 0])} if trend else {}
        columns |= {"at_regressors": points[:, trend:]} if design.regressors else {}
        counts = figures[:, regression.RISKS], figures[:, regression.TOTAL_WEIGHT]
        level = {} if design.variables else {"z": self._z(slice(None))[:, 0]}
        tables = {
            "premiums": task.premiums(lines.risks[WEIGHT], lines.risks[MEAN], None, **level, **fitted),
            "structure": task.structure(columns, counts, estimator, figures[:, regression.ITERATIONS]),
            "coefficients": task.long_table(partial(self._coefficients, back, out)),
        }
        if self._origin and design.degree > 1:  # powers of years cancel, so predictions need these
            tables["centred"] = task.long_table(partial(self._coefficients, self._back(self._centre), out))
            tables["centres"] = task.table(task.portfolios, {"barycenter": nullable(self._centre)})
        return tables

    def _warn_of_skew(self) -> None:
        skewed = self.structure.apart & ~self._task.failed & (self.structure.figures[:, regression.SKEW] > 1)
        if skewed.any():
            warn(
                "Many risks have histories that lie to one side of the portfolio's barycentre. Crediting each "
                "coefficient on its own then trusts their extrapolated lines too much. Set intercept to 'origin'."
            )

    def _owners(self, rows: slice) -> np.ndarray:
        edges = self._task.edges
        return np.arange(self._task.size).repeat(np.diff(edges.clip(*rows.indices(edges[-1])[:2])))

    def _z(self, rows: slice) -> Floats:
        risks, size, owners = self._lines.risks[:, rows], len(self._design.terms), self._owners(rows)
        weight = np.add.reduceat(risks[OWN + size :] ** 2, np.arange(size).cumsum()).T
        signal = weight * self.structure.between.diagonal(0, 1, 2)[owners]
        return np.asarray(signal / np.where(signal == 0, 1, signal + self.structure.figures[owners, :1]))

    def _coefficients(self, back: Floats, out: Floats, rows: slice) -> pa.Table:
        task, terms, risks, owners = self._task, self._design.terms, self._lines.risks[:, rows], self._owners(rows)
        short = np.isnan(risks[SQUARES])[:, None]
        figures = (
            self._about(back, out[regression.COEFFICIENTS :, rows].T, owners),
            np.where(short, np.nan, self._about(back, risks[OWN : OWN + len(terms)].T, owners)),
            self._about(back, self.structure.collective, slice(None))[owners],
            np.where(short | ~self.structure.apart[owners, None], np.nan, self._z(rows)),
        )
        risk, term = np.divmod(np.arange(len(owners) * len(terms), dtype=np.uint32), len(terms))
        columns = pl.Series(terms)[term], *(nullable(values.reshape(-1)) for values in figures)
        return task.table(task.risks[rows][risk], dict(zip(COEFFICIENTS, columns, strict=True)))


def _checked_between(given: Floats, into: Floats, between: Floats) -> np.ndarray:
    """Which matrices are diagonal in the orthonormal basis. Their rounding below zero is removed."""
    known = ~np.isnan(between).any((1, 2))
    own, size = between[known], np.arange(between.shape[1])
    scale = np.abs(own).max((1, 2))
    if (1e-16 * sandwich(np.abs(into), np.abs(given))[known].max((1, 2)) > 1e-7 * scale).any():
        raise InputError(
            "The given between loses its digits this far from the origin. Count the periods from a near one, "
            "or use intercept 'barycenter'."
        )
    lopsided = not np.allclose(given[known], given[known].transpose(0, 2, 1), 1e-6, 0)
    spread = np.sqrt(given[known].diagonal(0, 1, 2).clip(0))
    loose = np.abs(given[known]) > (1 + 1e-4) * spread[:, :, None] * spread[:, None, :] + 1e-12 * scale[:, None, None]
    if lopsided or loose.any() or (np.linalg.eigvalsh(own)[:, 0] < -1e-5 * scale).any():
        raise InputError("In structure, between must be a covariance matrix: symmetric and positive semidefinite.")
    between[:, size, size] = diagonal = between[:, size, size].clip(0)
    bound = 1e-9 * np.sqrt(diagonal[:, :, None] * diagonal[:, None, :]) + 1e-12 * diagonal.max(1)[:, None, None]
    return np.asarray((np.abs(between) * (size != size[:, None]) <= bound).all((1, 2)))
