import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import fastcred as fc
from fastcred import samples
from fastcred.jobs.caps import capped
from fastcred.jobs.job_file import Caps
from nightly import RESERVE, Night
from support import cli, close, price, random_book, values

BOOK = random_book(0, 60).with_columns(line=pl.col("policy") % 2)
OLD, NEW = BOOK.filter(pl.col("year") < 2014, pl.col("policy") < 58), BOOK.filter(pl.col("policy") > 0)


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path).add("1.parquet", OLD)


def test_changes_new_and_lapsed_risks_movers_and_drift(night):
    night.run()
    result = night.add("1.parquet", NEW).run()
    before, now = (price(rows, period="year") for rows in (OLD, NEW))
    moved = pl.DataFrame(result.premium_changes)
    assert moved["status"].to_list() == ["lapsed", *["kept"] * 57, "new", "new"]
    previous, current = values(before.premiums, "premium")[1:], values(now.premiums, "premium")[:-2]
    close(moved["relative_change"][1:-2], current / previous - 1)
    sizes = np.abs(current - previous) * values(now.premiums, "weight")[:-2]
    assert result.premium_movers["policy"].to_pylist() == list(1 + np.argsort(-sizes)[:20])
    drift = pl.DataFrame(result.structure_changes).filter(parameter="between").row(0, named=True)
    assert (drift["previous"], drift["current"]) == tuple(one.structure["between"][0].as_py() for one in (before, now))


def test_the_drift_of_a_matrix(night):
    night.plan({"model": "hachemeister", "by": "line"}).run()
    names = night.run().structure_changes["parameter"].to_pylist()
    assert {"collective[2]", "within", "between[2][1]"} <= set(names)


def test_changes_in_reserves(night):
    rows, own = samples.triangles(3, 6), RESERVE | {"by": ["company", "line"], "method": ["mack", "chain-ladder"]}
    rows.filter(pl.col("year") < 2024, pl.col("line") != "marine").write_parquet(night.home / "claims.parquet")
    before = night.plan(None, reserve=own).run().totals["reserve"]
    rows.write_parquet(night.home / "claims.parquet")
    result = night.run()
    assert result.reserve_changes["status"].to_pylist() == ["kept"] * 4 + ["new"] * 2
    close(values(result.reserve_changes, "change")[:4], values(result.totals, "reserve")[:4] - before.to_numpy())


def test_other_keys_are_not_compared_in_silence(night):
    night.run()
    with pytest.warns(fc.FastcredWarning, match="nothing is compared"):
        assert night.plan({"by": "line"}).run().premium_changes is None


@given(st.integers(0, 999), st.floats(0.05, 0.3), st.sampled_from([None, 0.1]))
def test_caps_equal_a_search_for_the_factor(seed, up, down):
    random, edges = np.random.default_rng(seed), np.array([0, 1, 30, 70])
    premium, weight = random.gamma(3, 9, 70), random.gamma(2, 1, 70)
    previous = premium * random.lognormal(0, 0.2, 70)
    for own in map(slice, edges, edges[1:]):
        previous[own] *= (weight[own] @ premium[own]) / (weight[own] @ previous[own]) * 0.97
    found = capped(premium, previous, weight, edges, Caps(up=up, down=down))
    for own in map(slice, edges, edges[1:]):

        def held(factor, own=own):
            return np.clip(factor * premium[own], previous[own] * (1 - (down or 1)), previous[own] * (1 + up))

        factor = brentq(lambda x, own=own, held=held: weight[own] @ (held(x) - premium[own]), 1e-3, 1e3, xtol=1e-15)
        close(found[own], held(factor))


