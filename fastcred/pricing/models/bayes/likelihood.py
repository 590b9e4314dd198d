"""The distributions of a risk's losses, given its mean per unit of weight."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from fastcred.core.arguments import check_choice, check_number
from fastcred.core.errors import InputError
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred_kernels.arrays import Flags, Floats, read_only
from fastcred_kernels.pricing import conjugate

LikelihoodName = Literal["poisson", "binomial", "exponential", "gamma", "normal", "geometric", "negative-binomial"]
NEEDS = {"gamma": "claim_shape", "negative-binomial": "size", "normal": "within"}
SPECIAL_CASES = {"exponential": "gamma", "geometric": "negative-binomial"}


class Likelihood(NamedTuple):
    """A family of losses. `known` is the gamma's shape, the negative binomial's size or the normal's variance."""

    name: str
    known: Any = 1.0

    @staticmethod
    def checked(name: str, **known: float | None) -> "Likelihood":
        check_choice("likelihood", name, LikelihoodName)
        for argument, value in known.items():
            if argument == NEEDS.get(name):
                check_number(f"With the {name} likelihood, {argument}", value, "a number above 0", lambda x: x > 0)
            elif value is not None:
                raise InputError(f"The {name} likelihood takes no {argument}. Leave it out.")
        return Likelihood(SPECIAL_CASES.get(name, name), float(known.get(NEEDS.get(name, "")) or 1))

    @property
    def counts(self) -> bool:
        return self.name not in ("gamma", "normal")

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.name == "normal" else 0.0, 1.0 if self.name == "binomial" else math.inf

    @property
    def terms(self) -> tuple[float, float]:
        """The variance's coefficients of the mean and of its square."""
        squares = {"binomial": -1.0, "gamma": 1 / self.known, "negative-binomial": 1 / self.known}
        return float(self.counts), squares.get(self.name, 0.0)

    @property
    def power(self) -> float | None:
        """The variance power at which scaling by a tariff's rates leaves the law exact."""
        return {"poisson": 1.0, "gamma": 2.0, "normal": 0.0}.get(self.name)

    def variance(self, mean: Floats) -> Floats:
        linear, square = self.terms
        return mean * 0 + self.known if self.name == "normal" else mean * (linear + square * mean)

    def logs(self, mean: Floats, centre: float) -> tuple[Floats, Floats]:
        """The log likelihood per unit of loss, and of weight or for the binomial of failures. The normal is centred."""
        if self.name == "normal":
            return (mean - centre) / self.known, -((mean - centre) ** 2) / (2 * self.known)
        with np.errstate(divide="ignore", over="ignore"):
            log, size = np.log(mean), self.known
            if self.name == "negative-binomial":
                own = -np.log1p(size / mean), -size * np.log1p(mean / size)
            elif self.name == "gamma":
                own = -size / mean, -size * log
            else:
                own = log, -mean if self.name == "poisson" else np.log1p(-mean)
        return own[0].clip(-1e280), own[1].clip(-1e280)  # so that no loss times an impossible one is 0

    def law(self, mean: Floats, weight: float) -> Any:
        """The distribution of the total loss on this weight."""
        from scipy import stats

        laws = {
            "poisson": lambda: stats.poisson(weight * mean),
            "binomial": lambda: stats.binom(weight, mean),
            "gamma": lambda: stats.gamma(weight * self.known, scale=mean / self.known),
            "normal": lambda: stats.norm(weight * mean, np.sqrt(weight * self.known)),
            "negative-binomial": lambda: stats.nbinom(weight * self.known, self.known / (self.known + mean)),
        }
        return laws[self.name]()

    def conditions(self, columns: BookColumns) -> list[Condition]:
        least, most = self.bounds

        def fails(ratio: Floats, weight: Floats) -> Flags:
            out = np.empty(len(ratio), np.bool_)
            conjugate.outside(ratio, read_only(weight), least if self.counts else math.ulp(0), most, self.counts, out)
            return out

        reason = "loss is not a count" + " from 0 to the weight" * (most == 1) if self.counts else "loss not above zero"
        return [] if self.name == "normal" else [Condition(columns.amount, reason, fails)]


def probabilities_of(law: Any, value: float) -> tuple[Floats, Floats]:
    """The probability or density of a value, and the probability of no more than it."""
    return (law.pmf if hasattr(law, "pmf") else law.pdf)(value), law.cdf(value)
