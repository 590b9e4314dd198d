"""Times become dates in the zone that is named, for pricing and reserving alike."""

import datetime as dt

import polars as pl
import pytest

import fastcred as fc
from fastcred.ingest.cleaning.dates import from_text
from nightly import Night, same
from saving import heard
from support import price, random_book

BERLIN = "Europe/Berlin"
BOOK = random_book().with_columns(day=pl.date("year", 1 + 6 * (pl.col("policy") % 2), 1))
BOOK = pl.concat([BOOK, BOOK.with_columns(day=pl.date("year", 3, 3), loss=pl.col("loss") * 3)])
PAYMENTS = pl.DataFrame(
    [
        (dt.date(origin, 1, 1), dt.date(year, 1, 1), 100.0 * (origin - 2018) / (1 + year - origin))
        for origin in range(2020, 2024)
        for year in range(origin, 2024)
    ],
    ["day", "booked", "paid"],
    orient="row",
)
RESERVE = {"origin": "day", "valuation": "booked", "value": "paid", "cumulative": False, "grain": "year"}
RESERVE |= {"as_of": "2023-12-31"}


def in_utc(frame, zone=BERLIN):
    """Dates as a Delta table holds their local midnights."""
    return frame.with_columns(pl.col(pl.Date).cast(pl.Datetime).dt.replace_time_zone(zone).dt.convert_time_zone("UTC"))


def written(frame, pattern):
    return frame if pattern is None else frame.with_columns(pl.col(pl.Datetime(time_zone="*")).dt.strftime(pattern))


def by_year(data):
    return price(data, period="day", grain="year")


def reserves(data, **more):
    return heard(fc.reserve, data, **RESERVE, **more)


@pytest.mark.parametrize(
    ("text", "seconds", "offset"),
    [
        ("2024-03-31T09:30:15.25Z", 34_215, 0),
        ("2024-03-31 09:30+01", 34_200, 3600),
        ("2024-03-31 09:30:00 -0330", 34_200, -12_600),
        ("2024-03-31T09:30:00+02:00[Europe/Berlin]", 34_200, 7200),
        ("31.03.2024, 9:30 Uhr", 34_200, None),
        ("03/31/2024 12:30 AM UTC", 1800, 0),
        ("March 31, 2024 9:30:00 p.m. GMT+1", 77_400, 3600),
        ("31MAR2024:09:30:00", 34_200, None),
        ("45382,75", 64_800, None),
    ],
)
def test_the_time_in_a_text(text, seconds, offset):
    period = from_text(text)
    assert (period, period.time) == (from_text("2024-03-31"), (seconds, offset, ""))


@pytest.mark.parametrize(
    ("pattern", "date_format"),
    [(None, None), ("%Y-%m-%dT%H:%M:%SZ", None), ("%d.%m.%Y %H:%M %:z", None), ("%d%m%Y %H%MZ", "%d%m%Y %H%MZ")],
)
@pytest.mark.usefixtures("small_batches")
def test_pricing_by_times_in_utc(pattern, date_format):
    rows = written(in_utc(BOOK), pattern)
    assert by_year(fc.Source(rows, time_zone=BERLIN, date_format=date_format)).premiums == by_year(BOOK).premiums
    unnamed, warnings = heard(by_year, fc.Source(rows, date_format=date_format))
    assert warnings.count("Column 'day' holds times in UTC") == 1
    assert unnamed.premiums == by_year(fc.Source(rows, time_zone="UTC", date_format=date_format)).premiums
    assert unnamed.premiums != by_year(BOOK).premiums


def test_no_warning_where_the_zone_is_known_or_changes_no_period():
    local = in_utc(BOOK).with_columns(pl.col("day").dt.convert_time_zone(BERLIN))
    for rows in (local, written(local, "%Y-%m-%d %H:%M%:z"), in_utc(BOOK, "UTC")):
        assert by_year(rows).premiums == by_year(BOOK).premiums
    summer = in_utc(BOOK.filter(pl.col("day").dt.month() > 1))
    by_year(summer)
    with pytest.warns(fc.FastcredWarning, match="06-30 22:00:00 UTC"):
        price(summer, period="day", grain="quarter")


