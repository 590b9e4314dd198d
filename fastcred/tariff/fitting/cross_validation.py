"""The strength of a penalty, by cross-validation along a path from strong to weak."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.core.progress import progress_bar
from fastcred.tariff.family import Family
from fastcred.tariff.rows.groups import Groups
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.rows.spill import SpillStore
from fastcred_kernels.arrays import Ints
from fastcred_kernels.glm import WEIGHT

from .constrained import ConstrainedSolver
from .design import Design

PER_DECADE, LEAST_STRENGTHS, MOST_STRENGTHS, PATIENCE = 4, 17, 61, 4
TOLERANCE = 1e-7  # of the null deviance. It leaves the held-out deviances good to about five digits.


def _scrambled(numbers: Ints) -> Ints:
    """The mixing step of SplitMix64, so that a row's fold has nothing to do with any pattern in the file."""
    bits = (numbers + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits >> np.uint64(33), np.int64)


def _folds(sample: Sample, count: int, name: str | None) -> Groups:
    """The levels of the named column that have weight go to the folds in turn. Without it, the rows go at random."""
    blocks = sample.blocks
    if name is None:
        sizes = [np.count_nonzero(block.weight()) for block in blocks]
        before = sum(sample.comm.allreduce(list, sum(sizes))[: sample.comm.rank])
        starts = list(accumulate(sizes, initial=before))
    else:
        places = np.cumsum(sample.weighted_levels(name)) - 1
        if (levels := places[-1] + 1) < count:
            remedy = f"Set folds to {levels}, or name" if levels > 1 else "Name"
            raise InputError(
                f"{count} folds need {count} values of {name!r}, and it has {levels}. {remedy} another fold_by."
            )

    def fold_of(place: int) -> Ints:
        used = blocks[place].weight() > 0
        turns = (
            _scrambled(starts[place] + np.cumsum(used)) if name is None else places[sample.levels(blocks[place], name)]
        )
        return np.where(used, turns % count, -1)

    return Groups(blocks, fold_of, count)


def _strongest(solver: ConstrainedSolver, weight: float) -> float:
    """A strength that leaves the flat rate nearly as it is. Numeric columns count as if they were standardised."""
    own, ridge = solver.parameters, 10 * solver.now.information[0, 0] / weight
    pulls = np.abs(own.score(solver.now.score)) / abs(own.matrix).max(0).toarray().ravel() / weight
    with np.errstate(divide="ignore", invalid="ignore"):
        enough = np.fmin(pulls / own.absolute, ridge / (own.squared.diagonal() > 0))
    return float(enough[np.isfinite(enough)].max(initial=0) or ridge)


def _strengths(strongest: float, deviances: Sequence[float]) -> Iterator[float]:
    """Ever weaker strengths, for as long as the held-out `deviances`, which grow meanwhile, still fall."""
    first = np.ceil(PER_DECADE * np.log10(strongest))
    for step in range(MOST_STRENGTHS):
        if step >= LEAST_STRENGTHS and min(deviances[-PATIENCE:]) >= (1 - TOLERANCE) * min(deviances[:-PATIENCE]):
            return
        yield float(10 ** ((first - step) / PER_DECADE))


def cross_validate(sample: Sample, family: Family) -> pl.DataFrame:
    """The path: for each strength the deviance of the held-out rows, and whether it is the one chosen."""
    penalty, spill = sample.spec.penalty or {}, SpillStore()
    count, given = penalty["folds"], penalty["strength"] if isinstance(penalty["strength"], list) else None
    groups = _folds(sample, count, penalty["fold_by"])
    folds = list(sample.each(partial(groups.blocks, spill=spill), range(count)))
    design = Design(sample.rearranged([block for fold in folds for block in fold]), sample.spec.terms)
    spans = list(pairwise(accumulate(map(len, folds), initial=0)))
    held = [design.chunks[start:stop] for start, stop in spans]
    weights = np.array([sample.reduce(np.add, lambda block: block.weight().sum(), fold) for fold in folds])
    if not weights.all():
        raise InputError(f"There are too few rows for {count} folds. Set folds to fewer, or give the strength.")
    whole = ConstrainedSolver(design, family, 1.0)
    solvers = [
        whole.on(design.chunks[:start] + design.chunks[stop:], weights.sum() - weight)
        for (start, stop), weight in zip(spans, weights, strict=True)
    ]
    rows, totals = [], list[float]()
    with progress_bar("Cross-validating", lambda: count * len(given) if given else None, sample.options) as advance:
        for strength in given or _strengths(_strongest(whole, whole.totals[WEIGHT, 0]), totals):
            deviances = np.empty(count)
            for fold, solver in enumerate(solvers):
                solver.strength = strength
                solver.descend(TOLERANCE)
                deviances[fold] = solver.deviance_of(held[fold]) if solver.converged else np.nan
                advance(1)
            totals.append(float(np.nan_to_num(deviances.sum(), nan=np.inf)))
            error = float((deviances / weights).std(ddof=1) / np.sqrt(count))
            parameters = float(np.mean([one.free().sum() for one in solvers]))
            rows.append((strength, deviances.sum(), deviances.sum() / weights.sum(), error, parameters))
    names = ["strength", "deviance", "mean_deviance", "std_error", "parameters"]
    path = pl.DataFrame(rows, names, orient="row").fill_nan(None)
    return path.with_columns(chosen=np.arange(len(rows)) == _best(totals, given))


def _best(deviances: Sequence[float], given: Sequence[float] | None) -> int:
    """The place of the strongest penalty that is as good as any."""
    if not np.isfinite(least := min(deviances)):
        raise InputError("No strength gives every held-out row a valid rate. Use the log link, or give the strength.")
    best = int(np.argmax(np.array(deviances) <= least * (1 + 1e-10)))
    if given and len(given) > 2 and best in (0, len(given) - 1):
        end = "weakest" if best else "strongest"
        warn(f"The {end} of the strengths, {given[best]:g}, is the best. Try further ones, or set strength to 'cv'.")
    return best
