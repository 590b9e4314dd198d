"""Times in the columns of periods of a small table, such as renewals or volumes."""

from collections.abc import Collection

import numpy as np
import polars as pl

from fastcred.core.labels import is_text
from fastcred_kernels.arrays import Ints

from .clock_times import DAY
from .dates import from_text
from .periods import months_of
from .time_zones import UTC_NAMES, TimesNearMidnight, ZoneRule, clock_seconds, warn_of_unnamed_zone, zone_of


def with_times_in_zone(table: pl.DataFrame, periods: Collection[str], rule: ZoneRule) -> pl.DataFrame:
    """The table with its typed times moved to the zone of its source. Those in text are moved as they are parsed.

    The length of a period is not known here, so without a zone there is a warning wherever one would change a month.
    """
    for name in periods:
        if name not in table.columns:
            continue
        values = table[name].alias("values")  # Polars would take a name such as ^a$ for a pattern
        if rule.target is None:
            utc_times = TimesNearMidnight()
            utc_times.add(_instants_in_utc(values))
            warn_of_unnamed_zone(name, utc_times.changing(months_of), "in another month")
        elif values.dtype == pl.Datetime:
            table = table.with_columns(rule.move_times(values).alias(name))
    return table


def _instants_in_utc(values: pl.Series) -> Ints:
    if zone_of(values.dtype) in UTC_NAMES:
        return clock_seconds(values)
    instants = []
    if is_text(values.dtype):
        labels = values.cast(pl.String).unique()
        for label in labels.filter(labels.str.contains(":", literal=True)):
            period = from_text(label)
            if period is not None and period.time is not None and period.time.offset == 0:
                instants.append(period.value * DAY + period.time.seconds)
    return np.array(instants, np.int64)
