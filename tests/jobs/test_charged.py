"""Caps and guards on what the renewal rows are charged: the rate times the relativity."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from nightly import Night
from saving import heard
from support import close, random_book, values

policy = pl.col("policy")
BOOK = random_book(0, 60).with_columns(rate=10.0 + policy % 5, zone=policy % 10, line=policy % 2)
RENEWALS = BOOK.unique("policy").sort("policy").select("policy", "line", "zone", "exposure", "rate")
DOUBLED = RENEWALS.with_columns(rate=pl.col("rate") * (1 + (policy % 10 == 0)))
CAPS, PRIOR, ROWS = {"up": 0.1, "down": 0.1, "on": "charged"}, {"prior": "rate"}, {"data": "renewals.csv"}
TARIFF = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"}


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path).add("1.parquet", BOOK)


def run(night, renewals, **keywords):
    renewals.write_csv(night.home / "renewals.csv")
    return heard(night.run, **keywords)


def moves(before, after, column, keys="policy"):
    both = pl.DataFrame(before.renewals).join(pl.DataFrame(after.renewals), keys)
    return (both[f"{column}_right"] / both[column] - 1).to_numpy()


@pytest.mark.parametrize("by", [None, "line"])
def test_a_doubled_rate_is_capped_and_the_total_kept(night, by):
    night.plan(PRIOR | {"by": by}, caps=CAPS | {"up": 0.3}, renewals=ROWS)
    (before, _), (after, warnings) = run(night, RENEWALS), run(night, DOUBLED.reverse())
    assert (moves(before, after, "capped_premium").max(), warnings) == (pytest.approx(0.3), "")
    rows = (
        pl.DataFrame(after.renewals)
        .group_by(by or pl.lit(0))
        .agg((pl.col("premium", "capped_premium") * pl.col("exposure")).sum())
    )
    close(rows["capped_premium"], rows["premium"])
    close(values(after.premium_changes, "relative_change"), moves(before, after, "capped_premium"), 1e-9, 1e-12)
    assert run(night, DOUBLED.reverse())[0].renewals == after.renewals


def test_without_the_key_the_figures_stay_with_a_warning(night):
    night.plan(PRIOR, caps={"up": 0.1, "down": 0.1}, guards={"total_change": 0.01}, renewals=ROWS)
    (before, _), (after, warnings) = run(night, RENEWALS), run(night, DOUBLED)
    assert moves(before, after, "capped_premium").max() == pytest.approx(1)
    assert '[caps] and [guards] unseen, as only the relativity is compared. Set on = "charged"' in warnings
    assert run(night.plan(PRIOR, caps={"up": 0.1, "on": "relativity"}, renewals=ROWS), DOUBLED)[1] == ""


def test_caps_may_be_moved_to_the_charged_premium_from_one_night_to_the_next(night):
    before, _ = run(night.plan(PRIOR, caps={"up": 0.1, "down": 0.1}, renewals=ROWS), RENEWALS)
    after, _ = run(night.plan(PRIOR, caps=CAPS, renewals=ROWS), DOUBLED)
    assert np.abs(moves(before, after, "capped_premium")).max() == pytest.approx(0.1)


@pytest.mark.parametrize("caps", [None, CAPS | {"up": 0.01}])
def test_a_guard_sees_the_rate(night, caps):
    run(night.plan(PRIOR, caps=caps, guards={"total_change": 0.05, "on": "charged"}, renewals=ROWS), RENEWALS)
    kept = night.bytes()
    with pytest.raises(fc.FastcredError, match="mean charged premium"):
        run(night, DOUBLED)
    assert night.bytes() == kept


@pytest.mark.parametrize(("columns", "key"), [(["policy", "zone"], "'policy'"), (["zone"], "'zone'")])
def test_a_job_with_only_a_tariff(night, columns, key):
    night.plan(None, {"report": True}, glm=TARIFF, caps=CAPS, renewals=ROWS)
    before, _ = run(night, RENEWALS.select(columns))
    night.add("1.parquet", BOOK.with_columns(pl.col("loss") * (1 + (pl.col("zone") == 0))))
    after, _ = run(night, RENEWALS.select(columns).reverse())
    assert moves(before, after, "rate", columns).max() == pytest.approx(1)
    assert moves(before, after, "capped_rate", columns).max() == pytest.approx(0.1)
    assert f"matched with the last run's by {key}" in after.notes[-1]
    assert "The largest movers" in (night.out / "report.html").read_text("utf-8")


def test_several_rows_of_one_risk(night):
    covers = pl.concat([RENEWALS.with_columns(cover=1), RENEWALS.with_columns(pl.col("rate") * 3, cover=2)])
    night.plan(PRIOR, caps=CAPS, renewals=ROWS)
    with pytest.raises(fc.InputError, match="no column that tells its rows apart"):
        run(night, covers.drop("cover"))
    before, _ = run(night, covers)
    night.plan(PRIOR, caps=CAPS, renewals=ROWS | {"key": ["policy", "cover"]})
    after, _ = run(night, covers.with_columns(pl.col("rate") * pl.col("cover")).reverse())
    close(moves(before, after, "capped_premium", ["policy", "cover"]), 0.1)


def test_a_row_that_had_no_premium_is_said_to_escape_the_cap(night):
    night.plan(PRIOR, renewals=ROWS, caps=CAPS)
    run(night, RENEWALS.with_columns(rate=pl.when(policy > 1).then("rate")))
    assert "2 renewal rows had no premium in the last run" in str(run(night, RENEWALS)[1])


def test_caps_say_that_they_miss_a_loading_on_the_rows_own_weight(night):
    night.plan({"loading": {"name": "variance", "alpha": 0.01}}, renewals=ROWS, caps={"up": 0.1})
    assert "compared in [caps], so a row may move further" in str(run(night, RENEWALS)[1])
    assert "move further" not in str(run(night, RENEWALS.select("policy"))[1])


def test_weights_with_a_decimal_comma_count_in_the_totals(night):
    night.plan(PRIOR, renewals=ROWS, guards={"total_change": 0.01, "on": "charged"})
    run(night, RENEWALS)
    DOUBLED.write_csv(night.home / "renewals.csv", separator=";", decimal_comma=True)
    with pytest.raises(fc.FastcredError, match="A guard stopped the run"):
        night.run()
    close(values(heard(night.run, force=True)[0].premium_changes, "weight"), RENEWALS["exposure"])
