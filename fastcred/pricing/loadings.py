"""Safety loadings on the premiums of Bühlmann-Straub and of hierarchies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.pricing import loading as kernels
from fastcred_kernels.pricing.loading import BELOW, BELOW_SKEW, BETWEEN, CENTRE, SKEW, Nodes

from ..errors import InputError, check_number
from ..peers import ALL, SOME
from ..threads import in_blocks
from .blocks import RISKS_PER_BLOCK, by_portfolio, by_risk
from .book import Trait
from .given import Parameter
from .statistics import MOMENTS, Statistic, WithCubes
from .summary import Summary
from .task import Task
from .tiers import Fitted

Columns = dict[str, Floats]
PARTS = ("process_loading", "fluctuation_loading")
SKEWED, SQUARED = Parameter("a finite number", optional=True), Parameter("from 0 up", 0, optional=True)


@dataclass(frozen=True)
class Loading:
    """`_load` returns the columns of the structure, and then those of each tier."""

    _name: ClassVar[str]
    _statistic: ClassVar[Statistic] = MOMENTS

    @property
    def _trait(self) -> Trait | None:
        return None

    @staticmethod
    def _parameters(between: Sequence[str]) -> dict[str, Parameter]:
        raise NotImplementedError

    def _load(self, task: Task, fitted: Fitted, summary: Summary) -> list[Columns]:
        raise NotImplementedError


@dataclass(frozen=True)
class VarianceLoading(Loading):
    """Add alpha times the variance of next period's ratio (Bühlmann; with weights, Centeno).

    next_weight: a number, or a column that is constant within a risk. By default the risk's mean weight of a period.
    credibility: of a risk's own variance, in place of an estimate that assumes normal errors.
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
    def _trait(self) -> Trait | None:
        return Trait(self.next_weight, "next weight") if isinstance(self.next_weight, str) else None

    @staticmethod
    def _parameters(between: Sequence[str]) -> dict[str, Parameter]:
        return {"variance_between": SQUARED, "variance_within": SQUARED}

    def _load(self, task: Task, fitted: Fitted, summary: Summary) -> list[Columns]:
        if task.prior and self.next_weight is not None:
            raise InputError("With a prior, leave next_weight out: predict loads each renewal row by its own weight.")
        moments, edges, figures = fitted.moments, task.edges, np.empty((task.size, kernels.USUAL_WEIGHT + 1))
        figures[:, kernels.SPREAD], figures[:, kernels.NOISE] = map(task.parameter, self._parameters(()))
        by_portfolio(
            lambda a, b: kernels.variance_structure(moments, edges, task.peers, a, b, figures), edges, task.options
        )
        out, given = zeros((3, edges[-1]), np.float64), np.nan if self.credibility is None else float(self.credibility)
        apply = partial(kernels.variances, moments, edges, figures, fitted.within.copy(), given)
        by_risk(lambda first, start, stop: apply(first, start, stop, out), edges, task.options)
        z, variance, weight = out
        usual = figures[:, kernels.USUAL_WEIGHT]
        if isinstance(self.next_weight, str):
            weight = self._weights(task, summary)
        elif self.next_weight is not None:
            weight[:] = usual[:] = self.next_weight
        own = [{"variance": fitted.within, "next_weight": usual}]
        own += [{name: tier.spread(values) for name, values in own[0].items()} for tier in fitted.tiers[:-1]]
        own.append({"variance_z": z, "variance": variance, "next_weight": weight})
        for columns, error in zip(own, fitted.fluctuations(), strict=True):
            process = columns["variance"] / columns["next_weight"]
            columns |= {
                name: np.multiply(x, self.alpha, out=x) for name, x in zip(PARTS, (process, error), strict=True)
            }
        names = (*self._parameters(()), "variance_between_raw")
        return [dict(zip(names, figures.T, strict=False)) | own[0], *own[1:]]

    def _weights(self, task: Task, summary: Summary) -> Floats:
        weight, varying = summary.traits(task.order)
        if varying >= 0:
            raise InputError(
                f"Column {self.next_weight!r} differs between the rows of the risk {task.risks.row(varying)!r:.80}. "
                "Repeat next period's weight in all of a risk's rows, or pass renewal rows to predict."
            )
        lacking = ~(weight > 0)
        task.warn_of(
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

    def _load(self, task: Task, fitted: Fitted, summary: Summary) -> list[Columns]:
        levels, figures = _climb(task, fitted)
        root = figures["collective_square"] = task.parameter("collective_square", otherwise=levels[0].square)
        raw, premium, centre = [root], fitted.collective.copy(), fitted.collective.copy()
        for tier, nodes in zip(fitted.tiers, levels[1:], strict=True):
            block = 1 + len(premium) * RISKS_PER_BLOCK // max(len(tier.z), 1)
            in_blocks(partial(kernels.descend, nodes, premium, raw[-1], centre), len(premium), block, task.options)
            raw, premium, centre = [*raw, nodes.square], tier.premium, tier.spread(fitted.collective)
        floored = raw[-1] < 0
        figures["floored"] = task.reduce(np.add, floored, 0)
        task.warn_of(
            int(floored.sum()),
            lambda: (
                f"{SOME} of {ALL} risks have a negative estimate of their variance, and get no loading. "
                "See variance_raw; the variance principle has no such floor."
            ),
        )
        own = []
        for values, error in zip(raw, fitted.fluctuations(), strict=True):
            process = np.maximum(values, 0)
            process -= np.minimum(error, process, out=error)
            parts = {name: np.multiply(x, self.h, out=x) for name, x in zip(PARTS, (process, error), strict=True)}
            own.append({"variance_raw": values, **parts})
        return [figures | own[0], *own[1:]]


def _climb(task: Task, fitted: Fitted) -> tuple[list[Nodes], Columns]:
    """The portfolios and each tier with their squares and slopes, and the skews of the structure."""
    tiers, each = fitted.tiers, partial(by_portfolio, edges=task.edges, options=task.options)
    names, centre, roots = (
        ["within", *(tier.name for tier in tiers)],
        fitted.collective.copy(),
        np.arange(task.size + 1),
    )
    plain = [(centre, centre, centre, roots), *((one.weight, one.mean, one.z, one.families) for one in tiers)]
    levels = [Nodes(w, x, z, zeros(z.shape, np.float64), zeros(z.shape, np.float64), own) for w, x, z, own in plain]
    # Third moments from the data belong with variances from the data.
    mute = fitted.poisson or any(name in task.given and f"{name}_skew" not in task.given for name in names)
    skews = {
        name: task.parameter(f"{name}_skew", otherwise=np.full(task.size, 0 if mute else np.nan)) for name in names
    }
    figures = np.zeros((task.size, SKEW + 1))
    figures[:, CENTRE], figures[:, BELOW], figures[:, BELOW_SKEW] = centre, fitted.within, skews["within"]
    each(
        lambda start, stop: kernels.squares_of(
            fitted.moments, task.edges, task.peers, start, stop, figures, levels[-1].square
        )
    )
    skews["within"] = figures[:, BELOW_SKEW].copy()
    for depth in range(len(tiers) - 1, -1, -1):
        tier, spans = tiers[depth], tiers[depth - 1].edges if depth else roots
        figures[:, BETWEEN], figures[:, SKEW] = tier.between, skews[tier.name]
        peers = (0, task.peers) if depth else (task.peers, 0)
        climb = partial(kernels.climb, levels[depth + 1], levels[depth], spans, fitted.estimator, *peers)
        each(partial(lambda climb, start, stop: climb(start, stop, figures), climb))
        skews[tier.name], varies = figures[:, SKEW].copy(), tier.between > 0
        figures[varies, BELOW], figures[varies, BELOW_SKEW] = tier.between[varies], figures[varies, SKEW]
    return levels, {f"{name}_skew": values for name, values in skews.items()}


LOADINGS: Mapping[str, type[Loading]] = {kind._name: kind for kind in (VarianceLoading, EsscherLoading)}
