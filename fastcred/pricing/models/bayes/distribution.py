"""The base class of the distributions that `bayes` takes: a likelihood with its prior."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core import credibility
from fastcred.core.names import SharedNames
from fastcred.pricing.engine.book.adjustments import Condition
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.statistics import MOMENTS, Statistic
from fastcred.pricing.engine.given_structure import Parameter
from fastcred.pricing.engine.model import Structure
from fastcred.pricing.engine.risks import Moments, Risks
from fastcred_kernels.arrays import Floats
from fastcred_kernels.pricing import status as codes

from .likelihood import Likelihood


class Posterior(NamedTuple):
    """Columns by risk, a function from the probability in each tail to the posterior's columns, and further figures."""

    premiums: dict[str, Floats]
    posterior: Callable[[float], dict[str, Floats]]
    by_portfolio: Mapping[str, Floats] = {}
    tables: Mapping[str, pa.Table] = {}


class StoredRisks(NamedTuple):
    """What a stored fit knows of some risks. `places` are their rows in its tables, and null for unseen ones."""

    settings: Mapping[str, Any]
    tables: Mapping[str, pa.Table]
    names: SharedNames
    places: pl.Series
    structure: pl.DataFrame

    def figure(self, name: str) -> Floats:
        return np.array(self.column("premiums", name).fill_null(0), np.float64)

    def column(self, table: str, name: str) -> pl.Series:
        return pl.Series(self.tables[table][self.names.ours(name)]).gather(self.places)


@dataclass(frozen=True)
class BayesModel:
    _name: ClassVar[str]
    _parameters: ClassVar[Mapping[str, Parameter]] = {}

    @property
    def _likelihood(self) -> Likelihood | None:
        raise NotImplementedError

    @property
    def _statistic(self) -> Statistic:
        return MOMENTS

    def _settings(self) -> dict[str, Any]:
        return {"name": self._name, **asdict(self)}

    def _conditions(self, columns: BookColumns) -> list[Condition]:
        return self._likelihood.conditions(columns) if self._likelihood else []

    def _estimate(self, risks: Moments, given: Structure) -> Structure:
        raise NotImplementedError

    def _apply(self, risks: Moments, structure: Structure) -> Posterior:
        raise NotImplementedError

    def _expected_variance(self, risks: Moments, structure: Structure, solved: Posterior) -> Floats:
        """Each risk's posterior mean of the variance of a ratio of weight 1."""
        law = self._likelihood
        assert law is not None
        if law.name == "normal":
            return np.asarray(risks.spread(structure["within"]))
        spread = law.terms[1] * solved.premiums["mse"] if law.terms[1] else 0.0
        return np.asarray(law.variance(solved.premiums["premium"]) + spread)

    @classmethod
    def _predictive(cls, known: StoredRisks, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        """For each value, the risks' probability or density of it, and their cumulative probability."""
        raise NotImplementedError


def linear_premiums(risks: Moments, structure: Mapping[str, Any]) -> dict[str, Floats]:
    """Bühlmann's premiums, to stand beside the Bayes premiums."""
    fitted = credibility.apply(risks.moments, risks.edges, {**structure, "collective_variance": 0}, risks.options)
    return {"z": fitted["z"], "complement": fitted["complement"], "buhlmann_premium": fitted["premium"]}


def mixture_structure(risks: Risks, masses: Floats, means: Floats, variances: Floats, working: Any) -> Structure:
    """The structure of a prior with these masses, which is the same for every portfolio."""
    collective, size = masses @ means, risks.portfolio_count
    figures = {"collective": collective, "within": masses @ variances, "between": masses @ (means - collective) ** 2}
    status = np.full(size, codes.OK if np.ptp(means[masses > 0]) else codes.NO_BETWEEN)
    return Structure({name: np.full(size, value) for name, value in figures.items()}, status, working=working)
