"""The tables of a reserve run. Each has the keys, then the method, then that method's figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.reserving.methods.method import Detail, FigureNames, Method, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.large_tables import is_string
from fastcred.results.status import nullable
from fastcred.storage.lazy import EncodedPiece
from fastcred_kernels.arrays import Floats, Ints, segment_index
from fastcred_kernels.reserving import completion
from fastcred_kernels.reserving.triangles import Projection, spans

from .statuses import STATUSES

TableDraft = tuple[Ints, dict[str, Any]]  # each row's triangle, and the columns
STATUS_TEXTS = [STATUSES[code].text for code in range(len(STATUSES))]
CODED = ("method", "status")
OUTPUTS = (
    "method",
    "latest",
    "ultimate",
    "reserve",
    "std_error",
    "status",
    "origins",
    "ages",
    "payment",
    "increment",
    "cumulative",
    "fitted",
)


def labeller(label: Callable[[Ints], pl.Series], low: Ints, high: Ints) -> Callable[[Ints], pl.Series]:
    """A function that labels numbers from the least of `low` to the greatest of `high`, all in one type."""
    lowest = int(low.min()) if len(low) else 0
    labels = label(np.arange(lowest, high.max(initial=lowest) + 1))
    if labels.dtype.is_integer():
        return lambda numbers: pl.Series(labels.to_numpy().take(numbers - lowest))
    return lambda numbers: labels[(numbers - lowest).astype(np.uint32)]


def labelled(label: Callable[[Ints], pl.Series], numbers: Ints) -> pl.Series:
    return labeller(label, numbers, numbers)(numbers)


def coded(texts: Sequence[str], codes: np.ndarray) -> pl.Series:
    """The text of each code, as a column that keeps only the codes."""
    return _enum(tuple(texts))[codes.astype(np.uint32)]


@lru_cache(16)
def _enum(texts: tuple[str, ...]) -> pl.Series:
    return pl.Series(texts, dtype=pl.Enum(texts))


def finite(values: Floats) -> Floats:
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else np.ascontiguousarray(values)


def _stacked(parts: Mapping[str, TableDraft]) -> tuple[np.ndarray, dict[str, pl.Series]]:
    """The methods' rows, by triangle and then in the methods' order. A figure that a method lacks is null."""
    frames = [pl.DataFrame(columns, nan_to_null=True) for _, columns in parts.values()]
    owner = np.concatenate([owner for owner, _ in parts.values()], dtype=np.uint32, casting="unsafe")
    method = np.arange(len(parts), dtype=np.int32).repeat([len(own) for own, _ in parts.values()])
    frame = pl.concat(frames, how="diagonal_relaxed") if frames[1:] else frames[0]
    frame.insert_column(0, coded(list(parts), method).alias("method"))
    if len(parts) > 1:
        order = np.argsort(owner, kind="stable")
        frame, owner = frame[order], owner[order]
    return owner, {name: frame[name] for name in sorted(frame.columns, key=lambda name: name == "status")}


def _with_keys(runoff: Runoff, owner: Ints, columns: Mapping[str, pl.Series]) -> pa.Table:
    plain = {name: one.cast(pl.String) if name in CODED else one for name, one in columns.items()}
    return runoff.keyed(runoff.labels[owner] if runoff.labels.width else runoff.labels, plain)


def stack(runoff: Runoff, parts: Mapping[str, TableDraft]) -> pa.Table:
    """The table of the methods' drafts."""
    return _with_keys(runoff, *_stacked(parts))


def stack_encoded(runoff: Runoff, parts: Mapping[str, TableDraft]) -> EncodedPiece:
    """The same table with its text as dictionaries and its labels marked as never null, which is quicker to write."""
    owner, columns = _stacked(parts)
    schema = _with_keys(runoff, owner[:0], {name: one[:0] for name, one in columns.items()}).schema
    keys = [one.combine_chunks() for one in runoff.keyed(runoff.labels, {}).columns]
    keys = [(one.dictionary_encode() if is_string(one.type) else one).take(owner) for one in keys]
    arrays = [*keys, *(one.to_arrow() for one in columns.values())]
    labels = {
        *runoff.labels.columns,
        *CODED,
        runoff.columns.origin,
        runoff.columns.age_name,
        runoff.columns.period_name,
    }
    fields = [pa.field(name, one.type, name not in labels) for name, one in zip(schema.names, arrays, strict=True)]
    return EncodedPiece(schema, pa.table(arrays, schema=pa.schema(fields)))


def _is_spread(name: str) -> bool:
    return name.endswith("_error") or name.startswith("quantile_")


def _summary(latest: Floats, reserve: Floats, figures: dict[str, Floats], status: Ints) -> dict[str, Any]:
    errors = [figures.get(name, np.full(len(latest), np.nan)) for name in ("process_error", "parameter_error")]
    return {
        "latest": latest,
        "ultimate": latest + reserve,
        "reserve": reserve,
        "std_error": np.sqrt(errors[0] ** 2 + errors[1] ** 2),
        **figures,
        "status": coded(STATUS_TEXTS, status),
    }


def _part(whole: Projection, rows: range) -> Projection:
    """The projection of some triangles. `by_origin` stays whole, as the triangles' own figures by origin do."""
    own = {name: getattr(whole, name)[rows.start : rows.stop] for name in ("status", "width", "implied", "by_triangle")}
    for values, edges in (("by_age", "age_at"), ("by_period", "period_at"), ("fitted", "fitted_at")):
        if len(at := getattr(whole, edges)[rows.start : rows.stop + 1]):
            own |= {values: getattr(whole, values)[at[0] : at[-1]], edges: at - at[0]}
    return whole._replace(**own)


