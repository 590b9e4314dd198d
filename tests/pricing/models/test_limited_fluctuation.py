import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, book, structure
from support import LENIENT, case, close, values

KNOWN = case("textbook")["limited_fluctuation"]
BOOK = book().with_columns(rate=25.0 + pl.col("zone"))


def classical(data, **arguments):
    return fc.limited_fluctuation(data, **{"risk": "policy", "r": 0.02, **AMOUNTS, **arguments})


def test_the_textbook():
    result = fc.limited_fluctuation(pl.DataFrame({"id": 1, "x": KNOWN["observed"]}), risk="id", loss="x", manual=225)
    close(structure(result)["standard"], KNOWN["periods_for_full"])
    close([values(result.premiums, name)[0] for name in ("z", "premium")], [KNOWN["z"], KNOWN["premium"]])


def test_standards():
    claims = KNOWN["standard_in_claims"]
    found = fc.full_credibility(), fc.full_credibility("severity", cv=2), fc.full_credibility("pure-premium", cv=2)
    close(found, [claims, 4 * claims, 5 * claims])
    with pytest.raises(fc.InputError, match="cv must be"):
        fc.full_credibility("severity")
    with pytest.raises(fc.InputError, match="p must be a probability"):
        fc.full_credibility(p=90)


def test_claim_counts_reach_full_credibility_at_the_standard_in_claims():
    rows = pl.DataFrame({"policy": [1, 2], "exposure": [20_000, 1000], "loss": [2050, 50]})
    result = classical(rows, within="poisson", r=0.05)
    close(values(result.premiums, "z"), [1, np.sqrt(100 / KNOWN["standard_in_claims"])])
    close(values(result.premiums, "complement"), 0.1)
    close(values(classical(rows, r=0.05, structure={"standard": 4000}).premiums, "z"), [1, 0.5])


def test_a_stored_structure_brings_its_manual_rate_and_says_that_its_standard_counts():
    first = classical(BOOK, manual=17)
    assert classical(BOOK, structure=first).premiums.equals(first.premiums)
    close(values(classical(BOOK, structure=first, manual=20).premiums, "complement"), 20)
    with pytest.warns(fc.FastcredWarning, match="p and r are not used"):
        assert classical(BOOK, structure=first, p=0.99).premiums.equals(first.premiums)


@pytest.mark.parametrize("repeats", [0, 2, 150])
def test_a_column_of_manual_rates(repeats):
    new = BOOK[:1].with_columns(policy=99, exposure=0.0, loss=0.0, rate=40.0).cast(BOOK.schema)
    rows = pl.concat([BOOK, BOOK[:repeats], new]).with_columns(
        pl.col("rate") + pl.col("year") % 2 * (pl.col("policy") == 1)
    )
    result = classical(rows, manual="rate", period="year")
    known = rows.group_by("policy").agg(pl.col("rate").dot("exposure") / pl.col("exposure").sum()).sort("policy")
    close(values(result.premiums, "complement"), known["rate"].fill_nan(40))
    z, mean = values(result.premiums, "z"), values(result.premiums, "mean")
    close(values(result.premiums, "premium"), z * np.nan_to_num(mean) + (1 - z) * known["rate"].fill_nan(40).to_numpy())
    renewed = result.predict(pl.DataFrame({"policy": [0, 100], "rate": [50, 60]}))
    close(values(renewed, "premium"), [z[0] * mean[0] + (1 - z[0]) * 50, 60])
    with pytest.warns(fc.FastcredWarning, match="the manual rate is missing"):
        close(values(result.predict(pl.DataFrame({"policy": [99, 100]})), "premium"), [40, np.nan])


def test_a_row_without_a_manual_rate_is_rejected():
    rows = BOOK.with_columns(rate=pl.when(pl.col("policy") > 0).then("rate"))
    with pytest.warns(fc.FastcredWarning, match="missing manual rate"):
        assert classical(rows, manual="rate", options=LENIENT).premiums["premium"].null_count == 1


def test_a_prior_is_the_manual_rate():
    close(values(classical(BOOK, prior="rate").premiums, "complement"), 1)


def test_no_losses_give_no_standard():
    with pytest.raises(fc.InputError, match="the mean is zero"):
        classical(BOOK.with_columns(loss=0.0))
