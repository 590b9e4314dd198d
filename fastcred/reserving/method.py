"""What the methods share: their base class, and the running of a kernel over all triangles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from fastcred_kernels.arrays import Ints, edges_of, zeros
from fastcred_kernels.reserving.triangles import IMPLIED, Projection, spans, workspace

from ..ingest.files import paths_of
from ..threads import in_blocks
from .columns import Columns
from .given import ByAge
from .runoff import Runoff

Detail = Literal["totals", "origins", "cells"]


class Figures(NamedTuple):
    """The names of what a kernel leaves in the rows of its workspace, after the reserve."""

    by_triangle: tuple[str, ...] = ()
    by_origin: tuple[str, ...] = ()
    by_age: tuple[str, ...] = ()
    by_period: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method runs for the totals, and again when its detail is asked for. A `_costly` one gives both at once."""

    _name: ClassVar[str]
    _costly: ClassVar[bool] = False

    def _figures(self) -> Figures:
        raise NotImplementedError

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        raise NotImplementedError

    def _given_by_age(self) -> "tuple[str, ByAge] | None":
        """The argument that holds the actuary's own numbers by age, if there are any, and its value."""
        return None

    def _with_tables(self, columns: Columns) -> "Method":
        """With the tables that it names read, for workers that may not find their files."""
        return self

    def _run(
        self,
        kernel: Callable[..., None],
        arguments: tuple[Any, ...],
        runoff: Runoff,
        width: Ints,
        detail: Detail,
        cost: float = 1,
    ) -> Projection:
        out = allocate(runoff, self._figures(), width, detail)
        each_block(kernel, arguments, runoff, out, cost, self._name)
        return out

    def _settings(self) -> dict[str, Any]:
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def _label(self) -> str:
        """The name with the options that differ from their defaults."""
        defaults, own = type(self)()._settings(), self._settings()
        changed = ", ".join(f"{name}={value}" for name, value in own.items() if value != defaults[name])
        return f"{self._name}({changed})" if changed else self._name


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, float):
        return float(value)
    return value if isinstance(value, str | int | None) else " ".join(map(str, paths_of(value))) or "table"


def allocate(runoff: Runoff, figures: Figures, width: Ints, detail: Detail) -> Projection:
    triangles = runoff.triangles
    sizes = (width, spans(triangles, width), triangles.origins * width) if detail == "cells" else (width[:0],) * 3
    age_at, period_at, fitted_at = map(edges_of, sizes)
    return Projection(
        status=np.empty(len(runoff), np.int64),
        width=width,
        implied=np.empty((len(runoff), IMPLIED)),
        by_triangle=np.empty((len(runoff), 1 + len(figures.by_triangle))),
        by_origin=zeros(
            (0 if detail == "totals" else int(triangles.row_at[-1]), 1 + len(figures.by_origin)), np.float64
        ),
        by_age=zeros((int(age_at[-1]), len(figures.by_age)), np.float64),
        age_at=age_at,
        by_period=zeros((int(period_at[-1]), len(figures.by_period)), np.float64),
        period_at=period_at,
        fitted=zeros((int(fitted_at[-1]),), np.float64),
        fitted_at=fitted_at,
    )


def each_block(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    runoff: Runoff,
    out: Projection,
    cost: float = 1,
    label: str = "",
) -> None:
    """An argument that is a function makes more room for a block, given its workspace."""

    def run(start: int, stop: int) -> None:
        work = workspace(runoff.triangles, start, stop, out)
        kernel(runoff.triangles, *(one(work) if callable(one) else one for one in arguments), work, start, stop, out)

    in_blocks(run, len(runoff), runoff.block(cost), runoff.options, label)
