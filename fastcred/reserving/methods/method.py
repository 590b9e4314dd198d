"""The base class of the methods, and their labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from fastcred.core.arguments import check_choice
from fastcred.core.errors import InputError
from fastcred.core.options import Basis
from fastcred.ingest.assumptions import Assumptions
from fastcred.ingest.sources.files import name_of_table
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import Detail, FigureNames, allocate, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.assumptions import UsedTable
from fastcred_kernels.arrays import Flags, Floats, Ints
from fastcred_kernels.reserving.tails import TailCurves
from fastcred_kernels.reserving.triangles import Projection

from .given_patterns import ByAge
from .registry import METHODS

CURVE_YEARS = 100  # for how long a tail curve runs


@dataclass(frozen=True, kw_only=True)
class Method:
    """The base of the methods. One runs for the totals, and again for detail; a `_costly` one gives both at once."""

    _name: ClassVar[str]
    _costly: ClassVar[bool] = False
    _multiplicative: ClassVar[bool] = False  # whether an origin's ultimate is in proportion to its latest amount
    _estimates_factors: ClassVar[bool] = False  # whether its kernel works out the tail that the last factors imply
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

    def _shares(self, out: Projection) -> Floats:
        """The share of the ultimate that each age adds, laid out like `out.by_age`."""
        return np.ascontiguousarray(out.by_age[:, self._figures().by_age.index("share")])

    def _has_tail_curve(self) -> bool:
        """Whether the last projected age is a tail that is paid over CURVE_YEARS, as `_tail_curves` says."""
        return False

    def _tail_curves(self, runoff: Runoff, out: Projection) -> TailCurves:
        raise NotImplementedError

    def _remedy_for_no_tail(self) -> str | None:
        """What to do if the method stops at the last age and claims go on; or None if the user has seen to the tail."""
        return "Where a method takes no tail, use one that does, such as mack, or clark."

    def _for_origins(self, needed: Flags) -> "Method":
        """The method as a selection runs it, which needs assumptions only for the origins that give it weight."""
        return self

    def _on_incurred(self, columns: TriangleColumns) -> "Method | None":
        """The method whose projection of incurred gives all the ultimates, if there is one."""
        if self.on == "incurred":
            return self
        return None

    def _with_quantile(self, level: float) -> "Method":
        """The method with this quantile among its figures, if it has a distribution of its own."""
        return self

    def _texts(self, runoff: Runoff) -> Mapping[str, Sequence[str | None]]:
        """For each figure by origin that is a code: the texts that it stands for."""
        return {}

    def _figures(self) -> FigureNames:
        raise NotImplementedError

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        raise NotImplementedError

    def _given_by_age(self) -> "list[tuple[str, ByAge]]":
        """The arguments that hold the actuary's own numbers for the run's ages, each with its value."""
        return []

    def _with_tables(self, columns: TriangleColumns) -> "Method":
        """The method with its tables read."""
        return self

    def _used_tables(self, label: str) -> list[UsedTable]:
        """The tables that have been read, to be kept with the run."""
        values = [getattr(self, field.name) for field in fields(self)]
        return [UsedTable(value.argument, label, value.as_given) for value in values if isinstance(value, Assumptions)]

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
