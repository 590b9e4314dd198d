"""From data to a tariff."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from ..defaults import default
from ..ingest.sources import Data
from ..labels import as_text
from ..options import Base, FamilyName, LinkName, Options, Unseen, resolve
from .design import Design
from .ohlsson import Credited, alternate
from .result import Tariff
from .sample import Sample, reader_of
from .solver import Solver
from .spec import Spec
from .tables import publish

POISSON: FamilyName = default("poisson")


def fit(sample: Sample) -> tuple[Solver, Credited | None]:
    spec = sample.spec
    solver = Solver(Design(sample, spec.terms), spec.law).solve()
    return solver, alternate(solver, spec.credibility) if spec.credibility else None


def tariff_of(sample: Sample) -> Tariff:
    solver, credited = fit(sample)
    bases = {name: as_text(sample.labels[name])[level] for name, level in solver.bases.items()}
    settings = {
        "model": "glm",
        **asdict(sample.spec),
        "family": str(sample.spec.family),
        "base": bases,
        "options": asdict(sample.options),
    }
    return Tariff(
        {**publish(solver, credited), "rejected": sample.rejected}, sample.rows, settings, sample.inputs, sample.skipped
    )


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

    data: a file, folder, glob or list; a Polars, Arrow or pandas frame; or a Source.
    loss, ratio: exactly one: the total, or the total per unit of weight.
    weight: exposure for a frequency, the claim count for a severity; 1 if left out.
    factors, numeric: columns with a coefficient per level, and columns with one slope.
    bands: numeric columns to treat as factors, each with its cut points or a number of bands of equal weight.
    interactions: each as ("a", "b") or "a:b", of any of those columns.
    family, power: the distribution; for "tweedie", the power of the mean in its variance (1.5).
    link: "log", "logit", "identity", or a power of the mean. Normal has identity, binomial logit, the others log.
    offset: a column that is added to the linear predictor.
    base: each factor's base level: that with the "largest" weight, the "first", or as a dict names them.
    credibility: a factor of very many levels, to be given credibility relativities in place of coefficients.
    unseen: what an unseen or missing level gets when rows are rated: an "error", the "base" level, or "null".
    """
    spec = Spec.checked(
        loss=loss,
        ratio=ratio,
        weight=weight,
        factors=factors,
        numeric=numeric,
        bands=bands,
        interactions=interactions,
        family=family,
        power=power,
        link=link,
        offset=offset,
        base=base,
        credibility=credibility,
        unseen=unseen,
    )
    options = resolve(options)
    if options.scheduler is None:
        return tariff_of(Sample(reader_of(data, spec, options), spec))
    from ..cluster import tariff

    return tariff.glm(data, spec, options)
