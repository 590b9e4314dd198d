"""The base class of the methods, and their labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from fastcred.core.arguments import check_choice
from fastcred.core.errors import InputError
from fastcred.core.options import Basis
from fastcred.ingest.sources.files import name_of_table
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Ints
from fastcred_kernels.reserving.triangles import Projection

from .given_patterns import ByAge
from .registry import METHODS


@dataclass(frozen=True, kw_only=True)
class Method:
    """The base of the methods. One runs for the totals, and again for detail; a `_costly` one gives both at once."""

    _name: ClassVar[str]
    _costly: ClassVar[bool] = False
    _multiplicative: ClassVar[bool] = False  # whether an origin's ultimate is in proportion to its latest amount
    _chooses_basis: ClassVar[bool] = False  # whether `_project` takes the paid triangles, whatever `on` says
    on: Basis = "paid"

    def _check(self, columns: TriangleColumns) -> None:
        """Refuse a call that lacks a column which the method needs."""
        check_choice("on", self.on, Basis)
        if self.on == "incurred":
            self._needs(columns.incurred or columns.case, "on='incurred' needs incurred, or case: name that column")

    def _needs(self, column: str | None, message: str) -> None:
        if column is None:
            raise InputError(f"{self._name}: {message}.")

    def _finish(self, out: Projection) -> None:
        """Fill in the figures that follow from the final reserves."""

    def _overridden(self, runoff: Runoff) -> Flags:
        """The origins whose figure the actuary has set, which nothing may change."""
        return np.zeros(len(runoff.triangles.latest), np.bool_)

    def _texts(self, runoff: Runoff) -> Mapping[str, Sequence[str | None]]:
        """For each figure by origin that is a code: the texts that it stands for."""
        return {}

    def _figures(self) -> FigureNames:
        raise NotImplementedError

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        raise NotImplementedError

    def _given_by_age(self) -> "tuple[str, ByAge] | None":
        """The argument that holds the actuary's own numbers by age, if there are any, and its value."""
        return None

    def _with_tables(self, columns: TriangleColumns) -> "Method":
        """The method with its tables read."""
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
    if isinstance(value, Method):
        return {"name": value._name, **value._settings()}
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, float):
        return float(value)
    return value if isinstance(value, str | int | None) else name_of_table(value)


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
