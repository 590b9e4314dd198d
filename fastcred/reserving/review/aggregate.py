"""Totals over triangles, with errors and quantiles under a given correlation."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.arguments import check_array, check_number, column_names
from fastcred.core.errors import InputError, suggest
from fastcred.reserving.methods.auto import ranges
from fastcred.reserving.methods.auto.method import Auto
from fastcred.reserving.methods.bootstrap import Bootstrap
from fastcred.reserving.quantiles import checked_levels, quantile_of
from fastcred.reserving.triangles.matching import match_groups
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Flags, Floats, Ints

from .stored import StoredRun, columns_in

AMOUNTS, ERRORS = (
    ("latest", "ultimate", "reserve", "case", "ibnr", "discounted_reserve"),
    ("std_error", "one_year_error"),
)
DRAWS_AT_ONCE = 1 << 22


def check_correlation(correlation: Any) -> None:
    check_number("correlation", correlation, "a number from 0 to 1", lambda x: 0 <= x <= 1)


def _root_of(correlation: Any, size: int) -> Floats:
    """A matrix that times its transpose gives the correlations."""
    need = f"a number from 0 to 1, or a matrix with a row and a column for each of the {size:,} triangles"
    matrix = check_array("correlation", correlation, need, (size, size), -1, 1)
    values, vectors = np.linalg.eigh(matrix)
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and values.min() > -1e-9):
        raise InputError("correlation must be symmetric, with 1 on its diagonal and no negative eigenvalue.")
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def aggregate(
    run: StoredRun, by: str | Sequence[str] | None, correlation: Any, quantiles: Sequence[float] | None
) -> pl.DataFrame:
    names = list(dict.fromkeys(column_names("by", by)))
    for name in (name for name in names if name not in run.by):
        raise InputError(f"by has {name!r}, which is not one of the run's by columns. {suggest(name, run.by)}")
    first = run.rows_of("totals", run.methods[0])
    if isinstance(correlation, Real):
        check_correlation(correlation)
    dependence = float(correlation) if isinstance(correlation, Real) else _root_of(correlation, first.height)
    labels = columns_in(first, names)
    groups = labels.unique().sort(pl.all()) if names else labels
    _, group, size = match_groups(groups, labels, first.height)
    parts = [
        pl.DataFrame(
            [*groups, pl.Series("method", [method] * size), *_sums(run, method, group, size, dependence, quantiles)]
        )
        for method in run.methods
    ]
    return pl.concat(parts, how="diagonal")[np.arange(size * len(parts)).reshape(-1, size).T.ravel()]


def _sums(
    run: StoredRun, method: str, group: Ints, size: int, dependence: float | Floats, quantiles: Sequence[float] | None
) -> list[pl.Series]:
    """One method's totals. A triangle without a reserve is left out, and one without an error adds none."""
    totals, settings, confidence = (
        run.rows_of("totals", method),
        run.settings["method"][method],
        run.settings.get("risk_adjustment"),
    )
    served, with_error = (totals[name].is_not_null().to_numpy() for name in ("reserve", "std_error"))
    flags = {"triangles": served, "failed": ~served, "without_error": served & ~with_error}
    counts = [pl.Series(name, np.bincount(group[one], minlength=size)) for name, one in flags.items()]
    sums: dict[str, Any] = {
        name: np.bincount(group[served], totals[name].to_numpy()[served], size)
        for name in AMOUNTS
        if name in totals.columns
    }
    for name in (name for name in ERRORS if name in totals.columns):
        errors = totals[name].to_numpy()
        sums[name] = np.where(
            np.bincount(group, ~np.isnan(errors), size),
            joint_error(np.nan_to_num(errors), group, size, dependence),
            np.nan,
        )
    levels = checked_levels(settings.get("quantiles", ()) if quantiles is None else quantiles, ends=quantiles is None)
    wanted = {*levels, *filter(None, [confidence])}
    if settings["name"] == Bootstrap._name:
        draws = _joint_draws(run, method, totals, group, size, dependence)
        by_level = {level: np.quantile(draws, level, 1) for level in wanted}
    elif settings["name"] == Auto._name:
        by_level = {level: _quantile_of_auto(sums, settings, level) for level in wanted}
    else:
        by_level = {level: quantile_of(sums["reserve"], sums["std_error"], level) for level in wanted}
    for level, joint in by_level.items():
        _keep_lone_quantiles(totals, level, group, served, joint)
    sums |= {f"quantile_{level}": by_level[level] for level in levels}
    if confidence:
        sums["risk_adjustment"] = by_level[confidence] - sums["reserve"]
    return [*counts, *(nullable(np.where(counts[0] > 0, one, np.nan)).alias(name) for name, one in sums.items())]


