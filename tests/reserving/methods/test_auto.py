"""The method auto, on simulated books whose run-off is known, and on Schedule P with its later diagonals held out."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastcred as fc
from fastcred.reserving.methods.auto import legs, ranges
from runoff import TABLES, frame, lines, quietly, reported, total
from support import cli, close, outside, values

c, ALL_GIVEN = pl.col, {"incurred": "incurred", "volume": "premium"}


def book(count=400, years=10, per_year=1, seed=0):
    """Compound Poisson payments to the last age, of companies that differ in size, speed, level and drift."""
    random, size = np.random.default_rng(seed), years * per_year
    company, origin, age = np.indices((count, size, size))
    premium = random.lognormal(5.5, 1.2, (count, 1, 1)) * random.uniform(0.8, 1.2, (count, size, 1)) / per_year
    shares = np.exp(-age / per_year / random.lognormal(0.7, 0.2, (count, 1, 1)))
    drift = np.exp(random.normal(0, 0.05 / per_year**0.5, (count, 2 * size)).cumsum(1))[company, origin + age]
    level = random.gamma(30, 0.7 / 30, (count, 1, 1)) * random.gamma(80, 1 / 80, (count, size, 1))
    paid = random.gamma(random.poisson(premium * level * drift * shares / shares.sum(2, keepdims=True))).cumsum(2)
    incurred = paid + (paid[..., -1:] - paid) * 0.8 * random.lognormal(0, 0.3, paid.shape)
    columns = {"company": company, "origin": origin, "year": origin + age, "paid": paid, "incurred": incurred}
    rows = pl.DataFrame({name: one.ravel() for name, one in (columns | {"premium": premium + 0 * age}).items()})
    past = rows.filter(c("year") < size)
    truth = paid[..., -1].sum(1) - past.filter(year=size - 1)["paid"].to_numpy().reshape(count, -1).sum(1)
    label = (lambda n: 2001 + n) if per_year == 1 else (lambda n: pl.format("{}Q{}", 2001 + n // 4, n % 4 + 1))
    return past.with_columns(label(c(name)).alias(name) for name in ("origin", "year")), truth


def run(rows, method="auto", **arguments):
    return quietly(rows, method, **{"by": "company", **ALL_GIVEN, **arguments})


def error(result, truth):
    return np.abs(np.nan_to_num(values(result.totals, "reserve")) - truth).sum() / truth.sum()


BOOK, TRUTH = book()


@pytest.mark.parametrize(("rows", "truth"), [(BOOK, TRUTH), book(300, 8, 4)], ids=["years", "quarters"])
@pytest.mark.parametrize("without", [[], ["incurred"], ["incurred", "volume"]], ids=str)
def test_it_keeps_up_with_the_chain_ladder_and_its_ranges_hold(rows, truth, without):
    """Each company keeps one pattern here, which is what the chain ladder assumes."""
    result = run(rows, **dict.fromkeys(without))
    assert error(result, truth) < (1.1 if without else 1) * error(run(rows, "chain-ladder"), truth)
    low, high, highest = (values(result.totals, f"quantile_{level}") for level in (0.05, 0.95, 0.995))
    assert 0.85 <= np.mean((low <= truth) & (truth <= high)) <= 0.98
    assert np.mean(truth > highest) <= 0.02


@pytest.mark.parametrize(("as_of", "ages"), [(1992, 5), (1993, 5), (1994, 4)])
def test_on_schedule_p(as_of, ages):
    keys, year, age = ["GRCODE", "LOB"], c("DevelopmentYear"), c("DevelopmentLag")
    rows = pl.read_parquet(outside("schedule_p.parquet")).with_columns(case=c("IncurLoss") - c("BulkLoss"))
    rows = rows.filter(((c("EarnedPremNet") > 0).all() & (c("CumPaidLoss").filter(year == 1997) > 0).all()).over(keys))
    rows = rows.filter(age <= ages, c("AccidentYear") <= as_of)
    columns = {"origin": "AccidentYear", "development": "DevelopmentLag", "value": "CumPaidLoss", "by": keys}
    final = rows.filter(age == ages).group_by(keys).agg(c("CumPaidLoss").sum()).sort(keys)["CumPaidLoss"].to_numpy()
    chain, alone, pooled = (
        quietly(rows.filter(year <= as_of), one, **columns, incurred="case", volume="EarnedPremNet")
        for one in ("chain-ladder", fc.Auto(pool=keys), fc.Auto(pool="LOB"))
    )
    truth = final - values(pooled.totals, "latest")
    low, high, highest = (values(pooled.totals, f"quantile_{level}") for level in (0.05, 0.95, 0.995))
    assert error(pooled, truth) < min(0.105, error(alone, truth))
    assert error(alone, truth) < error(chain, truth)
    assert 0.85 <= np.mean((low <= truth) & (truth <= high)) <= 0.95
    assert np.mean(truth > highest) <= 0.02


def test_a_single_paid_triangle_gets_the_chain_ladder_and_a_wide_range():
    auto, mack = (quietly(reported(0), one) for one in ("auto", "mack"))
    close(values(auto.reserves, "reserve"), values(mack.reserves, "reserve"), atol=1e-9)
    assert total(auto, "status") == "the range is a default"
    assert total(auto, "std_error") > total(mack, "std_error")


def test_the_paid_leg_against_plain_loops():
    """Five like triangles, of which none is wild."""
    rows = lines(5)
    result, paid = quietly(rows, "auto", by="line"), np.full((5, 7, 7), np.nan)
    paid[np.arange(5).repeat(28), rows["origin"] - 2001, rows["age"]] = rows["paid"]
    size, dispersion = np.nanmax(paid, 2).sum(1), values(result.structure, "dispersion")
    say, factors, departure = 1 / (size + np.median(size)), np.ones((5, 7)), 0
    for s in range(6):
        base, grown = paid[:, : 6 - s, s], np.diff(paid)[:, : 6 - s, s]
        common, recency = say @ grown.sum(1) / (say @ base.sum(1)), legs.DIAGONAL ** np.arange(6 - s)[::-1]
        z = base @ recency * common / (base @ recency * common + legs.LINK_CLAIMS * dispersion)
        rate = z * (grown @ recency) / (base @ recency) + (1 - z) * common * (1 + legs.CARRY * departure)
        factors[:, s], departure = 1 + rate, (rate / common - 1).clip(-1, 1)
    close(values(result.pattern, "factor").reshape(5, 7)[:, :6], factors[:, :6])
    close(values(result.reserves, "ultimate"), (np.nanmax(paid, 2) * factors[:, ::-1].cumprod(1)).ravel())
    bootstrap = quietly(rows, fc.Bootstrap(draws=10), by="line")
    close(dispersion, values(bootstrap.structure, "dispersion"))


def test_a_narrow_range_is_students():
    found = [ranges.quantile(np.array([1e12]), ranges.Spread(np.ones(1), np.zeros(1)), p) for p in (0.05, 0.5, 0.995)]
    close(np.concatenate(found) - 1e12, stats.t.ppf([0.05, 0.5, 0.995], 4), atol=1e-3)


def test_the_legs_and_weights_explain_the_reserve():
    result = run(BOOK, discount=0.0)
    own = pl.DataFrame(result.reserves)
    close(sum(own[f"{leg}_leg"] * own[f"{leg}_weight"] for leg in ("paid", "incurred", "case")), own["reserve"])
    close(own["discounted_reserve"], own["reserve"], atol=1e-9)
    close(own["reserve"].to_numpy().reshape(-1, 10).sum(1), values(result.totals, "reserve"))
    last = own.filter(origin=2010).join(BOOK.filter(origin=2010), "company").sort("premium")
    assert 0 < last["z"][0] < last["z"][-1] < 1


@pytest.mark.parametrize(
    "change",
    [
        c("paid", "incurred") * 1e6,
        c("premium") * 1e6,
        c("paid", "incurred") + pl.when(origin=2001, year=2010).then(1e9).otherwise(0),
        c("paid", "incurred") * 9.0 ** (c("year") - c("origin")),
        c("paid") - pl.when(year=2009).then(1e9).otherwise(0),
        c("incurred") + pl.when(year=2010).then(1e9).otherwise(0),
    ],
    ids=["large", "volume", "last cell", "steep", "dip", "case"],
)
def test_one_wild_triangle_does_not_move_its_pool(change):
    calm = BOOK.filter(c("company") < 100)
    wild = BOOK.filter(company=100).with_columns(change)
    before, after = (values(run(rows).totals, "reserve")[:100] for rows in (calm, pl.concat([calm, wild])))
    close(after, before, 0.05)


def test_bad_volume_or_incurred_falls_back_with_a_status():
    premium = pl.when(company=0).then(-1).when(company=1).then(None).otherwise("premium")
    incurred = pl.when(company=2).then(None).when(company=3).then(0).when(company=4).then("paid").otherwise("incurred")
    result = run(BOOK.with_columns(premium=premium, incurred=incurred))
    assert result.totals["status"].to_pylist()[:6] == [
        *["some volume is unusable"] * 2,
        *["incurred is unusable"] * 3,
        "ok",
    ]
    close(values(result.totals, "reserve")[:5], values(run(BOOK).totals, "reserve")[:5], 0.5)
    assert pl.DataFrame(result.reserves).filter(company=3)["paid_weight"].unique().to_list() == [1]


def test_young_and_gappy_triangles_borrow_their_pools_ages():
    ragged = BOOK.remove((c("company") < 50) & (c("origin") < 2007)).remove(
        (c("company") % 7 == 0) & (c("year") == 2008)
    )
    young, whole = (
        pl.DataFrame(run(rows).reserves).filter(c("company") < 50, c("origin") >= 2007) for rows in (ragged, BOOK)
    )
    close(young["reserve"].sum(), whole["reserve"].sum(), 0.05)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 5), st.randoms(use_true_random=False)), min_size=1, max_size=4))
def test_awkward_triangles_balance_and_scale(shapes):
    def awkward(size, random):
        cells = [[random.choice([0, 0, 1, 5, 60, -3]) for _ in range(size - j)] for j in range(size)]
        rows = frame(cells, [random.choice([0, 3, 90]) for _ in cells], 2011 - size)
        return rows.with_columns(case=pl.Series([random.choice([0.0, 2.0, 30.0]) for _ in range(rows.height)]))

    rows = pl.concat(awkward(*one).with_columns(company=at) for at, one in enumerate(shapes))
    one, other = (
        run(
            rows.with_columns(c("paid", "case", "premium") * scale),
            cumulative=False,
            incurred=None,
            case="case",
            as_of=2010,
        )
        for scale in (1, 1024)
    )
    for name in ("reserve", "std_error", "quantile_0.995"):
        assert np.isfinite(values(one.totals, name)).all()
        close(values(other.totals, name), 1024 * values(one.totals, name), atol=1e-6)
    close(values(one.reserves, "reserve").sum(), values(one.cash_flows, "payment").sum(), 1e-7, 1e-7)


def test_scaling_threads_and_row_order(monkeypatch):
    expected = run(BOOK, options=fc.Options(threads=1))
    scaled = run(BOOK.with_columns(c("paid", "incurred", "premium") * 1000))
    for name in ("reserve", "quantile_0.95"):
        close(values(scaled.totals, name), 1000 * values(expected.totals, name))
    monkeypatch.setattr("fastcred.reserving.triangles.runoff.CELLS_PER_BLOCK", 2000)
    other = run(BOOK.sample(fraction=1, shuffle=True, seed=0), options=fc.Options(threads=3))
    assert [name for name in TABLES if getattr(other, name) != getattr(expected, name)] == []


def test_the_back_test_says_how_often_ranges_held():
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "cumulative": True, "by": "company"}
    test = fc.backtest_reserves(BOOK, **columns, **ALL_GIVEN, method=["auto", "mack", "chain-ladder"], holdout=3)
    held = dict(pl.DataFrame(test.ranking).select("method", "range_held").rows())
    assert held["chain-ladder"] is None
    assert 0.85 < held["auto"] < 0.99
    own = pl.DataFrame(test.scores).filter(method="mack")
    close(held["mack"], own["actual"].is_between(own["range_low"], own["range_high"]).mean())


def test_the_command_line_and_the_report(tmp_path):
    BOOK.write_parquet(tmp_path / "claims.parquet")
    flags = "reserve claims.parquet --origin origin --valuation year --value paid --incurred incurred --cumulative"
    flags += " --volume premium --by company --method auto --quantiles 0.9 --out out"
    for command in (flags, "report out"):
        assert (done := cli(*command.split(), cwd=tmp_path)).returncode == 0, done.stderr
    assert fc.load(tmp_path / "out").totals == run(BOOK, fc.Auto(quantiles=[0.9])).totals
    assert all(
        text in (tmp_path / "out" / "report.html").read_text("utf-8") for text in ("The legs of auto", "case_weight")
    )


def test_one_diagonal_alone_is_doubtful():
    assert total(quietly(reported(0).filter(year=2007), "auto"), "status") == "reserve rests on almost no data"
