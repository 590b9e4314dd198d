"""What `bayes` asks of a likelihood with its prior."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats
from fastcred_kernels.pricing import buhlmann
from fastcred_kernels.pricing import status as codes

from .. import credibility
from ..adjustments import Condition
from ..book import Columns
from ..given import Parameter
from ..statistics import MOMENTS, Statistic
from ..task import Task
from .likelihood import Likelihood


class Solved(NamedTuple):
    """Columns by portfolio and by risk, a maker of the posterior's for a probability in each tail, and more tables."""

    structure: dict[str, Any]
    premiums: dict[str, Floats]
    posterior: Callable[[float], dict[str, Floats]]
    tables: Mapping[str, pa.Table] = {}


class Known(NamedTuple):
    """What a stored fit knows of some risks. `places` are their rows in its tables, and null for unseen ones."""

    settings: Mapping[str, Any]
    tables: Mapping[str, pa.Table]
    places: pl.Series
    structure: pl.DataFrame

    def figure(self, name: str) -> Floats:
        return np.array(pl.Series(self.tables["premiums"][name]).gather(self.places).fill_null(0), np.float64)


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

    def _conditions(self, columns: Columns) -> list[Condition]:
        return self._likelihood.conditions(columns) if self._likelihood else []

    def _solve(self, task: Task, moments: Floats) -> Solved:
        raise NotImplementedError

    @classmethod
    def _predictive(cls, known: Known, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        """For each value, the risks' `chances` of it."""
        raise NotImplementedError


def linear_premiums(task: Task, moments: Floats, collective: Any, within: Any, between: Any) -> dict[str, Floats]:
    """Bühlmann's, to stand beside the Bayes premium."""
    parameters = np.zeros((task.size, buhlmann.PARAMETERS))
    for place, values in zip(range(buhlmann.BETWEEN + 1), (collective, within, between), strict=True):
        parameters[:, place] = values
    z, complement, premium, _ = credibility.apply(moments, task.edges, parameters, task.options)
    return {"z": z, "complement": complement, "buhlmann_premium": premium}


def mixture_structure(task: Task, masses: Floats, means: Floats, variances: Floats) -> dict[str, Floats]:
    """That of a prior with these masses, which is the same for every portfolio."""
    collective = masses @ means
    figures = {"collective": collective, "within": masses @ variances, "between": masses @ (means - collective) ** 2}
    task.judge(np.full(task.size, codes.OK if np.ptp(means[masses > 0]) else codes.NO_BETWEEN))
    return {name: np.full(task.size, value) for name, value in figures.items()}
