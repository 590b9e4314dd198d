"""The public function `glm`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from fastcred.core.defaults import default
from fastcred.core.options import Base, Direction, FamilyName, LinkName, Options, StdErrors, Unseen, checked_options
from fastcred.core.runner import execute
from fastcred.ingest.source import Data

from .penalty import Penalty
from .request import GlmRequest
from .result import Tariff
from .spec import Spec

POISSON: FamilyName = default("poisson")


def glm(
    data: Data,
    *,
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    factors: str | Sequence[str] | None = None,
    numeric: str | Sequence[str] | None = None,
    bands: Mapping[str, Sequence[float] | int] | None = None,
    splines: Mapping[str, Sequence[float] | int] | None = None,
    monotone: Mapping[str, Direction] | None = None,
    order: Mapping[str, Sequence[object]] | None = None,
    interactions: Sequence[str | Sequence[str]] | None = None,
    family: FamilyName = POISSON,
    power: float | Literal["fit"] | None = None,
    theta: float | None = None,
    link: LinkName | float | None = None,
    offset: str | None = None,
    base: Base | Mapping[str, object] = "largest",
    credibility: str | None = None,
    penalty: Penalty | Mapping[str, object] | float | Literal["cv"] | None = None,
    std_errors: StdErrors = "model",
    cluster_by: str | None = None,
    by: str | Sequence[str] | None = None,
    unseen: Unseen = "error",
    options: Options | None = None,
) -> Tariff:
    """Fit a generalised linear model to the ratio of loss to weight.

    Parameters
    ----------
    data
        A file, folder, glob or list; a Polars, Arrow or pandas frame; or a Source.
    loss, ratio
        Exactly one: the total, or the total per unit of weight.
    weight
        Exposure for a frequency, the claim count for a severity; 1 if left out.
    factors, numeric
        Columns with a coefficient per level, and columns with one slope.
    bands
        Numeric columns to treat as factors, each with its cut points or a number of bands of equal weight.
    splines
        Numeric columns with a cubic spline, each with its degrees of freedom or its inner knots.
    monotone
        Splines, bands, slopes and ordered factors whose rates must be "increasing" or "decreasing".
    order
        For a factor of text that is to be monotone or fused, its levels from the lowest.
    interactions
        Each as ("a", "b") or "a:b", of any of those columns but splines.
    family, power
        "poisson", "quasi-poisson", "negative-binomial", "gamma", "tweedie", "inverse-gaussian", "normal" or
        "binomial". For "tweedie", the power of the mean in its variance (1.5), or "fit" to estimate it.
    theta
        The shape of the "negative-binomial" family. It is estimated if left out.
    link
        "log", "logit", "identity", or a power of the mean. Normal has identity, binomial logit, the others log.
    offset
        A column that is added to the linear predictor.
    base
        Each factor's base level: that with the "largest" weight, the "first", or as a dict names them.
    credibility
        A factor of very many levels, to be given credibility relativities in place of coefficients.
    penalty
        A Penalty or a dict of its arguments; or for ridge just its strength, or "cv".
    std_errors, cluster_by
        "robust" gives sandwich errors. With `cluster_by` they also let the rows of a level, such as a policy, depend
        on each other.
    by
        Columns of portfolios, each of which gets its own tariff.
    unseen
        What an unseen or missing level gets when rows are rated: an "error", the "base" level, or "null".

    References
    ----------
    Ohlsson and Johansson (2010), Non-Life Insurance Pricing with Generalized Linear Models.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> fc.glm(book, loss="claims", factors="fleet").coefficients["relativity"].to_numpy().round(2)
    array([5. , 1. , 1.8])
    """
    terms = {name: value for name, value in locals().items() if name not in ("data", "options")}
    return execute(GlmRequest(Spec.checked(**terms), checked_options(options)), data)
