"""The order in which a model's unknowns are found: the family's shape, the penalty's strength, and the rest."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from fastcred.tariff.family import FIT, NEGATIVE_BINOMIAL
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.spec import Spec

from .constrained import solver_of
from .credibility_term import CredibilityTerm, alternate
from .cross_validation import cross_validate
from .design import Design
from .solver import Solver
from .warm_start import start_from


class FittedModel(NamedTuple):
    """A solved model. Its `spec` has the shape and the strength that were found, and `path` the strengths tried."""

    solver: Solver
    spec: Spec
    credibility: CredibilityTerm | None
    path: pl.DataFrame | None


def estimates_shape(spec: Spec) -> bool:
    return spec.power == FIT or (spec.family == NEGATIVE_BINOMIAL and spec.theta is None)


def fit(sample: Sample, start: pl.DataFrame | None = None) -> FittedModel:
    """The shape comes from the model without its penalty, and the strength from that without its credibility term.

    `start` is the table of coefficients of an earlier fit.
    """
    spec, path, design = sample.spec, None, Design(sample, sample.spec.terms)
    if estimates_shape(spec):
        from . import shape

        with sample.counting_passes("Estimating the shape"):
            estimate = shape.estimate_power if spec.power == FIT else shape.estimate_theta
            family = estimate(solver_of(design, spec.law).solve())
        spec = replace(spec, power=family.power, theta=family.theta)
    if spec.penalty and spec.is_cross_validated:
        path = cross_validate(sample, spec.law)
        spec = replace(spec, penalty=spec.penalty | {"strength": path.filter("chosen")["strength"][0]})
    with sample.counting_passes("Fitting"):
        solver = solver_of(design, spec.law, spec.penalty["strength"] if spec.penalty else 0.0)
        if start is not None:
            start_from(solver, start)
        solver.solve()
        return FittedModel(solver, spec, alternate(solver, spec.credibility) if spec.credibility else None, path)
