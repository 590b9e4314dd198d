"""From triangles to the makers of a run's tables."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving.status import FAILED

from ..results.status import report_failures
from .catalogue import STATUSES
from .method import Method
from .runoff import Runoff
from .tables import Outcome, stack

TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")


def project(runoff: Runoff, methods: Mapping[str, Method]) -> dict[str, Callable[[], pa.Table]]:
    outcomes = {label: Outcome(one, runoff) for label, one in methods.items()}
    statuses = np.column_stack([outcome.brief.status for outcome in outcomes.values()])
    runoff.peers.exchange(partial(_report, list(methods)), (statuses, runoff.labels))

    def build(name: str) -> pa.Table:
        return stack(runoff, {label: getattr(outcome, name)() for label, outcome in outcomes.items()})

    return {name: partial(build, name) for name in TABLES}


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
