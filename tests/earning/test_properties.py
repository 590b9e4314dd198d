import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcred as fc
from fastcred import samples
from naive import earning as naive
from support import LENIENT, close
from terms import balance, experience

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
FIRST, FIGURES = dt.date(2023, 1, 1), ["exposure", "earned_premium", "claims", "loss", "excess"]


def messy(seed):
    """Terms that overlap, leave gaps, have no end, are cancelled or are reversed; and claims in and around them."""
    random, terms = np.random.default_rng(seed), []

    def day(low, high, first=FIRST):
        return first + naive.DAY * int(random.integers(low, high))

    for _ in range(random.integers(1, 25)):
        start = day(0, 700) if not terms or random.random() < 0.8 else terms[-1]["start"]
        end = None if random.random() < 0.1 else day(0, random.choice([2, 40, 800]), start)
        term = {
            "policy": int(random.integers(4)),
            "zone": [None, "n", "s"][random.integers(3)],
            "start": start,
            "end": end,
        }
        term |= {"cancelled": day(0, 300, start) if random.random() < 0.2 else None}
        terms.append(term | {"written": random.uniform(-20, 500), "units": float(random.choice([0, 1, 1, 2.5]))})
        if end and random.random() < 0.3:
            reversal = {"start": day(0, (end - start).days + 1, start), "written": -random.uniform(0, 9)}
            terms.append(terms[-1] | reversal | {"cancelled": None, "units": -terms[-1]["units"]})
    terms.append(terms[0] | {"start": FIRST, "end": day(5, 9), "cancelled": None, "units": 1.0, "written": 1.0})
    edges = [one for term in terms for one in (term["start"], term["end"], term["cancelled"]) if one]
    dates = [day(-1, 2, edges[random.integers(len(edges))]) if at % 2 else day(-30, 1200) for at in range(40)]
    claims = [{"policy": int(random.integers(5)), "claim": at, "day": one} for at, one in enumerate(dates)]
    return terms, [claims[at] | {"paid": random.uniform(-20, 100)} for at in random.integers(0, 40, 70)]


def frames(terms, claims):
    types = {"zone": pl.String, "end": pl.Date, "cancelled": pl.Date}
    return pl.DataFrame(terms, schema_overrides=types), pl.DataFrame(claims)


def run(terms, claims, **more):
    own = {"keep": "zone", "units": "units", "cancelled": "cancelled", "claim_id": "claim", "cap": 120}
    return experience(terms, claims, **own | {"options": LENIENT, "end_inclusive": True, "as_of": "2025-02-14"} | more)


@settings(max_examples=80)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(["year", "half-year", "quarter", "month"]),
    st.integers(1, 12),
    st.dates(FIRST, dt.date(2026, 6, 1)),
)
def test_against_a_count_of_days(seed, inclusive, grain, year_end, as_of):
    terms, claims = messy(seed)
    cells, unmatched, unearned = naive.experience(terms, claims, inclusive, grain, year_end, as_of, 120)
    book = run(*frames(terms, claims), end_inclusive=inclusive, grain=grain, year_end=year_end, as_of=as_of)
    table, sums = pl.DataFrame(book.table), balance(book)
    keys = table.select("policy", "zone", "period")
    assert set(keys.rows()) == set(cells)
    assert keys.equals(keys.unique().sort(keys.columns, nulls_last=True))
    close(table[FIGURES].to_numpy(), [cells[key] for key in keys.rows()], atol=1e-9)
    close([sums["unmatched"], sums["unearned"]], [unmatched, unearned], atol=1e-9)
    close(sums["claims_in"], sum(row["paid"] for row in claims))
    close(sums["claims_in"], table["loss"].sum() + table["excess"].sum() + pl.Series(book.unmatched["paid"]).sum())
    close(sums["written"] + sums["returned"], sum(term["written"] for term in terms), atol=1e-9)
    close(sums["written"], table["earned_premium"].sum() + sums["unearned"], atol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_row_order_scale_and_company(seed):
    terms, claims = frames(*messy(seed))
    book = pl.DataFrame(run(terms, claims).table)
    assert pl.DataFrame(run(terms.sample(fraction=1, shuffle=True, seed=seed), claims).table).equals(book)
    larger = run(terms.with_columns(pl.col("written") * 8), claims.with_columns(pl.col("paid") * 8), cap=960)
    assert pl.DataFrame(larger.table).equals(book.with_columns(pl.col("earned_premium", "loss", "excess") * 8))
    one = terms["policy"][-1]
    assert pl.DataFrame(run(terms.filter(policy=one), claims.filter(policy=one)).table).equals(book.filter(policy=one))


def test_batches_and_threads_change_no_bit(monkeypatch):
    terms, payments = samples.terms_and_payments(6000, 4)
    columns = {
        "start": "inception",
        "end": "expiry",
        "claim_date": "loss_date",
        "claim_id": "claim",
        "keep": ["zone", "use"],
    }

    def book(threads):
        shuffled = terms.sample(fraction=1, shuffle=True, seed=threads)
        return experience(shuffled, payments, **columns, as_of=2024, options=fc.Options(threads=threads)).table

    expected = book(1)
    monkeypatch.setattr("fastcred.ingest.parts.BATCH_ROWS", 5000)
    monkeypatch.setattr("fastcred.core.portfolios.RISKS_PER_BLOCK", 999)
    assert book(3).equals(expected)


def test_a_risk_with_many_terms():
    random = np.random.default_rng(0)
    start = pl.Series(random.integers(19_000, 19_700, 3000)).cast(pl.Date)
    terms = pl.DataFrame(
        {"policy": 1, "zone": random.choice([*"abc"], 3000), "start": start, "written": random.random(3000)}
    )
    terms = terms.with_columns(end=pl.col("start") + dt.timedelta(20), cancelled=pl.lit(None, pl.Date), units=1.0)
    claims = pl.DataFrame({"policy": 1, "claim": range(200), "day": start[:200], "paid": 1.0})
    cells = naive.experience(terms.to_dicts(), claims.to_dicts(), True, "quarter", 12, dt.date(2025, 2, 14), 120)[0]
    table = pl.DataFrame(run(terms, claims, grain="quarter").table)
    close(table[FIGURES].to_numpy(), [cells[key] for key in sorted(cells)])
