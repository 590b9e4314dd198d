"""Slips around a job that would otherwise move what is charged in silence."""

import shutil

import polars as pl
import pytest

import fastcred as fc
from nightly import Night
from support import close, price, random_book, values

BOOK = random_book(risks=40).with_columns(zone=pl.col("policy") % 2)
RENEWALS = {"data": "renewals.parquet"}
CHARGED = {"up": 0.05, "down": 0.05, "on": "charged"}
TARIFF = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "tweedie"}
VEHICLES = (
    BOOK.select("policy", "zone").unique().sort("policy").join(pl.DataFrame({"vehicle": ["a", "b"]}), how="cross")
)


def night_with(home, renewals, **sections):
    renewals.write_parquet(home / "renewals.parquet")
    return Night(home).plan(renewals=RENEWALS, **sections).add("book.parquet", BOOK)


def test_a_row_number_is_no_key(tmp_path):
    night = night_with(tmp_path, VEHICLES.with_row_index("row"), caps=CHARGED)
    first = night.run()
    VEHICLES[2:].with_row_index("row").write_parquet(tmp_path / "renewals.parquet")
    close(values(night.run().renewals, "capped_premium"), values(first.renewals, "capped_premium")[2:])


def test_an_age_is_no_part_of_a_key_that_needs_none(tmp_path):
    aged = VEHICLES.with_columns(age=pl.int_range(pl.len()) % 7).select("age", *VEHICLES.columns)
    night = night_with(tmp_path, aged, caps=CHARGED)
    night.run()
    aged.with_columns(pl.col("age") + 7 * (pl.col("policy") % 2)).write_parquet(tmp_path / "renewals.parquet")
    assert set(night.run().premium_changes["status"].to_pylist()) == {"kept"}


def test_a_prior_may_come_while_the_charged_premium_is_capped(tmp_path):
    night = night_with(tmp_path, VEHICLES, caps=CHARGED)
    night.run()
    night.plan({"prior": "glm"}, {"report": True}, glm=TARIFF, renewals=RENEWALS, caps=CHARGED)
    with pytest.warns(fc.FastcredWarning, match="nothing is compared in that step"):
        assert night.run().premium_changes.num_rows == 80


def test_caps_that_leave_the_charged_premium_say_so(tmp_path):
    night = night_with(tmp_path, VEHICLES, caps=CHARGED)
    night.run()
    with pytest.warns(fc.FastcredWarning, match="may therefore move by more than the caps"):
        night.plan(renewals=RENEWALS, caps={"up": 0.05}).run()


def test_a_plain_result_in_a_job_s_folder(tmp_path):
    night = Night(tmp_path).plan(output={"keep": 3}).add("book.parquet", BOOK)
    night.run()
    night.run()
    with pytest.warns(fc.FastcredWarning, match="held the output of a job"):
        price(BOOK.head(60)).write(night.out)
    with pytest.raises(fc.InputError, match="holds a result that no job wrote"):
        night.run()
    with pytest.warns(fc.FastcredWarning, match="against that result"):
        assert night.run(force=True).premiums.num_rows == 40


@pytest.mark.parametrize("state", [None, "state"])
def test_a_copied_file_is_named_every_night(state, tmp_path):
    night = Night(tmp_path).plan(output={"state": state}).add("book.parquet", BOOK)
    shutil.copy(tmp_path / "book" / "book.parquet", tmp_path / "book" / "book2.parquet")
    for _ in range(2):
        with pytest.warns(fc.FastcredWarning, match="book2.parquet' is a copy of"):
            night.run()


def test_a_guard_without_a_total_says_so(tmp_path):
    night = Night(tmp_path).plan(None, glm=TARIFF, guards={"total_change": 0.1}).add("book.parquet", BOOK)
    with pytest.warns(fc.FastcredWarning, match="has no total to watch"):
        night.run()


def test_the_level_of_a_rating_table_is_not_lost_in_silence(tmp_path):
    tariff = fc.glm(BOOK, **{name: value for name, value in TARIFF.items() if name != "data"})
    (tariff * 1.3).write_table(tmp_path / "rates.csv")
    night = Night(tmp_path).add("book.parquet", BOOK)
    with pytest.warns(fc.FastcredWarning, match="times the rating table's rates"):
        night.plan({"prior": "glm"}, glm={"load": "rates.csv"}).run()
    target = {"data": "book", "total": 9000, "weight": "exposure"}
    result = night.plan({"prior": "glm"}, glm={"load": "rates.csv"}, rebalance=target).run()
    close(values(result.predict(BOOK), "premium") @ BOOK["exposure"].to_numpy(), 9000)


def test_a_stray_year_in_a_slope_is_named():
    rows = BOOK.with_columns(year=BOOK["year"].clone().scatter(0, 2204))
    with pytest.warns(fc.FastcredWarning, match="'year' has 2204 in 1 row"):
        fc.glm(rows, loss="loss", weight="exposure", numeric="year", family="tweedie")


def test_a_claim_that_has_not_happened_yet_is_named():
    terms = pl.DataFrame({"policy": [1], "start": ["2023-01-01"], "end": ["2023-12-31"]})
    claims = pl.DataFrame({"policy": [1, 1], "day": ["2023-05-01", "2093-05-01"], "amount": [1.0, 500.0]})
    columns = {"risk": "policy", "start": "start", "end": "end", "claim_date": "day", "amount": "amount"}
    with pytest.warns(fc.FastcredWarning, match="1 claims of 500.00 in all are dated after today"):
        book = fc.experience(terms, claims, **columns, as_of="2024-12-31", end_inclusive=True)
    assert "are left out of the experience" in book._repr_html_()
