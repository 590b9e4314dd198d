"""A finite set of risk classes."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.allreduce import SOME
from fastcred.core.arguments import check_array
from fastcred.core.errors import InputError
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns, Observations
from fastcred.pricing.engine.book.statistics import MOMENTS, Statistic
from fastcred.pricing.engine.model import Structure
from fastcred.pricing.engine.risks import Moments
from fastcred_kernels.arrays import Codes, Floats, zeros
from fastcred_kernels.pricing import mixtures as kernels

from .distribution import BayesModel, Posterior, StoredRisks, linear_premiums, mixture_structure
from .likelihood import Likelihood, LikelihoodName, probabilities_of


class _ClassLikelihoods(Statistic):
    """The moments, and the log likelihood in each class."""

    def __init__(self, values: Floats, probabilities: Floats, prior: Floats) -> None:
        possible = prior @ probabilities > 0
        self.width, self._values = kernels.LIKELIHOODS + len(prior), values[possible]
        with np.errstate(divide="ignore"):
            self._logs = np.ascontiguousarray(np.log(probabilities.T[possible]))

    def places(self, ratio: Floats) -> Codes:
        kernels.match(ratio, self._values, out := np.empty(len(ratio), np.int32))
        return out

    def accumulate(self, rows: Observations, out: Floats) -> None:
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
    def _table(self) -> _ClassLikelihoods:
        return _ClassLikelihoods(np.array(self.values), np.array(self.probabilities), np.array(self.prior))

    @property
    def _statistic(self) -> Statistic:
        return MOMENTS if self.likelihood else self._table

    def _conditions(self, columns: BookColumns) -> list[Condition]:
        if self.likelihood:
            return super()._conditions(columns)
        if columns.period is not None:
            raise InputError("With a table of values each row is one observation. Leave period out.")
        places = self._table.places
        return [Condition(columns.amount, "not a value of the classes", lambda x, _: (places(x) < 0) & ~np.isnan(x))]

    def _means_and_variances(self) -> tuple[Floats, Floats]:
        if law := self._likelihood:
            return np.array(self.means), law.variance(np.array(self.means))
        values, table = np.array(self.values), np.array(self.probabilities)
        return table @ values, (table * (values - (table @ values)[:, None]) ** 2).sum(1)

    def _expected_variance(self, risks: Moments, structure: Structure, solved: Posterior) -> Floats:
        return np.asarray((solved.posterior(0.5)["probabilities"] * self._means_and_variances()[1]).sum(1))

    def _estimate(self, risks: Moments, given: Structure) -> Structure:
        means, variances = self._means_and_variances()
        return mixture_structure(risks, np.array(self.prior), means, variances, means)

    def _apply(self, risks: Moments, structure: Structure) -> Posterior:
        prior, means, out = np.array(self.prior), structure.working, zeros((2, len(risks)), np.float64)
        if law := self._likelihood:
            logs, centre = zeros((len(prior), len(risks)), np.float64), prior @ means if law.name == "normal" else 0.0
            loss, rest = risks.weight * (risks.mean - centre), risks.weight
            rest = rest * (1 - risks.mean) if law.name == "binomial" else rest
            for own, per_loss, per_weight in zip(logs, *law.logs(means, centre), strict=True):
                np.add(np.multiply(loss, per_loss, out=own), rest * per_weight, out=own)
        else:
            logs = risks.moments[kernels.LIKELIHOODS :]
        with np.errstate(divide="ignore"):
            weigh = partial(kernels.posterior_of_classes, logs, np.log(prior), means)
        risks.each_risk(lambda _, start, stop: weigh(start, stop, out))
        none = np.flatnonzero(np.isnan(out[0]))
        risks.warn_of(
            len(none),
            lambda: (
                f"{SOME} risks, such as {risks.labels.row(int(none[0]))!r:.80}, have a history that no class can "
                "give, and get no premium. Give every value some probability in one class."
            ),
        )

        def posterior(tail: float) -> dict[str, Floats]:
            order = np.argsort(means)
            below = logs[order].cumsum(0)
            lower, upper = (means[order][(below[:-1] < share).sum(0)] + 0 * out[0] for share in (tail, 1 - tail))
            return {"probabilities": logs.T, "lower": lower, "upper": upper}

        fitted = linear_premiums(risks, structure) | {"premium": out[0], "mse": out[1]}
        return Posterior(fitted, posterior)

    @classmethod
    def _predictive(cls, known: StoredRisks, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        self = cls(**{name: value for name, value in known.settings.items() if name != "name"})
        own = known.column("posterior", "probabilities")
        masses = np.where(known.places.is_null().to_numpy()[:, None], self.prior, own.list.to_array(len(self.prior)))
        if not self.likelihood and weight != 1:
            raise InputError("With a table of values predictions are for one observation. Leave weight out.")
        for value in values:
            if law := self._likelihood:
                at, below = probabilities_of(law.law(np.array(self.means), weight), value)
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
