import io
import warnings

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import fastcred as fc
from nightly import Night
from support import CASES, cli, close, random_book, values

BOOK = random_book(2, 80, 7).with_columns(line=pl.col("policy") % 2)
COLUMNS = {"risk": "policy", "loss": "loss", "weight": "exposure", "period": "year"}


@pytest.mark.parametrize("holdout", [1, 2])
def test_scores_are_those_of_fits_to_the_earlier_periods(tmp_path, holdout):
    halves = BOOK.with_columns(pl.col("loss", "exposure") / 2)
    test = fc.backtest_premiums(pl.concat([halves, halves]), **COLUMNS, by="line", holdout=holdout)
    past, future = (BOOK.filter(held) for held in (pl.col("year") <= 2016 - holdout, pl.col("year") > 2016 - holdout))
    future = future.sort("year")
    own = {**COLUMNS, "by": "line"}
    flat = past.group_by("line").agg(premium=pl.col("loss").sum() / pl.col("exposure").sum())
    forecasts = {
        "flat": future.join(flat, "line", maintain_order="left")["premium"].to_numpy(),
        "buhlmann-straub": values(fc.buhlmann_straub(past, **own).predict(future), "premium"),
        "hachemeister": values(fc.hachemeister(past, **own).predict(future), "premium"),
        "evolutionary": np.concatenate(
            [
                values(fc.evolutionary(past, **own, at=year).predict(rows), "premium")
                for (year,), rows in future.group_by("year", maintain_order=True)
            ]
        ),
    }
    weight, ratio = future["exposure"].to_numpy(), (future["loss"] / future["exposure"]).to_numpy()
    ranking = pl.DataFrame(test.ranking)
    for name, premium in forecasts.items():
        deviance = sm.families.Poisson().deviance(ratio, premium, weight) / weight.sum()
        expected = np.average((ratio - premium) ** 2, weights=weight), deviance, (weight @ ratio) / (weight @ premium)
        close(ranking.filter(model=name)["squared_error", "deviance", "actual_over_expected"].row(0), expected, 1e-6)
    assert (ranking["squared_error"].is_sorted(), ranking["model"][-1]) == (True, "flat")
    assert (test.scores.num_rows, test.cells.num_rows) == (10, 5 * future.height)
    assert set(test.cells["year"].to_pylist()) == set(test.settings["held_out"]) == set(future["year"])
    test.write(tmp_path)
    assert repr(fc.load(tmp_path)) == repr(test)


