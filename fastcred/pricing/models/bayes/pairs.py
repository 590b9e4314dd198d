"""Conjugate pairs, whose Bayes premium is linear.

Inside, a prior is worth the weight k with the loss `total`, and a posterior adds the risk's own to both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError
from fastcred.core.portfolios import pack, unpack
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE
from fastcred.pricing.engine.model import Structure
from fastcred.pricing.engine.risks import Moments
from fastcred.pricing.engine.tables import COUNTS
from fastcred_kernels.arrays import Floats
from fastcred_kernels.pricing import conjugate as kernels

from .distribution import BayesModel, Posterior, StoredRisks, linear_premiums
from .likelihood import NEEDS, Likelihood, probabilities_of


def _stats() -> Any:
    from scipy import stats  # a third of a second, which a premium does not need

    return stats


class _Counts:
    """A distribution of counts, from its probabilities alone."""

    def __init__(self, pmf: Callable[[float], Floats]) -> None:
        self._pmf = pmf

    def pmf(self, value: float) -> Floats:
        return self._pmf(value) if value >= 0 and value == int(value) else 0 * self._pmf(0)

    def cdf(self, value: float) -> Floats:
        return sum(map(self._pmf, range(int(np.floor(value)) + 1)), 0 * self._pmf(0))


@dataclass(frozen=True)
class ConjugatePair(BayesModel):
    """The base of the pairs. Its first two fields are the prior's; the first must exceed `_least` for a finite mean."""

    _parameters = {"collective": NUMBER, "between": VARIANCE}
    _family: ClassVar[str]
    _least: ClassVar[float] = 0

    def __post_init__(self) -> None:
        (first, one), (second, other) = self._prior.items()
        if (one is None) != (other is None):
            raise InputError(f"Give both {first} and {second}, or neither to have them estimated.")
        if one is not None:
            check_number(first, one, f"above {self._least:g}", lambda x: x > self._least)
            check_number(second, other, "above 0", lambda x: x > 0)
        _ = self._likelihood

    @property
    def _prior(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)[:2]}

    @property
    def _likelihood(self) -> Likelihood:
        known = {NEEDS[self._family]: getattr(self, NEEDS[self._family])} if self._family in NEEDS else {}
        return Likelihood.checked(self._family, **known)

    def _stated(self) -> dict[str, float]:
        one, other = self._prior.values()
        if one is None:
            return {}
        k, total = self._worth(one, other)
        return {"collective": total / k, "k": k}

    def _worth(self, one: float, other: float) -> tuple[float, float]:
        """k and total from the prior's parameters. By default the first counts claims and the second sums losses."""
        return (one - 1) / self._likelihood.known, other

    def _usual(self, k: Floats, total: Floats, within: Floats) -> tuple[Floats, Floats]:
        """The prior's parameters from k and total: the inverse of `_worth`."""
        return 1 + self._likelihood.known * k, total

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        """The distribution of a risk's mean, from these parameters."""
        raise NotImplementedError

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        """The predictive distribution of the total loss on a weight."""
        raise NotImplementedError

    def _estimate(self, risks: Moments, given: Structure) -> Structure:
        known, status = {**given, **self._stated()}, given.status.copy()
        out = pack(known, kernels.NAMES, len(status))
        linear, square = self._likelihood.terms
        risks.each_portfolio(
            partial(kernels.estimate, risks.moments, risks.edges, linear, square, risks.comm), out, status
        )
        found = {name: values for name, values in unpack(out, kernels.NAMES).items() if name not in COUNTS}
        return Structure(found, status, "given" if {"k", "between"} & set(known) else "moments")

    def _apply(self, risks: Moments, structure: Structure) -> Posterior:
        k, varies, (linear, square) = structure["k"], structure["between"] > 0, self._likelihood.terms
        fitted = linear_premiums(risks, {**structure, "within": np.where(varies, k, 1), "between": varies})
        premium, sizes = fitted["buhlmann_premium"], np.diff(risks.edges)
        unit = self._likelihood.variance(premium) if linear or square else structure["within"].repeat(sizes)
        room = (k - square).repeat(sizes) + risks.weight
        with np.errstate(divide="ignore", invalid="ignore"):
            mse = np.where(room > 0, unit / room, np.inf if square else structure["between"].repeat(sizes))
            prior = self._usual(np.where(varies, k, np.nan), k * structure["collective"], structure["within"])

        def posterior(tail: float) -> dict[str, Floats]:
            worth = np.where(varies, k, np.nan).repeat(sizes) + risks.weight
            with np.errstate(divide="ignore", invalid="ignore"):
                usual = self._usual(worth, worth * premium, structure["within"].repeat(sizes))
            bounds = np.empty((2, len(premium)))

            def work(_: int, start: int, stop: int) -> None:
                with np.errstate(invalid="ignore"):
                    law = self._of_mean(*(one[start:stop] for one in usual))
                    bounds[:, start:stop] = law.ppf(tail), law.isf(tail)

            risks.each_risk(work)
            lower, upper = np.where(mse == 0, premium, bounds)
            return dict(zip(self._prior, usual, strict=True)) | {"lower": lower, "upper": upper}

        by_portfolio = {f"prior_{name}": values for name, values in zip(self._prior, prior, strict=True)}
        return Posterior(fitted | {"premium": premium, "mse": mse}, posterior, by_portfolio)

    @classmethod
    def _predictive(cls, known: StoredRisks, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        self = cls(**{name: value for name, value in known.settings.items() if name != "name"})
        k, collective, within = (known.structure[name].to_numpy() for name in ("k", "collective", "within"))
        own, likelihood = known.figure("weight"), self._likelihood
        with np.errstate(divide="ignore", invalid="ignore"):
            usual = self._usual(k + own, k * collective + own * known.figure("mean"), within)
            plain = likelihood._replace(known=within) if likelihood.name == "normal" else likelihood
            laws = plain.law(collective, weight), self._of_loss(*usual, weight, within)
            found = [np.where(np.isinf(k), *(probabilities_of(law, value) for law in laws)) for value in values]
        return ((one[0], one[1]) for one in found)


@dataclass(frozen=True)
class PoissonGamma(ConjugatePair):
    """Claim counts, with a gamma prior on the rate per unit of weight."""

    _name, _family = "poisson-gamma", "poisson"
    shape: float | None = None
    rate: float | None = None

    def _worth(self, one: float, other: float) -> tuple[float, float]:
        return other, one

    def _usual(self, k: Floats, total: Floats, within: Floats) -> tuple[Floats, Floats]:
        return total, k

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        return _stats().gamma(one, scale=1 / other)

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        return _stats().nbinom(one, other / (other + weight))


@dataclass(frozen=True)
class BinomialBeta(ConjugatePair):
    """Successes in `weight` trials, or without a weight in one, with a beta prior on their probability."""

    _name, _family = "binomial-beta", "binomial"
    a: float | None = None
    b: float | None = None

    def _worth(self, one: float, other: float) -> tuple[float, float]:
        return one + other, one

    def _usual(self, k: Floats, total: Floats, within: Floats) -> tuple[Floats, Floats]:
        return total, k - total

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        return _stats().beta(one, other)

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        return _Counts(_stats().betabinom(weight, one, other).pmf)


@dataclass(frozen=True)
class ExponentialGamma(ConjugatePair):
    """The total of `weight` exponential claims, with a gamma prior on their rate."""

    _name, _family, _least = "exponential-gamma", "exponential", 1
    shape: float | None = None
    rate: float | None = None

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        return _stats().invgamma(one, scale=self._likelihood.known * other)

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        return _stats().betaprime(self._likelihood.known * weight, one, scale=other)


@dataclass(frozen=True)
class GammaGamma(ExponentialGamma):
    """The total of `weight` gamma claims with a known `claim_shape`, with a gamma prior on their rate."""

    _name, _family = "gamma-gamma", "gamma"
    claim_shape: float | None = None


@dataclass(frozen=True)
class GeometricBeta(ConjugatePair):
    """Counts with the probabilities p (1 - p)^x for each unit of weight, with a beta prior on p."""

    _name, _family, _least = "geometric-beta", "geometric", 1
    a: float | None = None
    b: float | None = None

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        return _stats().betaprime(other, one, scale=self._likelihood.known)

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        from scipy.special import betaln

        size = self._likelihood.known * weight  # SciPy's own law wants it whole
        return _Counts(
            lambda x: np.exp(betaln(one + size, other + x) - betaln(one, other) - betaln(size, x + 1)) / (size + x)
        )


@dataclass(frozen=True)
class NegativeBinomialBeta(GeometricBeta):
    """Negative binomial counts with a known `size` per unit of weight, with a beta prior on their probability."""

    _name, _family = "negative-binomial-beta", "negative-binomial"
    size: float | None = None


@dataclass(frozen=True)
class NormalNormal(ConjugatePair):
    """Normal ratios with the variance `within` over the weight, around means with a normal prior. Give any or none."""

    _name = "normal-normal"
    _parameters = {**ConjugatePair._parameters, "within": VARIANCE}
    mean: float | None = None
    variance: float | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        if self.mean is not None:
            check_number("mean", self.mean, "a number")
        for name in ("variance", "within"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), "above 0", lambda x: x > 0)

    @property
    def _likelihood(self) -> Likelihood:
        return Likelihood("normal")

    def _stated(self) -> dict[str, float]:
        own = {"collective": self.mean, "between": self.variance, "within": self.within}
        return {name: value for name, value in own.items() if value is not None}

    def _usual(self, k: Floats, total: Floats, within: Floats) -> tuple[Floats, Floats]:
        return total / k, within / k

    def _of_mean(self, one: Floats, other: Floats) -> Any:
        return _stats().norm(one, np.sqrt(other))

    def _of_loss(self, one: Floats, other: Floats, weight: float, within: Floats) -> Any:
        return _stats().norm(weight * one, np.sqrt(weight * (within + weight * other)))


PAIRS = PoissonGamma, BinomialBeta, ExponentialGamma, GammaGamma, GeometricBeta, NegativeBinomialBeta, NormalNormal