class _Labellers(NamedTuple):
    origins: Callable[[Ints], pl.Series]
    ages: Callable[[Ints], pl.Series]
    periods: Callable[[Ints], pl.Series]


@dataclass(frozen=True)
class MethodTables:
    """One method's projections of some triangles, each made when first needed, and its rows of each table."""

    _runoff: Runoff
    _figures: FigureNames
    _projection: Callable[[Detail], Projection]
    _labellers: Callable[[], _Labellers]

    @staticmethod
    def of(method: Method, runoff: Runoff) -> "MethodTables":
        made = cache(partial(method._project, runoff))

        def projection(detail: Detail) -> Projection:
            return made("cells" if method._costly else detail)

        def labellers() -> _Labellers:
            calendar, width, first = runoff.calendar, projection("totals").width, runoff.first_period
            return _Labellers(
                labeller(calendar.origin_labels, runoff.first, runoff.first + runoff.triangles.origins - 1),
                labeller(calendar.age_labels, 0 * width, width - 1),
                labeller(calendar.period_labels, first, first + spans(runoff.triangles, width)),
            )

        return MethodTables(runoff, method._figures(), projection, cache(labellers))

    def part(self, rows: range, every_table: bool) -> "MethodTables":
        """Some of the triangles. If `every_table` is to be made, the projection of the cells serves the origins too."""

        def projection(detail: Detail) -> Projection:
            return _part(self._projection("cells" if every_table and detail == "origins" else detail), rows)

        return replace(self, _runoff=self._runoff.part(rows), _projection=projection)

    @property
    def summary(self) -> Projection:
        return self._projection("totals")

    def _by_triangle(self, spread: bool) -> dict[str, Floats]:
        names = enumerate(self._figures.by_triangle, 1)
        return {name: self.summary.by_triangle[:, index] for index, name in names if _is_spread(name) == spread}

    def _origins(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {runoff.columns.origin: self._labellers().origins(runoff.first.astype(np.int32).take(owner) + place)}

    def _ages(self, ages: Ints) -> dict[str, pl.Series]:
        return {self._runoff.columns.age_name: self._labellers().ages(ages)}

    def _periods(self, owner: Ints, place: Ints) -> dict[str, pl.Series]:
        runoff = self._runoff
        return {
            runoff.columns.period_name: self._labellers().periods(
                runoff.first_period.astype(np.int32).take(owner) + place
            )
        }

    def totals(self) -> TableDraft:
        out, latest = self.summary, self._runoff.triangles.total
        return np.arange(len(latest)), _summary(latest, out.by_triangle[:, 0], self._by_triangle(True), out.status)

    def reserves(self) -> TableDraft:
        triangles = self._runoff.triangles
        owner, place = segment_index(triangles.origins)
        rows = triangles.row_at[owner] + place
        reserve, *others = self._projection("origins").by_origin[rows].T
        figures = dict(zip(self._figures.by_origin, others, strict=True))
        return owner, self._origins(owner, place) | _summary(
            triangles.latest[rows], reserve, figures, self.summary.status[owner]
        )

    def structure(self) -> TableDraft:
        triangles, owner = self._runoff.triangles, np.arange(len(self._runoff))
        figures: dict[str, Any] = self._by_triangle(False)
        if "iterations" in figures:
            figures["iterations"] = nullable(figures["iterations"]).cast(pl.Int64)
        shape = {"origins": triangles.origins, "ages": triangles.ages}
        return owner, self._periods(owner, triangles.reach) | shape | figures | {
            "status": coded(STATUS_TEXTS, self.summary.status)
        }

    def pattern(self) -> TableDraft:
        out = self._projection("cells")
        owner, age = segment_index(out.width)
        return owner, self._ages(age) | dict(zip(self._figures.by_age, finite(out.by_age.T), strict=True))

    def calendar(self) -> TableDraft:
        out, names = self._projection("cells"), self._figures.by_period
        owner, place = segment_index(np.diff(out.period_at) * bool(names))
        return owner, self._periods(owner, place) | dict(zip(names, finite(out.by_period.T), strict=True))

    def cash_flows(self) -> TableDraft:
        runoff, out = self._runoff, self._projection("cells")
        sizes = np.diff(out.period_at) + 1  # a tail may fall after them all
        at = out.period_at + np.arange(len(runoff) + 1)
        payments = np.zeros(sizes.sum())
        due = np.zeros(sizes.sum(), np.int64)
        run_kernel(completion.cash_flows, (at, payments, due), runoff, out)
        owner, place = (one[due > 0] for one in segment_index(sizes))
        return owner, self._periods(owner, place) | {"payment": payments[due > 0]}

    def cells(self) -> TableDraft:
        runoff, out = self._runoff, self._projection("cells")
        cells, places = np.empty((2, len(out.fitted))), np.empty((completion.PLACES, len(out.fitted)), np.int32)
        run_kernel(completion.complete, (cells, places), runoff, out)
        state, owner, origin, age, period = cast(list[Ints], places)
        return owner, self._origins(owner, origin) | self._ages(age) | self._periods(owner, period) | {
            "increment": cells[completion.INCREMENT],
            "cumulative": cells[completion.CUMULATIVE],
            "fitted": finite(out.fitted),
            "status": coded(["observed", "unknown", "future"], state),
        }