def test_models_with_their_own_arguments_and_one_that_fails():
    models = [
        {"name": "hierarchical", "levels": ["line", "policy"]},
        {"name": "hachemeister", "degree": 1},
        {"name": "hachemeister", "degree": 5},
        {"name": "bayes", "distribution": fc.NormalNormal()},
    ]
    ranking = pl.DataFrame(fc.backtest_premiums(BOOK, **COLUMNS, model=models).ranking)
    assert ranking.height == 5
    assert ranking["model", "rank"].row(-1) == ("hachemeister(degree=5)", None)
    assert "cannot be fitted" in ranking["status"][-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"holdout": 7}, "leaves none to fit"),
        ({"model": "evolutionry"}, "Did you mean 'evolutionary'"),
        ({"model": {"name": "hachemeister", "degre": 2}}, "Did you mean 'degree'"),
        ({"model": {"name": "hachemeister", "degree": 500}}, "degree must be"),
        ({"period": None}, "period"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fc.backtest_premiums(BOOK, **COLUMNS | arguments)


def test_the_command_line():
    flags = "--risk state --ratio ratio --weight weight --period quarter --holdout 2 --format csv"
    done = cli("backtest", "premiums", CASES / "hachemeister.csv", *flags.split(), "--model", "hachemeister:degree=1")
    assert pl.read_csv(io.StringIO(done.stdout))["model"].to_list() == ["hachemeister", "flat"]


RATED = BOOK.with_columns(zone=pl.col("policy") % 3, rate=50.0 + 10 * (pl.col("policy") % 4), claims=2)
PAST, FUTURE = RATED.filter(pl.col("year") < 2016), RATED.filter(year=2016)
TARIFF = {"loss": "loss", "weight": "exposure", "factors": ["zone"], "family": "tweedie"}


def check_against_a_fit_to_the_past(test, future, **prior):
    premium = values(fc.buhlmann_straub(PAST, **COLUMNS, **prior).predict(future), "premium")
    weight, loss = future["exposure"].to_numpy(), future["loss"].to_numpy()
    known = loss.sum(), weight @ premium, np.average((loss / weight - premium) ** 2, weights=weight)
    close(
        pl.DataFrame(test.ranking).filter(model="buhlmann-straub")["actual", "expected", "squared_error"].row(0),
        known,
        1e-6,
    )
    cells = pl.DataFrame(test.cells).filter(model="buhlmann-straub")
    close([(cells["weight"] * cells[name]).sum() for name in ("ratio", "premium")], known[:2], 1e-6)


@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("ledger", [False, True])
def test_with_a_prior_all_figures_are_money(power, ledger):
    rows = RATED
    if ledger:  # exposure, a cancellation and claims on rows of their own
        shares = [(1.5, 0), (-0.5, 0), (0, 1)]
        rows = pl.concat(RATED.with_columns(pl.col("exposure") * a, pl.col("loss") * b) for a, b in shares)
    for prior in ("rate", fc.glm(PAST, **TARIFF)):
        test = fc.backtest_premiums(rows, **COLUMNS, prior=prior, variance_power=power, model="buhlmann-straub")
        check_against_a_fit_to_the_past(test, FUTURE, prior=prior, variance_power=power)


def test_a_tariff_that_has_seen_the_last_period_is_warned_of():
    with pytest.warns(fc.FastcredWarning, match="seen the periods that are held out"):
        fc.backtest_premiums(RATED, **COLUMNS, prior=fc.glm(RATED, **TARIFF), model="buhlmann-straub")


@pytest.mark.parametrize("parts", ["one", "two", "rebalanced"])
def test_a_job_fits_its_tariff_again_without_the_last_period(tmp_path, parts):
    future = FUTURE.with_columns(pl.col("loss") * (1 + pl.col("zone")), FUTURE["zone"].scatter(0, 9))
    night = Night(tmp_path).add("1.csv", pl.concat([PAST, future]))
    sections = {"glm": {"data": "book", **TARIFF}}
    tariff = fc.glm(PAST, **TARIFF, unseen="base")
    if parts == "two":
        counts = {"loss": "claims", "weight": "exposure"}
        amounts = TARIFF | {"weight": "claims", "family": "gamma"}
        sections = {"glm": {"data": "book", **counts}, "severity": amounts}
        tariff = fc.glm(PAST, **counts, unseen="base") * fc.glm(PAST, **amounts, unseen="base")
    if parts == "rebalanced":
        sections["rebalance"] = {"total": 1e9}
    result = night.plan({"prior": "glm", "backtest": 1}, **sections).run()
    with warnings.catch_warnings(action="ignore"):  # of the new zone
        check_against_a_fit_to_the_past(result.price_backtest, future, prior=tariff)


def test_a_job_says_when_its_tariff_may_have_seen_the_last_period(tmp_path):
    night = Night(tmp_path).add("1.parquet", RATED)
    RATED.drop("year").write_parquet(tmp_path / "undated.parquet")
    fc.glm(tmp_path / "book", **TARIFF).write(tmp_path / "tariff")
    for tariff, message in (
        ({"data": "undated.parquet", **TARIFF}, "no column 'year'"),
        ({"load": "tariff"}, "very rows"),
    ):
        with pytest.warns(fc.FastcredWarning, match=message):
            night.plan({"prior": "glm", "backtest": 1}, glm=tariff).run()


@pytest.mark.parametrize(
    ("column", "name"), [("policy", "period"), ("line", "model"), ("line", "actual"), ("year", "weight")]
)
def test_a_key_with_the_name_of_one_of_our_columns_keeps_it(column, name):
    columns = COLUMNS | {"by": "line"}
    usual = fc.backtest_premiums(BOOK, **columns, model="buhlmann-straub")
    renamed = {role: name if given == column else given for role, given in columns.items()}
    test = fc.backtest_premiums(BOOK.rename({column: name}), **renamed, model="buhlmann-straub")
    for table in ("ranking", "scores", "cells"):
        expected = usual.to_polars(table)
        if column in expected.columns:
            expected = expected.rename({column: name, name: f"fastcred_{name}"}, strict=False)
        assert test.to_polars(table).equals(expected)