def _quantile_of_auto(sums: Mapping[str, Floats], settings: Mapping[str, Any], level: float) -> Floats:
    """From auto's own distribution, which on incurred is that of the IBNR."""
    if settings.get("on") == "incurred":
        return sums["case"] + ranges.quantile_from_error(sums["ibnr"], sums["std_error"], level)
    return ranges.quantile_from_error(sums["reserve"], sums["std_error"], level)


def _keep_lone_quantiles(totals: pl.DataFrame, level: float, group: Ints, served: Flags, joint: Floats) -> None:
    """A group of one triangle has that triangle's own quantile, where the run has worked it out."""
    name = f"quantile_{level}"
    if name in totals.columns:
        members = np.bincount(group[served], minlength=len(joint))
        lone = served & (members[group] == 1) & totals[name].is_not_null().to_numpy()
        joint[group[lone]] = totals[name].to_numpy()[lone]


def joint_error(errors: Floats, group: Ints, size: int, dependence: float | Floats) -> Floats:
    if isinstance(dependence, float):
        alone, together = np.bincount(group, errors**2, size), np.bincount(group, errors, size) ** 2
        return np.asarray(np.sqrt((1 - dependence) * alone + dependence * together))
    np.add.at(loadings := np.zeros((size, len(errors))), group, errors[:, None] * dependence)
    return np.asarray(np.linalg.norm(loadings, axis=1))


def _joint_draws(
    run: StoredRun, method: str, totals: pl.DataFrame, group: Ints, size: int, dependence: float | Floats
) -> Floats:
    """Each group's draws. A triangle's own draws are made again, and put in the order of correlated normal numbers.

    So each keeps its distribution, and the seed that all share ties none to another.
    """
    settings = run.settings["method"][method]
    runoff, _ = run.triangles(method, settings.get("on", "paid"))
    bootstrap, count = Bootstrap(draws=settings["draws"], seed=settings["seed"], quantiles=()), settings["draws"]
    random, sums = np.random.default_rng(settings["seed"]), np.zeros((size, count))
    shared = random.standard_normal(count if isinstance(dependence, float) else (len(runoff), count))
    latest, reserve, error = (totals[name].to_numpy() for name in ("latest", "reserve", "std_error"))
    for start in range(0, len(runoff), block := DRAWS_AT_ONCE // count + 1):
        rows, part = slice(start, start + block), runoff.part(range(start, min(start + block, len(runoff))))
        out = bootstrap._project(part, "totals", draws := np.zeros((len(part), count)))
        if run.settings.get("part_origin") == "earned":  # the cut made the reserve and its error smaller
            whole = np.hypot(out.by_triangle[:, 2], out.by_triangle[:, 3])
            draws = (draws - out.by_triangle[:, :1]) * (error[rows] / np.where(whole > 0, whole, 1))[:, None] + reserve[
                rows, None
            ]
        else:
            draws += (part.triangles.total - latest[rows])[:, None]
        if isinstance(dependence, float):
            normal = np.sqrt(dependence) * shared + np.sqrt(1 - dependence) * random.standard_normal(draws.shape)
        else:
            normal = dependence[rows] @ shared
        np.put_along_axis(draws, normal.argsort(1), np.sort(draws, 1), 1)
        np.add.at(sums, group[rows], np.where(np.isnan(reserve[rows, None]), 0, draws))
    return sums
