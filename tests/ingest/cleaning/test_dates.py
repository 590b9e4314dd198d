import datetime as dt

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcred as fc
from fastcred.ingest.cleaning.dates import Period, from_text, interpretations
from runoff import frame, payments, quietly, random_increments, reserve
from saving import BOOK, saved
from support import price

DAYS = st.dates(dt.date(1970, 1, 1), dt.date(2069, 12, 31))
PAYMENTS = payments()[:900]


def of(day):
    return Period("date", (day - dt.date(1970, 1, 1)).days)


@given(DAYS)
def test_every_spelling_of_a_day(day):
    month, quarter, serial = 12 * day.year + day.month - 1, (day.month + 2) // 3, (day - dt.date(1899, 12, 30)).days
    patterns = "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d.%m.%Y|%d %b %Y|%d-%b-%y|%B %d, %Y|%d%b%Y:00:00:00| %Y-%m-%dT23:59:59Z"
    spellings = {
        of(day): [*(f"{day:{one}}" for one in patterns.split("|")), f"{serial}", f"{serial},75"],
        Period("month", month): [f"{day:{one}}" for one in ("%Y-%m", "%Y%m", "%m/%Y", "%YM%m", "%b-%y", "%B %Y")],
        Period("quarter", month - month % 3): [
            one.format(y=day.year, q=quarter) for one in ("{y}Q{q}", "{y}-q{q}", "Q{q} {y}", "{q}Q{y}", "T{q}/{y}")
        ],
        Period("half-year", month - month % 6): [f"{day.year} H{(day.month + 5) // 6}"],
        Period("number", day.year): [f"{day.year}", f"{day.year}.0", f"{day.year - 1}/{day:%y}", f"AY{day.year}"],
    }
    for period, texts in spellings.items():
        assert [from_text(text) for text in texts] == [period] * len(texts)


@given(DAYS, st.sampled_from("/-."), st.sampled_from(["%Y", "%y", "%Y 12:30"]))
def test_a_date_in_either_order_has_its_true_reading(day, mark, year):
    for order, start in (("day-first", ["%d", "%m"]), ("month-first", ["%m", "%d"])):
        written = day.strftime(mark.join([*start, year]))
        assert interpretations(written)[order] == of(day)
        assert mark == "." or from_text(written) in (None, of(day))


@given(st.text("0123456789-/. :,QHMarz\u0663", max_size=12))
def test_no_text_breaks_the_parser(text):
    assert all(abs(period.value) < 1 << 30 for period in interpretations(text).values())


@pytest.mark.parametrize("text", ["2023-02-30", "2024-13", "2024Q5", "01/02/2024", "2020.5", "9999999999", "total"])
def test_what_is_no_period(text):
    assert from_text(text) is None


def test_months_in_other_languages():
    texts = ["1. März 2024", "1 mars 2024", "01-mrt-24", "1 marzo 2024"]
    assert set(map(from_text, texts)) == {of(dt.date(2024, 3, 1))}


def reserves(data):
    return quietly(data, cumulative=False, grain="quarter", as_of="2023-12-31").totals


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%-m/%-d/%y %H:%M", "%d %B %Y", "serial"])
def test_payments_with_dates_in_any_form(tmp_path, pattern):
    rows, dates = PAYMENTS.sort(pl.max_horizontal(pl.col("origin", "year").dt.day())), pl.col("origin", "year")
    written = dates.cast(pl.Int32) + 25_569 if pattern == "serial" else dates.cast(pl.Datetime).dt.strftime(pattern)
    assert reserves(saved(tmp_path, rows.with_columns(written).write_csv())).equals(reserves(rows))


def test_each_file_has_its_own_order(tmp_path):
    for name, pattern, rows in (("a.csv", "%d/%m/%Y", PAYMENTS[:450]), ("b.csv", "%m/%d/%Y", PAYMENTS[450:])):
        saved(tmp_path, rows.write_csv(date_format=pattern), name)
    assert reserves(tmp_path).equals(reserves(PAYMENTS))
    saved(tmp_path, (tmp_path / "a.csv").read_text() + (tmp_path / "b.csv").read_text(), "b.csv")
    with pytest.raises(fc.InputError, match=r"b\.csv.*day and month change places.*date_format"):
        reserves(tmp_path)


@pytest.mark.parametrize(
    ("pattern", "given"), [("%d/%m/%Y", "day-first"), ("%m-%d-%Y", "month-first"), ("%y-%m-%d", "year-first")]
)
def test_an_order_that_nothing_shows_is_asked_for(tmp_path, pattern, given):
    rows = PAYMENTS.with_columns(pl.col("origin", "year").dt.month_start())
    path = saved(tmp_path, rows.write_csv(date_format=pattern))
    with pytest.raises(fc.InputError, match=f"Set date_format to .*{given}"):
        reserves(path)
    for format in (given, pattern):
        assert reserves(fc.Source(path, date_format=format)).equals(reserves(rows))


def test_serials_come_back_as_dates():
    rows = PAYMENTS.with_columns(pl.col("origin", "year").cast(pl.Int32) + 25_569.5)
    run = quietly(rows, cumulative=False, grain="year", as_of=2023)
    assert run.reserves["origin"][0].as_py() == dt.date(2019, 1, 1)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("mark", "/-")
def test_split_years(mark):
    rows = frame(random_increments(0)[0], first=2005)
    split = rows.with_columns(
        origin=pl.format("{}" + mark + "{}", pl.col("origin") - 1, pl.col("origin").cast(str).str.tail(2))
    )
    run, expected = (reserve(one, cumulative=False, development="age").reserves for one in (split, rows))
    assert (run["origin"][0].as_py(), run["reserve"]) == ("2004/05", expected["reserve"])
    with pytest.raises(fc.InputError, match="year_end"):
        reserve(split, cumulative=False)


@pytest.mark.parametrize("pattern", ["%Y%m", "%Y-%m", "%Y/%m"])
def test_december_and_january_are_neighbours(pattern):
    month = pl.date(2011, 10, 1).dt.offset_by(pl.format("{}mo", pl.col("year") - 2010)).dt.strftime(pattern)
    trend = {"risk": "policy", "period": "year", "loss": "loss", "weight": "exposure"}
    trend["structure"] = {"collective": 900, "within": 1e5, "between": 1e4, "rho": 0.7}
    fits = [fc.evolutionary(one, **trend) for one in (BOOK, BOOK.with_columns(year=month))]
    assert fits[0].premiums["premium"] == fits[1].premiums["premium"]


def test_serials_group_as_dates():
    serials = BOOK.with_columns(year=pl.date("year", 7, 1).cast(pl.Int32) + 25_569)
    assert price(serials, period="year", grain="year").premiums.equals(price(BOOK, period="year").premiums)
