"""The roles that `fastcred init` gives to columns."""

import datetime as dt
import tomllib

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.starter import write_starter
from support import CASES, outside

RANDOM = np.random.default_rng(0)
ROW = np.arange(120)
COUNTS = RANDOM.poisson(1, 120)
AMOUNTS = RANDOM.gamma(1, 900, 120).round(2)
DAYS = pl.Series([dt.date(2019, 1, 1) + dt.timedelta(11 * int(row)) for row in ROW])
BOOK = {"PolicyAgeCateg": ["< 2y", "2-5y", "> 5y"] * 40, "NoClaimCredit": ROW % 2, "Year": 2019 + ROW % 4}
CLAIMS = {"ClaimNumber": 90_000 + ROW, "PolicyNumber": ROW % 30, "Age": 20 + ROW % 50, "Status": ["open", "shut"] * 60}
RAA = pl.read_csv(CASES / "raa.csv")


@pytest.fixture(params=["csv", "parquet"])
def guessed(request, tmp_path):
    """Gives the section that is written for some columns, its keys, and those that are left blank."""

    def guess(columns):
        file = tmp_path / f"data.{request.param}"
        getattr(pl.DataFrame(columns), f"write_{request.param}")(file)
        blank = write_starter(fc.Source(str(file)), tmp_path / "job.toml")
        section, keys = next(iter(tomllib.loads((tmp_path / "job.toml").read_text()).items()))
        return section, {key: value for key, value in keys.items() if key not in ("data", "method")}, blank

    return guess


@pytest.mark.parametrize(
    ("columns", "keys", "blank"),
    [
        ({}, {}, ["risk", "loss"]),
        ({"PolicyNum": ROW // 4, "BCClaim": AMOUNTS}, {"risk": "PolicyNum", "loss": "BCClaim"}, []),
        ({"Kunde": ROW // 4, "Zone": ROW % 3, "Freq": COUNTS}, {"risk": "Kunde", "loss": "Freq"}, []),
        ({"policy": ROW // 4, "ClaimNb": COUNTS, "YearsSinceLoss": ROW}, {"risk": "policy", "loss": "ClaimNb"}, []),
        ({"policy": ROW // 4, "fire_loss": AMOUNTS, "theft_loss": AMOUNTS}, {"risk": "policy"}, ["loss"]),
        ({"risk": AMOUNTS / 1e4, "loss": AMOUNTS, "vh_weight": 900 + ROW % 7}, {"loss": "loss"}, ["risk"]),
    ],
)
def test_a_book(columns, keys, blank, guessed):
    assert guessed(BOOK | columns) == ("price", keys | {"period": "Year"}, blank)


def test_a_book_by_accident_year_is_no_triangle(guessed):
    section, keys, _ = guessed({"policy": ROW // 4, "accident_year": BOOK["Year"], "exposure": 1.0, "loss": AMOUNTS})
    assert (section, keys["period"]) == ("price", "accident_year")


@pytest.mark.parametrize(
    ("columns", "keys", "blank"),
    [
        (
            {"DateOfLoss": DAYS, "ReportDate": DAYS.dt.offset_by("9d"), "PaidToDate": AMOUNTS},
            {"origin": "DateOfLoss", "value": "PaidToDate", "grain": "year"},
            ["valuation", "cumulative"],
        ),
        ({"Opened": DAYS, "Incurred": AMOUNTS}, {"value": "Incurred"}, ["origin", "valuation", "cumulative"]),
        (
            {"LossDt": DAYS.dt.to_string("%d/%m/%Y"), "TransactionDate": DAYS.dt.offset_by("1y"), "Amount": AMOUNTS},
            {
                "origin": "LossDt",
                "valuation": "TransactionDate",
                "value": "Amount",
                "cumulative": False,
                "grain": "year",
            },
            [],
        ),
    ],
)
def test_a_loss_run(columns, keys, blank, guessed):
    assert guessed(CLAIMS | columns) == ("reserve", keys, blank)


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (RAA.rename({"year": "development", "paid": "values"}), {"valuation": "development", "cumulative": True}),
        (RAA.with_columns(pl.col("paid").diff().over("origin").fill_null(pl.col("paid"))), {"cumulative": False}),
        (RAA.select("paid", year="origin", dev=pl.col("year") - pl.col("origin")), {"development": "dev"}),
        (RAA.select("origin", "paid", age=pl.col("year") - pl.col("origin")), {"development": "age"}),
    ],
)
def test_a_triangle(rows, keys, guessed):
    section, written, blank = guessed(rows)
    assert (section, written | keys, blank) == ("reserve", written, [])


@pytest.mark.parametrize(
    ("name", "keys", "blank"),
    [
        ("fremtpl2.parquet", {"risk": "IDpol", "loss": "ClaimTotal", "weight": "Exposure"}, []),
        ("french_communes.parquet", {"risk": "id_policy", "loss": "amount"}, []),
        ("swedish_motor.csv", {"loss": "Payment", "weight": "Insured"}, ["risk"]),
    ],
)
def test_public_data(name, keys, blank, tmp_path):
    assert write_starter(fc.Source(str(outside(name))), tmp_path / "job.toml") == blank
    written = tomllib.loads((tmp_path / "job.toml").read_text())["price"]
    assert written == {"data": written["data"], **keys}
