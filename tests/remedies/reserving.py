"""Errors of triangles and reserving methods."""

import datetime as dt
from functools import partial

import numpy as np
import polars as pl

import fastcred as fc
from runoff import frame, payments, random_increments, reserve

from . import ZERO, c, case

# The calendar of triangles
INCREMENTS, VOLUME = random_increments(0)
PAID, RUNNING, RAW = frame(INCREMENTS, VOLUME), frame(INCREMENTS.cumsum(1), VOLUME), payments()
increments = partial(reserve, cumulative=False)
YEAR_ENDS = RUNNING.with_columns(year=pl.date("year", 12, 31))
MONTHLY = pl.DataFrame(
    [
        (origin, 100 * year + month, 10.0 * (year - origin + 1) + month)
        for origin in (2021, 2022, 2023)
        for year in range(origin, 2024)
        for month in range(1, 13)
    ],
    ["origin", "year", "paid"],
    orient="row",
)
BY_QUARTER = RAW.with_columns(
    pl.format("{}Q{}", c(one).dt.year(), c(one).dt.quarter()).alias(one) for one in ("origin", "year")
)
LAGS = RAW[:100].with_columns(
    c("origin").dt.year(), age=(c("year").dt.year() - c("origin").dt.year()) * 4 + c("year").dt.quarter()
)
SPLIT = PAID.with_columns(origin=pl.format("{}/{}", c("origin") - 1, "origin"))
STRAY = pl.concat([YEAR_ENDS, YEAR_ENDS[:1].with_columns(year=dt.date(2003, 5, 31))])
DIAGONAL = pl.DataFrame({"origin": [2021, 2022, 2023, 2024], "year": 202412, "paid": [9.0, 8, 7, 4]})
TWO_CLOSES = pl.concat([DIAGONAL, DIAGONAL.with_columns(year=202411)])
case("Say which periods they form with grain", increments, RAW, {}, {"grain": "year"}, {"grain": "quarter"})
case("is coarser than origins", increments, RAW, {"grain": "quarter", "development_grain": "year"}, {"grain": "year"})
case("in which month they end", increments, SPLIT, {}, {"year_end": 12})
case(
    "for finer development",
    increments,
    RAW.with_columns(c("origin").dt.year()),
    {"grain": "quarter"},
    {"grain": None, "development_grain": "quarter"},
)
case("Leave out year_end", increments, BY_QUARTER, {"year_end": 5}, {"year_end": None})
case(
    "Leave development_grain out, or use",
    increments,
    PAID,
    {"development_grain": "quarter"},
    {"development_grain": None},
)
case(
    "months apart",
    reserve,
    RUNNING.with_columns(age=12 * c("age") + 12),
    {"development": "age", "development_grain": "month"},
    {"development_grain": None},
)
case("name it as development", increments, PAID, {"valuation": "age"}, {"valuation": None, "development": "age"})
case("name it as valuation", increments, PAID, {"development": "year"}, {"development": None})
case("Set ages to", increments, PAID.filter(c("age") > 1), {"development": "age", "as_of": 2007}, {"ages": "from-0"})
case(
    "could count from either start",
    increments,
    PAID.with_columns(origin=pl.date(2001, c("origin") - 2000, 1)),
    {"development": "age", "grain": "year"},
    {"grain": None},
)
case(
    "long after the last origin",
    increments,
    LAGS,
    {"development": "age"},
    {"development_grain": "quarter", "as_of": 2023},
)
case("such as 2022-06-30", increments, RAW, {"grain": "year", "as_of": "2022-06-15"}, {"as_of": "2022-06-30"})
case("Set it to 2005-12-31", increments, PAID, {"as_of": "2006-06-30"}, {"as_of": "2005-12-31"})
case("first is valued at 2001-12-31", increments, PAID, {"as_of": 1999}, {"as_of": "2001-12-31"})
case(
    "Set as_of to 2007-12-31, or to 2013-12-31",
    increments,
    frame(np.nan_to_num(INCREMENTS)),
    {},
    {"as_of": "2007-12-31"},
    {"as_of": "2013-12-31"},
)
case(
    "2023-12-31 if nothing was paid since, or else 2023-10-31",
    increments,
    payments(dt.date(2023, 10, 31)),
    {"grain": "year"},
    {"as_of": "2023-12-31"},
    {"as_of": "2023-10-31"},
)
case(
    "as_of to 2007-12-31 and development_grain to 'year'",
    reserve,
    STRAY,
    {},
    {"as_of": "2007-12-31", "development_grain": "year"},
)
case("as_of to 2006-12-31", reserve, YEAR_ENDS, {"as_of": "2007-06-30"}, {"as_of": "2006-12-31"})
case(
    "volume as a table by origin",
    increments,
    BY_QUARTER.with_columns(premium=1.0),
    {"grain": "year", "volume": "premium"},
    {"volume": dict.fromkeys(range(2019, 2024), 4)},
)
case(
    "Name the earlier", increments, PAID, {"method": fc.Mack(drop=[(2006, 24)])}, {"method": fc.Mack(drop=[(2006, 12)])}
)
case(
    "set year_end",
    increments,
    RAW.with_columns(origin=(c("origin") + pl.duration(days=184)).dt.year()),
    {"as_of": 2023},
    {"year_end": 6},
)
case("development_grain='year'", reserve, MONTHLY, {"method": "separation"}, {"development_grain": "year"})
case("needs volume", increments, PAID, {"method": "benktander"}, {"volume": "premium"})
case(
    "index has no price",
    increments,
    PAID,
    {"method": fc.DeVylder(index={2007: 1})},
    {"method": fc.DeVylder(index=dict.fromkeys(range(2001, 2008), 1))},
)


