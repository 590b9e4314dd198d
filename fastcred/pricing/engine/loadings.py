"""Safety loadings on a model's premiums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from fastcred.core.allreduce import ALL, SOME
from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.core.portfolios import RISKS_PER_BLOCK, unpack
from fastcred.core.threads import run_in_blocks
from fastcred.pricing.engine.book.columns import RiskAttribute
from fastcred.pricing.engine.book.statistics import HISTORIES, Statistic, WithCubes
from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.pricing import loading as kernels
from fastcred_kernels.pricing.loading import BELOW, BELOW_SKEW, BETWEEN, CENTRE, SKEW, Nodes

from .given_structure import Parameter
from .model import Model, Premiums, Structure, Uncertainty
from .risks import Moments, Risks
from .tree import PremiumTree

Columns = dict[str, Floats]
PARTS = ("process_loading", "fluctuation_loading")
LOADING_COLUMNS = (
    "variance_z",
    "variance",
    "variance_raw",
    "next_weight",
    *PARTS,
    "loaded_premium",
    "loaded_relativity",
)
SKEWED, SQUARED = Parameter("a finite number", optional=True), Parameter("from 0 up", 0, optional=True)


@dataclass(frozen=True)
class Loading:
    """The base of the safety loadings. `_load` returns columns for the structure table, and then for each level."""

    _name: ClassVar[str]
    _statistic: ClassVar[Statistic | None] = None  # in place of the model's own

    @property
    def _attribute(self) -> RiskAttribute | None:
        return None

    @staticmethod
    def _parameters(between: Sequence[str]) -> dict[str, Parameter]:
        raise NotImplementedError

    def _load(self, risks: Moments, given: Structure, tree: PremiumTree) -> list[Columns]:
        raise NotImplementedError


@dataclass(frozen=True)
class VarianceLoading(Loading):
    """Add alpha times the variance of next period's ratio (Bühlmann; with weights, Centeno).

    Parameters
    ----------
    next_weight
        A number, or a column that is constant within a risk. By default the risk's mean weight of a period.
    credibility
        Of a risk's own variance, in place of an estimate that assumes normal errors.
    """

    _name = "variance"
    alpha: float
    next_weight: float | str | None = None
    credibility: float | None = None

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, "from 0 up", lambda x: x >= 0)
        if not isinstance(self.next_weight, str | None):
            check_number("next_weight", self.next_weight, "a column's name or a number above 0", lambda x: x > 0)
        if self.credibility is not None:
            check_number("credibility", self.credibility, "from 0 to 1", lambda x: 0 <= x <= 1)

    @property
    def _attribute(self) -> RiskAttribute | None:
        return RiskAttribute(self.next_weight, "next weight") if isinstance(self.next_weight, str) else None

    @staticmethod
    def _parameters(between: Sequence[str]) -> dict[str, Parameter]:
        return {"variance_between": SQUARED, "variance_within": SQUARED}

    def _load(self, risks: Moments, given: Structure, tree: PremiumTree) -> list[Columns]:
        names = (*self._parameters(()), "variance_between_raw", "next_weight")
        figures, out = given.packed(names), zeros((3, len(risks)), np.float64)
        risks.each_portfolio(partial(kernels.variance_structure, tree.moments, risks.edges, risks.comm), figures)
        own_z = np.nan if self.credibility is None else float(self.credibility)
        risks.each_risk(partial(kernels.variances, tree.moments, risks.edges, figures, tree.within.copy(), own_z), out)
        (z, variance, weight), structure = out, unpack(figures, names)
        weight, usual = self._next_weights(risks, weight, structure.pop("next_weight"))
        own = [{"variance": tree.within, "next_weight": usual}]
        own += [{name: level.spread(values) for name, values in own[0].items()} for level in tree.levels[:-1]]
        own.append({"variance_z": z, "variance": variance, "next_weight": weight})
        own = [self._with_parts(*one) for one in zip(own, tree.fluctuations(), strict=True)]
        return [structure | own[0], *own[1:]]

    def _load_any(self, risks: Risks, known: Uncertainty) -> list[Columns]:
        """Like `_load`, from the variances that any model has. No risk has an estimate of its own."""
        with np.errstate(invalid="ignore"):
            usual = risks.total(known.weight) / risks.total(known.observations)
            weights = self._next_weights(
                risks, np.where(known.observations > 0, known.weight / known.observations, risks.spread(usual)), usual
            )
        figures = zip(known.variance, weights, known.fluctuation, strict=True)
        return [
            self._with_parts({"variance": one, "next_weight": weight}, error.copy()) for one, weight, error in figures
        ][::-1]

    def _with_parts(self, columns: Columns, fluctuation: Floats) -> Columns:
        parts = columns["variance"] / columns["next_weight"], fluctuation
        return columns | {name: np.multiply(x, self.alpha, out=x) for name, x in zip(PARTS, parts, strict=True)}

    def _next_weights(self, risks: Risks, weight: Floats, usual: Floats) -> tuple[Floats, Floats]:
        """The weights of next period, by risk and for a new risk. They are the past's unless the user gave some."""
        if risks.book.prior and self.next_weight is not None:
            raise InputError("With a prior, leave next_weight out: predict loads each renewal row by its own weight.")
        if isinstance(self.next_weight, str):
            return self._weights(cast(Moments, risks)), usual
        if self.next_weight is not None:
            weight[:] = usual[:] = self.next_weight
        return weight, usual

    def _weights(self, risks: Moments) -> Floats:
        weight, varying = risks.summary.attributes(risks.order)
        if varying >= 0:
            raise InputError(
                f"Column {self.next_weight!r} differs between the rows of the risk {risks.labels.row(varying)!r:.80}. "
                "Repeat next period's weight in all of a risk's rows, or pass renewal rows to predict."
            )
        lacking = ~(weight > 0)
        risks.warn_of(
            int(lacking.sum()), lambda: f"{SOME} risks have no {self.next_weight!r} above 0, and get no loaded premium."
        )
        weight[lacking] = np.nan
        return weight


