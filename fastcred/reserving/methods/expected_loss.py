"""The methods that spread an expected loss over the chain ladder's pattern."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fastcred.core.arguments import check_growth, check_integer, check_number
from fastcred.core.defaults import default, is_default
from fastcred.core.errors import InputError
from fastcred.ingest.assumptions import Assumptions
from fastcred.ingest.source import Data
from fastcred.ingest.sources.files import names_a_file
from fastcred.ingest.sources.opening import is_data
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags
from fastcred_kernels.reserving import expected_loss as kernels
from fastcred_kernels.reserving.expected_loss import Expectation
from fastcred_kernels.reserving.triangles import Projection

from . import assumptions
from .factors import PATTERN, FactorMethod
from .method import Method
from .origin_tables import check_all_used, choose_rows, read_by_origin

WHOLE_VOLUME: float = default(1.0)
LOSS_RATIO = "a number from 0 up (0.7 is 70%)"


@dataclass(frozen=True, kw_only=True)
class ExpectedLossMethod(FactorMethod):
    def _blend(self, runoff: Runoff, detail: Detail, expected: Expectation) -> Projection:
        rule, width = self._own_rule(runoff)
        return assumptions.check_volume(
            self._run(kernels.expected_loss, (rule, expected), runoff, width, detail), runoff
        )


@dataclass(frozen=True, kw_only=True)
class BornhuetterFerguson(ExpectedLossMethod):
    """The reserve is the undeveloped share of loss_ratio times volume. It takes the chain ladder's options too.

    Parameters
    ----------
    loss_ratio
        A number; a dict by origin; or a table with `loss_ratio`, and the origin or any of the by columns.
    """

    _name = "bornhuetter-ferguson"
    _needed_origins: ClassVar[Flags | None] = None
    loss_ratio: "float | Mapping[Any, float] | Data" = WHOLE_VOLUME

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._by_origin:
            check_number("loss_ratio", self.loss_ratio, LOSS_RATIO, lambda x: x >= 0)

    @property
    def _by_origin(self) -> bool:
        given = self.loss_ratio
        if isinstance(given, str):
            return names_a_file(given)
        return isinstance(given, Mapping | Assumptions) or is_data(given)

    def _figures(self) -> FigureNames:
        return FigureNames(("tail_factor", "loss_ratio"), ("loss_ratio",) * self._by_origin, PATTERN)

    def _with_tables(self, columns: TriangleColumns) -> Method:
        own: Any = super()._with_tables(columns)
        return replace(own, loss_ratio=self._table(columns)) if self._by_origin else own  # type: ignore[no-any-return]

    def _for_origins(self, needed: Flags) -> Method:
        method = copy(self)
        object.__setattr__(method, "_needed_origins", needed)
        return method

    def _table(self, columns: TriangleColumns) -> Assumptions:
        table = read_by_origin(self.loss_ratio, "loss_ratio", ["loss_ratio"], columns)
        if "loss_ratio" not in table.numbers:
            raise InputError("The table in loss_ratio needs a column 'loss_ratio', beside the origin or by columns.")
        ratios = table.numbers["loss_ratio"]
        negative = np.flatnonzero(ratios < 0)
        if len(negative):
            raise InputError(f"{table.row(negative[0])} has {ratios[negative[0]]:g}. It must be {LOSS_RATIO}.")
        return table

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        if not runoff.volumes:
            raise InputError(f"{self._name} needs volume: a premium, or the prior ultimate, of each origin.")
        expected = Expectation(1.0, np.zeros(0), 1.0, 1.0, int(getattr(self, "iterations", 1)))
        if self._by_origin:
            table = self._table(runoff.columns)
            choice = choose_rows(table, runoff)
            check_all_used(table, choice.matching, runoff, "origin of any triangle")
            by_origin = np.append(table.numbers["loss_ratio"], np.nan)[choice.rows]
            if self._needed_origins is not None:
                by_origin[np.isnan(by_origin) & ~self._needed_origins] = 0
            return self._blend(runoff, detail, expected._replace(ratios=by_origin))
        ratio: Any = self.loss_ratio
        out = self._blend(runoff, detail, expected._replace(loss_ratio=float(ratio)))
        if is_default(ratio):
            assumptions.check_loss_ratio(out, ratio)
        return out


@dataclass(frozen=True, kw_only=True)
class Benktander(BornhuetterFerguson):
    """Bornhuetter-Ferguson again, with its last ultimate as the prior. One iteration is that method itself."""

    _name = "benktander"
    iterations: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("iterations", self.iterations, 1, 100_000)


@dataclass(frozen=True, kw_only=True)
class CapeCod(ExpectedLossMethod):
    """Bornhuetter-Ferguson with the loss ratio of the latest cells to the developed share of their volumes.

    Parameters
    ----------
    trend
        The yearly growth of losses per unit of volume.
    decay
        The weight of an origin one year away, in each origin's own loss ratio, as in Gluck (1997). 0 gives the chain
        ladder.
    """

    _name = "cape-cod"
    trend: float = 0.0
    decay: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_growth("trend", self.trend, "year")
        check_number("decay", self.decay, "a weight from 0 to 1", lambda x: 0 <= x <= 1)

    def _figures(self) -> FigureNames:
        by_origin = ("loss_ratio", "trended_loss_ratio") * (self.trend != 0 or self.decay != 1)
        return FigureNames(("tail_factor", "loss_ratio"), by_origin, PATTERN)

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        years = runoff.calendar.grain / 12
        return self._blend(
            runoff, detail, Expectation(math.nan, np.zeros(0), (1 + self.trend) ** years, self.decay**years, 1)
        )
