"""Times of day and time zones in terms and claims."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from saving import heard
from support import LENIENT, cli
from terms import COLUMNS, balance, claims, experience, rows, terms

BERLIN = "Europe/Berlin"
NOON = terms(
    ("A", "2022-07-01 12:00", "2023-07-01 12:00", 365.0, "north"),
    ("A", "2023-07-01 12:00", "2024-07-01 12:00", 366.0, "south"),
    more=["zone"],
)
YEARS = terms(
    ("A", "2023-01-01 00:00", "2024-01-01 00:00", 365.0, "north"),
    ("A", "2024-01-01 00:00", "2025-01-01 00:00", 366.0, "south"),
    more=["zone"],
)
NEW_YEAR = claims(("A", "2024-01-01 00:30", 100.0))


def typed(frame, zone=None, stored_in=None):
    """The frame's dates as times in a zone, and stored in another."""
    times = pl.col([name for name in ("start", "end", "cancelled", "day", "booked") if name in frame.columns])
    times = times.str.to_datetime("%Y-%m-%d %H:%M").dt.replace_time_zone(zone)
    return frame.with_columns(times.dt.convert_time_zone(stored_in) if stored_in else times)


def as_text(frame):
    return frame.with_columns(pl.col(pl.Datetime(time_zone="*")).dt.strftime("%Y-%m-%dT%H:%M:%S%:z"))


def losses(book):
    return [row for row in rows(book, "zone", "period", "loss") if row[2]]


WRITINGS = {
    "text": lambda frame: frame,
    "no zone": typed,
    "local": lambda frame: typed(frame, BERLIN),
    "offsets": lambda frame: as_text(typed(frame, BERLIN)),
}


@pytest.mark.parametrize("terms_as", WRITINGS)
@pytest.mark.parametrize("claims_as", WRITINGS)
def test_terms_that_meet_at_noon(terms_as, claims_as):
    paid = claims(("A", "2023-07-01 09:00", 1.0), ("A", "2023-07-01 12:00", 20.0), ("A", "2024-07-01 11:59", 300.0))
    book = experience(WRITINGS[terms_as](NOON), WRITINGS[claims_as](paid), keep="zone")
    assert losses(book) == [("north", 2023, 1), ("south", 2023, 20), ("south", 2024, 300)]
    assert rows(book, "earned_premium") == [(184,), (181,), (184,), (182,)]


def test_a_claim_outside_the_hours_of_cover_has_no_term():
    policies = NOON.with_columns(cancelled=pl.Series([None, "2024-03-01 15:00"]))
    paid = claims(("A", "2022-07-01 09:00", 1.0), ("A", "2024-03-01 14:00", 20.0), ("A", "2024-03-01 16:00", 300.0))
    book, _ = heard(experience, policies, paid, keep="zone", cancelled="cancelled", options=LENIENT)
    assert losses(book) == [("south", 2024, 20)]
    assert book.unmatched["reason"].to_pylist() == ["before the risk's first term", "after the risk's last term"]


def test_a_claim_without_a_time_is_matched_by_its_day():
    for paid in (claims(("A", "2023-07-01", 5.0)), typed(claims(("A", "2023-07-01 00:00", 5.0)))):
        assert losses(experience(NOON, paid, keep="zone")) == [("south", 2023, 5)]


def test_a_claim_takes_its_time_from_any_of_its_rows(small_batches):
    dated = [("A", "2023-07-01", 1.0, claim) for claim in range(9)]
    paid = claims(*dated, ("A", "2023-07-01 09:00", 100.0, 0), ("A", None, 10.0, 0), more=["claim"])
    assert losses(experience(NOON, paid, keep="zone", claim_id="claim")) == [("north", 2023, 111), ("south", 2023, 8)]


@pytest.mark.parametrize(
    ("start", "end", "inclusive"),
    [("00:00", "12-31 23:59", True), ("00:01", "12-31", True), ("14:37", "12-31 14:37", True)],
)
def test_an_end_that_names_a_day_covers_all_of_it(start, end, inclusive):
    policies = terms(("A", f"2023-01-01 {start}", f"2023-{end}", 1.0))
    book = experience(policies, claims(("A", "2023-12-31 23:59:30", 5.0), ("A", "2023-01-01 00:00", 2.0)))
    assert (balance(book)["loss"], book.settings["end_inclusive"]) == (7, inclusive)