@pytest.mark.filterwarnings("ignore:.*a risk that the fit has not seen")
def test_caps_hold_keep_each_total_and_do_not_creep(night):
    NEW.write_csv(night.home / "renewals.csv")
    before = night.plan({"by": "line"}, caps={"up": 0.05, "down": 0.05}, renewals={"data": "renewals.csv"}).run()
    assert before.premiums["capped_premium"] == before.premiums["premium"]
    result = night.add("1.parquet", NEW).run()
    assert np.nanmax(np.abs(values(result.premium_changes, "relative_change"))) == pytest.approx(0.05)
    premiums = pl.DataFrame(result.premiums)
    sums = premiums.group_by("line").agg((pl.col("premium", "capped_premium") * pl.col("weight")).sum())
    close(sums["capped_premium"], sums["premium"], 1e-12)
    expected = NEW.join(premiums, "policy", maintain_order="left")["capped_premium"]
    close(values(result.renewals, "capped_premium"), expected)
    close(values(fc.load(night.out).predict(NEW, into="rate"), "capped_rate"), expected)
    assert {"predict", "premiums", "renewals"} <= set(dir(result))
    assert night.run().premiums.equals(result.premiums)


def test_a_total_that_the_caps_cannot_keep(night):
    before = night.plan(caps={"up": 0.05}).run()
    with pytest.warns(fc.FastcredWarning, match="47.50% below"):
        result = night.add("1.parquet", OLD.with_columns(pl.col("loss") * 2)).run()
    close(values(result.premiums, "capped_premium"), 1.05 * values(before.premiums, "premium"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (OLD[: OLD.height * 6 // 10], r"rows used in \[price\] went"),
        (OLD.with_columns(pl.col("loss") * 0.85), r"mean premium .*-15.0%"),
    ],
)
def test_a_guard_keeps_yesterdays_output_and_state(night, rows, message):
    night.plan(guards={"rows_fall": 0.33, "total_change": 0.1}).run()
    before = night.bytes()
    with pytest.raises(fc.FastcredError, match=message):
        night.add("1.parquet", rows).run()
    assert night.bytes() == before
    with pytest.warns(fc.FastcredWarning, match="overruled"):
        night.run(force=True)
    assert night.run().rows.read == rows.height


def test_a_guard_on_reserves_fails_the_command(night):
    samples.triangles(1, 6).write_parquet(night.home / "claims.parquet")
    night.plan(None, reserve=RESERVE, guards={"total_change": 0.1}).run()
    samples.triangles(1, 6).with_columns(pl.col("paid") * 1.2).write_parquet(night.home / "claims.parquet")
    done = cli("run", night.job)
    assert (done.returncode, "reserve by chain-ladder went" in done.stderr, done.stdout) == (1, True, "")
    with pytest.warns(fc.FastcredWarning, match="other methods"), pytest.raises(fc.FastcredError, match="is gone"):
        night.plan(None, reserve=RESERVE | {"method": "mack"}, guards={"total_change": 0.1}).run()


def test_a_portfolio_without_news_takes_no_cap_step(night):
    night.plan({"by": "line"}, caps={"up": 0.05, "down": 0.05}).run()
    before = pl.DataFrame(night.add("1.parquet", NEW).run().premiums)
    after = pl.DataFrame(night.add("2.parquet", NEW.filter(line=1)[:1]).run().premiums)
    assert [after.filter(line=one).equals(before.filter(line=one)) for one in (0, 1)] == [True, False]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
def test_caps_hide_nothing_from_a_guard(night):
    night.plan(caps={"up": 0.05}, guards={"total_change": 0.25}).run()
    with pytest.raises(fc.FastcredError, match="before caps"):
        night.add("1.parquet", OLD.with_columns(pl.col("loss") * 100)).run()


@pytest.mark.parametrize("name", ["change", "parameter", "status", "method", "weight"])
def test_a_key_with_the_name_of_one_of_our_columns_keeps_it(tmp_path, name):
    results = {}
    for key in ("line", name):
        night = Night(tmp_path / key)
        samples.triangles(3, 6).rename({"line": key}).write_parquet(night.home / "claims.parquet")
        night.plan({"by": key}, {"report": True}, caps={"up": 0.05}, reserve=RESERVE | {"by": ["company", key]})
        for rows in (OLD, NEW):
            results[key] = night.add("1.parquet", rows.rename({"line": key})).run()
    for table in ("premium_changes", "premium_movers", "structure_changes", "reserve_changes", "reserve_movers"):
        usual = results["line"].to_polars(table)
        expected = usual.rename({"line": name, name: f"fastcred_{name}"}, strict=False)
        assert results[name].to_polars(table).equals(expected)
