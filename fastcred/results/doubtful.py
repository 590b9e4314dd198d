"""The statuses of figures that should not be trusted, and the part of a total reserve that has one."""

from collections.abc import Collection

import polars as pl

OUT_OF_SCALE = "reserve out of scale"
THIN_DATA = "reserve rests on almost no data"
ASSUMED_LOSS_RATIO = "default loss ratio far from the data"
ASSUMED_VOLUME = "origins differ in size and have no volume"
STRAY_PERIOD = "a stray period"
UNRESERVED_ORIGIN = "an origin with nothing yet has no reserve"
FAR_CORRECTION = "correction rests on almost no spread"
NEGATIVE_ADJUSTMENT = "risk adjustment is negative"
UNSTABLE = "unstable draws"
STATUSES = (
    OUT_OF_SCALE,
    THIN_DATA,
    ASSUMED_LOSS_RATIO,
    ASSUMED_VOLUME,
    STRAY_PERIOD,
    UNRESERVED_ORIGIN,
    FAR_CORRECTION,
    NEGATIVE_ADJUSTMENT,
    UNSTABLE,
)
OTHER_STATUSES = "other_statuses"
SEPARATOR = "; "


def has_status(table: pl.DataFrame, texts: Collection[str] = STATUSES) -> pl.Series:
    """Whether each row has one of these statuses, as its `status` or among its other ones."""
    flags = table["status"].is_in(list(texts))
    if OTHER_STATUSES in table.columns and table[OTHER_STATUSES].count():
        flags |= table[OTHER_STATUSES].str.contains_any(list(texts)).fill_null(False)
    return flags


def by_method(totals: pl.DataFrame) -> pl.DataFrame:
    """From a run's `totals`: each method's reserve, and how many doubtful triangles make how much of it."""
    rows = []
    for (method,), triangles in totals.group_by("method", maintain_order=True):
        reserve = triangles["reserve"].fill_null(0).to_numpy()
        flagged = has_status(triangles).to_numpy()
        rows.append((method, float(reserve.sum()), int(flagged.sum()), float(reserve[flagged].sum())))
    return pl.DataFrame(rows, ["method", "reserve", "doubtful_triangles", "doubtful_reserve"], orient="row")
