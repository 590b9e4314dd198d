"""What an actuary checks of a GLM. Most of it refits the model in some other form."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from scipy import special

from fastcred.core.arguments import check_number, check_single, column_names
from fastcred.core.errors import InputError
from fastcred.core.labels import as_text
from fastcred.core.options import Options, local_options
from fastcred.ingest.source import Data
from fastcred.results.display import render
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import nullable
from fastcred.storage.lazy import LazyTables
from fastcred.tariff.family import COUNTING, Family
from fastcred.tariff.fitting.design import Design
from fastcred.tariff.fitting.model import fit
from fastcred.tariff.fitting.solver import Solver
from fastcred.tariff.rows.reader import Block, BlockReader
from fastcred.tariff.rows.sample import Sample
from fastcred.tariff.spec import Spec, Term
from fastcred.tariff.tables import estimates
from fastcred_kernels.arrays import Floats

from .margins import association, margins

TEST = {"df": pl.Int64, "deviance": pl.Float64, "statistic": pl.Float64, "p_value": pl.Float64, "status": pl.String}
ROLES = {  # what a family's loss and weight usually are
    **dict.fromkeys(COUNTING, ("claims", "exposure")),
    "gamma": ("amount", "claims"),
    "inverse-gaussian": ("amount", "claims"),
    "tweedie": ("amount", "exposure"),
}


@dataclass(frozen=True, eq=False, repr=False)
class TariffChecks(Result):
    """The checks of a tariff. Each table is built when it is first asked for."""

    _kind, _main = "tariff-checks", "one_way"

    one_way = StoredTable(
        "By factor and level: weight, the actual and fitted ratio, and exposure, frequency and severity."
    )
    two_way = StoredTable("By pair of factors and their levels: the same figures as `one_way`.")
    association = StoredTable("Cramér's V for each pair of factors.")
    type3 = StoredTable("The model without each term, tested against the whole.")
    residuals = StoredTable(
        "For each row read, in order: its fitted ratio, deviance and Pearson residuals, and leverage."
    )
    box_cox = StoredTable("The deviance under each power of the mean as the link, tested against the best.")

    @property
    def over_time(self) -> pa.Table | None:
        """Each factor's relativities period by period, and a test that they stay the same. It needs a period."""
        return self._tables.get("over_time")

    def __repr__(self) -> str:
        return "\n\n".join([f"checks of a GLM\n{self.rows}", render(self.type3, 30), render(self.association)])


def check(
    settings: Mapping[str, Any],
    data: Data,
    roles: Mapping[str, str | None],
    period: str | None,
    powers: Sequence[float],
    options: Options | None,
) -> TariffChecks:
    check_single(**roles, period=period)
    for power in powers:
        check_number("Each of powers", power, "a finite number")
    if "terms" in settings:
        raise InputError(
            "check fits one model again, and this tariff is a product, a rating table or has portfolios. Check a "
            "single fitted model, or use validate."
        )
    spec, named = (
        replace(Spec.stored(settings), std_errors="model"),
        {role: name for role, name in roles.items() if name is not None},
    )
    if period in spec.bands:
        raise InputError(f"The period {period!r} is banded in the model. Name a copy of that column.")
    options, extra = local_options(options, "A tariff's check"), list(dict.fromkeys(named.values()))
    sample = Sample(BlockReader(data, spec, options, column_names("period", period), extra), spec)
    refits = _Refits(fit(sample).solver)

    def table(ways: int) -> pl.DataFrame:
        ratio, weight = refits.observed()
        own = {"weight": weight, "loss": ratio * weight, "expected": np.where(weight > 0, refits.fitted(), 0) * weight}
        usual = dict(zip(ROLES.get(spec.family, ()), (own["loss"], weight), strict=False))
        given = {role: sample.gathered(partial(_extra, name)) for role, name in named.items()}
        return margins(sample, own | dict(sorted((usual | given).items())), ways)

    builders: dict[str, Callable[[], pl.DataFrame]] = {
        "one_way": partial(table, 1),
        "two_way": partial(table, 2),
        "association": partial(association, sample),
        "type3": refits.type3,
        "residuals": refits.residuals,
        "box_cox": partial(refits.box_cox, powers),
        **({} if period is None else {"over_time": partial(refits.over_time, period)}),
    }
    tables = {name: partial(lambda build: build().to_arrow(), build) for name, build in builders.items()}
    settings = {**asdict(spec), **roles, "period": period, "options": asdict(sample.options)}
    return TariffChecks(
        LazyTables({**tables, "rejected": sample.rejected}), sample.rows, settings, sample.inputs, sample.skipped
    )


def _extra(name: str, block: Block) -> Floats:
    return np.asarray(block.extra[name]())