# Statuses of triangles
def changed(**column):
    [(name, value)] = column.items()
    return PAID.with_columns(pl.when(origin=2002, age=1).then(value).otherwise(name).alias(name))


def volume_of_2002(amount):
    return PAID.with_columns(pl.when(origin=2002).then(amount).otherwise("premium").alias("premium"))


OWN, BY_VOLUME, MENDED = [1.8, 1.2, 1.05], {"method": "cape-cod", "volume": "premium"}, {"data": PAID}
case("unknown cells", increments, changed(paid=None), {}, {"options": ZERO}, {"method": "least-squares"})
case("no factor for an age", reserve, DIAGONAL, {}, {"method": fc.ChainLadder(factors=OWN)})
case(
    "name those with development_grain",
    reserve,
    TWO_CLOSES,
    {"method": fc.ChainLadder(factors=OWN)},
    {"development_grain": "year"},
)
case("no usable pattern", reserve, DIAGONAL, {"method": "de-vylder"}, {"method": fc.DeVylder(pattern=[4, 3, 1, 1])})
case(
    "no tail curve",
    reserve,
    frame([[1, 2, 5], [1, 2], [1]]),
    {"method": fc.Mack(tail="exponential")},
    {"method": fc.Mack(tail=1.1)},
)
case("an origin has no volume", increments, volume_of_2002(None), BY_VOLUME, MENDED)
case(
    "volume varies within an origin",
    increments,
    changed(premium=1.0),
    BY_VOLUME,
    {"volume": dict(enumerate(VOLUME, 2001))},
)
case("negative volume", increments, volume_of_2002(-1.0), BY_VOLUME, MENDED, {"method": "mack"})
case("claims on zero volume", increments, volume_of_2002(0.0), BY_VOLUME, MENDED, {"method": "mack"})
case("too few cells", reserve, frame([[1, 2], [1]]), {"method": "bootstrap"}, {"method": "chain-ladder"})
case("known cells are not connected", reserve, RUNNING.remove(age=2), {"method": "least-squares"}, {"data": RUNNING})
case(
    "a cell is not positive",
    increments,
    changed(paid=-1.0),
    {"method": "geometric-separation"},
    {"method": "separation"},
)
case(
    "the index is not positive",
    increments,
    frame([[5, -9, 1], [1, 2], [7]]),
    {"method": "separation"},
    {"method": fc.Separation(future_index="flat")},
    {"method": fc.Separation(future_index=0.02)},
)
case(
    "no convergence", increments, frame([[0, 0, 5], [0, 3], [7]]), {"method": "least-squares"}, {"method": "de-vylder"}
)
case("no finite reserve", reserve, frame([[1e290, 1e300], [1e300]]), {}, {"method": "cape-cod"})
FACTORS = pl.DataFrame({"line": "a", "development": [12], "factor": 1.5})
case(
    "not in the given pattern",
    increments,
    PAID.with_columns(line=pl.lit("b")),
    {"by": "line", "method": fc.Mack(factors=FACTORS)},
    {"method": fc.Mack(factors=FACTORS.with_columns(line=pl.lit("b")))},
)
case(
    "a stray period leaves a gap",
    increments,
    pl.concat([PAID, PAID.head(1).with_columns(origin=c("origin") - 100)]),
    {"method": "geometric-separation"},
    {"data": PAID},
)
case(
    "an origin has no loss ratio",
    increments,
    PAID,
    {"method": fc.Benktander(loss_ratio={2007: 0.7}), "volume": "premium"},
    {"method": fc.Benktander(loss_ratio=dict.fromkeys(range(2001, 2008), 0.7))},
)
case(
    "unknown incurred or count",
    reserve,
    RUNNING.with_columns(incurred=pl.when(c("origin") < 2007).then("paid")),
    {"method": fc.Mack(on="incurred"), "incurred": "incurred"},
    {"data": RUNNING.with_columns(incurred="paid")},
    {"method": "mack"},
)

# Back-tests
case(
    "fewer diagonals",
    partial(fc.backtest_reserves, origin="origin", valuation="year", value="paid", cumulative=False),
    PAID,
    {"holdout": 7},
    {"holdout": 2},
)
