"""The Bühlmann-Straub model, and Bühlmann's, in which every weight is 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fastcred.core import credibility
from fastcred.core.arguments import check_choice
from fastcred.core.options import Estimator, Grain, Options, Within
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import Prior, PriorSource
from fastcred.pricing.engine.fit import Fit
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, StructureSource
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, Shapes, Structure, check_within
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Moments
from fastcred.pricing.engine.tree import PremiumTree, TreeLevel
from fastcred_kernels.pricing.hierarchy import ITERATIVE, OHLSSON

from .weighted import WeightedBuhlmannStraub


@dataclass(frozen=True, kw_only=True)
class BuhlmannStraub(Model[Moments]):
    name = "buhlmann-straub"
    parameters = {"collective": NUMBER, "within": VARIANCE, "between": VARIANCE}
    structure_columns = (*parameters, "between_raw")
    level_variances = ("between",)
    why_no_loading = None
    estimator: Estimator
    within: Within

    def check(self, given: Shapes, prior: Prior | None) -> None:
        check_choice("estimator", self.estimator, Estimator)
        check_within(self.within, given)

    def estimate(self, risks: Moments, given: Structure) -> Structure:
        rules = {"iterative": self.estimator == "iterative", "poisson": self.within == "poisson"}
        found = credibility.estimate(risks.moments, risks.edges, given, risks.options, comm=risks.comm, **rules)
        return Structure(*found, "given" if "between" in given else self.estimator)

    def apply(self, risks: Moments, structure: Structure) -> Premiums:
        by_risk = credibility.apply(risks.moments, risks.edges, structure, risks.options)
        nodes = risks.weight, risks.mean, by_risk["z"], by_risk["premium"]
        level = TreeLevel("between", structure["between"], *nodes, risks.edges, risks.edges)
        estimator = ITERATIVE if self.estimator == "iterative" else OHLSSON
        root = structure["collective"], structure["within"]
        return Premiums(
            by_risk, tree=lambda: PremiumTree(risks.moments, *root, [level], estimator, self.within == "poisson")
        )


def buhlmann_straub(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str | None = None,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    estimator: Estimator = "unbiased",
    within: Within = "estimate",
    robust: bool = False,
    decay: float | Literal["fit"] | None = None,
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> Fit:
    """Give every risk a credibility premium per unit of weight, by the Bühlmann-Straub model.

    Parameters
    ----------
    data
        A file, folder, glob or list of them; a Polars, Arrow or pandas frame; or a `Source`.
    risk, by
        The columns that identify a risk, and those of independent portfolios, which are all fitted in one pass.
    loss, ratio
        Exactly one: the column with the total loss, or with the loss per unit of weight.
    weight
        The column of exposure, premium or claim count. Without it every row weighs 1, which is Bühlmann's model.
    period, grain
        Rows of one risk and period are added into one observation; without a period, each row is one. Dates are
        grouped into periods of the grain: "year", "half-year", "quarter" or "month".
    estimator
        How the variance between risks is estimated. "iterative" is the estimator of Bichsel and Straub.
    within
        "poisson" takes the variance within risks to be the mean, as for claim counts.
    robust
        Trim large ratios, give credibility to the rest, and spread the excess over the portfolio (Gisler and Reinhard).
    decay
        Each period weighs this share of the next, such as 0.85. "fit" takes the share that forecasts best.
    structure
        Known values of any of collective, within and between: a dict, a table, or an earlier fit.
    prior, variance_power
        A column of rates or a tariff, against which experience gives a relativity. The power is 1 for counts and 2
        for severities; by default it is the tariff's own, or 1 for a column.
    loading
        A `VarianceLoading` or `EsscherLoading`, which adds loaded_premium and its parts.
    options
        Threads, rejected rows and the cluster: see `Options`.

    References
    ----------
    Bühlmann and Straub (1970), Glaubwürdigkeit für Schadensätze, Mitteilungen der VSVM 70.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fit = fc.buhlmann_straub(book, risk="fleet", loss="claims")
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([5.54, 8.46])
    """
    if robust is not False or decay is not None:
        return price(WeightedBuhlmannStraub(estimator=estimator, within=within, robust=robust, decay=decay), locals())
    return price(BuhlmannStraub(estimator=estimator, within=within), locals())
