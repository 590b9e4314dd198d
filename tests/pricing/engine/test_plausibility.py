"""Premiums that a trend carries below zero or out of all scale, and defaults that the data contradict."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, book, structure
from saving import heard

BOOK = book()
FALLING = BOOK.with_columns(loss=pl.col("loss") - 3 * (pl.col("year") - 2010) * pl.col("exposure"))
RECOVERY = BOOK.filter(policy=0).with_columns(policy=99, loss=-1.0)


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        (FALLING, "some premiums are negative", "negative"),
        (pl.concat([FALLING, RECOVERY], how="vertical_relaxed"), "some premiums are negative", "negative"),
        (
            BOOK.with_columns(pl.col("loss") * 1.4 ** (pl.col("year") - 2010)),
            "some premiums are out of scale",
            "too far",
        ),
    ],
)
def test_a_trend_that_is_carried_too_far(rows, status, message):
    far, warnings = heard(fc.hachemeister, rows, **AMOUNTS, **HISTORY, at=2030)
    assert (structure(far)["status"], message in warnings) == (status, True)
    near = fc.hachemeister(rows, **AMOUNTS, **HISTORY, at=2014)
    assert structure(near)["status"] == "ok"
    with pytest.warns(fc.FastcredWarning, match=f"1 of 2 rows get .*in row 2.*{message}|1 of 2 rows get a {message}"):
        near.predict(pl.DataFrame({"policy": 1, "year": [2014, 2060]}))


def test_ratios_that_are_no_costs_may_be_negative():
    centred = BOOK.with_columns(pl.col("loss") - 33 * pl.col("exposure"))
    assert structure(fc.buhlmann_straub(centred, **AMOUNTS, **HISTORY))["status"] == "ok"


def test_a_default_manual_relativity_far_from_the_experience():
    rows, own = BOOK.with_columns(rate=400.0), {**AMOUNTS, **HISTORY, "prior": "rate", "r": 0.001}
    with pytest.warns(fc.FastcredWarning, match="manual relativity is 1 by default"):
        fit = fc.limited_fluctuation(rows, **own)
    assert fit.premiums == fc.limited_fluctuation(rows, **own, manual=1).premiums


def test_a_default_lag_that_the_counts_outlast():
    random = np.random.default_rng(0)
    rows = pl.DataFrame({"policy": np.arange(2000).repeat(6), "year": np.tile(range(6), 2000)})
    rows = rows.with_columns(claims=random.poisson(random.gamma(2, 0.3, 2000).repeat(6)))
    with pytest.warns(fc.FastcredWarning, match="max_lag is 1 by default"):
        fit = fc.evolutionary_counts(rows, **HISTORY, loss="claims")
    assert fit.premiums == fc.evolutionary_counts(rows, **HISTORY, loss="claims", max_lag=1).premiums
