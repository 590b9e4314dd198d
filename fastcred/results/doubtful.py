"""The statuses of reserves that have a figure which should not be trusted, and their part of a total."""

import polars as pl

OUT_OF_SCALE = "reserve out of scale"
THIN_DATA = "reserve rests on almost no data"
ASSUMED_LOSS_RATIO = "default loss ratio far from the data"
ASSUMED_VOLUME = "origins differ in size and have no volume"
STATUSES = (OUT_OF_SCALE, THIN_DATA, ASSUMED_LOSS_RATIO, ASSUMED_VOLUME)


def by_method(totals: pl.DataFrame) -> pl.DataFrame:
    """From a run's `totals`: each method's reserve, and how many doubtful triangles make how much of it."""
    rows = []
    for (method,), own in totals.select("method", "reserve", "status").group_by("method", maintain_order=True):
        reserve, flagged = own["reserve"].fill_null(0).to_numpy(), own["status"].is_in(STATUSES).to_numpy()
        rows.append((method, float(reserve.sum()), int(flagged.sum()), float(reserve[flagged].sum())))
    return pl.DataFrame(rows, ["method", "reserve", "doubtful_triangles", "doubtful_reserve"], orient="row")
