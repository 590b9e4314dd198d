"""The actuary's selection: weights over methods, and overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.descriptions import build_object
from fastcred.core.errors import InputError
from fastcred.ingest.assumptions import Assumptions
from fastcred.ingest.source import Data
from fastcred.reserving.triangles.columns import TriangleColumns
from fastcred.reserving.triangles.running import (
    Detail,
    FigureNames,
    allocate,
    mark_each,
    take_over_statuses,
    without_status,
)
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.assumptions import UsedTable
from fastcred_kernels.arrays import Flags, Floats, Ints
from fastcred_kernels.reserving.status import OK, UNRESERVED_ORIGIN
from fastcred_kernels.reserving.triangles import IMPLIED_TAIL, RESERVE, Projection

from .given_patterns import ByAge
from .method import Method
from .origin_tables import check_all_used, choose_rows, name_of_origin
from .paid_basis import BlendingMethod, Outcome, is_spread, outcome_of
from .payouts import Payout, add_cells, blank_failures, paid_out
from .registry import METHODS
from .selection_tables import REASON, read_overrides, read_weights


class _Choices(NamedTuple):
    """By origin: a weight for each method; the reserve that overrides them, or NaN; and the row that was chosen.

    The rows of the overrides are counted on from those of the weights.
    """

    weights: Floats
    overrides: Floats
    rows: Ints

    @property
    def overridden(self) -> Flags:
        return ~np.isnan(self.overrides)

    @property
    def in_force(self) -> Floats:
        """The weights, which are 0 under an override."""
        return np.where(self.overridden[:, None], 0.0, self.weights)


@dataclass(frozen=True, kw_only=True)
class Selection(BlendingMethod):
    """Each origin's ultimate is a weighted mean of several methods' ultimates, unless it is overridden.

    In the tables a blank key stands for any, and the closest row wins.

    Parameters
    ----------
    methods
        Methods or their names, by the labels that `weights` uses.
    weights
        A dict by label; or a table with a column for each label, or with `method` and `weight`. Its keys are any of
        the by columns, and the origin or the age from which a row applies. It may have a `reason`.
    overrides
        A table with the by columns, the origin, `ultimate` or `reserve`, and `reason`.
    """

    _name = "selection"
    methods: Mapping[str, Any] = field(default_factory=dict)
    weights: "Mapping[str, float] | Data | None" = None
    overrides: "Data | None" = None

    def __post_init__(self) -> None:
        if not isinstance(self.methods, Mapping):
            raise InputError("methods takes a dict by label, such as {'paid': 'chain-ladder', 'prior': 'cape-cod'}.")
        own = {
            str(label): one if isinstance(one, Method) else build_object(one, "method", METHODS)
            for label, one in self.methods.items()
        }
        object.__setattr__(
            self,
            "methods",
            {label: replace(one, on=self.on) if self.on != "paid" else one for label, one in own.items()},
        )

    def _check(self, columns: TriangleColumns) -> None:
        super()._check(columns)
        if not self.methods or (self.weights is None and len(self.methods) > 1):
            raise InputError("A selection needs its methods by label, and weights if there are several.")
        for label in self.methods:
            if label in (REASON, "method", "weight"):
                raise InputError(f"The label {label!r} is the name of another column of the weights. Choose another.")
        for method in self.methods.values():
            method._check(columns)

    def _spread_names(self) -> tuple[str, ...]:
        """The errors and quantiles that any of the methods has."""
        names = [name for method in self.methods.values() for name in method._figures().by_triangle]
        return tuple(name for name in dict.fromkeys(names) if is_spread(name))

    def _figures(self) -> FigureNames:
        weights = [f"weight_{label}" for label in self.methods]
        return FigureNames(self._spread_names(), (*self._spread_names(), *weights, "chosen", REASON))

    def _with_quantile(self, level: float) -> Method:
        return replace(self, methods={label: method._with_quantile(level) for label, method in self.methods.items()})

    def _on_incurred(self, columns: TriangleColumns) -> Method | None:
        weights, _ = self._tables(columns)
        weighted = [label for label, numbers in weights.numbers.items() if numbers.any()]
        if len(weighted) == 1:
            method: Method = self.methods[weighted[0]]
            return method._on_incurred(columns)
        return None

    def _has_tail_curve(self) -> bool:
        return any(method._has_tail_curve() for method in self.methods.values())

    def _remedy_for_no_tail(self) -> str | None:
        for label, method in self.methods.items():
            remedy = method._remedy_for_no_tail()
            if remedy is not None:
                return f"In the selection, {label!r} has none. {remedy}"
        return None

    def _given_by_age(self) -> "list[tuple[str, ByAge]]":
        return [given for method in self.methods.values() for given in method._given_by_age()]

    def _with_tables(self, columns: TriangleColumns) -> Method:
        methods = {label: method._with_tables(columns) for label, method in self.methods.items()}
        weights, overrides = self._tables(columns)
        return replace(self, methods=methods, weights=weights, overrides=overrides)

    def _tables(self, columns: TriangleColumns) -> tuple[Assumptions, Assumptions]:
        return read_weights(self.weights, list(self.methods), columns), read_overrides(self.overrides, columns)

    def _used_tables(self, label: str) -> list[UsedTable]:
        tables = [used for used in super()._used_tables(label) if used.table.height]
        for inner_label, method in self.methods.items():
            tables += method._used_tables(f"{label}: {inner_label}")
        return tables

    def _texts(self, runoff: Runoff) -> Mapping[str, Sequence[str | None]]:
        """The rows of the weights, and then those of the overrides."""
        weights, overrides = self._tables(runoff.columns)
        chosen = []
        reasons = []
        for row in range(len(weights)):
            shares = {label: numbers[row] for label, numbers in weights.numbers.items() if numbers[row]}
            chosen.append(" + ".join(f"{100 * share:.4g}% {label}" for label, share in shares.items()))
            reason = weights.texts[REASON][row] if REASON in weights.texts else None
            reasons.append(reason or f"row {weights.row_numbers[row]} of weights")
        for row in range(len(overrides)):
            chosen.append("override")
            reasons.append(overrides.texts[REASON][row])
        return {"chosen": chosen, REASON: reasons}

    def _choices(self, runoff: Runoff) -> _Choices:
        weights, overrides = self._tables(runoff.columns)
        weight_choice = choose_rows(weights, runoff)
        override_choice = choose_rows(overrides, runoff)
        check_all_used(weights, weight_choice.matching, runoff, "origin of any triangle", refuse=True)
        check_all_used(overrides, override_choice.matching, runoff, "origin of any triangle", refuse=True)
        overridden = override_choice.rows >= 0
        unserved = (weight_choice.rows < 0) & ~overridden
        _, _, origin_rows = runoff.origin_rows()
        if unserved[origin_rows].any():
            origin = name_of_origin(runoff, int(unserved[origin_rows].argmax()))
            raise InputError(f"No row of weights fits {origin}. Add one; a blank key stands for any.")

        # An override without a row of weights gets the row -1, the last, which then only times its payments.
        matrix = np.column_stack(list(weights.numbers.values()))[weight_choice.rows]
        ultimate = np.append(overrides.numbers["ultimate"], np.nan)[override_choice.rows]
        reserve = np.append(overrides.numbers["reserve"], np.nan)[override_choice.rows]
        return _Choices(
            weights=matrix / matrix.sum(1, keepdims=True),
            overrides=np.where(np.isnan(reserve), ultimate - runoff.triangles.latest, reserve),
            rows=np.where(overridden, override_choice.rows + len(weights), weight_choice.rows),
        )

    def _outcome(self, runoff: Runoff, detail: Detail, earned: bool) -> Outcome:
        choices = self._choices(runoff)
        weights = choices.in_force
        level: Detail = "cells" if detail == "cells" else "origins"
        outcomes = [
            outcome_of(method._for_origins(weight > 0), runoff, level, earned)
            for method, weight in zip(self.methods.values(), weights.T, strict=True)
        ]
        projections = [outcome.projection for outcome in outcomes]
        width = _width(runoff, projections, choices)
        out = allocate(runoff, self._figures(), width, level)
        out = out._replace(by_age=out.by_age[:0], age_at=np.zeros_like(out.age_at))  # a blend has no pattern
        out.status[:] = OK
        mark_each(out, runoff.triangles.note)
        out.by_triangle[:] = np.nan
        out.by_origin[:] = np.nan

        reserves = np.nan_to_num(choices.overrides)
        for method, projection, weight in zip(self.methods.values(), projections, weights.T, strict=True):
            reserves += np.where(weight > 0, weight * projection.by_origin[:, RESERVE], 0)
            take_over_statuses(out, _statuses_in_force(projection, weight, runoff), runoff.sum_by_triangle(weight) > 0)
            self._take_over_spread(method, projection, weight == 1, runoff, out)
        out.by_origin[:, RESERVE] = reserves
        out.by_origin[:, 1 + len(self._spread_names()) :] = np.column_stack([weights, choices.rows, choices.rows])
        out.by_triangle[:, RESERVE] = runoff.sum_by_triangle(reserves)
        out.implied[:] = np.nan
        out.implied[:, IMPLIED_TAIL] = _missing_tail(runoff, projections, weights, reserves)

        payouts = []
        for outcome, weight in zip(outcomes, choices.weights.T, strict=True):
            for payout in outcome.payouts:
                payouts += _weighted(payout, weight, choices, runoff)
        for payout in payouts:
            add_cells(runoff, payout.projection, payout.weights, out)
        blank_failures(runoff, out)
        return Outcome(out, payouts)

    def _take_over_spread(
        self, method: Method, source: Projection, alone: Flags, runoff: Runoff, out: Projection
    ) -> None:
        """Where one method has all the weight, its errors and quantiles are the selection's. A blend has none."""
        figures = method._figures()
        whole_triangles = runoff.sum_by_triangle(~alone) == 0
        for column, name in enumerate(self._spread_names(), 1):
            if name in figures.by_triangle:
                source_column = 1 + figures.by_triangle.index(name)
                out.by_triangle[whole_triangles, column] = source.by_triangle[whole_triangles, source_column]
                out.by_origin[alone, column] = source.by_origin[alone, 1 + figures.by_origin.index(name)]


