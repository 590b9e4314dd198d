"""From a solved model to the tables of a tariff."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import special

from fastcred.core.defaults import is_default
from fastcred.core.errors import warn
from fastcred.core.names import giving_way
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.glm import WEIGHT

from .family import FIT, Family
from .fitting.design import Design
from .fitting.model import FittedModel, estimates_shape
from .fitting.sandwich import covariance
from .fitting.solver import ALIASED, BASE, LEVEL_STATUSES, NO_CLAIMS, OK, Solver
from .fitting.warm_start import column_names
from .rating.terms import POWERS
from .rows.bands import histogram
from .spec import band_labels

BOUNDS = ("coefficient_lower", "coefficient_upper", "relativity_lower", "relativity_upper")
FIGURES = ("coefficient", "std_error", "p_value", "relativity", "weight", *BOUNDS)
CONFIDENCE, DOMINANT, MOST_DISPERSION = 0.95, 0.98, 4
LEFT_OUT = "its rows are left out of the fit, and it is priced like the base level. Merge it with another level"
ADVICE = {
    "aliased": "it follows from the terms before it, and has no coefficient of its own",
    "unbounded": "its coefficient grows without limit, as some of its rows have no claims. Merge levels or drop a term",
    "joined to its neighbour": "it has no weight, or no claims at the low end, so it has the rate of the next in order",
    "no claims": LEFT_OUT,
    "only successes": LEFT_OUT,
    "no weight": "it is priced like the base level. Merge it with another level",
    "nearly all the weight": f"it has over {DOMINANT:.0%}, so the other levels rest on little",
}


def intervals(family: Family, coefficients: Floats, errors: Floats, freedom: float) -> dict[str, Floats]:
    """The coefficients and relativities with their bounds, by Student's t with these degrees of freedom."""
    reach = errors * special.stdtrit(freedom, (1 + CONFIDENCE) / 2)
    with np.errstate(all="ignore"):
        bounds = np.array([coefficients, coefficients - reach, coefficients + reach])
        figures = {"coefficient": bounds, "relativity": np.exp(bounds) if family.multiplicative else bounds * np.nan}
    ends = ("", "_lower", "_upper")
    return {name + end: row for name, own in figures.items() for end, row in zip(ends, own, strict=True)}


def _finite(values: Floats) -> pl.Series:
    return nullable(np.where(np.isinf(values), np.nan, values))


def _freedom(solver: Solver) -> float:
    """Student's t is used where the errors rest on an estimated dispersion, and otherwise the normal."""
    return (
        math.inf
        if solver.family.fixed_dispersion or solver.design.sample.spec.std_errors != "model"
        else solver.freedom
    )


def estimates(solver: Solver, coefficients: Floats, variances: Floats, status: Ints) -> dict[str, pl.Series]:
    """A row per column of the design."""
    unknown = (status >= NO_CLAIMS) | ((status == ALIASED) & (coefficients == 0))
    coefficients = np.where(unknown, np.nan, coefficients)
    errors = np.sqrt(np.where(unknown | (status == BASE) | solver.inexact(), np.nan, variances.clip(0)))
    own = intervals(solver.family, coefficients, errors, _freedom(solver))
    with np.errstate(all="ignore"):
        own |= {"std_error": errors, "p_value": 2 * special.stdtr(_freedom(solver), -np.abs(coefficients / errors))}
    own["weight"] = solver.totals[WEIGHT]
    return {name: _finite(own[name]) for name in FIGURES} | {"status": pl.Series(LEVEL_STATUSES)[status]}


def tariff_tables(model: FittedModel) -> dict[str, pl.DataFrame]:
    solver, design = model.solver, model.solver.design
    bases = (
        solver.bases
        if solver.strength
        else {name: solver.bases[name] for name in model.spec.monotone if name in solver.bases}
    )

    def shown(values: Floats) -> Floats:
        own = design.unstandardise(values)
        return design.against_base(own, bases) if bases or model.spec.splines else own

    coefficients, (matrix, scale) = design.against_base(solver.own_units(), bases), covariance(solver)
    matrix = shown(shown(matrix).T)
    table = _coefficients(model, coefficients, matrix.diagonal() * scale)
    tables = {"coefficients": table, "summary": _summary(model), "findings": _findings(table, design)}
    for index, term in enumerate(design.terms):
        span = design.span(index)
        if term.spline:
            spline = design.sample.splines[term.name]
            height, *rises = spline.polynomials(coefficients[span]).T
            own = {"level_0": band_labels(spline.knots.tolist()), "coefficient": height, "fitted": True}
            tables[f"term_{index}"] = pl.DataFrame(own | dict(zip(POWERS, rises, strict=True)))
        else:
            own = {"coefficient": coefficients[span], "fitted": solver.status[span] < NO_CLAIMS}
            tables[f"term_{index}"] = pl.DataFrame(
                {f"level_{at}": one for at, one in enumerate(design.labels(index))} | own
            )
    if curves := list(_curves(solver, coefficients, matrix, scale)):
        tables["curves"] = pl.concat(curves)
    if model.path is not None:
        tables["path"] = model.path
    if (credibility := model.credibility) is not None:
        mean, name = nullable(np.where(credibility.weight > 0, credibility.mean, np.nan)), str(model.spec.credibility)
        figures = {"weight": credibility.weight, "mean": mean, "z": credibility.z, "relativity": credibility.relativity}
        figures = {giving_way(figure, [name]): values for figure, values in figures.items()}
        tables["credibility"] = pl.DataFrame({name: design.sample.labels[name]} | figures)
    _warn_of(tables["findings"], solver)
    return tables


