"""The public function `glm`."""

from collections.abc import Mapping, Sequence

from fastcred.core.defaults import default
from fastcred.core.options import Base, FamilyName, LinkName, Options, Unseen, checked_options
from fastcred.core.runner import execute
from fastcred.ingest.source import Data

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
    interactions: Sequence[str | Sequence[str]] | None = None,
    family: FamilyName = POISSON,
    power: float | None = None,
    link: LinkName | float | None = None,
    offset: str | None = None,
    base: Base | Mapping[str, object] = "largest",
    credibility: str | None = None,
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
    interactions
        Each as ("a", "b") or "a:b", of any of those columns.
    family, power
        The distribution; for "tweedie", the power of the mean in its variance (1.5).
    link
        "log", "logit", "identity", or a power of the mean. Normal has identity, binomial logit, the others log.
    offset
        A column that is added to the linear predictor.
    base
        Each factor's base level: that with the "largest" weight, the "first", or as a dict names them.
    credibility
        A factor of very many levels, to be given credibility relativities in place of coefficients.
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
