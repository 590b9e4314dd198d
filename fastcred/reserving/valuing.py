"""What a run does to every method's reserve: cutting a part origin, discounting, and the risk adjustment."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.arguments import check_choice, check_growth, check_number
from fastcred.core.defaults import is_default
from fastcred.core.errors import InputError, warn
from fastcred.core.options import PartOrigin, Timing
from fastcred.ingest.assumptions import TableForm, read_assumptions
from fastcred.ingest.sources.opening import is_data
from fastcred_kernels.arrays import Floats

from .quantiles import quantile_of

LONGEST_TERM = 200  # years; a term beyond it is probably a calendar year


@dataclass(frozen=True)
class Valuing:
    """`curve` has terms in years and their yearly spot rates, if reserves are discounted."""

    part_origin: PartOrigin = "whole"
    questioned: bool = True  # whether a part origin is whole only by default
    curve: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    timing: Timing = "middle"
    confidence: float | None = None

    @staticmethod
    def checked(part_origin: PartOrigin, discount: Any, timing: Timing, confidence: float | None) -> "Valuing":
        check_choice("part_origin", part_origin, PartOrigin)
        check_choice("timing", timing, Timing)
        if confidence is not None:
            check_number(
                "risk_adjustment", confidence, "a confidence level from 0.5 to below 1", lambda x: 0.5 <= x < 1
            )
        curve = None if discount is None else _curve(discount)
        return Valuing(part_origin, is_default(part_origin), curve, timing, confidence and float(confidence))

    def discount_factors(self, periods: int, months: int) -> Floats:
        """By the number of periods after the valuation. Rates are linear between the terms, and flat beyond them."""
        assert self.curve is not None
        years = (np.arange(periods) - 0.5 * (self.timing == "middle")).clip(0) * months / 12
        return np.asarray((1 + np.interp(years, *self.curve)) ** -years)

    def risk_adjustment(self, columns: Mapping[str, Any]) -> dict[str, Floats]:
        """The method's own quantile at the confidence level, or else the lognormal's, less the reserve."""
        if self.confidence is None:
            return {}
        quantile = quantile_of(columns["reserve"], columns["std_error"], self.confidence)
        method_quantile = columns.get(f"quantile_{self.confidence}")
        if method_quantile is not None:
            quantile = np.where(np.isnan(method_quantile), quantile, method_quantile)
        return {"risk_adjustment": quantile - columns["reserve"]}

    def settings(self) -> dict[str, Any]:
        curve = self.curve and {"term": list(self.curve[0]), "rate": list(self.curve[1])}
        discount = curve["rate"][0] if curve and len(curve["rate"]) == 1 else curve
        own = {"part_origin": str(self.part_origin), "risk_adjustment": self.confidence}
        return own | {"discount": discount, "timing": self.curve and self.timing}


def _curve(discount: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if isinstance(discount, Real):
        check_growth("discount", discount, "year")
        return (0.0,), (float(discount),)
    if isinstance(discount, Mapping):
        discount = pl.DataFrame({"term": map(str, discount), "rate": map(str, discount.values())})
    if not is_data(discount):
        raise InputError(f"discount takes a yearly rate, or a table of term and rate, not {discount!r:.60}.")
    table = read_assumptions(discount, "discount", TableForm(numbers=["term", "rate"], required=["term", "rate"]))
    terms = table.numbers["term"]
    rates = table.numbers["rate"]
    order = np.argsort(terms, kind="stable")
    repeated = np.zeros(len(terms), np.bool_)
    repeated[order[1:]] = np.diff(terms[order]) == 0
    for row in np.flatnonzero(~((terms >= 0) & (rates > -1)) | repeated)[:1]:
        raise InputError(f"Row {row + 1} of discount needs a term in years that no other row has, and a rate above -1.")
    if terms.min() > LONGEST_TERM:
        warn(f"discount has terms from {terms.min():g} on. A term is the number of years after the valuation.")
    if rates.max() >= 0.5:
        warn(f"discount has the rate {rates.max():g}, which is {rates.max():.0%} a year. For 3%, write 0.03.")
    return tuple(terms[order].tolist()), tuple(rates[order].tolist())