def _coefficients(model: FittedModel, coefficients: Floats, variances: Floats) -> pl.DataFrame:
    """`coefficients` are against the base. A penalised factor's level shows its own beside that relativity."""
    solver, design, spec = model.solver, model.solver.design, model.spec
    status = solver.status.copy()
    for index, term in ((index, term) for index, term in enumerate(design.terms) if term.spline):
        own = status[design.span(index)]
        own[(own == BASE) & (design.sample.splines[term.name].at_base < 1 - 1e-12)] = OK
    table = column_names(design).with_columns(**estimates(solver, coefficients, variances, status))
    if solver.strength:
        alone = [
            name for name in spec.fused if name in solver.bases and not any(name in one for one in spec.interactions)
        ]
        table = table.with_columns(
            coefficient=design.against_base(solver.own_units(), {name: solver.bases[name] for name in alone})
        )
    readable = ~pl.col("term").is_in(list(spec.splines))  # a basis function has no relativity or weight of its own
    return table.with_columns(pl.when(readable).then(pl.col("^relativity.*$", "weight")).name.keep())


def _curves(solver: Solver, coefficients: Floats, matrix: Floats, scale: float) -> Iterator[pl.DataFrame]:
    """Each spline and plain slope over its column's values, against its base value."""
    design, sample = solver.design, solver.design.sample
    for index, term in enumerate(design.terms):
        if len(term.columns) != 1 or term.factors:
            continue
        spline, span = sample.splines.get(term.name), design.span(index)
        lowest, highest = spline.knots[[0, -1]] if spline else sample.ranges[term.name]
        if lowest == highest:
            continue
        values, weight = histogram(sample.over(term.name), lowest, highest)
        base = spline.base if spline else values[np.searchsorted(weight.cumsum(), weight.sum() * (0.5 - 1e-9))]
        basis = spline.basis(values) - spline.at_base if spline else (values - base)[:, None]
        variances = np.where(solver.inexact()[span].any(), np.nan, scale * (basis @ matrix[span, span] * basis).sum(1))
        figures = intervals(solver.family, basis @ coefficients[span], np.sqrt(variances.clip(0)), _freedom(solver))
        own = {"term": term.name, "value": values, "base": float(base), "weight": weight}
        yield pl.DataFrame(own | {name: _finite(one) for name, one in figures.items()})


def _summary(model: FittedModel) -> pl.DataFrame:
    solver, credibility, spec = model.solver, model.credibility, model.spec
    sample, family, null = solver.design.sample, solver.family, solver.flat_deviance
    if null is None:
        null = Solver(Design(sample, solver.design.terms[:1]), family).solve().deviance
    scale = solver.deviance / sample.rows.used if family.name == "normal" else solver.dispersion
    saturated = sample.reduce(np.add, lambda block: family.saturated(block.ratio(), block.weight(), scale))
    likelihood = saturated - solver.deviance / (scale or math.nan) / 2
    row = {
        "deviance": solver.deviance,
        "null_deviance": null,
        "dispersion": solver.dispersion,
        "df_residual": float(solver.freedom) if spec.penalty else solver.freedom,
        "aic": math.nan if credibility else 2 * (solver.rank + estimates_shape(sample.spec) - likelihood),
        **({"theta": family.theta} if family.theta else {}),
        **({"power": family.power} if sample.spec.power == FIT else {}),
        **({"strength": float(solver.strength)} if spec.penalty else {}),
        **({"within": credibility.within, "between": credibility.between} if credibility else {}),
        "iterations": solver.iterations,
        "status": solver.outcome,
    }
    return pl.DataFrame([row]).fill_nan(None)


def _findings(table: pl.DataFrame, design: Design) -> pl.DataFrame:
    share = pl.col("weight") / table["weight"][0]
    dominant = table.filter(pl.col("term").is_in(design.sample.spec.factors), share > DOMINANT)
    odd = table.filter(~pl.col("status").is_in(["ok", "base"]))
    found = pl.concat([odd, dominant.with_columns(status=pl.lit("nearly all the weight"))])
    return found.select("term", "level", "weight", finding="status")


def _warn_of(findings: pl.DataFrame, solver: Solver) -> None:
    for (finding,), own in findings.group_by("finding", maintain_order=True):
        names = [f"{term!r}" + (f" = {level!r:.40}" if level else "") for term, level, *_ in own.head(5).rows()]
        more = f" and {own.height - 5:,} more in the table 'findings'" * (own.height > 5)
        warn(f"{str(finding).capitalize()}: {', '.join(names)}{more}. For each, {ADVICE[str(finding)]}.")
    shown = min(solver.now.pearson, solver.deviance) / max(solver.freedom, 1)
    spec = solver.design.sample.spec
    if is_default(spec.family) and shown > MOST_DISPERSION and spec.std_errors == "model":
        warn(
            f"The family is Poisson by default, with a dispersion of 1, and the data show {shown:,.3g} or more. The "
            f"standard errors are thus {shown**0.5:,.3g} times too small. For amounts set family to 'tweedie' or "
            "'gamma'; for counts add terms, or set it to 'quasi-poisson' or 'poisson'."
        )
    if solver.outcome == "no convergence":
        warn(
            f"The GLM has not converged after {solver.iterations} iterations, and its figures are the last reached. "
            "Use fewer terms, or the log link."
        )
