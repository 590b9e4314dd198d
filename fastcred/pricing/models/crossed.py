"""Dannenburg's crossed classification."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_choice, required_columns
from fastcred.core.options import Grain, Options, OuterWeight
from fastcred.core.portfolios import unpack
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import PriorSource
from fastcred.pricing.engine.fit import Fit, look_up
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Structure, Uncertainty
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments, Risks
from fastcred.results.result import StoredTable
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Flags, Floats
from fastcred_kernels.crossed import empty_table
from fastcred_kernels.moments import COUNT
from fastcred_kernels.pricing import crossed_errors
from fastcred_kernels.pricing import crossed_model as kernels
from fastcred_kernels.pricing.crossed_model import Groupings, Solution

from .crossed_terms import Interactions, Term, chosen_terms, lay_out

MOST_EFFECTS = 2000  # beside those of the largest term: with more, the inverse behind mse would take too long


@dataclass(frozen=True, eq=False, repr=False)
class CrossedFit(Fit):
    _kind = "crossed"

    effects = StoredTable(
        "A row per term and combination of its factors, with null for the others: weight, z and effect."
    )

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        premium, effects = super()._inherited(name, rows), pl.DataFrame(self.effects)
        for factors in self.settings["terms"] if name == self._priced else ():
            own = effects.filter(effects[self._ours("term")] == ":".join(factors))
            premium += look_up(own, self._ours("effect"), rows, [*self.settings["by"], *factors]).fill_null(0)
        return premium


@dataclass(frozen=True, kw_only=True)
class Crossed(Model[Moments]):
    name, result, key, shard_depth = "crossed", CrossedFit, "factors", 0
    risk_columns = ("term", "effect")
    why_no_loading = None
    factors: tuple[str, ...]
    terms: dict[str, Term]
    estimator: OuterWeight

    @property
    def _between(self) -> list[str]:
        return [f"between_{name}" for name in self.terms]

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"collective": NUMBER} | dict.fromkeys(["within", *self._between], VARIANCE)

    @property
    def structure_columns(self) -> list[str]:
        return [*self.parameters, *(f"{name}_raw" for name in self._between)]

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        moments, edges, status = risks.moments, risks.edges, given.status.copy()
        design = lay_out(list(self.terms.values()), risks.levels, edges, self.estimator == "equal")
        raw = np.column_stack([given.packed(self._between), *[np.zeros(len(status))] * (not design.own)])
        terms, equations = raw.shape[1] - 1, len(design.bare_plan)
        effects = np.zeros((terms, design.spans[: terms + 1].max()))
        out = Solution(np.zeros((len(status), len(kernels.NAMES))), np.zeros_like(raw), raw, effects)
        found = unpack(out.figures, kernels.NAMES)
        found["collective"][:], found["within"][:] = given.or_nan("collective"), given.or_nan("within")

        def work(start: int, stop: int) -> None:
            cells = np.diff(edges[start : stop + 1]).max()
            groups = np.diff(design.spans[:, start : stop + 1]).sum(0).max()
            table = empty_table(cells, len(design.groups), groups, equations)
            kernels.fit(moments, edges, design, table, np.zeros(equations + 1), start, stop, out, status)

        risks.each_portfolio(work, cost=16)
        for name, between, unclipped in zip(self._between, out.between.T, raw.T, strict=False):
            found |= {name: between, f"{name}_raw": unclipped}
        return Structure(found, status, "given" if set(self._between) <= set(given) else self.estimator, (design, out))

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        """A cell's complement is the collective plus the effects of the terms above it."""
        design, out = structure.working
        effects = np.take_along_axis(out.effects, design.groups[: len(out.effects)], 1).sum(0)
        complement, between = risks.spread(structure["collective"]) + effects, risks.spread(out.between[:, -1])
        noise = between * risks.weight + risks.spread(structure["within"])
        precision = risks.weight / np.where(noise == 0, np.inf, noise)
        z = between * precision
        cells = risks.weight, precision, z, z * (risks.mean - complement)
        mse = _errors(risks, structure, precision, z)

        def uncertainty() -> Uncertainty:
            """A cell without rows is loaded as if all its levels were new, which errs on the safe side."""
            variance = risks.spread(structure["within"]), structure["within"]
            return Uncertainty(variance, (mse, out.between.sum(1)), risks.weight, risks.moments[COUNT])

        return Premiums(
            {"z": z, "complement": complement, "premium": complement + cells[3], "mse": mse},
            uncertainty=uncertainty,
            tables={"effects": partial(_effects, risks, structure.failed, self.terms, design, out, cells)},
            zero_variances={f"no variance in term {name}": structure[f"between_{name}"] for name in self.terms},
        )

    def settings(self, structure: Structure) -> dict[str, Any]:
        terms = [[self.factors[place] for place in term] for term in self.terms.values()]
        return {"terms": terms, "estimator": self.estimator}


