"""Dannenburg's crossed classification."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats
from fastcred_kernels.crossed import empty_table
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import factors as kernels
from fastcred_kernels.pricing.factors import COLLECTIVE, WITHIN, Design, Solution

from ..errors import check_choice
from ..ingest.scan import some_columns
from ..ingest.sources import Data
from ..options import Grain, Options, OuterWeight
from ..results.status import nullable
from .blocks import by_portfolio
from .book import Columns
from .fit import Fit, look_up
from .given import NUMBER, VARIANCE, Structure
from .prior import Prior, PriorSource
from .summary import summarise
from .task import Model, Task, distributed
from .terms import Interactions, Term, chosen_terms, lay_out


@dataclass(frozen=True, eq=False, repr=False)
class CrossedFit(Fit):
    _kind = "crossed"

    @property
    def effects(self) -> pa.Table:
        """A row per term and combination of its factors, with null for the others: weight, z and effect."""
        return self._tables["effects"]

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        premium, effects = super()._inherited(name, rows), pl.DataFrame(self.effects)
        for factors in self.settings["terms"]:
            own = effects.filter(term=":".join(factors))
            premium += look_up(own, "effect", rows, [*self.settings["by"], *factors]).fill_null(0)
        return premium


@distributed(depth=0)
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
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> CrossedFit:
    """Price every cell of a table as the collective plus a credibility effect for each factor and interaction.

    factors: the columns whose combinations are the cells.
    interactions: all, none, or a list of some, each as ("a", "b") or "a:b".
    estimator: what a level weighs in the moment equations: its "exposure", or "equal" as Dannenburg has it.
    structure: any of collective, within, between_<factor> and between_<a>:<b>.
    The other arguments are those of `buhlmann_straub`.
    """
    check_choice("estimator", estimator, OuterWeight)
    names = some_columns("factors", factors, "whose combinations are the cells")
    columns = Columns.checked(risk=names, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    terms = {":".join(names[place] for place in term): term for term in chosen_terms(names, interactions)}
    between = [f"between_{name}" for name in terms]
    parameters = {"collective": NUMBER, "within": VARIANCE} | dict.fromkeys(between, VARIANCE)
    model = Model("crossed", parameters, [f"{name}_raw" for name in between], ("term", "effect"))
    task = Task(model, data, columns, structure, Prior.checked(prior, variance_power), options)

    summary = summarise(task.book)
    levels = task.close()
    moments = summary.columns(levels[-1].order, task.options)
    design = lay_out(list(terms.values()), levels, task.edges, estimator == "equal")
    out = _solve(task, moments, design, between)

    owner = np.arange(task.size).repeat(np.diff(task.edges))
    complement = out.figures[owner, COLLECTIVE] + np.take_along_axis(
        out.effects, design.groups[: len(out.effects)], 1
    ).sum(0)
    noise = out.between[owner, -1] * moments[WEIGHT] + out.figures[owner, WITHIN]
    precision = moments[WEIGHT] / np.where(noise == 0, np.inf, noise)
    z = out.between[owner, -1] * precision
    cells = moments[WEIGHT], precision, z, z * (moments[MEAN] - complement)
    figures = {"collective": out.figures[:, COLLECTIVE], "within": out.figures[:, WITHIN]}
    figures |= dict(zip(between, out.between.T, strict=False)) | dict(zip(model.by_portfolio, out.raw.T, strict=False))
    tables = {
        "premiums": task.premiums(
            moments[WEIGHT], moments[MEAN], z=z, complement=complement, premium=complement + cells[3]
        ),
        "structure": task.structure(
            figures,
            (out.figures[:, kernels.RISKS], out.figures[:, kernels.TOTAL_WEIGHT]),
            "given" if set(between) <= set(task.given) else estimator,
            out.figures[:, kernels.ITERATIONS],
            {f"no variance in term {name}": values for name, values in zip(terms, out.between.T, strict=False)},
        ),
        "effects": partial(_effects, task, terms, design, out, cells),
    }
    own = [[names[place] for place in term] for term in terms.values()]
    return task.fit(CrossedFit, tables, terms=own, estimator=estimator)


def _solve(task: Task, moments: Floats, design: Design, between: Sequence[str]) -> Solution:
    edges, figures = task.edges, np.zeros((task.size, kernels.ITERATIONS + 1))
    figures[:, COLLECTIVE], figures[:, WITHIN] = task.parameter("collective"), task.parameter("within")
    raw = np.column_stack([*map(task.parameter, between), *[np.zeros(task.size)] * (not design.own)])
    terms, equations = raw.shape[1] - 1, len(design.bare_plan)
    out = Solution(figures, np.zeros_like(raw), raw, np.zeros((terms, design.spans[: terms + 1].max())))

    def work(start: int, stop: int) -> None:
        cells, groups = np.diff(edges[start : stop + 1]).max(), np.diff(design.spans[:, start : stop + 1]).sum(0).max()
        table = empty_table(cells, len(design.groups), groups, equations)
        kernels.fit(moments, edges, design, table, np.zeros(equations + 1), start, stop, out, task.status)

    by_portfolio(work, edges, task.options, 16)
    task.judge(task.status, figures[:, : kernels.RISKS], out.between, raw)
    return out


def _effects(task: Task, terms: dict[str, Term], design: Design, out: Solution, cells: tuple[Floats, ...]) -> pa.Table:
    weight, precision, own_z, own_effect = cells
    owner, depth, frames, owners = np.arange(task.size).repeat(np.diff(task.edges)), len(task.columns.by), [], []
    for index, (name, term) in enumerate(terms.items()):
        rows, total, z, effect = np.arange(len(weight)), weight, own_z, own_effect
        if index < len(out.effects):
            groups = design.groups[index]
            rows = np.unique(groups, return_index=True)[1]
            signal = out.between[owner[rows], index] * np.bincount(groups, precision)
            total, z, effect = (
                np.asarray(np.bincount(groups, weight), float),
                signal / (signal + 1),
                out.effects[index, : len(rows)],
            )
        blank = np.where(task.failed[owner[rows]], np.nan, 0)
        labels = [
            one[rows] if i < depth or i - depth in term else one.clear(len(rows)) for i, one in enumerate(task.risks)
        ]
        figures = {"term": pl.repeat(name, len(rows), eager=True), "weight": total, "z": nullable(z + blank)}
        frames.append(pl.DataFrame({one.name: one for one in labels} | figures | {"effect": nullable(effect + blank)}))
        owners.append(owner[rows])
    frame = pl.concat(frames)[np.argsort(np.concatenate(owners), kind="stable")]
    return task.table(frame[:, : task.risks.width], frame[:, task.risks.width :].to_dict())