def _statuses_in_force(projection: Projection, weight: Floats, runoff: Runoff) -> Projection:
    """A method's statuses, without that of an unreserved origin where the method has no weight on any such origin."""
    owner, _, rows = runoff.origin_rows()
    developing = np.zeros(len(weight), np.bool_)
    developing[rows] = runoff.triangles.last[rows] < runoff.triangles.ages[owner] - 1
    unreserved = developing & (runoff.triangles.latest == 0) & (projection.by_origin[:, RESERVE] == 0)
    return without_status(projection, UNRESERVED_ORIGIN, runoff.sum_by_triangle(unreserved & (weight > 0)) == 0)


def _width(runoff: Runoff, projections: Sequence[Projection], choices: _Choices) -> Ints:
    """The ages of the longest method that has a weight in a triangle. An override needs one beyond the data."""
    has_override = runoff.sum_by_triangle(choices.overridden) > 0
    width = runoff.triangles.ages + has_override
    for projection, weight in zip(projections, choices.weights.T, strict=True):
        weighted = runoff.sum_by_triangle(weight) > 0
        width = np.where(weighted, np.maximum(width, projection.width), width)
    return width


def _weighted(payout: Payout, weight: Floats, choices: _Choices, runoff: Runoff) -> list[Payout]:
    """A method's part of the payments: its own times its weight, and that share of each override, by its pattern."""
    weights = payout.weights * weight
    payouts = [payout._replace(weights=np.where(choices.overridden, 0.0, weights))]
    if choices.overridden.any():
        # An override stands even where the method has failed.
        source = payout.projection._replace(status=np.zeros(len(runoff), np.int64))
        overrides = paid_out(runoff, source, "cells", payout.pattern, reserves=choices.overrides)
        payouts.append(payout._replace(projection=overrides, weights=np.where(choices.overridden, weights, 0.0)))
    return payouts


def _missing_tail(runoff: Runoff, projections: Sequence[Projection], weights: Floats, reserves: Floats) -> Floats:
    """The factor by which each triangle's ultimate would grow if its methods had the tails that they lack."""
    ultimates = runoff.triangles.latest + reserves
    growth = np.zeros(len(runoff))
    for projection, weight in zip(projections, weights.T, strict=True):
        growth += runoff.sum_by_triangle(weight * ultimates) * np.nan_to_num(projection.implied[:, IMPLIED_TAIL] - 1)
    with np.errstate(all="ignore"):
        return 1 + growth / runoff.sum_by_triangle(ultimates)
