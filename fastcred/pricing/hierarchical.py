"""Jewell's hierarchical model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats, edges_of, zeros
from fastcred_kernels.moments import COUNT, MEAN, WEIGHT
from fastcred_kernels.pricing import hierarchy as kernels
from fastcred_kernels.pricing.hierarchy import BETWEEN, COLLECTIVE, WITHIN

from ..errors import check_choice
from ..ingest.keys import Level, bounds
from ..ingest.scan import some_columns
from ..ingest.sources import Data
from ..options import Grain, LevelEstimator, Options, Within
from ..threads import in_blocks
from .blocks import RISKS_PER_BLOCK, by_portfolio
from .book import Columns
from .buhlmann_straub import is_poisson
from .fit import Fit, look_up
from .given import NUMBER, VARIANCE, Structure
from .loaded import Loaded
from .loadings import Loading
from .prior import Prior, PriorSource
from .summary import summarise
from .task import Model, Task, distributed
from .tiers import Fitted, Tier

ESTIMATORS = {"buhlmann-gisler": kernels.BUHLMANN_GISLER, "ohlsson": kernels.OHLSSON, "iterative": kernels.ITERATIVE}


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalFit(Fit):
    _kind = "hierarchical"

    @property
    def levels(self) -> Mapping[str, pa.Table]:
        """The premiums of every level, by its column's name. The last is `premiums`."""
        *upper, last = self.settings["risk"]
        return {**{name: self._tables[f"level_{depth}"] for depth, name in enumerate(upper, 1)}, last: self.premiums}

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        values, keys = super()._inherited(name, rows), [*self.settings["by"]]
        for level, table in list(self.levels.items())[:-1]:
            keys.append(level)
            values = look_up(table, name, rows, keys).fill_null(values)
        return values


@distributed(depth=1)
def hierarchical(
    data: Data,
    *,
    levels: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    estimator: LevelEstimator = "buhlmann-gisler",
    within: Within = "estimate",
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> HierarchicalFit:
    """Credit every risk against its parent, and every parent against its own.

    levels: the columns from the top of the hierarchy down to the risk. A label may recur under different parents.
    estimator: of each level's variance: "buhlmann-gisler", "ohlsson" or "iterative".
    structure: any of collective, within and between_<level>.
    The other arguments are those of `buhlmann_straub`.
    """
    check_choice("estimator", estimator, LevelEstimator)
    names = some_columns("levels", levels, "from the top of the hierarchy down to the risk")
    columns = Columns.checked(risk=names, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    between = [f"between_{name}" for name in names]
    parameters, raw = ["collective", "within", *between], [f"{name}_raw" for name in between]
    model = Model("hierarchical", dict.fromkeys(parameters, VARIANCE) | {"collective": NUMBER}, raw)
    loaded = Loaded(loading, model, between)
    task = Task(loaded.model, data, columns, structure, Prior.checked(prior, variance_power), options, loaded.trait)
    poisson = is_poisson(within, task)

    summary = summarise(task.book, loaded.statistic)
    tiers = task.close()
    tree = _tree(tiers)
    nodes = summary.columns(tiers[-1].order, task.options, room=tree.children.shape[1])
    figures, out = np.full((task.size, BETWEEN + 2 * len(names)), np.nan), zeros((4, nodes.shape[1]), np.float64)
    places = dict(zip([*parameters, *raw], [COLLECTIVE, WITHIN, *range(BETWEEN, figures.shape[1])], strict=True))
    for name in parameters:
        figures[:, places[name]] = task.parameter(name)
    estimate = partial(kernels.estimate, tree, nodes, ESTIMATORS[estimator], poisson, task.peers)
    by_portfolio(lambda start, stop: estimate(start, stop, figures, task.status, out), task.edges, task.options)
    task.judge(task.status, figures[:, : kernels.RISKS], figures[:, BETWEEN:])
    for level in range(len(names)):
        _descend(tree, nodes, figures, level, out, task.options)

    def tier(level: int, name: str) -> Tier:
        own, edges = slice(*tree.spans[level, [0, -1]]), tree.spans[level] - tree.spans[level, 0]
        values = nodes[WEIGHT, own], nodes[MEAN, own], out[kernels.Z, own], out[kernels.PREMIUM, own]
        return Tier(name, figures[:, places[name]], *values, bounds(tiers[: level + 1], level - 1), edges)

    priced = [tier(level, name) for level, name in enumerate(between, 1)] if loading else []
    known = Fitted(nodes, figures[:, COLLECTIVE], figures[:, WITHIN], priced, ESTIMATORS[estimator], poisson)
    loads = loaded.columns(task, known, summary)

    def table(level: int) -> pa.Table:
        own, where = slice(*tree.spans[level, [0, -1]]), (tiers[level].labels, tree.spans[level] - tree.spans[level, 0])
        fitted = dict(zip(("z", "complement", "premium", "mse"), out[:, own], strict=True)) | loads[level]
        return task.premiums(nodes[WEIGHT if level == len(names) else COUNT, own], nodes[MEAN, own], where, **fitted)

    tables = {
        "premiums": table(len(names)),
        "structure": task.structure(
            {name: figures[:, place] for name, place in places.items()} | loads[0],
            (figures[:, kernels.RISKS], nodes[COUNT, tree.spans[0, :-1]]),
            "given" if set(between) <= set(task.given) else estimator,
            figures[:, kernels.ITERATIONS],
            {f"no variance at level {name}": figures[:, BETWEEN + level] for level, name in enumerate(names)},
        ),
        **{f"level_{level}": partial(table, level) for level in range(1, len(names))},
    }
    return task.fit(HierarchicalFit, tables, estimator=estimator, within=within, loading=loaded.settings)


def _tree(tiers: Sequence[Level]) -> kernels.Tree:
    first = edges_of(np.array([len(tier) for tier in tiers[::-1]]))[-2::-1]
    spans = np.array([first[level] + bounds(tiers[: level + 1], 0) for level in range(len(tiers))])
    edges = [first[level] + bounds(tiers[: level + 1], level - 1) for level in range(len(tiers) - 1, 0, -1)]
    return kernels.Tree(spans, np.hstack([np.array([own[:-1], own[1:]]) for own in edges]))


def _descend(tree: kernels.Tree, nodes: Floats, figures: Floats, level: int, out: Floats, options: Options) -> None:
    sizes = np.diff(tree.spans[level])
    within, between = (figures[:, place].repeat(sizes) for place in (WITHIN, BETWEEN + level))
    block = 1 + len(within) * RISKS_PER_BLOCK // max(int(tree.spans[-1, -1]), 1)
    in_blocks(lambda a, b: kernels.descend(tree, nodes, within, between, level, a, b, out), len(within), block, options)
