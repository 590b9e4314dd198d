"""Projecting triangles by each method, into the lazy tables of a run."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import warn
from fastcred.core.names import SharedNames, giving_way
from fastcred.reserving.methods.method import Method
from fastcred.reserving.triangles.calendar import StrayPeriods
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.status import Status, report_failures
from fastcred.storage.lazy import PiecewiseTable, SlicedTable
from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving.status import FAILED, FAILED_BY_STRAY_PERIOD

from .doubtful import warn_of_doubtful
from .method_tables import MethodTables
from .methods import assumptions
from .statuses import STATUSES
from .tables import stack, stack_encoded
from .valuing import Valuing

TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")
PIECE_CELLS = 1 << 20


def _table(runoff: Runoff, names: SharedNames, outcomes: Mapping[str, MethodTables], name: str) -> PiecewiseTable:
    def piece(join: Callable[..., Any], rows: range) -> Any:
        parts = {
            label: getattr(outcome.part(rows, join is stack_encoded), name)() for label, outcome in outcomes.items()
        }
        return join(runoff.part(rows), names, parts)

    def firsts() -> Ints:
        cells = sum(one.summary.width * runoff.triangles.origins for one in outcomes.values())
        return np.flatnonzero(np.diff(np.cumsum(cells) // (PIECE_CELLS << 3 * (name != "cells")))) + 1

    return SlicedTable(partial(piece, stack), len(runoff), firsts, partial(piece, stack_encoded))


def project(
    runoff: Runoff, methods: Mapping[str, Method], valuing: Valuing, names: SharedNames
) -> dict[str, PiecewiseTable]:
    outcomes = {label: MethodTables.of(method, runoff, valuing) for label, method in methods.items()}
    summaries = {label: outcome.summary for label, outcome in outcomes.items()}
    statuses = np.column_stack([summary.status for summary in summaries.values()])
    runoff.comm.allreduce(partial(_report, list(methods), runoff.calendar.strays), (statuses, runoff.labels))
    warn_of_doubtful(summaries, runoff)
    remedies = {label: method._remedy_for_no_tail() for label, method in methods.items()}
    assumptions.warn_of_tail(summaries, {label: remedy for label, remedy in remedies.items() if remedy}, runoff)
    if valuing.curve:
        assumptions.warn_of_earlier_valuations(runoff)
    if valuing.questioned:
        assumptions.warn_of_part_origin(runoff)
    return {name: _table(runoff, names, outcomes, name) for name in TABLES}


def _report(methods: Sequence[str], strays: StrayPeriods | None, shards: Sequence[tuple[Ints, pl.DataFrame]]) -> None:
    """One warning for all methods; an error if there is one triangle and none can serve it."""
    statuses = np.concatenate([shard_statuses for shard_statuses, _ in shards])
    texts = STATUSES
    if strays:
        texts = STATUSES | {FAILED_BY_STRAY_PERIOD: Status(STATUSES[FAILED_BY_STRAY_PERIOD].text, strays.message)}
    if (statuses >= FAILED).any():
        labels = pl.concat(shard_labels for _, shard_labels in shards)
        if len(methods) == 1 or (len(statuses) == 1 and (statuses >= FAILED).all()):
            report_failures(statuses[:, 0], texts, labels, "triangle")
        else:
            owner, method = np.divmod(np.arange(statuses.size), len(methods))
            method_column = pl.Series(giving_way("method", labels.columns), methods).gather(method)
            columns = [*(key.gather(owner) for key in labels), method_column]
            report_failures(statuses.reshape(-1), texts, pl.DataFrame(columns), "projection")
    if strays:
        warn(strays.message)
