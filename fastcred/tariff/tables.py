"""From a solved model to the tables of a tariff."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa
from scipy import special

from fastcred.core.defaults import is_default
from fastcred.core.errors import warn
from fastcred.core.labels import as_text
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats
from fastcred_kernels.glm import WEIGHT

from .credibility_term import CredibilityTerm
from .design import Design
from .solver import ALIASED, BASE, LEVEL_STATUSES, NO_CLAIMS, Solver

CONFIDENCE, DOMINANT, MOST_DISPERSION = 0.95, 0.98, 4
LEFT_OUT = "its rows are left out of the fit, and it is priced like the base level. Merge it with another level"
ADVICE = {
    "aliased": "it follows from the terms before it, and has no coefficient of its own",
    "unbounded": "its coefficient grows without limit, as some of its rows have no claims. Merge levels or drop a term",
    "no claims": LEFT_OUT,
    "only successes": LEFT_OUT,
    "no weight": "it is priced like the base level. Merge it with another level",
    "nearly all the weight": f"it has over {DOMINANT:.0%}, so the other levels rest on little",
}


def level_names(labels: Sequence[pl.Series]) -> pl.Series:
    text = [pl.lit(as_text(one)) for one in labels]
    return pl.select(pl.concat_str(text, separator=":") if text else pl.lit(None, pl.String)).to_series()


def estimates(solver: Solver, coefficients: Floats, variances: Floats) -> dict[str, pl.Series]:
    """A row per column of the design. Intervals and tests use Student's t where the dispersion is estimated."""
    status, family = solver.status, solver.family
    unknown = (status >= NO_CLAIMS) | ((status == ALIASED) & (coefficients == 0))
    coefficients = np.where(unknown, np.nan, coefficients)
    errors = np.sqrt(np.where(unknown | (status == BASE), np.nan, variances.clip(0) * solver.dispersion))
    freedom = math.inf if family.fixed_dispersion else solver.freedom
    reach = errors * special.stdtrit(freedom, (1 + CONFIDENCE) / 2)
    with np.errstate(all="ignore"):
        bounds = np.array([coefficients, coefficients - reach, coefficients + reach])
        relativities = np.exp(bounds) if family.multiplicative else bounds * np.nan
        columns = {
            "coefficient": coefficients,
            "std_error": errors,
            "p_value": 2 * special.stdtr(freedom, -np.abs(coefficients / errors)),
            "relativity": relativities[0],
            "weight": solver.totals[WEIGHT],
            "coefficient_lower": bounds[1],
            "coefficient_upper": bounds[2],
            "relativity_lower": relativities[1],
            "relativity_upper": relativities[2],
        }
    own = {name: nullable(np.where(np.isinf(values), np.nan, values)) for name, values in columns.items()}
    return own | {"status": pl.Series(LEVEL_STATUSES)[status]}


def tariff_tables(solver: Solver, credibility: CredibilityTerm | None) -> dict[str, pa.Table]:
    design, spec = solver.design, solver.design.sample.spec
    coefficients = design.unstandardise(solver.coefficients)
    variances = design.unstandardise(design.unstandardise(solver.inverse()).T).diagonal()
    terms = range(len(design.terms))
    names = {
        "term": np.repeat([term.name for term in design.terms], np.diff(design.edges)),
        "level": pl.concat([level_names(design.labels(index)) for index in terms]),
    }
    table = pl.DataFrame(names | estimates(solver, coefficients, variances))
    tables = {"coefficients": table, "summary": _summary(solver, credibility), "findings": _findings(table, design)}
    for index in terms:
        own = {"coefficient": coefficients[design.span(index)], "fitted": solver.status[design.span(index)] < NO_CLAIMS}
        labels = {f"level_{place}": one for place, one in enumerate(design.labels(index))}
        tables[f"term_{index}"] = pl.DataFrame(labels | own)
    if credibility is not None:
        mean = nullable(np.where(credibility.weight > 0, credibility.mean, np.nan))
        figures = {"weight": credibility.weight, "mean": mean, "z": credibility.z, "relativity": credibility.relativity}
        tables["credibility"] = pl.DataFrame(
            {str(spec.credibility): design.sample.labels[str(spec.credibility)]} | figures
        )
    _warn_of(tables["findings"], solver)
    return {name: one.to_arrow() for name, one in tables.items()}


def _summary(solver: Solver, credibility: CredibilityTerm | None) -> pl.DataFrame:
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
        "df_residual": solver.freedom,
        "aic": math.nan if credibility else 2 * (solver.rank - likelihood),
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
    if is_default(solver.design.sample.spec.family) and shown > MOST_DISPERSION:
        warn(
            f"The family is Poisson by default, with a dispersion of 1, and the data show {shown:,.3g} or more. The "
            f"standard errors are thus {shown**0.5:,.3g} times too small. For amounts set family to 'tweedie' or "
            "'gamma'; for counts add terms, or set it to 'poisson'."
        )
    if solver.outcome == "no convergence":
        warn(
            f"The GLM has not converged after {solver.iterations} iterations, and its figures are the last reached. "
            "Use fewer terms, or the log link."
        )
