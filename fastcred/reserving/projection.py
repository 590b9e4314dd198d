"""From triangles to the makers of a run's tables."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving.status import FAILED

from ..results.lazy import Pieces
from ..results.status import report_failures
from .catalogue import STATUSES
from .method import Method
from .runoff import Runoff
from .tables import Outcome, stack

TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")
PIECE_CELLS = 1 << 20


class _Table(Pieces):
    def __init__(self, runoff: Runoff, outcomes: Mapping[str, Outcome], name: str) -> None:
        self._runoff, self._outcomes, self._name = runoff, outcomes, name

    def _piece(self, rows: range) -> pa.Table:
        parts = {label: getattr(outcome.part(rows), self._name)() for label, outcome in self._outcomes.items()}
        return stack(self._runoff.part(rows), parts)

    def __call__(self) -> pa.Table:
        return self._piece(range(len(self._runoff)))

    def __iter__(self) -> Iterator[pa.Table]:
        cells = sum(one.brief.width * self._runoff.triangles.origins for one in self._outcomes.values())
        firsts = np.unique(np.cumsum(cells) // (PIECE_CELLS << 3 * (self._name != "cells")), return_index=True)[1]
        return (self._piece(range(*pair)) for pair in pairwise([*firsts, len(self._runoff)]))


def project(runoff: Runoff, methods: Mapping[str, Method]) -> dict[str, Pieces]:
    outcomes = {label: Outcome.of(one, runoff) for label, one in methods.items()}
    statuses = np.column_stack([outcome.brief.status for outcome in outcomes.values()])
    runoff.peers.exchange(partial(_report, list(methods)), (statuses, runoff.labels))
    return {name: _Table(runoff, outcomes, name) for name in TABLES}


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
