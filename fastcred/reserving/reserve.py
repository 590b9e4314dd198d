"""From data to reserves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.reserving.status import FAILED

from ..ingest.files import paths_of
from ..ingest.periods import When
from ..ingest.scan import check_keys
from ..ingest.sources import Data
from ..options import Ages, Grain, Options, resolve
from ..results.result import LazyTables, RowCounts
from ..results.status import report_failures
from .catalogue import STATUSES, Methods, chosen
from .claims import Claims
from .columns import Columns
from .layout import lay_out
from .method import Method
from .run import Run
from .runoff import Runoff
from .tables import OUTPUTS, Outcome, stack
from .volume import Volume, VolumeTable, is_column

TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")


class Reading(NamedTuple):
    runoff: Runoff
    rejected: pa.Table
    rows: RowCounts
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]


def read(
    data: Data,
    columns: Columns,
    volume: "Volume | None",
    methods: Mapping[str, Method],
    outputs: Sequence[str],
    options: Options,
) -> Reading:
    """One read for all methods. `outputs` are the names of the result's own columns."""
    check_keys(
        [*columns.by, columns.origin, columns.time], [*outputs, "valuation" if columns.development else "development"]
    )
    column = str(volume) if is_column(volume) else None
    table = None if volume is None or column is not None else VolumeTable(volume, columns)
    claims = Claims(data, columns, column, options)
    runoff = lay_out(claims, table)
    rows, rejected = claims.ledger.close()
    resolved = runoff.calendar.settings()
    settings = {
        **asdict(columns),
        **resolved,
        "inferred": [name for name, value in resolved.items() if value is not None and getattr(columns, name) is None],
        "volume": column if table is None else " ".join(map(str, paths_of(volume))) or "table",
        "method": {label: {"name": method._name, **method._settings()} for label, method in methods.items()},
        "options": asdict(options),
    }
    return Reading(runoff, rejected, rows, settings, claims.scan.inputs())


def report(runoff: Runoff, statuses: Mapping[str, np.ndarray]) -> None:
    """One warning for all methods; an error if there is one triangle and none can serve it."""
    codes = np.column_stack(list(statuses.values())).reshape(-1)
    if (codes < FAILED).all():
        return
    if len(statuses) == 1 or (len(runoff) == 1 and (codes >= FAILED).all()):
        report_failures(codes[: len(runoff)], STATUSES, runoff.labels, "triangle")
        return
    owner, method = np.divmod(np.arange(len(codes)), len(statuses))
    labels = [*(one.gather(owner) for one in runoff.labels), pl.Series("method", list(statuses)).gather(method)]
    report_failures(codes, STATUSES, pl.DataFrame(labels), "projection")


def reserve(
    data: Data,
    *,
    origin: str,
    development: str | None = None,
    valuation: str | None = None,
    value: str = "value",
    cumulative: bool,
    volume: "Volume | None" = None,
    by: str | Sequence[str] | None = None,
    method: Methods = "chain-ladder",
    grain: Grain | None = None,
    development_grain: Grain | None = None,
    year_end: int | None = None,
    as_of: When | None = None,
    ages: Ages | None = None,
    options: Options | None = None,
) -> Run:
    """Project every triangle to its ultimate, by one method or several.

    data: cells or single payments: files, a frame or a Source. Or a wide triangle, with its ages across.
    origin: the accident or underwriting period, or its date.
    development, valuation: one of the two: the age, or the calendar period or date. For a wide triangle, a name
        for what its header holds; ages if left out.
    value, cumulative: the amount, and whether it is a running total.
    volume: premium, exposure or claim count per origin: a column, or a table, file or dict by origin.
    by: the columns that tell triangles apart.
    method: a name such as "mack", an object such as Mack(tail=1.05), or a list of either.
    grain, development_grain: the periods of origins and of ages.
    year_end: the last month of a fiscal year, from 1 to 12.
    as_of: the valuation date. Later rows are left out.
    ages: how a development column counts.

    The last five are inferred where the data leave no doubt, and are recorded in the result's settings.
    """
    options, methods = resolve(options), chosen(method)
    columns = Columns(
        origin=origin,
        development=development,
        valuation=valuation,
        value=value,
        cumulative=cumulative,
        by=by or (),
        grain=grain,
        development_grain=development_grain,
        year_end=year_end,
        as_of=as_of,
        ages=ages,
    )
    outputs = [*OUTPUTS, *(name for one in methods.values() for names in one._figures() for name in names)]
    runoff, rejected, rows, settings, inputs = read(data, columns, volume, methods, outputs, options)
    outcomes = {label: Outcome(one, runoff) for label, one in methods.items()}
    report(runoff, {label: outcome.brief.status for label, outcome in outcomes.items()})

    def build(name: str) -> pa.Table:
        return stack(runoff, {label: getattr(outcome, name)() for label, outcome in outcomes.items()})

    builders: dict[str, Callable[[], pa.Table]] = {name: partial(build, name) for name in TABLES}
    return Run(LazyTables({**builders, "rejected": rejected}), rows, settings, inputs)