def test_plain_dates_that_are_stored_as_midnights_in_utc_keep_their_last_day():
    policies = typed(terms(("A", "2023-01-01 00:00", "2023-06-30 00:00", 1.0)), "UTC")
    assert balance(experience(policies, claims(("A", "2023-06-30 18:00", 5.0)), time_zone=BERLIN))["loss"] == 5


@pytest.mark.parametrize("write", [lambda frame: frame, as_text])
def test_terms_without_an_end(write):
    policies = typed(
        terms(("A", "2023-01-01 12:00", "9999-12-31 23:59", 0.0), ("B", "2023-01-01 12:00", None, 0.0)), "UTC"
    )
    paid = claims(("A", "2023-06-30 18:00", 5.0), ("B", "2023-12-31 23:59", 2.0))
    assert balance(experience(write(policies), paid, time_zone=BERLIN, as_of=2023))["loss"] == 7


def test_a_claim_on_the_last_morning_stays_with_the_exposure_of_its_term():
    policies = YEARS.with_columns(pl.col("start", "end").str.replace("00:00", "12:00"))
    paid = claims(("A", "2024-01-01 09:00", 5.0))
    with pytest.warns(fc.FastcredWarning, match="1 of 1 claims.*2024-01-01.*neighbouring period"):
        book = experience(policies, paid, keep="zone")
    assert rows(book, "zone", "period", "exposure", "loss") == [("north", 2023, 1, 5), ("south", 2024, 1, 0)]
    assert rows(experience(policies, paid), "period", "loss") == [(2023, 0), (2024, 5)]


def test_a_term_of_a_few_hours_has_its_claim():
    policies = terms(
        ("A", "2023-01-01 00:00", "2023-05-05 09:00", 1.0, "a"),
        ("A", "2023-05-05 09:00", "2023-05-05 15:00", 0.0, "b"),
        ("A", "2023-05-05 15:00", "2024-01-01 00:00", 1.0, "c"),
        ("B", "2023-01-01 00:00", "2024-01-01 00:00", 1.0, "a"),
        more=["zone"],
    )
    paid = claims(*(("A", f"2023-05-05 {hour}:00", float(hour)) for hour in (8, 10, 11, 16)), ("B", "2023-02-02", 1.0))
    book = experience(policies, paid, keep="zone", end_inclusive=False)
    assert rows(book, "policy", "zone", "loss") == [("A", "a", 8), ("A", "b", 21), ("A", "c", 16), ("B", "a", 1)]


@pytest.mark.parametrize("terms_as", ["local", "offsets"])
@pytest.mark.parametrize("write", [lambda frame: frame, as_text])
def test_claims_in_utc_beside_local_terms(terms_as, write):
    book = experience(WRITINGS[terms_as](YEARS), write(typed(NEW_YEAR, BERLIN, "UTC")), keep="zone")
    assert losses(book) == [("south", 2024, 100)]
    assert ("time_zone" in book.settings["inferred"]) == (terms_as == "local")


def test_offsets_alone_leave_summer_time_open():
    policies = as_text(typed(YEARS, BERLIN))
    paid = typed(claims(("A", "2023-07-01 00:30", 1.0)), BERLIN, "UTC")
    with pytest.warns(fc.FastcredWarning, match="summer time decides"):
        experience(policies, paid, grain="quarter")
    book = experience(policies, paid, grain="quarter", keep="zone", time_zone=BERLIN)
    assert losses(book) == [("north", "2023Q3", 1)]


def test_the_hour_that_comes_twice():
    change = dt.datetime(2023, 10, 29, 0, 30, tzinfo=dt.UTC)  # the first 02:30 in Berlin
    year = dt.timedelta(365)
    minutes = dt.timedelta(minutes=40)
    policies = terms(
        ("A", change - year, change, 1.0, "north"), ("A", change, change + year, 1.0, "south"), more=["zone"]
    )
    paid = claims(("A", change + minutes, 5.0), ("A", change - minutes, 1.0))
    book = experience(policies, paid, keep="zone", end_inclusive=False, time_zone=BERLIN)
    assert losses(book) == [("north", 2023, 1), ("south", 2023, 5)]


def test_local_midnights_in_a_delta_table(tmp_path):
    pytest.importorskip("deltalake").write_deltalake(tmp_path / "terms", typed(YEARS, BERLIN, "UTC").to_arrow())
    paid = claims(("A", "2024-01-01", 100.0))
    with pytest.warns(fc.FastcredWarning, match="'start' holds times in UTC.*2022-12-31 23:00:00 UTC. Set time_zone"):
        experience(tmp_path / "terms", paid)
    for book in (
        experience(tmp_path / "terms", paid, time_zone=BERLIN),
        experience(fc.Source(tmp_path / "terms", time_zone=BERLIN), paid),
    ):
        assert rows(book, "period", "exposure", "loss") == [(2023, 1, 0), (2024, 1, 100)]
        assert book.settings["time_zone"] == BERLIN
    assert rows(experience(tmp_path / "terms", paid, time_zone="UTC"), "period")[0] == (2022,)


