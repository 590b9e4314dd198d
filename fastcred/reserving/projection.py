"""Projecting triangles by each method, into the lazy tables of a run."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.defaults import is_default
from fastcred.reserving.methods.method import Method
from fastcred.reserving.triangles.runoff import Runoff
from fastcred.results.status import report_failures
from fastcred.storage.lazy import PiecewiseTable, SlicedTable
from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving.status import FAILED

from .doubtful import warn_of_doubtful
from .method_tables import MethodTables
from .methods import assumptions
from .statuses import STATUSES
from .tables import stack, stack_encoded
from .valuing import Valuing

TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")
PIECE_CELLS = 1 << 20


def _table(runoff: Runoff, outcomes: Mapping[str, MethodTables], name: str) -> PiecewiseTable:
    def piece(join: Callable[..., Any], rows: range) -> Any:
        parts = {
            label: getattr(outcome.part(rows, join is stack_encoded), name)() for label, outcome in outcomes.items()
        }
        return join(runoff.part(rows), parts)

    def firsts() -> Ints:
        cells = sum(one.summary.width * runoff.triangles.origins for one in outcomes.values())
        return np.flatnonzero(np.diff(np.cumsum(cells) // (PIECE_CELLS << 3 * (name != "cells")))) + 1

    return SlicedTable(partial(piece, stack), len(runoff), firsts, partial(piece, stack_encoded))


def project(runoff: Runoff, methods: Mapping[str, Method], valuing: Valuing) -> dict[str, PiecewiseTable]:
    outcomes = {label: MethodTables.of(one, runoff, valuing) for label, one in methods.items()}
    statuses = np.column_stack([outcome.summary.status for outcome in outcomes.values()])
    runoff.comm.allreduce(partial(_report, list(methods)), (statuses, runoff.labels))
    warn_of_doubtful({label: outcome.summary for label, outcome in outcomes.items()}, runoff)
    untailed = [outcomes[label].summary for label, one in methods.items() if is_default(getattr(one, "tail", None))]
    assumptions.warn_of_tail(untailed, runoff)
    if valuing.questioned:
        assumptions.warn_of_part_origin(runoff)
    return {name: _table(runoff, outcomes, name) for name in TABLES}


def _report(methods: Sequence[str], shards: Sequence[tuple[Ints, pl.DataFrame]]) -> None:
    """One warning for all methods; an error if there is one triangle and none can serve it."""
    statuses, labels = np.concatenate([one for one, _ in shards]), pl.concat(one for _, one in shards)
    if (statuses < FAILED).all():
        return
    if len(methods) == 1 or (len(statuses) == 1 and (statuses >= FAILED).all()):
        report_failures(statuses[:, 0], STATUSES, labels, "triangle")
        return
    owner, method = np.divmod(np.arange(statuses.size), len(methods))
    columns = [*(one.gather(owner) for one in labels), pl.Series("method", methods).gather(method)]
    report_failures(statuses.reshape(-1), STATUSES, pl.DataFrame(columns), "projection")