class _Refits:
    """Refits a model in other forms. A credibility term is held at its fitted relativities, as an offset.

    The other forms have no penalty and no constraint, as those would make the tests between them invalid.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver, self._sample, self._terms = solver, solver.design.sample, solver.design.terms

    def _fit(self, terms: Sequence[Term], family: Family | None = None) -> Solver:
        return Solver(Design(self._sample, terms, self._solver.offset), family or self._solver.family).solve()

    def observed(self) -> Floats:
        """Rows of ratios and weights."""
        return self._sample.gathered(lambda block: np.array([block.ratio(), block.weight()]))

    def fitted(self) -> Floats:
        return np.asarray(
            self._sample.gathered(self._solver.row_diagnostics(self._solver.offset), self._solver.chunks)[0]
        )

    def residuals(self) -> pl.DataFrame:
        solver, names = self._solver, ("fitted", "deviance_residual", "pearson_residual", "leverage")
        describe, (ratio, weight) = solver.row_diagnostics(solver.offset, solver.inverse()), self.observed()
        figures = self._sample.gathered(lambda one: np.where(one.weight() > 0, describe(one), np.nan), solver.chunks)
        columns = {
            "weight": weight,
            "actual": np.where(weight > 0, ratio, np.nan),
            **dict(zip(names, figures, strict=True)),
        }
        return pl.DataFrame(
            {"row": np.arange(1, len(ratio) + 1), **{name: nullable(one) for name, one in columns.items()}}
        )

    def type3(self) -> pl.DataFrame:
        """An interaction leaves with any term that it contains, or the test would depend on the base levels."""
        rows, whole = [], self._solver if type(self._solver) is Solver else self._fit(self._terms)
        for term in self._terms[1:]:
            smaller = self._fit([one for one in self._terms if not one.holds(term)])
            rows.append((term.name, *_test(smaller, whole, whole.rank - smaller.rank)))
        return pl.DataFrame(rows, {"term": pl.String, **TEST}, orient="row").fill_nan(None)

    def box_cox(self, powers: Sequence[float]) -> pl.DataFrame:
        fits: dict[float, Solver | str] = {}
        for power in map(float, powers):
            family = self._solver.family._replace(link={0.0: "log", 1.0: "identity"}.get(power, power))
            try:
                foreign = self._solver.offset is not None and family != self._solver.family
                fits[power] = "the offset is on another scale" if foreign else self._fit(self._terms, family)
            except InputError:
                fits[power] = "no valid start"
        best = min(
            (one for one in fits.values() if isinstance(one, Solver)), key=lambda one: one.deviance, default=None
        )
        rows = [
            (power, *(_test(own, best, 1) if isinstance(own, Solver) and best else (None, None, None, None, own)))
            for power, own in fits.items()
        ]
        return pl.DataFrame(rows, {"power": pl.Float64, **TEST}, orient="row").drop("df").fill_nan(None)

    def over_time(self, period: str) -> pl.DataFrame:
        """The period becomes a factor, and then each factor in turn gets its own coefficients in every period."""
        sample, intercept = self._sample, self._terms[0]
        time = intercept._replace(factors=(period,))
        terms = [self._terms[0], time, *(one for one in self._terms[1:] if one != time)]
        steady, frames = self._fit(terms), []
        for name in (name for name in sample.spec.factors if name != period):
            place = terms.index(intercept._replace(factors=(name,)))
            by_period = intercept._replace(factors=(name, period), free=(period,))
            varying = self._fit([*terms[:place], by_period, *terms[place + 1 :]])
            variances = varying.inverse().diagonal() * varying.dispersion
            figures = pl.DataFrame(estimates(varying, varying.coefficients, variances, varying.status))
            levels, periods = varying.design.labels(place)
            keys = pl.DataFrame({"level": as_text(levels), "period": periods}).select(
                pl.lit(name).alias("factor"), pl.all()
            )
            test = pl.lit(_test(steady, varying, varying.rank - steady.rank)[3], pl.Float64).fill_nan(None)
            frames.append(keys.hstack(figures[varying.design.span(place)]).with_columns(p_value_steady=test))
        if not frames:
            raise InputError("over_time follows factors, and the model has none but the period. Leave period out.")
        return pl.concat(frames)


def _test(smaller: Solver, larger: Solver, freedom: float) -> tuple[Any, ...]:
    """Test a model against a larger one: by chi-square, or by F where the dispersion is estimated."""
    gain, status = max(smaller.deviance - larger.deviance, 0.0), smaller.outcome
    if freedom <= 0:
        return freedom, smaller.deviance, math.nan, math.nan, "aliased"
    if larger.family.fixed_dispersion:
        return freedom, smaller.deviance, gain, float(special.chdtrc(freedom, gain)), status
    statistic = gain / freedom / (larger.dispersion or math.nan)
    return freedom, smaller.deviance, statistic, float(special.fdtrc(freedom, larger.freedom, statistic)), status