@pytest.mark.parametrize(
    ("day", "booked", "effect"),
    [
        ("2022-12-31 23:30", "2023-03-03 10:00", "in another period"),
        ("2023-06-30 22:30", "2023-08-03 10:00", "in another term"),
        ("2023-03-03 22:30", "2023-12-31 23:30", "on the other side of as_of"),
        ("2023-03-31 22:30", "2023-04-30 23:30", None),
    ],
)
def test_claims_in_utc_beside_plain_dates(day, booked, effect):
    policies = NOON.with_columns(pl.col("start", "end").str.head(10))
    paid = typed(claims(("A", day, 1.0, booked), more=["booked"]), "UTC")
    arguments = {"keep": "zone", "valuation": "booked", "as_of": 2023}
    _, warnings = heard(experience, policies, paid, **arguments)
    assert effect in warnings if effect else warnings == ""
    experience(policies, paid, **arguments, time_zone="UTC")


@pytest.mark.parametrize("write", [lambda frame: frame, typed])
def test_claims_whose_source_says_that_they_are_in_utc(write):
    paid = fc.Source(write(claims(("A", "2023-12-31 23:30", 100.0))), time_zone="UTC")
    assert losses(experience(typed(YEARS, BERLIN), paid, keep="zone")) == [("south", 2024, 100)]


def test_the_flag_and_the_key_of_a_job(tmp_path):
    typed(YEARS, BERLIN, "UTC").write_parquet(tmp_path / "p.parquet")
    typed(NEW_YEAR, BERLIN, "UTC").write_csv(tmp_path / "c.csv")
    flags = [word for name, column in COLUMNS.items() for word in (f"--{name.replace('_', '-')}", column)]
    done = cli("experience", "p.parquet", "c.csv", *flags, "--time-zone", BERLIN, "--out", "book", cwd=tmp_path)
    assert "warning" not in done.stderr
    keys = COLUMNS | {"policies": "p.parquet", "claims": "c.csv", "time_zone": BERLIN}
    lines = [f"{name} = '{value}'" for name, value in keys.items()]
    (tmp_path / "job.toml").write_text("\n".join(["[experience]", *lines, "[output]", "folder = 'out'"]))
    for book in (fc.load(tmp_path / "book"), fc.run(tmp_path / "job.toml")):
        assert rows(book, "period", "loss") == [(2023, 0), (2024, 100)]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("seed", range(6))
def test_against_a_search_of_the_instants(seed, small_batches):
    """Terms with gaps and overlaps around the end of summer time. Each has its own label, and each claim its amount."""
    random = np.random.default_rng(seed)
    first = dt.datetime(2023, 10, 20, 0, 7, tzinfo=dt.UTC)
    hours = [first + dt.timedelta(hours=int(hour)) for hour in range(600)]
    starts = random.choice(300, 30, replace=False)
    spans = [
        (int(random.integers(3)), hours[start], hours[start + random.integers(1, 99)], 1.0, label)
        for label, start in enumerate(starts)
    ]
    paid = [(int(random.integers(3)), hours[random.integers(400)], 2.0**place) for place in range(50)]
    expected = {}
    for policy, instant, amount in paid:
        in_force = [(start, label) for risk, start, end, _, label in spans if risk == policy and start <= instant < end]
        if in_force:
            label = max(in_force)[1]
            expected[label] = expected.get(label, 0) + amount
    zone = [BERLIN, "America/New_York", "Asia/Kolkata"][seed % 3]
    policies = terms(*spans, more=["zone"]).with_columns(pl.col("start", "end").dt.convert_time_zone(zone))
    losses_abroad = claims(*((risk, str(at.astimezone(ZoneInfo("Asia/Tokyo"))), amount) for risk, at, amount in paid))
    policies = as_text(policies) if seed < 3 else policies
    book = experience(policies, losses_abroad, keep="zone", end_inclusive=False, options=LENIENT)
    by_label = book.to_polars().group_by("zone").agg(pl.col("loss").sum()).filter(pl.col("loss") > 0)
    assert dict(by_label.rows()) == expected
