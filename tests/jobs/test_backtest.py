import io

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import fastcred as fc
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
