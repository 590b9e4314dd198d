"""Limited fluctuation, or classical, credibility."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Literal, cast

import numpy as np
import polars as pl

from fastcred.core.arguments import check_choice, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Options, Within
from fastcred.core.portfolios import unpack
from fastcred.ingest.keys.lookup import checked_numbers
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.columns import RiskAttribute
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.fit import Fit
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, check_within
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments, Risks
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.pricing import classical as kernels

Basis = Literal["frequency", "severity", "pure-premium"]
MANUAL_GAP = 1.5


def full_credibility(basis: Basis = "frequency", *, p: float = 0.9, r: float = 0.05, cv: float | None = None) -> float:
    """The expected number of claims at which experience gets full credibility.

    Parameters
    ----------
    basis
        What is estimated. Claim counts are taken to be Poisson.
    p, r
        At the standard, experience lies within the share r of its expectation with probability p.
    cv
        The coefficient of variation of a claim's size, for "severity" and "pure-premium".

    References
    ----------
    Mowbray (1914), How extensive a payroll exposure is necessary to give a dependable pure premium?, PCAS 1.

    Examples
    --------
    >>> round(fc.full_credibility(p=0.9, r=0.05))
    1082
    """
    check_choice("basis", basis, Basis)
    check_number("p", p, "a probability between 0 and 1, such as 0.9", lambda x: 0 < x < 1)
    check_number("r", r, "a share between 0 and 1, such as 0.05", lambda x: 0 < x < 1)
    if cv is not None or basis != "frequency":
        check_number("cv", cv, "the coefficient of variation of a claim's size, from 0 up", lambda x: x >= 0)
    spread = (basis != "severity") + (basis != "frequency") * (cv or 0) ** 2
    return float((NormalDist().inv_cdf((1 - p) / 2) / r) ** 2 * spread)


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalFit(Fit):
    _kind = "limited-fluctuation"
    _no_premium = "a key or the manual rate is missing, or the portfolio has no fit"

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        name = self.settings["manual"]
        if not (isinstance(name, str) and name in rows.columns):
            premium = self._by_risk(self._priced).gather(risks)
            return premium.fill_null(self._of_portfolio("manual", rows))
        z, mean = (self._by_risk(column).gather(risks).fill_null(0) for column in ("z", "mean"))
        manual = nullable(checked_numbers(rows, name, "the rows"))
        unfitted = 0 * self._of_portfolio("standard", rows)
        return manual + z * (mean - manual) + unfitted


@dataclass(frozen=True, kw_only=True)
class LimitedFluctuation(Model[Moments]):
    name, result = "limited-fluctuation", ClassicalFit
    parameters = {
        "collective": NUMBER,
        "within": VARIANCE._replace(optional=True),
        "standard": Parameter("a weight, from 0 up", 0),
        "manual": NUMBER._replace(optional=True),
    }
    manual: float | str | None
    p: float
    r: float
    within: Within

    @property
    def attribute(self) -> RiskAttribute | None:
        return RiskAttribute(self.manual, "manual rate") if isinstance(self.manual, str) else None

    @property
    def _claims(self) -> float:
        return full_credibility(p=self.p, r=self.r)

    def check(self, given: Shapes, prior: Prior | None) -> None:
        full_credibility(p=self.p, r=self.r)
        check_within(self.within, given)
        if not isinstance(self.manual, str | None):
            check_number("manual", self.manual, "a rate or the name of a column of rates")
        elif self.manual is not None and prior:
            raise InputError("prior and a manual column both give each row's rate. Leave one out.")

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        out, status, poisson = given.packed(kernels.NAMES), given.status.copy(), self.within == "poisson"
        risks.each_portfolio(
            partial(kernels.estimate, risks.moments, risks.edges, self._claims, poisson, risks.comm), out, status
        )
        found = unpack(out, kernels.NAMES)
        if self.manual is None:
            found["manual"] = given.get("manual", np.ones(len(out)) if risks.book.prior else found["collective"])
        else:
            found["manual"] = np.full(len(out), np.nan if isinstance(self.manual, str) else float(self.manual))
        return Structure(found, status, "given" if "standard" in given else "poisson" if poisson else "moments")

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        if "standard" in structure.given and self._claims != full_credibility():
            _warn_of_standard(risks, structure, self._claims)
        if risks.book.prior and self.manual is None and "manual" not in structure.given:
            _warn_of_default_manual(risks, structure["collective"])
        manual = risks.summary.attributes(risks.order)[0] if self.attribute else risks.spread(structure["manual"])
        z, premium = out = zeros((2, len(risks)), np.float64)
        risks.each_risk(
            partial(kernels.apply, risks.moments, risks.edges, structure.packed(kernels.NAMES), manual), out
        )
        return Premiums({"z": z, "complement": manual, "premium": premium})


def _warn_of_standard(risks: Risks, structure: Structure, claims: float) -> None:
    agrees = np.isclose(structure["standard"] * structure["collective"] ** 2, claims * structure["within"], 1e-6, 0)
    text = "p and r are not used, since structure gives the standard. Leave that out of it for them to count."
    risks.warn_of(int((~agrees & ~structure.failed).sum()), lambda: text)


def _warn_of_default_manual(risks: Risks, collective: Floats) -> None:
    far = np.flatnonzero((collective < 1 / MANUAL_GAP) | (collective > MANUAL_GAP))
    risks.warn_of(
        len(far),
        lambda: (
            f"With a prior the manual relativity is 1 by default, and the experience is {collective[far[0]]:.3g} times "
            "the prior. Small risks are thus priced at the prior. Set manual to the level that they should get."
        ),
    )


def limited_fluctuation(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    manual: float | str | None = None,
    p: float = 0.9,
    r: float = 0.05,
    within: Within = "estimate",
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> ClassicalFit:
    """Give each risk the credibility sqrt(weight / standard), up to 1: classical credibility.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    manual
        The complement of credibility: a rate, or a column of rates. By default the portfolio's mean; with a prior, 1.
    p, r
        At the standard, a risk's mean lies within the share r of its expectation with probability p.
    structure
        The standard as a weight, or the collective and within from which it follows. It may also give manual.

    References
    ----------
    Longley-Cook (1962), An introduction to credibility theory, PCAS 49.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fit = fc.limited_fluctuation(book, risk="fleet", loss="claims", manual=7, structure={"standard": 12})
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([6., 8.])
    """
    return cast(ClassicalFit, price(LimitedFluctuation(manual=manual, p=p, r=r, within=within), locals()))
