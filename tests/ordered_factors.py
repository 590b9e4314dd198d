"""Tariffs with an ordered factor `step` of three levels, and rows with values that they have not seen."""

import datetime as dt
from functools import cache

import numpy as np
import polars as pl

import fastcred as fc

RISING = {"monotone": {"step": "increasing"}}
SIZES = ["XS", "S", "M", "L", "XL", "XXL", "3XL"]
NUMBERS = pl.Series([20, 50, 70, 100, 150, 200, 250])
DAYS = pl.Series([dt.date(2018 + year, 1, 1) for year in range(7)])
# Each kind has seven rising values, of which the second, fourth and sixth are fitted.
KINDS = {
    "integers": (NUMBERS, RISING),
    "32-bit floats": ((NUMBERS / 1000).cast(pl.Float32), RISING),
    "numbers as text": (NUMBERS.cast(pl.String), RISING),
    "dates": (DAYS, RISING),
    "dates as text": (DAYS.cast(pl.String), RISING),
    "times": (DAYS.cast(pl.Datetime("us")).dt.offset_by("12h"), RISING),
    "an Enum": (pl.Series(SIZES, dtype=pl.Enum(SIZES)), RISING),
    "a list": (pl.Series(SIZES), RISING | {"order": {"step": SIZES}}),
    "a list of the fitted numbers": (NUMBERS, RISING | {"order": {"step": [50, 100, 200]}}),
    "fused": (NUMBERS, {"penalty": fc.Penalty(1e-4, fuse="step"), "interactions": ["step:fuel"]}),
    "portfolios": (NUMBERS, RISING | {"by": "fuel", "factors": "step"}),
}


def book(values):
    row = np.arange(60)
    place, is_petrol = row % 3, row % 2
    claims = (1 + place) * (2 + is_petrol) + (place == 2) * is_petrol + row % 5
    columns = {"step": values.gather(1 + 2 * place), "fuel": np.where(is_petrol, "petrol", "diesel"), "claims": claims}
    return pl.DataFrame(columns | {"exposure": 1.0 + (place == 1), "amount": claims * (100.0 + 30 * place)})


@cache
def example(kind):
    """A tariff whose base is the middle level, new rows, and the same rows with the levels whose rates they take."""
    values, model = KINDS[kind]
    rows = book(values).with_columns(pl.col("claims") * pl.col("exposure"))
    arguments = {"loss": "claims", "weight": "exposure", "factors": ["step", "fuel"], "unseen": "base"}
    tariff = fc.glm(rows, **arguments | model)
    new = pl.DataFrame({"step": values.extend_constant(None, 1), "fuel": "petrol"}).with_row_index("row")
    return tariff, new, new.with_columns(step=values.gather([1, 1, 1, 3, 3, 5, 5, 3]))
