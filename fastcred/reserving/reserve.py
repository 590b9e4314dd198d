"""From data to reserves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa

from ..ingest.files import paths_of
from ..ingest.periods import When
from ..ingest.scan import check_keys
from ..ingest.sources import Data
from ..options import Ages, Grain, Options, resolve
from ..results.lazy import LazyTables
from .calendar import Calendar
from .catalogue import Methods, chosen
from .claims import Claims
from .columns import Columns
from .given import steps_covered
from .layout import lay_out
from .method import Method
from .projection import project
from .run import Run
from .tables import OUTPUTS
from .volume import Volume, VolumeTable, is_column


def opened(
    data: Data,
    columns: Columns,
    volume: "Volume | None",
    methods: Mapping[str, Method],
    outputs: Sequence[str],
    options: Options,
) -> tuple[Claims, VolumeTable | None]:
    """`outputs` are the names of the result's own columns."""
    check_keys(
        [*columns.by, columns.origin, columns.time], [*outputs, "valuation" if columns.development else "development"]
    )
    column = str(volume) if is_column(volume) else None
    table = None if volume is None or column is not None else VolumeTable(volume, columns)
    given = [own for method in methods.values() if (own := method._given_by_age())]
    steps = min((steps_covered(*own, columns) for own in given), default=0)
    return Claims(data, columns, column, options, steps), table


def settings_of(
    claims: Claims, calendar: Calendar, volume: "Volume | None", methods: Mapping[str, Method]
) -> dict[str, Any]:
    columns, resolved = claims.columns, calendar.settings()
    return {
        **asdict(columns),
        **resolved,
        "inferred": [name for name, value in resolved.items() if value is not None and getattr(columns, name) is None],
        "volume": claims.volume
        if volume is None or is_column(volume)
        else " ".join(map(str, paths_of(volume))) or "table",
        "method": {label: {"name": method._name, **method._settings()} for label, method in methods.items()},
        "options": asdict(claims.options),
    }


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
    claims, table = opened(data, columns, volume, methods, outputs, options)
    tables: Mapping[str, Callable[[], pa.Table]]
    if options.scheduler is None:
        runoff = lay_out(claims, table)
        rows, rejected = claims.ledger.close()
        calendar, tables = runoff.calendar, project(runoff, methods)
    else:
        from ..cluster import reserving

        calendar, tables = reserving.reserve(claims, table, methods)
        rows, rejected = claims.ledger.close()
    settings = settings_of(claims, calendar, volume, methods)
    return Run(LazyTables({**tables, "rejected": rejected}), rows, settings, claims.scan.inputs(), claims.scan.skipped)
