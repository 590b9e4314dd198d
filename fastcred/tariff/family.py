"""Families and links."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.arguments import check_choice, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import FamilyName, LinkName
from fastcred_kernels import tweedie
from fastcred_kernels.arrays import Flags, Floats, read_only
from fastcred_kernels.glm import Distribution

FIT, NEGATIVE_BINOMIAL = "fit", "negative-binomial"
COUNTING = ("poisson", "quasi-poisson", NEGATIVE_BINOMIAL)
POWERS = {"normal": 0, **dict.fromkeys(COUNTING, 1), "binomial": 1, "gamma": 2, "inverse-gaussian": 3, "tweedie": 1.5}


class Family(NamedTuple):
    """A family with its link. `power` is that of the variance. A link that is a number is that power of the mean.

    `theta` is the shape of a negative binomial. Without it, that family is the Poisson.
    """

    name: str
    power: float
    link: str | float
    theta: float | None = None

    @staticmethod
    def checked(
        name: FamilyName, power: float | None, link: LinkName | float | None, theta: float | None = None
    ) -> "Family":
        check_choice("family", name, FamilyName)
        if theta is not None and name != NEGATIVE_BINOMIAL:
            raise InputError(f"theta is the shape of the negative binomial. Set family to {NEGATIVE_BINOMIAL!r}.")
        if theta is not None:
            check_number("theta", theta, "above 0, or left out to be estimated", lambda x: x > 0)
        if power is not None and name != "tweedie":
            raise InputError("power is that of the Tweedie family. Set family to 'tweedie', or leave it out.")
        if power is not None:
            check_number("power", power, "'fit', or above 1, and for a pure premium below 2", lambda x: x > 1)
        if link is None:
            link = "identity" if name == "normal" else "logit" if name == "binomial" else "log"
        elif isinstance(link, str):
            check_choice("link", link, LinkName)
        else:
            check_number("link", link, "a name, or a power of the mean")
        if link == "logit" and name != "binomial":
            raise InputError("The logit link is for probabilities. Set family to 'binomial', or choose another link.")
        own = link if isinstance(link, str) else {0: "log", 1: "identity"}.get(link, float(link))  # type: ignore[call-overload]
        return Family(name, float(POWERS[name] if power is None else power), own, theta and float(theta))

    @staticmethod
    def stored(settings: Mapping[str, Any]) -> "Family":
        """The family in a model's settings. A power that is still to be estimated has its starting value."""
        power = POWERS["tweedie"] if settings["power"] == FIT else settings["power"]
        return Family(settings["family"], power, settings["link"], settings.get("theta"))

    @property
    def law(self) -> Distribution:
        link = float(self.link == "identity") if isinstance(self.link, str) else self.link
        return Distribution(
            self.power, self.name == "binomial", link, self.link == "logit", 1 / (self.theta or math.inf)
        )

    @property
    def multiplicative(self) -> bool:
        return self.link in ("log", "logit")

    @property
    def fixed_dispersion(self) -> bool:
        return self.name in ("poisson", NEGATIVE_BINOMIAL, "binomial")

    @property
    def fault(self) -> str:
        if self.name == "binomial":
            return "ratio outside 0 to 1"
        return "loss not above zero" if self.power >= 2 else "negative loss"

    def outside(self, ratio: Floats) -> Flags:
        if self.name == "binomial":
            return (ratio < 0) | (ratio > 1)
        return ratio <= 0 if self.power >= 2 else ratio < (0 if self.power else -np.inf)

    def predictor(self, mean: float) -> float:
        """The linear predictor of a mean, or NaN for a mean that the link cannot have."""
        if self.link == "identity":
            return mean
        if not 0 < mean < (1 if self.link == "logit" else math.inf):
            return math.nan
        if isinstance(self.link, str):
            return math.log(mean / (1 - mean) if self.link == "logit" else mean)
        return float(mean**self.link)

    def mean(self, predictor: Floats) -> Floats:
        """The mean of a linear predictor, or NaN where the family has no such mean."""
        with np.errstate(all="ignore"):
            if self.multiplicative:
                mean = np.exp(predictor) if self.link == "log" else 1 / (1 + np.exp(-predictor))
            else:
                mean = np.where((predictor > 0) | (self.link == "identity"), predictor, np.nan) ** (1 / self.law.link)
        return np.where(np.isinf(mean) | self.outside(mean), np.nan, mean)

    def saturated(self, ratio: Floats, weight: Floats, dispersion: float) -> float:
        """The log-likelihood of a perfect fit."""
        from scipy.special import gammaln, xlogy

        def poisson(counts: Floats) -> float:
            counts = counts[counts > 0]
            return float((xlogy(counts, counts) - counts - gammaln(counts + 1)).sum())

        if self.name == "quasi-poisson":
            return math.nan
        if theta := self.theta:
            n = (ratio * weight)[ratio * weight > 0]
            ways = gammaln(n + theta) - gammaln(theta) - gammaln(n + 1)
            return float((ways - n * np.log1p(theta / n) - theta * np.log1p(n / theta)).sum())
        if self.name in COUNTING:
            claims = np.flatnonzero(ratio > 0)
            return poisson(ratio[claims] * weight[claims])
        if self.name == "tweedie" and self.power != 2 and dispersion > 0:
            return tweedie.saturated(
                read_only(ratio), read_only(weight), float(dispersion), float(self.power), tweedie.nodes(self.power)
            )
        ratio, weight = ratio[weight > 0], weight[weight > 0]
        if self.name == "binomial":
            return poisson(ratio * weight) + poisson((1 - ratio) * weight) - poisson(weight)
        if not dispersion > 0:
            return math.nan
        shape = weight / dispersion
        if self.power == 2:
            return float((shape * (np.log(shape) - 1) - gammaln(shape) - np.log(ratio)).sum())
        return float(-np.log(2 * np.pi * ratio**self.power / shape).sum() / 2)
