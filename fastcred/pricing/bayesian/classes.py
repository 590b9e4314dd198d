"""A finite set of risk classes."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes, Floats, zeros
from fastcred_kernels.moments import MEAN, WEIGHT
from fastcred_kernels.pricing import mixtures as kernels

from ...errors import InputError, check_array
from ...peers import SOME
from ..adjustments import Condition
from ..blocks import by_risk
from ..book import Columns, Rows
from ..statistics import MOMENTS, Statistic
from ..task import Task
from .likelihood import Likelihood, LikelihoodName, chances
from .model import BayesModel, Known, Solved, linear_premiums, mixture_structure


class _Tabled(Statistic):
    """The moments, and the log likelihood in each class."""

    def __init__(self, values: Floats, probabilities: Floats, prior: Floats) -> None:
        possible = prior @ probabilities > 0
        self.width, self._values = kernels.LIKELIHOODS + len(prior), values[possible]
        with np.errstate(divide="ignore"):
            self._logs = np.ascontiguousarray(np.log(probabilities.T[possible]))

    def places(self, ratio: Floats) -> Codes:
        kernels.match(ratio, self._values, out := np.empty(len(ratio), np.int32))
        return out

    def accumulate(self, rows: Rows, out: Floats) -> None:
        super().accumulate(rows, out)
        kernels.accumulate(rows.codes, self.places(rows.ratio), rows.weight, self._logs, out)

    def merge(self, codes: Codes, others: Floats, out: Floats) -> None:
        super().merge(codes, others, out)
        out[codes, kernels.LIKELIHOODS :] += others[: len(codes), kernels.LIKELIHOODS :]


@dataclass(frozen=True)
class RiskClasses(BayesModel):
    """Each risk is of one class, with the probabilities `prior`.

    Give either the `values` that an observation can take, with a row of their `probabilities` for each class;
    or a `likelihood` with each class's `means`, and its claim_shape, size or within if it has one.
    """

    _name = "risk-classes"
    prior: Sequence[float]
    _: KW_ONLY
    values: Sequence[float] | None = None
    probabilities: Sequence[Sequence[float]] | None = None
    likelihood: LikelihoodName | None = None
    means: Sequence[float] | None = None
    claim_shape: float | None = None
    size: float | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        given = [one is not None for one in (self.values, self.probabilities, self.likelihood, self.means)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("RiskClasses takes values with probabilities, or a likelihood with means.")
        arrays = {"prior": _shares("prior", self.prior, "a list of probabilities", (-1,))}
        classes = len(arrays["prior"])
        if law := self._likelihood:
            need = f"a list of {classes} means that the {self.likelihood} likelihood can have"
            means = arrays["means"] = check_array("means", self.means, need, (classes,), *law.bounds)
            if law.name == "gamma" and not means.all():
                raise InputError(f"means must be {need}, which 0 is not.")
        else:
            values = arrays["values"] = check_array("values", self.values, "a list of numbers", (-1,))
            if len(np.unique(values)) < len(values):
                raise InputError("values has a number twice. List each once.")
            need = f"{classes} lists, one for each class, of {len(values)} probabilities"
            arrays["probabilities"] = _shares("probabilities", self.probabilities, need, (classes, len(values)))
        for name, array in arrays.items():
            object.__setattr__(self, name, array.tolist())

    @property
    def _likelihood(self) -> Likelihood | None:
        known = {"claim_shape": self.claim_shape, "size": self.size, "within": self.within}
        return None if self.likelihood is None else Likelihood.checked(self.likelihood, **known)

    @property
    def _table(self) -> _Tabled:
        return _Tabled(np.array(self.values), np.array(self.probabilities), np.array(self.prior))

    @property
    def _statistic(self) -> Statistic:
        return MOMENTS if self.likelihood else self._table

    def _conditions(self, columns: Columns) -> list[Condition]:
        if self.likelihood:
            return super()._conditions(columns)
        if columns.period is not None:
            raise InputError("With a table of values each row is one observation. Leave period out.")
        places = self._table.places
        return [Condition(columns.amount, "not a value of the classes", lambda x, _: (places(x) < 0) & ~np.isnan(x))]

    def _solve(self, task: Task, moments: Floats) -> Solved:
        prior = np.array(self.prior)
        if law := self._likelihood:
            means, logs = np.array(self.means), zeros((len(prior), moments.shape[1]), np.float64)
            variances, centre = law.variance(means), prior @ means if law.name == "normal" else 0.0
            loss, rest = moments[WEIGHT] * (moments[MEAN] - centre), moments[WEIGHT]
            rest = rest * (1 - moments[MEAN]) if law.name == "binomial" else rest
            for own, per_loss, per_weight in zip(logs, *law.logs(means, centre), strict=True):
                np.add(np.multiply(loss, per_loss, out=own), rest * per_weight, out=own)
        else:
            values, table, logs = np.array(self.values), np.array(self.probabilities), moments[kernels.LIKELIHOODS :]
            means = table @ values
            variances = (table * (values - means[:, None]) ** 2).sum(1)
        structure, out = mixture_structure(task, prior, means, variances), zeros((2, logs.shape[1]), np.float64)
        with np.errstate(divide="ignore"):
            weigh = partial(kernels.weigh, logs, np.log(prior), means)
        by_risk(lambda _, start, stop: weigh(start, stop, out), task.edges, task.options)
        none = np.flatnonzero(np.isnan(out[0]))
        task.warn_of(
            len(none),
            lambda: (
                f"{SOME} risks, such as {task.risks.row(int(none[0]))!r:.80}, have a history that no class can "
                "give, and get no premium. Give every value some probability in one class."
            ),
        )

        def posterior(tail: float) -> dict[str, Floats]:
            order = np.argsort(means)
            below = logs[order].cumsum(0)
            lower, upper = (means[order][(below[:-1] < share).sum(0)] + 0 * out[0] for share in (tail, 1 - tail))
            return {"probabilities": logs.T, "lower": lower, "upper": upper}

        fitted = linear_premiums(task, moments, *structure.values()) | {"premium": out[0], "mse": out[1]}
        return Solved(structure, fitted, posterior)

    @classmethod
    def _predictive(cls, known: Known, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        self = cls(**{name: value for name, value in known.settings.items() if name != "name"})
        own = pl.Series(known.tables["posterior"]["probabilities"]).gather(known.places)
        masses = np.where(known.places.is_null().to_numpy()[:, None], self.prior, own.list.to_array(len(self.prior)))
        if not self.likelihood and weight != 1:
            raise InputError("With a table of values the predictive law is that of one observation. Leave weight out.")
        for value in values:
            if law := self._likelihood:
                at, below = chances(law.law(np.array(self.means), weight), value)
            else:
                table, listed = np.array(self.probabilities), np.array(self.values)
                at, below = table @ (listed == value), table @ (listed <= value)
            yield masses @ at, masses @ below


def _shares(argument: str, value: Any, need: str, shape: tuple[int, ...]) -> Floats:
    shares = check_array(argument, value, need, shape, 0, 1)
    totals = shares.sum(-1, keepdims=True)
    if np.abs(totals - 1).max() > 1e-6:
        raise InputError(f"{argument} must add up to 1, not {totals.flat[np.abs(totals - 1).argmax()]:g}.")
    return np.asarray(shares / totals)
