"""Running the kernels of Hachemeister's model, and converting their coefficients to and from the user's."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, warn
from fastcred.core.options import Intercept
from fastcred.core.portfolios import unpack
from fastcred.pricing.engine.large_portfolios import estimate_in_parts
from fastcred.pricing.engine.model import Premiums, Structure, Uncertainty
from fastcred.pricing.engine.risks import Moments
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Flags, Floats, Ints, zeros
from fastcred_kernels.moments import MEAN, SQUARES, WEIGHT
from fastcred_kernels.pricing import comoments, own_lines, regression
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.own_lines import OWN, Lines

from .terms import RegressionTerms, multiply, sandwich

COEFFICIENTS = ("term", "coefficient", "own", "collective", "z")


class Regression:
    """A regression being fitted. Kernels work in an orthonormal basis, and users about the intercept's place."""

    def __init__(self, risks: Moments, design: RegressionTerms, given: Structure, intercept: Intercept) -> None:
        lines, self._collinear = own_lines_of(risks, design)
        self._risks, self._design, self._lines = risks, design, lines
        size, self._centre = len(design.terms), lines.centre[:, design.places]
        self._origin = intercept == "origin"
        stated = given.get("barycenter", self._centre * (not self._origin))
        self._place = np.zeros_like(stated) if self._origin else stated
        into = lines.basis.transpose(0, 2, 1) @ design.recentring(self._centre - stated)
        collective, matrix = multiply(into, given.or_nan("collective", size)), given.or_nan("between", size, size)
        collective[:, 0] -= lines.centre[:, 0]
        between, apart = sandwich(into, matrix), np.full(risks.portfolio_count, not self._origin)
        if "between" in given:
            apart &= _checked_between(matrix, into, between)
        figures = np.zeros((len(apart), len(regression.NAMES)))
        self._named = unpack(figures, regression.NAMES)
        self._named["within"][:] = given.or_nan("within")
        self.structure = regression.Estimates(collective, between, 0 * between, 0 * between, figures, apart)

    @property
    def last_periods(self) -> Floats:
        return self._lines.last

    def estimate(self, iterative: bool, status: Ints) -> tuple[dict[str, Floats], Ints]:
        lines, structure, comm = self._lines, self.structure, self._risks.comm
        each = partial(self._risks.each_portfolio, cost=8)
        each(partial(regression.estimate_within, lines, self._collinear, structure, status, comm))
        if structure.apart.any():
            each(partial(regression.estimate_diagonal, lines, iterative, structure, status, comm))
        if not structure.apart.all():
            estimate_in_parts(self._estimate_together, self._risks, 8, status, *structure)
        trace = structure.between.trace(0, 1, 2)
        status[(status == codes.OK) & ~np.isfinite(trace)] = codes.OVERFLOW
        status[(status == codes.OK) & (trace == 0)] = codes.NO_BETWEEN
        return self._named | {
            "collective": structure.collective,
            "between": structure.between,
            "between_raw": structure.raw,
        }, status

    def _estimate_together(self, edges: Ints, comm: int, start: int, stop: int, status: Ints, *figures: Any) -> None:
        lines, structure = self._lines._replace(edges=edges), regression.Estimates(*figures)
        regression.estimate_matrix(lines, structure, status, comm, start, stop)

    def _back(self, place: Floats) -> Floats:
        return self._design.recentring(place - self._centre) @ np.linalg.inv(self._lines.basis).transpose(0, 2, 1)

    def _about(self, back: Floats, coefficients: Floats, portfolios: Any) -> Floats:
        own = multiply(back[portfolios], coefficients)
        own[:, 0] += self._lines.centre[portfolios, 0]
        return own

    def _points(self, at: Mapping[str, Any]) -> Floats:
        """Where to price each portfolio: by default at the next period, and the regressors' means."""
        points, axis = self._centre.copy(), self._risks.book.axis
        for place, name in enumerate(self._design.variables):
            if name in at:
                points[:, place] = at[name] if name in self._design.regressors else axis.read(at[name], "at")
            elif name == self._design.period and (name not in self._design.regressors or axis.counts):
                points[:, place] = np.nan_to_num(self._lines.last) + 1
        return points

    def apply(self, at: Mapping[str, Any], failed: Flags) -> Premiums:
        risks, design, lines, structure = self._risks, self._design, self._lines, self.structure
        points, trend = self._points(at), int(design.degree > 0)
        self._warn_of_skew(failed)
        out = zeros((regression.COEFFICIENTS + len(design.terms), risks.edges[-1]), np.float64)
        apply = partial(regression.apply, lines, structure, design.rows(points - self._centre))
        risks.each_risk(apply, out)

        back, fitted = self._back(self._place), dict(zip(("complement", "premium", "mse"), out, strict=False))
        columns: dict[str, Any] = {
            "collective": self._about(back, structure.collective, slice(None)),
            "between": sandwich(back, structure.between),
            "between_raw": sandwich(back, structure.raw),
        }
        columns |= {"barycenter": self._place} if design.variables else {}
        columns |= {"at": risks.book.axis.labels(points[:, 0])} if trend else {}
        columns |= {"at_regressors": points[:, trend:]} if design.regressors else {}
        level = {} if design.variables else {"z": self._z(slice(None))[:, 0]}
        tables: dict[str, Any] = {"coefficients": risks.long_table(partial(self._coefficients, back, out))}
        if self._origin and design.degree > 1:  # powers of years cancel, so predictions need these
            tables["centred"] = risks.long_table(partial(self._coefficients, self._back(self._centre), out))
            tables["centres"] = risks.table(risks.portfolios, {"barycenter": nullable(self._centre)})
        by_risk = {"weight": lines.risks[WEIGHT], "mean": lines.risks[MEAN], **level, **fitted}

        def uncertainty() -> Uncertainty:
            within, rows = self._named["within"], design.rows(points - self._place)
            fluctuation = fitted["mse"], np.einsum("pi,pij,pj->p", rows, columns["between"], rows)
            count = risks.summary.records()[risks.order, comoments.COUNT]
            return Uncertainty((risks.spread(within), within), fluctuation, by_risk["weight"], count)

        return Premiums(by_risk, columns, tables=tables, uncertainty=uncertainty)

    def _warn_of_skew(self, failed: Flags) -> None:
        skewed = self.structure.apart & ~failed & (self._named["skew"] > 1)
        if skewed.any():
            warn(
                "Many risks have histories that lie to one side of the portfolio's barycentre. Crediting each "
                "coefficient on its own then trusts their extrapolated lines too much. Set intercept to 'origin'."
            )

    def _owners(self, rows: slice) -> np.ndarray:
        edges = self._risks.edges
        return np.arange(self._risks.portfolio_count).repeat(np.diff(edges.clip(*rows.indices(edges[-1])[:2])))

    def _z(self, rows: slice) -> Floats:
        risks, size, owners = self._lines.risks[:, rows], len(self._design.terms), self._owners(rows)
        weight = np.add.reduceat(risks[OWN + size :] ** 2, np.arange(size).cumsum()).T
        signal = weight * self.structure.between.diagonal(0, 1, 2)[owners]
        return np.asarray(signal / np.where(signal == 0, 1, signal + self._named["within"][owners, None]))

    def _coefficients(self, back: Floats, out: Floats, rows: slice) -> pa.Table:
        terms, own, owners = self._design.terms, self._lines.risks[:, rows], self._owners(rows)
        short = np.isnan(own[SQUARES])[:, None]
        figures = (
            self._about(back, out[regression.COEFFICIENTS :, rows].T, owners),
            np.where(short, np.nan, self._about(back, own[OWN : OWN + len(terms)].T, owners)),
            self._about(back, self.structure.collective, slice(None))[owners],
            np.where(short | ~self.structure.apart[owners, None], np.nan, self._z(rows)),
        )
        risk, term = np.divmod(np.arange(len(owners) * len(terms), dtype=np.uint32), len(terms))
        columns = pl.Series(terms)[term], *(nullable(values.reshape(-1)) for values in figures)
        return self._risks.table(self._risks.labels[rows][risk], dict(zip(COEFFICIENTS, columns, strict=True)))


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


def own_lines_of(risks: Moments, design: RegressionTerms) -> tuple[Lines, Ints]:
    """Each risk's own regression in its portfolio's orthonormal basis, and which portfolios have collinear terms."""
    size, count, records = len(design.terms), risks.portfolio_count, risks.summary.records()
    figures, collinear = zeros((own_lines.rows_of(size), len(risks)), np.float64), np.empty(count, np.int64)
    lines = Lines(
        figures, risks.edges, np.empty((count, size)), np.empty(count), np.empty((count, size, size)), design.degree
    )
    risks.each_portfolio(partial(own_lines.find_centres, records, risks.order, lines, risks.comm))
    risks.each_risk(partial(own_lines.reduce, records, risks.order, lines))
    risks.each_portfolio(partial(own_lines.orthonormalise, lines, risks.comm), collinear)
    return lines, collinear
