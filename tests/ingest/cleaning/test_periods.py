import polars as pl
import pytest

import fastcred as fc
from support import LENIENT, price, random_book

BOOK = random_book()


@pytest.mark.parametrize(
    ("year", "grain", "message"),
    [
        (pl.date("year", 1, 1), None, "with grain"),
        (pl.col("year"), "month", "plain numbers"),
        (pl.format("{}Q1", "year"), "month", "cannot be split"),
        (pl.when(pl.col("policy") > 3).then(pl.lit("2020Q1")).otherwise(pl.lit("2020")), None, "mixes"),
        (pl.col("year") + 0.5, None, "unreadable period.*whole numbers"),
        (pl.col("year").replace(2012, 20122), None, "holds years, and 20122 in row"),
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
