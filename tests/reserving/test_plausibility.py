"""Reserves that are out of scale or rest on almost no data, and defaults that the data contradict."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred.results.doubtful import OUT_OF_SCALE, THIN_DATA
from naive import triangles as naive
from nightly import RESERVE, Night
from runoff import ALL, CASES, frame, quietly, random_increments, reserve, square, total
from saving import heard
from support import close, outside, values

YOUNG = frame([[1, 0, 9, -8], [2, 1, 0], [3000, 2500], [5200]], [2, 6, 15000, 27000], 2021)
CELLS, VOLUME = random_increments(0)
SOUND = frame(CELLS, VOLUME, 2018)
BOTH = pl.concat([YOUNG.with_columns(line=pl.lit("young")), SOUND.with_columns(line=pl.lit("sound"))])
PAID = {"cumulative": False, "volume": "premium"}
RAA = square(CASES["raa"]["cumulative"])


def test_the_young_book_keeps_its_figure_and_says_why():
    run, warnings = heard(reserve, YOUNG, "de-vylder", **PAID)
    assert (round(total(run)), total(run, "status")) == (-115_856, THIN_DATA)
    assert set(run.reserves["status"].to_pylist()) == {THIN_DATA}
    assert "1 of 1 triangles have a doubtful reserve" in warnings


def test_no_method_calls_it_ok_and_one_warning_counts_them():
    methods = [one for one in ALL if one not in ("bornhuetter-ferguson", "benktander", "credibility-chain-ladder")]
    run, warnings = heard(reserve, BOTH, methods, **PAID, by="line")
    totals = pl.DataFrame(run.totals).drop_nulls("reserve")
    assert dict(totals.select("line", "status").unique().rows()) == {"sound": "ok", "young": THIN_DATA}
    assert warnings.count("doubtful") == 1
    assert f"{totals.filter(line='young').height} of {2 * len(methods)} projections have a doubtful" in warnings


@pytest.mark.parametrize(
    "method", [fc.ChainLadder(factors=[1.8, 1.2, 1.05]), fc.DeVylder(pattern=[0.2, 0.16, 0.07, 0.02])]
)
def test_the_actuarys_own_pattern_needs_no_data(method):
    assert total(reserve(YOUNG, method, **PAID), "status") == "ok"


def test_a_pool_lends_a_young_book_its_data():
    assert set(reserve(BOTH, "credibility-chain-ladder", **PAID, by="line").totals["status"].to_pylist()) == {"ok"}


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_one_wild_factor_is_out_of_scale(scale):
    rows = [[1, 300, 20, 5], [0.5, 200, 25], [2, 100], [50]]
    assert total(quietly(frame(rows).with_columns(pl.col("paid") * scale), cumulative=False), "status") == OUT_OF_SCALE


def test_a_book_that_grows_by_a_third_every_year_is_sound():
    growth = 1.33 ** np.arange(7)
    methods = ["mack", "cape-cod", "de-vylder", "least-squares", "separation"]
    run = reserve(frame(CELLS * growth[:, None], VOLUME * growth), methods, **PAID)
    assert set(run.totals["status"].to_pylist()) == {"ok"}


def test_the_table_the_job_and_the_report_say_how_much_is_doubtful(tmp_path):
    BOTH.write_parquet(tmp_path / "claims.parquet")
    night = Night(tmp_path).plan(None, {"report": True}, reserve=RESERVE | PAID | {"by": "line", "method": "de-vylder"})
    result, _ = heard(night.run)
    assert str(result.reserve).split()[-2:] == ["1", "-115,856"]
    assert "-115,856 of it from 1 doubtful triangle" in str(result)
    assert "-115.9k of the total" in (night.out / "report.html").read_text("utf-8")


@pytest.mark.parametrize("held_out", [1, 3, 5])
def test_what_stays_ok_on_schedule_p(held_out):
    columns = {"origin": "AccidentYear", "valuation": "DevelopmentYear", "value": "CumPaidLoss", "cumulative": True}
    methods = [*(one for one in ALL if one != "bornhuetter-ferguson"), fc.BornhuetterFerguson(loss_ratio=0.7)]
    own = {"volume": "EarnedPremNet", "by": ["GRCODE", "LOB"], "method": methods, "holdout": held_out}
    test, _ = heard(fc.backtest_reserves, outside("schedule_p.parquet"), **columns, **own)
    error, ok = (pl.col("predicted") - pl.col("actual")).abs(), pl.col("status") == "ok"
    sound = (error <= pl.col("actual").abs() / 2) & (pl.col("actual") != 0)
    found = (
        pl.DataFrame(test.scores)
        .group_by("method")
        .agg(
            error=error.filter(ok).sum() / pl.col("actual").filter(ok).sum(),
            flagged=pl.col("status").is_in([OUT_OF_SCALE, THIN_DATA]).filter(sound).mean(),
            served=pl.col("actual").filter(ok).sum() / pl.col("actual").sum(),
        )
    )
    assert found["error"].max() < 2 * found.filter(method="chain-ladder")["error"][0]
    assert found.remove(method="clark")["flagged"].max() < 0.04
    assert found["flagged"].max() < 0.25  # Clark's tail is judged too, which the next diagonals do not show
    assert found.filter(method="two-way")["served"][0] > 0.95


def test_two_way_takes_within_from_the_residuals_where_the_moments_leave_none():
    cells, volume = next(own for seed in range(999) if naive.two_way_variances(*(own := trending(seed)))[0] < 0)
    run, variances = quietly(frame(cells, volume), "two-way", **PAID), naive.two_way_by_residuals(cells, volume)
    found = [values(run.structure, name)[0] for name in ("within", "between_origin_raw", "between_calendar_raw")]
    close(found, variances, 1e-6)
    close(
        values(run.reserves, "reserve"),
        (naive.two_way(cells, volume, *variances.clip(0)) * naive.future(cells)).sum(1),
        1e-6,
    )


def trending(seed):
    cells, volume = random_increments(seed)
    return cells * 1.3 ** np.arange(7)[:, None], volume


@pytest.mark.parametrize("kind", [fc.BornhuetterFerguson, fc.Benktander])
def test_a_default_loss_ratio_far_from_the_data(kind):
    shown = values(reserve(SOUND, "cape-cod", **PAID).structure, "loss_ratio")[0]
    rows = SOUND.with_columns(pl.col("premium") * shown / 0.07)
    run, warnings = heard(reserve, rows, kind(), **PAID)
    assert "loss_ratio is 100% by default, and the data show 7%" in warnings
    given, warnings = heard(reserve, rows, kind(loss_ratio=1), **PAID)
    assert (total(given), "by default" in warnings) == (total(run), False)
    assert total(reserve(SOUND.with_columns(pl.col("premium") * shown), kind(), **PAID), "status") == "ok"


@pytest.mark.parametrize("method", ["cape-cod", "de-vylder", "two-way"])
def test_origins_of_very_different_size_without_a_volume(method):
    rows = frame(CELLS / VOLUME[:, None] * 1.5 ** np.arange(7)[:, None], 1.5 ** np.arange(7))
    assert "without volume all origins count as equally large" in heard(reserve, rows, method, False)[1]
    assert total(reserve(rows, method, **PAID), "status") == "ok"


def test_a_triangle_that_ends_while_claims_still_develop():
    with pytest.warns(fc.FastcredWarning, match="by default there is no tail"):
        run = reserve(RAA[:, :5])
    assert total(run) == total(reserve(RAA[:, :5], fc.ChainLadder(tail=1)))


def test_the_part_year_origin():
    with pytest.warns(fc.FastcredWarning, match="2024, has run for only 6 of its 12 months"):
        reserve(SOUND.with_columns(year=pl.date("year", 6, 30)), cumulative=False)


@pytest.mark.parametrize("valuation", [202412, "2024-12", "2024Q4", "2024-12-31", 2024])
def test_the_latest_diagonal_alone_with_yearly_factors(valuation):
    rows = pl.DataFrame({"origin": [2021, 2022, 2023, 2024], "year": valuation, "paid": 100.0})
    for factors in ([1.8, 1.2, 1.05], pl.DataFrame({"development": [12, 24, 36], "factor": [1.8, 1.2, 1.05]})):
        close(values(reserve(rows, fc.ChainLadder(factors=factors)).reserves, "reserve"), [0, 5, 26, 126.8])


def test_factors_that_may_be_monthly_or_yearly():
    rows = pl.DataFrame({"origin": [2023, 2024], "year": 202412, "paid": 100.0})
    with pytest.warns(fc.FastcredWarning, match="taken to be a month apart"):
        close(total(reserve(rows, fc.ChainLadder(factors=[1.01] * 23))), 100 * 1.01**12 - 100)
    months = [
        (origin, 100 * year + month, 1.0)
        for origin in (2023, 2024)
        for year in range(origin, 2025)
        for month in range(1, 13)
    ]
    with pytest.warns(fc.FastcredWarning, match="cover 1 of 23 months.*development_grain to 'year'"):
        reserve(pl.DataFrame(months, ["origin", "year", "paid"], orient="row"), fc.ChainLadder(factors=[1.8]))
