"""What the actuary supplies: loss ratios, patterns, weights, overrides and rates."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import REVIEW, frame, lines, payments, quietly, reported, reserve, total
from support import close, values

BOOK, c = lines(), pl.col
LEGS = {"paid": "chain-ladder", "incurred": fc.ChainLadder(on="incurred"), "prior": "cape-cod"}
OCTOBER = {"data": payments(dt.date(2023, 10, 31)), "cumulative": False, "grain": "year", "as_of": "2023-10-31"}


def reserves(method, rows=BOOK, **arguments):
    return pl.DataFrame(quietly(rows, method, by="line", **REVIEW, **arguments).reserves)


def csv(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    return path


@pytest.mark.parametrize("kind", [fc.BornhuetterFerguson, fc.Benktander])
def test_loss_ratios_by_origin_and_segment(kind, tmp_path):
    table = csv(tmp_path, "line,origin,loss_ratio\n,,0.6\nb,,0.7\n,2007,0.8\nb,2007,0.9\n")
    last, b = c("origin") == 2007, c("line") == "b"
    ratio = pl.when(last & b).then(0.9).when(last).then(0.8).when(b).then(0.7).otherwise(0.6)
    found = reserves(kind(loss_ratio=table))
    close(found["reserve"], reserves(kind(loss_ratio=1), BOOK.with_columns(c("premium") * ratio))["reserve"])
    assert found.select((c("loss_ratio") == ratio).all()).item()
    by_origin = reserves(kind(loss_ratio=dict.fromkeys(range(2001, 2008), 0.6)))
    close(by_origin["reserve"], reserves(kind(loss_ratio=0.6))["reserve"])


def test_annual_factors_serve_a_close_in_october():
    factors, months = [2.0, 1.25, 1.1, 1.02], 12 * np.arange(1, 6)
    developed = np.cumprod([1, *factors]) / np.prod(factors)
    at_close = np.interp(months - 2, months, developed) * [(10 / 12) ** 2, 1, 1, 1, 1]
    table = pl.DataFrame({"development": months[:4], "factor": factors})
    for method in (fc.ChainLadder(factors=factors, factor_grain="year"), fc.ChainLadder(factors=table)):
        run = quietly(method=method, **OCTOBER)
        close(values(run.reserves, "latest") / values(run.reserves, "ultimate"), at_close[::-1])


def test_a_pattern_interpolated_to_quarters_keeps_its_years():
    method = fc.ChainLadder(factors=[2.0, 1.25, 1.1, 1.02], factor_grain="year")
    by_year, by_quarter = (
        quietly(payments(), method, False, grain="year", development_grain=grain) for grain in ("year", "quarter")
    )
    close(values(by_quarter.reserves, "ultimate"), values(by_year.reserves, "ultimate"))


@pytest.mark.parametrize("method", ["mack", fc.Bootstrap(draws=50), "clark", "auto"], ids=str)
def test_a_part_origin_is_cut_to_its_earned_share(method):
    whole, cut = (quietly(method=method, part_origin=part, **OCTOBER) for part in ("whole", "earned"))
    close(values(cut.reserves, "ultimate"), values(whole.reserves, "ultimate") * [1, 1, 1, 1, 10 / 12])
    close(values(cut.cash_flows, "payment").sum(), total(cut))
    close(values(cut.reserves, "reserve").sum(), total(cut))
    assert 0.7 < total(cut, "std_error") / total(whole, "std_error") < 1


def test_weights_by_maturity_segment_and_origin_with_overrides(tmp_path):
    text = "line,origin,development,paid,incurred,prior,reason\n,,12,0,0,1,young\n,,36,0.5,0.5,0,\nb,,,1,,,no case\n"
    overrides = pl.DataFrame({"line": "c", "origin": [2003, 2004], "ultimate": [500, None], "reserve": [None, 7]})
    weights = csv(tmp_path, text + "a,2002,,0,1,0,one large claim\n")
    found = reserves(
        fc.Selection(methods=LEGS, weights=weights, overrides=overrides.with_columns(reason=pl.lit("fire")))
    )
    paid, incurred, prior = (reserves(one)["ultimate"].to_numpy() for one in LEGS.values())
    expected = np.where(found["origin"] > 2005, prior, (paid + incurred) / 2)
    expected[7:14], expected[1], expected[16:18] = paid[7:14], incurred[1], (500, found["latest"][17] + 7)
    close(found["ultimate"], expected)
    assert found.select("chosen", "reason")[[0, 1, 6, 7, 16]].rows() == [
        ("50% paid + 50% incurred", "row 2 of weights"),
        ("100% incurred", "one large claim"),
        ("100% prior", "young"),
        ("100% paid", "no case"),
        ("override", "fire"),
    ]


def test_weights_with_a_row_for_each_method():
    long = pl.DataFrame({"line": [None, None, "a"], "method": ["paid", "prior", "paid"], "weight": [0.25, 0.75, 1]})
    wide = pl.DataFrame({"line": [None, "a"], "paid": [0.25, 1], "prior": [0.75, 0]})
    close(*(reserves(fc.Selection(methods=LEGS, weights=one))["reserve"] for one in (long, wide)))


def test_a_failed_method_fails_a_selection_only_where_it_has_weight():
    rows = BOOK.with_columns(premium=pl.when(line="c").then("premium").otherwise(-1))
    weights = pl.DataFrame({"line": [None, "a"], "paid": [0.5, 1], "prior": [0.5, 0]})
    found = reserves(fc.Selection(methods=LEGS, weights=weights), rows).filter(origin=2007)
    assert found["status"].to_list() == ["ok", "negative volume", "ok"]
    assert found["reserve"].is_null().to_list() == [False, True, False]


@pytest.mark.parametrize(
    ("argument", "text", "message"),
    [
        ("weights", "line,paid,prior\n,1,0\nb,0.5,0.4", r"Row 2 of weights has 0.5 \+ 0 \+ 0.4"),
        ("weights", "paid,prior\n1.5,-0.5", "Row 1 of weights has 1.5"),
        ("weights", "line,paid\n,1\nz,1", "Row 2 of weights matches no origin"),
        ("weights", "origin,paid\n,1\n1999,1", "Row 2 of weights matches no origin"),
        ("weights", "line,paid\na,1", "No row of weights fits origin 2001 of 'line' = 'b'"),
        ("weights", "line,paid\n,1\na,1\na,1", "Row 3 of weights has the same keys"),
        ("weights", "line,paid,prio\n,1,0", "'prio', which it cannot use.*'prior'"),
        ("weights", "lob,paid\na,1", "the column 'lob'"),
        ("weights", "age,method,weight\n12,paid,0.5\n36,prior,0.5", "the column 'age'"),
        ("weights", "method,weight\npaid,0.5\npriors,0.5", "Row 2 of weights has the method 'priors'"),
        ("overrides", "line,origin,ultimate,reason\na,2001,5,x\na,2011,5,x", "Row 2 of overrides matches no origin"),
        ("overrides", "line,origin,ultimate,reason\na,2001,5,", "Row 1 of overrides needs 'reason'"),
        ("overrides", "origin,ultimate,reason\n2001,5,x", "Row 1 of overrides needs 'line'"),
        ("overrides", "line,origin,ultimate,reserve,reason\na,2001,5,1,x", "Row 1 of overrides needs one of"),
    ],
)
def test_a_bad_row_is_named(tmp_path, argument, text, message):
    with pytest.raises(fc.InputError, match=message):
        reserves(fc.Selection(methods=LEGS, **{"weights": {"paid": 1}, argument: csv(tmp_path, text)}))


@pytest.mark.parametrize(("timing", "first"), [("middle", 0.5), ("end", 1)])
def test_discounting(timing, first):
    years, curve = first + np.arange(6), pl.DataFrame({"term": [5, 1], "rate": [0.05, 0.01]})
    for discount, rates in ((0.03, 0.03), (curve, 0.01 * years.clip(1, 5))):
        run = quietly(reported(0), discount=discount, timing=timing)
        discounted = values(run.cash_flows, "payment") / (1 + rates) ** years
        close(values(run.cash_flows, "discounted_payment"), discounted)
        close([total(run, "discounted_reserve"), values(run.reserves, "discounted_reserve").sum()], discounted.sum())
        assert run.settings["timing"] == timing


def test_a_yearly_rate_discounts_quarters():
    run = quietly(payments(), cumulative=False, grain="quarter", discount=0.1, timing="end")
    close(values(run.cash_flows, "discounted_payment")[3], values(run.cash_flows, "payment")[3] / 1.1)


def test_a_rate_in_per_cent_is_questioned():
    with pytest.warns(fc.FastcredWarning, match="write 0.03"):
        reserve(frame([[1, 2], [1]]), fc.ChainLadder(tail=1), discount={1: 3})


def test_the_risk_adjustment_is_a_quantile_less_the_reserve():
    run = quietly(reported(0), [fc.Mack(quantiles=[0.8]), "bootstrap", "chain-ladder"], risk_adjustment=0.8)
    for table in (run.totals, run.reserves):
        close(values(table, "risk_adjustment"), values(table, "quantile_0.8") - values(table, "reserve"))
    assert (values(run.totals, "risk_adjustment")[:2] > 0).all()


def test_loss_ratios_with_a_wrong_key_do_not_pass_unseen():
    with pytest.raises(fc.InputError, match="the column 'AY'"):
        reserves(fc.Benktander(loss_ratio=pl.DataFrame({"AY": [2007], "loss_ratio": 0.5})))
    table = pl.DataFrame({"line": [None, "B"], "loss_ratio": [0.7, 0.5], "Notes": "plan"})
    with pytest.warns(fc.FastcredWarning, match="Row 2 of loss_ratio matches no origin"):
        reserve(BOOK, fc.Benktander(loss_ratio=table), by="line", volume="premium")


def test_an_override_of_the_last_origin_is_not_cut_and_can_be_back_tested():
    override = pl.DataFrame({"origin": [2023], "ultimate": 600, "reason": "hail"})
    method = fc.Selection(methods={"mack": "mack"}, overrides=override)
    close(values(quietly(method=method, part_origin="earned", **OCTOBER).reserves, "ultimate")[-1], 600)
    columns = {"origin": "origin", "valuation": "year", "value": "paid", "development_grain": "year"}
    assert fc.backtest_reserves(**OCTOBER, **columns, method=method).ranking["served"].to_pylist() == [1]


def test_a_method_without_weight_does_not_set_the_cash_flows():
    slow = fc.ChainLadder(factors=[3, *[1.05] * 10])
    method = fc.Selection(methods={"quick": "mack", "slow": slow}, weights={"quick": 0, "slow": 1})
    close(*values(quietly(reported(0), [slow, method], discount=0.05).totals, "discounted_reserve"))
