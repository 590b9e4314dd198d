"""Jewell's hierarchical model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.allreduce import SOME
from fastcred.core.arguments import check_choice, required_columns
from fastcred.core.options import Grain, LevelEstimator, Options, Within
from fastcred.core.portfolios import RISKS_PER_BLOCK, unpack
from fastcred.core.threads import run_in_blocks
from fastcred.ingest.keys.encoding import KeyLevel, level_edges
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.fit import Fit, look_up
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, PremiumTable, Shapes, Structure, check_within
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments
from fastcred.pricing.engine.tables import PREMIUM_COLUMNS
from fastcred.pricing.engine.tree import PremiumTree, TreeLevel
from fastcred_kernels.arrays import Flags, Floats, edges_of, reduce_segments, zeros
from fastcred_kernels.moments import COUNT, MEAN, WEIGHT
from fastcred_kernels.pricing import hierarchy as kernels
from fastcred_kernels.pricing import status as codes

ESTIMATORS = {"buhlmann-gisler": kernels.BUHLMANN_GISLER, "ohlsson": kernels.OHLSSON, "iterative": kernels.ITERATIVE}
LEAST_FAMILIES = 10  # with fewer parents, chance outweighs the bias of an estimator
LEAST_Z = 0.02  # the credibility of a typical node, below which its variance hardly moves a premium


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalFit(Fit):
    _kind = "hierarchical"

    @property
    def levels(self) -> Mapping[str, pa.Table]:
        """The premiums of every level, by its column's name. The last is `premiums`."""
        *upper, last = self.settings["risk"]
        return {**{name: self._tables[f"level_{depth}"] for depth, name in enumerate(upper, 1)}, last: self.premiums}

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        return from_ancestors(self, name, rows, super()._inherited(name, rows))


def from_ancestors(fit: Fit, name: str, rows: pl.DataFrame, values: pl.Series) -> pl.Series:
    """A column of each row's nearest ancestor that has a figure in it, and otherwise the row's own of `values`."""
    for depth in range(1, len(fit.settings["risk"])):
        keys = [*fit.settings["by"], *fit.settings["risk"][:depth]]
        values = look_up(fit._tables[f"level_{depth}"], fit._ours(name), rows, keys).fill_null(values)
    return values


