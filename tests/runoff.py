"""Triangles for the tests: a list of rows, or a square array with NaN where nothing is known."""

import datetime as dt
import warnings

import numpy as np
import polars as pl

import fastcred as fc
from fastcred.reserving.methods.registry import METHODS
from support import case

CASES = case("triangles")
SET_APART = ("munich", "frequency-severity", "selection", "auto", "credibility-chain-ladder")  # need more, or pool
ALL = [fc.Bootstrap(draws=50) if name == "bootstrap" else name for name in METHODS if name not in SET_APART]
ALL.append(SET_APART[-1])
ON_INCURRED = [fc.Bootstrap(draws=50, on="incurred")]
ON_INCURRED += [METHODS[name](on="incurred") for name in METHODS if name not in ("bootstrap", "selection")]
REVIEW = {"incurred": "incurred", "count": "claims", "volume": "premium"}  # the further columns of `reported`
TABLES = ("totals", "reserves", "pattern", "structure", "cash_flows", "cells", "calendar")


def frame(rows, volume=None, first=2001):
    """Columns origin, age (from 0), year, paid and premium. None and NaN have no row."""
    cells = [
        (first + j, s, first + j + s, float(amount), float(1 if volume is None else volume[j]))
        for j, row in enumerate(rows)
        for s, amount in enumerate(row)
        if amount is not None and not np.isnan(amount)
    ]
    return pl.DataFrame(cells, ["origin", "age", "year", "paid", "premium"], orient="row")


def square(rows):
    return np.array([[*row, *[np.nan] * (len(rows[0]) - len(row))] for row in rows], float)


def random_increments(seed, origins=7, ages=7):
    """With volumes. Origins and calendar periods both have an effect."""
    random = np.random.default_rng(seed)
    volume, period = random.uniform(50, 200, origins), np.add.outer(np.arange(origins), np.arange(ages))
    level = random.gamma(20, 1 / 20, (origins, 1)) * random.gamma(50, 1 / 50, origins + ages)[period]
    cells = random.gamma(40, volume[:, None] * level * 0.6 ** np.arange(ages) / 120)
    return np.where(period < max(origins, ages), cells, np.nan), volume


def reported(seed, size=7, first=2001):
    """Running totals of paid, incurred and claims, with the case reserves that stand, and a premium."""
    increments, volume = random_increments(seed, size, size)
    random, paid, rest = np.random.default_rng(seed + 1), increments.cumsum(1), 0.6 ** np.arange(size)
    standing = volume[:, None] * rest * random.gamma(15, 1 / 30, paid.shape)
    claims = (1 + random.poisson(volume[:, None] * rest**3, paid.shape)).cumsum(1)
    rows = frame(paid, volume, first)
    cells = rows["origin"] - first, rows["age"]
    return rows.with_columns(case=standing[cells], incurred=(paid + standing)[cells], claims=claims[cells])


def lines(count=3, size=7):
    return pl.concat(reported(2 * at, size).with_columns(line=pl.lit(chr(97 + at))) for at in range(count))


def payments(last=dt.date(2023, 12, 31)):
    random, days = np.random.default_rng(0), 6000
    accident = np.datetime64("2019-01-01") + random.integers(0, 1826, days)
    paid_on = accident + random.exponential(400, days).astype(int)
    rows = pl.DataFrame({"origin": accident, "year": paid_on, "paid": random.gamma(2, 50, days)})
    return rows.filter(pl.col("year") <= last)


def reserve(data, method="chain-ladder", cumulative=True, **arguments):
    data = frame(data) if isinstance(data, list | np.ndarray) else data
    time = {} if "development" in arguments else {"valuation": "year"}
    columns = {"origin": "origin", "value": "paid", **time, **arguments}
    return fc.reserve(data, method=method, cumulative=cumulative, **columns)


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FastcredWarning)
        return reserve(*arguments, **keywords)


def total(run, name="reserve"):
    [value] = run.totals[name].to_pylist()
    return value