@dataclass(frozen=True)
class EsscherLoading(Loading):
    """The Esscher premium to first order in h: add h times a credibility estimate of the variance of the ratio."""

    _name, _statistic = "esscher", WithCubes()
    h: float

    def __post_init__(self) -> None:
        check_number("h", self.h, "from 0 up", lambda x: x >= 0)

    @staticmethod
    def _parameters(between: Sequence[str]) -> dict[str, Parameter]:
        return {"collective_square": SQUARED} | {f"{name}_skew": SKEWED for name in ("within", *between)}

    def _load(self, risks: Moments, given: Structure, tree: PremiumTree) -> list[Columns]:
        nodes, figures = _squares_upwards(risks, given, tree)
        root = figures["collective_square"] = given.get("collective_square", nodes[0].square)
        raw, premium, centre = [root], tree.collective.copy(), tree.collective.copy()
        for level, own_nodes in zip(tree.levels, nodes[1:], strict=True):
            block = 1 + len(premium) * RISKS_PER_BLOCK // max(len(level.z), 1)
            run_in_blocks(
                partial(kernels.descend, own_nodes, premium, raw[-1], centre), len(premium), block, risks.options
            )
            raw, premium, centre = [*raw, own_nodes.square], level.premium, level.spread(tree.collective)
        floored = raw[-1] < 0
        figures["floored"] = risks.total(floored)
        risks.warn_of(
            int(floored.sum()),
            lambda: (
                f"{SOME} of {ALL} risks have a negative estimate of their variance, and get no loading. "
                "See variance_raw; the variance principle has no such floor."
            ),
        )
        own = []
        for values, error in zip(raw, tree.fluctuations(), strict=True):
            process = np.maximum(values, 0)
            process -= np.minimum(error, process, out=error)
            parts = {name: np.multiply(x, self.h, out=x) for name, x in zip(PARTS, (process, error), strict=True)}
            own.append({"variance_raw": values, **parts})
        return [figures | own[0], *own[1:]]