@dataclass(frozen=True, kw_only=True)
class Hierarchical(Model[Moments]):
    name, result, key, shard_depth = "hierarchical", HierarchicalFit, "levels", 1
    why_no_loading = None
    levels: tuple[str, ...]
    estimator: LevelEstimator
    within: Within

    @property
    def level_variances(self) -> list[str]:
        return [f"between_{name}" for name in self.levels]

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"collective": NUMBER} | dict.fromkeys(["within", *self.level_variances], VARIANCE)

    @property
    def structure_columns(self) -> list[str]:
        return [*self.parameters, *(f"{name}_raw" for name in self.level_variances)]

    def check(self, given: Shapes, prior: Prior | None) -> None:
        check_choice("estimator", self.estimator, LevelEstimator)
        check_within(self.within, given)

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        """Upwards through the tree. `nodes` has the moments of the risks, and then those of each level above."""
        tree, names = _tree(risks.levels), list(dict.fromkeys([*kernels.NAMES, *self.structure_columns]))
        nodes = risks.summary.columns(risks.order, risks.options, room=tree.children.shape[1])
        out, status, fitted = given.packed(names), given.status.copy(), zeros((4, nodes.shape[1]), np.float64)
        kernel = partial(
            kernels.estimate, tree, nodes, ESTIMATORS[self.estimator], self.within == "poisson", risks.comm
        )
        risks.each_portfolio(kernel, out, status, fitted)
        found = unpack(out, names) | {"weight": nodes[COUNT, tree.spans[0, :-1]]}
        estimator = "given" if set(self.level_variances) <= set(given) else self.estimator
        return Structure(found, status, estimator, (tree, nodes, fitted))

    def doubts(self, risks: Moments, structure: Structure) -> dict[int, Flags]:
        """Bühlmann and Gisler's estimator counts each family's negative estimate as zero.

        In many small families that turns noise into a variance. It shows where the estimates as they came, the raw
        ones, have under half of that variance.
        """
        if structure.estimator != "buhlmann-gisler":
            return {}
        tree, _, fitted = structure.working
        doubtful = np.zeros(risks.portfolio_count, np.bool_)
        for depth, name in enumerate(self.level_variances[1:], 2):
            edges = tree.spans[depth]
            families = risks.group.reduce(np.add, np.diff(tree.spans[depth - 1]))
            nodes = risks.group.reduce(np.add, np.diff(edges))
            z = np.nan_to_num(fitted[kernels.Z, edges[0] : edges[-1]])
            total_z = risks.group.reduce(np.add, reduce_segments(np.add, z, edges - edges[0], 0))
            biased = structure[f"{name}_raw"] < structure[name] / 2
            doubtful |= biased & (families >= LEAST_FAMILIES) & (total_z > LEAST_Z * nodes)

        def text() -> str:
            where = f"In {SOME} portfolios, most" if risks.portfolios.width else "Most"
            return (
                f"{where} of a level's variance may be noise, so the premiums differ too much. The default estimator "
                "counts each family's negative estimate as zero, which overstates the variance of small families. "
                'Compare it with the raw one in the structure, and use estimator="ohlsson", which pools them first.'
            )

        risks.warn_of(int(doubtful.sum()) if risks.group.rank == 0 else 0, text)
        return {codes.NOISE_AS_VARIANCE: doubtful}

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        """Downwards through the tree."""
        (tree, nodes, fitted), between = structure.working, self.level_variances
        for depth, name in enumerate(between):
            _descend(tree, nodes, structure["within"], structure[name], depth, fitted, risks.options)

        def table(depth: int, weight: int) -> PremiumTable:
            own, edges = slice(*tree.spans[depth, [0, -1]]), tree.spans[depth] - tree.spans[depth, 0]
            figures = nodes[weight, own], nodes[MEAN, own], *fitted[:, own]
            return PremiumTable(risks.levels[depth].labels, edges, dict(zip(PREMIUM_COLUMNS, figures, strict=True)))

        def level(depth: int, name: str) -> TreeLevel:
            _, edges, columns = table(depth, WEIGHT)
            weight, mean, z, _, premium, _ = columns.values()
            families = level_edges(risks.levels[: depth + 1], depth - 1)
            return TreeLevel(name, structure[name], weight, mean, z, premium, families, edges)

        def premium_tree() -> PremiumTree:
            levels, poisson = [level(*one) for one in enumerate(between, 1)], self.within == "poisson"
            return PremiumTree(
                nodes, structure["collective"], structure["within"], levels, ESTIMATORS[self.estimator], poisson
            )

        return Premiums(
            table(len(between), WEIGHT).columns,
            other_premiums={f"level_{depth}": table(depth, COUNT) for depth in range(1, len(between))},
            zero_variances={f"no variance at level {name}": structure[f"between_{name}"] for name in self.levels},
            tree=premium_tree,
        )


def _tree(levels: Sequence[KeyLevel]) -> kernels.Tree:
    first = edges_of(np.array([len(one) for one in levels[::-1]]))[-2::-1]
    spans = np.array([first[level] + level_edges(levels[: level + 1], 0) for level in range(len(levels))])
    edges = [first[level] + level_edges(levels[: level + 1], level - 1) for level in range(len(levels) - 1, 0, -1)]
    return kernels.Tree(spans, np.hstack([np.array([own[:-1], own[1:]]) for own in edges]))


def _descend(
    tree: kernels.Tree, nodes: Floats, within: Floats, between: Floats, level: int, out: Floats, options: Options
) -> None:
    """Price the children of each node of a level."""
    sizes = np.diff(tree.spans[level])
    within, between = within.repeat(sizes), between.repeat(sizes)
    block = 1 + len(within) * RISKS_PER_BLOCK // max(int(tree.spans[-1, -1]), 1)
    run_in_blocks(
        lambda a, b: kernels.descend(tree, nodes, within, between, level, a, b, out), len(within), block, options
    )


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
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> HierarchicalFit:
    """Credit every risk against its parent in a hierarchy, and every parent against its own.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    levels
        The columns from the top of the hierarchy down to the risk. A label may recur under different parents.
    estimator
        How each level's variance is estimated: "buhlmann-gisler", "ohlsson" or "iterative".
    structure
        Known values of any of collective, within and between_<level>.

    References
    ----------
    Jewell (1975), The use of collateral data in credibility theory: a hierarchical model, Giornale IIA 38.

    Examples
    --------
    >>> book = pl.DataFrame({"zone": [*"NNNNSSSS"], "fleet": [*"AABBCCDD"], "claims": [1, 2, 4, 5, 8, 9, 12, 14]})
    >>> fit = fc.hierarchical(book, levels=["zone", "fleet"], loss="claims")
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([ 1.62,  4.44,  8.61, 12.84])
    """
    names = required_columns("levels", levels, "from the top of the hierarchy down to the risk")
    return cast(HierarchicalFit, price(Hierarchical(levels=names, estimator=estimator, within=within), locals()))