def test_each_source_has_its_own_zone():
    text = written(in_utc(BOOK), "%Y-%m-%dT%H:%MZ")
    both = by_year([fc.Source(text, time_zone=BERLIN), fc.Source(text, time_zone="UTC")])
    assert both.premiums == by_year([fc.Source(BOOK), fc.Source(in_utc(BOOK), time_zone="UTC")]).premiums


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%dT%H:%MZ"])
def test_dates_that_are_stored_as_midnights_in_utc(pattern):
    with pytest.warns(fc.FastcredWarning, match="only midnights in UTC.*day before in America/Chicago"):
        by_year(fc.Source(written(in_utc(BOOK, "UTC"), pattern), time_zone="America/Chicago"))


def test_an_abbreviation_is_no_offset():
    with pytest.warns(fc.FastcredWarning, match="end in 'EST'"):
        by_year(fc.Source(written(in_utc(BOOK), "%Y-%m-%d %H:%M EST"), time_zone=BERLIN))


@pytest.mark.parametrize("name", ["berlin", "Europe/Berln", "+01:00", "localtime", "../Berlin", "", 1])
def test_a_zone_that_does_not_exist(name):
    with pytest.raises(fc.InputError, match=r"time_zone cannot be .* such as 'Europe/Berlin'"):
        fc.Source(BOOK, time_zone=name)


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%d %H:%M:%S+00"])
def test_reserving_from_times_in_utc(pattern):
    rows = written(in_utc(PAYMENTS), pattern)
    named, warnings = reserves(fc.Source(rows, time_zone=BERLIN))
    expected, usual_warnings = reserves(PAYMENTS)
    assert (named.reserves, warnings) == (expected.reserves, usual_warnings)
    _, warnings = reserves(rows)
    assert "'day' holds times in UTC" in warnings
    assert "'booked' holds times in UTC" in warnings


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%dT%H:%MZ"])
def test_a_table_of_volumes_in_utc(pattern):
    volume = pl.DataFrame({"day": PAYMENTS["day"].unique().sort(), "volume": [400.0, 500.0, 700.0, 900.0]})
    named, _ = reserves(
        PAYMENTS, method="cape-cod", volume=fc.Source(written(in_utc(volume), pattern), time_zone=BERLIN)
    )
    assert named.reserves == reserves(PAYMENTS, method="cape-cod", volume=volume)[0].reserves
    with pytest.warns(fc.FastcredWarning) as warnings:
        fc.reserve(PAYMENTS, **RESERVE, volume=written(in_utc(volume), pattern))
    assert "'day' holds times in UTC" in str(warnings[0].message)


def test_a_state_keeps_the_warning_and_notices_a_new_zone(tmp_path):
    night = Night(tmp_path).add("1.parquet", in_utc(BOOK))
    in_utc(PAYMENTS).write_parquet(tmp_path / "claims.parquet")

    def run(**zone):
        pricing = {"data": {"path": "book", **zone}, "period": "day", "grain": "year"}
        return heard(night.plan(pricing, reserve={"data": {"path": "claims.parquet", **zone}, **RESERVE}).run)

    _, first_warnings = run()
    again, warnings = run()
    assert all("Read 0 new files" in note for note in again.notes[:2])
    assert warnings == first_warnings
    assert "'booked' holds times in UTC" in warnings
    result, warnings = run(time_zone=BERLIN)
    assert "UTC" not in warnings
    same(result.premiums, by_year(BOOK).premiums)
    same(result.reserves, reserves(PAYMENTS)[0].reserves)


def test_a_job_says_where_the_zone_goes(tmp_path):
    with pytest.raises(fc.InputError, match=r"data = \{ path = .*, time_zone = "):
        Night(tmp_path).add("1.parquet", BOOK).plan({"time_zone": BERLIN}).run()
