"""What the methods share: their base class, and the running of a kernel over all triangles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from fastcred.core.errors import InputError
from fastcred.core.threads import run_in_blocks
from fastcred.ingest.sources.files import name_of_table
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Ints, edges_of, zeros
from fastcred_kernels.reserving.triangles import IMPLIED, Projection, spans, workspace

from .given_patterns import ByAge
from .registry import METHODS

Detail = Literal["totals", "origins", "cells"]


class FigureNames(NamedTuple):
    """The names of what a kernel leaves in the rows of its workspace, after the reserve."""

    by_triangle: tuple[str, ...] = ()
    by_origin: tuple[str, ...] = ()
    by_age: tuple[str, ...] = ()
    by_period: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Method:
    """The base of the methods. One runs for the totals, and again for detail; a `_costly` one gives both at once."""

    _name: ClassVar[str]
    _costly: ClassVar[bool] = False

    def _figures(self) -> FigureNames:
        raise NotImplementedError

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        raise NotImplementedError

    def _given_by_age(self) -> "tuple[str, ByAge] | None":
        """The argument that holds the actuary's own numbers by age, if there are any, and its value."""
        return None

    def _with_tables(self, columns: TriangleColumns) -> "Method":
        """The method with its tables read, for workers that may not find the files."""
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
        run_kernel(kernel, arguments, runoff, out, cost, self._name)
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
    return value if isinstance(value, str | int | None) else name_of_table(value)


def allocate(runoff: Runoff, figures: FigureNames, width: Ints, detail: Detail) -> Projection:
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


def run_kernel(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    runoff: Runoff,
    out: Projection,
    cost: float = 1,
    label: str = "",
) -> None:
    """Run a kernel over all triangles. An argument that is a function is called with each block's workspace."""

    def run(start: int, stop: int) -> None:
        work = workspace(runoff.triangles, start, stop, out)
        kernel(runoff.triangles, *(one(work) if callable(one) else one for one in arguments), work, start, stop, out)

    run_in_blocks(run, len(runoff), runoff.block(cost), runoff.options, label)


Methods: TypeAlias = str | Method | Sequence[str | Method]


def methods_by_label(method: Methods) -> dict[str, Method]:
    """The methods by label: the name, and the options too where a name comes twice."""
    items = method if isinstance(method, list | tuple) else [method]
    methods = [item if isinstance(item, Method) else METHODS.find(getattr(item, "_name", item))() for item in items]
    names = [one._name for one in methods]
    labelled = {one._name if names.count(one._name) == 1 else one._label(): one for one in methods}
    if not methods or len(labelled) < len(methods):
        raise InputError("method must name one or more methods, each once, or twice with different options.")
    return labelled
