"""Frequency times severity gives the losses back, or says why not."""

from dataclasses import replace

import polars as pl
import pytest

import fastcred as fc
from nightly import Night
from support import close

pytestmark = pytest.mark.filterwarnings("ignore:.* rows cannot be used")
OPTIONS = fc.Options(max_rejected=1)
BOOK = pl.DataFrame(
    {
        "zone": [*"ab"] * 20,
        "exposure": 1.0,
        "claims": [1] * 20 + [0] * 20,
        "paid": [100.0] * 10 + [0.0] * 30,
    }
)
UNEVEN = BOOK.with_columns(paid=pl.Series([100.0, 900.0] * 4 + [100.0, 0.0] * 5 + [0.0, -300.0] + [0.0] * 20))


def frequency(rows, **model):
    return fc.glm(rows, **{"loss": "claims", "weight": "exposure", "factors": "zone"} | model, options=OPTIONS)


def severity(rows, **model):
    return fc.glm(rows, **{"loss": "paid", "weight": "claims", "family": "gamma"} | model, options=OPTIONS)


def total(tariff, rows):
    return tariff.predict(rows)["rate"].to_numpy() @ rows["exposure"].to_numpy()


@pytest.mark.parametrize("rows", [BOOK, UNEVEN])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"factors": "zone"},
        {"by": "zone"},
        {"family": "inverse-gaussian"},
        {"loss": None, "ratio": "paid", "factors": "zone"},
    ],
)
def test_claims_that_closed_at_nothing_or_less(rows, model, tmp_path):
    severity(rows, **model).write(tmp_path)
    with pytest.warns(fc.FastcredWarning, match="claims whose amount is zero or less"):
        product = fc.load(tmp_path) * frequency(rows)
    close(total(product, rows), rows["paid"].sum(), 1e-7)
    if "by" in model:
        close(total(product, rows.filter(zone="b")), rows.filter(zone="b")["paid"].sum(), 1e-7)


def test_a_severity_from_a_list_of_claims():
    with pytest.warns(fc.FastcredWarning, match="multiplied by 0.5 "):
        close(total(frequency(BOOK) * severity(BOOK.filter(claims=1), weight=None), BOOK), 1000)


def test_a_frequency_of_paid_claims_needs_no_allowance():
    counted = BOOK.with_columns(claims=pl.col("paid").sign())
    close(total(frequency(counted) * severity(BOOK), BOOK), 1000)


def test_a_family_that_takes_zeros_gives_each_level_its_losses():
    rows = UNEVEN.with_columns(pl.col("paid").clip(0))
    product = frequency(rows) * severity(rows, family="quasi-poisson", factors="zone")
    close(total(product, rows.filter(zone="b")), 3600, 1e-7)


def with_first(column, value):
    paid = BOOK.with_columns(paid=100.0 * pl.col("claims"))
    return paid.with_columns(paid[column].scatter(0, value))


@pytest.mark.parametrize(
    ("counts", "amounts", "message"),
    [
        (BOOK, BOOK.filter(pl.col("paid") > 0), "counts 20 claims and the severity is a mean over 10"),
        (with_first("paid", None), with_first("paid", None), "counts 20 claims and the severity is a mean over 19"),
        (with_first("claims", 0), with_first("claims", 0), "severity rejected rows with losses of 100"),
        (with_first("exposure", 0), with_first("exposure", 0), "frequency rejected rows with 1 claims"),
        (BOOK, with_first("paid", -5000), "mean over 19"),
    ],
)
def test_claims_that_only_one_fit_has(counts, amounts, message):
    with pytest.warns(fc.FastcredWarning, match=f"may not give the losses back.*{message}"):
        frequency(counts) * severity(amounts)


def test_a_severity_from_an_earlier_release():
    tariff = severity(BOOK)
    earlier = replace(tariff, _tables={name: table for name, table in tariff._tables.items() if name != "amounts"})
    with pytest.warns(fc.FastcredWarning, match="without 10 rows whose amount is zero or less"):
        frequency(BOOK) * earlier


def test_a_job_that_rebalances_needs_no_warning(tmp_path):
    night = Night(tmp_path).add("1.parquet", BOOK)
    BOOK[:10].write_parquet(tmp_path / "paid.parquet")
    sections = {
        "glm": {"data": "book", "loss": "claims", "weight": "exposure"},
        "severity": {"data": "paid.parquet", "loss": "paid", "family": "gamma"},
    }
    with pytest.warns(fc.FastcredWarning, match="may not give the losses back"):
        night.plan(None, **sections).run()
    close(total(night.plan(None, **sections, rebalance={}).run().glm, BOOK), 1000)
