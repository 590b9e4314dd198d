import datetime as dt

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from fastcred.ingest.periods import Period, from_text
from support import LENIENT, price, random_book

BOOK = random_book()


@given(st.dates(dt.date(1900, 1, 1), dt.date(2199, 12, 31)))
def test_every_spelling_of_a_day(day):
    days, month = (day - dt.date(1970, 1, 1)).days, 12 * day.year + day.month - 1
    spellings = {
        Period("date", days): [f"{day}", f" {day}T23:59:59Z", f"{day:%Y%m%d}"],
        Period("month", month): [f"{day:%Y-%m}", f"{day:%Y%m}"],
        Period("quarter", month - month % 3): [f"{day.year}{mark}{(day.month + 2) // 3}" for mark in ("Q", "-q")],
        Period("half-year", month - month % 6): [f"{day.year} H{(day.month + 5) // 6}"],
        Period("number", day.year): [f"{day.year}", f"{day.year}.0"],
    }
    for period, texts in spellings.items():
        assert [from_text(text) for text in texts] == [period] * len(texts)


@pytest.mark.parametrize("text", ["2023-02-30", "2024-13", "2024Q5", "01/02/2024", "2020.5", "9999999999", "total"])
def test_what_is_no_period(text):
    assert from_text(text) is None


@pytest.mark.parametrize(
    ("year", "grain", "message"),
    [
        (pl.date("year", 1, 1), None, "with grain"),
        (pl.col("year"), "month", "plain numbers"),
        (pl.format("{}Q1", "year"), "month", "cannot be split"),
        (pl.when(pl.col("policy") > 3).then(pl.lit("2020Q1")).otherwise(pl.lit("2020")), None, "mixes"),
        (pl.col("year") + 0.5, None, "unreadable period.*whole numbers"),
        (pl.col("year") > 0, None, "not periods"),
    ],
)
def test_doubtful_periods_are_asked_about(year, grain, message):
    with pytest.raises(fc.InputError, match=message):
        price(BOOK.with_columns(year=year), period="year", grain=grain)


def test_an_unreadable_date_is_rejected():
    book = BOOK.with_columns(year=pl.format("{}-06-30", "year").replace("2015-06-30", "2015-06-31"))
    with pytest.warns(fc.FastcredWarning, match="2015-06-31"):
        fit = price(book, period="year", grain="year", options=LENIENT)
    assert fit.premiums.equals(price(BOOK.filter(pl.col("year") != 2015)).premiums)