def _squares_upwards(risks: Moments, given: Structure, tree: PremiumTree) -> tuple[list[Nodes], Columns]:
    """The nodes of the portfolios and of each level, with their mean squares and slopes, and the structure's skews."""
    levels = tree.levels
    names = ["within", *(level.name for level in levels)]
    centre, roots = tree.collective.copy(), np.arange(risks.portfolio_count + 1)
    plain = [(centre, centre, centre, roots), *((one.weight, one.mean, one.z, one.families) for one in levels)]
    nodes = [Nodes(w, x, z, zeros(z.shape, np.float64), zeros(z.shape, np.float64), own) for w, x, z, own in plain]
    # Third moments from the data belong with variances from the data.
    symmetric = tree.poisson or any(name in given and f"{name}_skew" not in given for name in names)
    skews = {
        name: given.get(f"{name}_skew", np.full(risks.portfolio_count, 0 if symmetric else np.nan)) for name in names
    }
    figures = np.zeros((risks.portfolio_count, SKEW + 1))
    figures[:, CENTRE], figures[:, BELOW], figures[:, BELOW_SKEW] = centre, tree.within, skews["within"]
    risks.each_portfolio(partial(kernels.squares_of, tree.moments, risks.edges, risks.comm), figures, nodes[-1].square)
    skews["within"] = figures[:, BELOW_SKEW].copy()
    for depth in range(len(levels) - 1, -1, -1):
        level, spans = levels[depth], levels[depth - 1].edges if depth else roots
        figures[:, BETWEEN], figures[:, SKEW] = level.between, skews[level.name]
        comm = (0, risks.comm) if depth else (risks.comm, 0)
        climb = partial(kernels.climb, nodes[depth + 1], nodes[depth], spans, tree.estimator, *comm)
        risks.each_portfolio(climb, figures)
        skews[level.name], varies = figures[:, SKEW].copy(), level.between > 0
        figures[varies, BELOW], figures[varies, BELOW_SKEW] = level.between[varies], figures[varies, SKEW]
    return nodes, {f"{name}_skew": values for name, values in skews.items()}


LOADINGS: Mapping[str, type[Loading]] = {kind._name: kind for kind in (VarianceLoading, EsscherLoading)}


def loading_names(level_variances: Sequence[str]) -> list[str]:
    """The columns that any loading adds to the structure table of a model with these variances."""
    parameters = [name for kind in LOADINGS.values() for name in kind._parameters(level_variances)]
    return [*parameters, "variance_between_raw", "floored", *LOADING_COLUMNS]


def check_loading(loading: Loading, model: Model[Any]) -> None:
    """Refuse a loading for which a model has no theory."""
    if model.why_no_loading:
        raise InputError(f"The {model.name} model takes no loading here. {model.why_no_loading}")
    if model.level_variances:
        return
    if not isinstance(loading, VarianceLoading):
        raise InputError(
            "The Esscher premium is worked out only for plain Bühlmann-Straub and hierarchies. To first order it is "
            "the variance principle, so use that with h as its alpha."
        )
    if loading.credibility is not None:
        raise InputError(
            "Only in plain Bühlmann-Straub and hierarchies has a risk its own variance. Leave credibility out."
        )
    if isinstance(loading.next_weight, str) and model.statistic is HISTORIES:
        raise InputError("Here next_weight cannot be a column. Give a number, or pass renewal rows to predict.")


def add_loading(
    loading: Loading, risks: Risks, given: Structure, structure: Structure, premiums: Premiums
) -> tuple[Premiums, list[str]]:
    """Add a safety loading to a fitted model's premiums. Also returns the new columns of the structure table."""
    if premiums.tree:
        figures, *levels = loading._load(cast(Moments, risks), given, tree := premiums.tree())
        pure = [level.premium for level in tree.levels]
    else:
        assert premiums.uncertainty is not None
        figures, *levels = cast(VarianceLoading, loading)._load_any(risks, premiums.uncertainty())
        pure = [premiums.by_risk["premium"]]
        lacking = ~np.isfinite(levels[0][PARTS[1]]) & ~np.isnan(pure[0]) & ~risks.spread(structure.failed)
        risks.warn_of(
            int(lacking.sum()), lambda: f"{SOME} of {ALL} risks have no finite mse, and get no loaded premium."
        )
        for name in PARTS:
            levels[0][name][lacking] = np.nan
    for columns, premium in zip(levels, pure, strict=True):
        columns["loaded_premium"] = total = columns[PARTS[0]] + columns[PARTS[1]]
        total += premium
    figures |= {name: np.where(structure.failed, np.nan, x) for name, x in figures.items() if name != "floored"}
    upper = zip(premiums.other_premiums.items(), levels[:-1], strict=False)
    loaded = premiums._replace(
        by_risk={**premiums.by_risk, **levels[-1]},
        by_portfolio={**premiums.by_portfolio, **figures},
        other_premiums={
            **premiums.other_premiums,
            **{name: one._replace(columns={**one.columns, **added}) for (name, one), added in upper},
        },
    )
    return loaded, list(figures)