def _errors(risks: Moments, structure: Structure, precision: Floats, z: Floats) -> Floats:
    """Each cell's mean squared error, with the variances taken as known."""
    (design, solution), out = structure.working, np.full(len(risks), np.nan)
    terms, free = len(solution.effects), "collective" not in structure.given
    levels, cells = np.diff(design.spans[:terms]), np.diff(risks.edges)
    sides = np.minimum(levels.sum(0) - levels.max(0, initial=0) + 1, MOST_EFFECTS)

    def work(start: int, stop: int) -> None:
        room = crossed_errors.empty_room(sides[start:stop].max(), terms, cells[start:stop].max())
        crossed_errors.variances(design, risks.edges, precision, solution.between, free, room, start, stop, out)

    risks.each_portfolio(work, cost=16)
    out[risks.spread(solution.between.sum(1) + structure["within"] == 0)] = 0
    return np.asarray((1 - z) * ((1 - z) * out + risks.spread(solution.between[:, -1])))


def _effects(
    risks: Risks, failed: Flags, terms: dict[str, Term], design: Groupings, out: Solution, cells: tuple[Floats, ...]
) -> pa.Table:
    weight, precision, own_z, own_effect = cells
    owner = risks.spread(np.arange(len(failed)))
    depth = risks.portfolios.width
    keys, frames, owners = [], [], []
    for index, (name, term) in enumerate(terms.items()):
        rows, total, z, effect = np.arange(len(weight)), weight, own_z, own_effect
        if index < len(out.effects):
            groups = design.groups[index]
            rows = np.unique(groups, return_index=True)[1]
            signal = out.between[owner[rows], index] * np.bincount(groups, precision)
            total = np.asarray(np.bincount(groups, weight), float)
            z = signal / (signal + 1)
            effect = out.effects[index, : len(rows)]
        blank = np.where(failed[owner[rows]], np.nan, 0)
        labels = [
            one[rows] if i < depth or i - depth in term else one.clear(len(rows)) for i, one in enumerate(risks.labels)
        ]
        figures = {"term": pl.repeat(name, len(rows), eager=True), "weight": total, "z": nullable(z + blank)}
        keys.append(pl.DataFrame(labels))
        frames.append(pl.DataFrame(figures | {"effect": nullable(effect + blank)}))
        owners.append(owner[rows])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return risks.table(pl.concat(keys)[order], pl.concat(frames)[order].to_dict())


def crossed(
    data: Data,
    *,
    factors: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    interactions: Interactions = True,
    estimator: OuterWeight = "exposure",
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> CrossedFit:
    """Price every cell of a table as the collective plus a credibility effect for each factor and interaction.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    factors
        The columns whose combinations are the cells.
    interactions
        True for all, False for none, or a list of some, each as ("a", "b") or "a:b".
    estimator
        What a level weighs in the moment equations: its "exposure", or "equal" as in the paper.
    structure
        Known values of any of collective, within, between_<factor> and between_<a>:<b>.

    References
    ----------
    Dannenburg (1995), Crossed classification credibility models, 25th International Congress of Actuaries.

    Examples
    --------
    >>> book = pl.DataFrame({"zone": [*"NNNNSSSS"], "use": [*"AABB"] * 2, "claims": [1, 2, 4, 5, 8, 9, 12, 14]})
    >>> fit = fc.crossed(book, factors=["zone", "use"], loss="claims", interactions=False)
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([ 1.21,  4.85,  8.9 , 12.54])
    """
    check_choice("estimator", estimator, OuterWeight)
    names = required_columns("factors", factors, "whose combinations are the cells")
    terms = {":".join(names[place] for place in term): term for term in chosen_terms(names, interactions)}
    return cast(CrossedFit, price(Crossed(factors=names, terms=terms, estimator=estimator), locals()))
