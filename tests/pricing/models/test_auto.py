import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, structure
from nightly import Night
from support import close, outside, price, values

KINDS = {
    "flat": "flat",
    "steady": "buhlmann-straub",
    "wild": "buhlmann-straub:robust=true",
    "trend": "hachemeister",
    "drift": "evolutionary",
}


def line(kind, seed=0, risks=500, periods=9):
    random, time = np.random.default_rng(seed), np.arange(periods)
    mean = 20 + random.normal(0, 3 * (kind not in ("flat", "drift")), (risks, 1)) + 0 * time
    mean += random.normal(0.5, 0.5, (risks, 1)) * time * (kind == "trend")
    drift = random.normal(0, 3, (risks, periods))
    for step in time[1:]:
        drift[:, step] = 0.5 * drift[:, step - 1] + np.sqrt(0.75) * drift[:, step]
    exposure = random.uniform(1, 5, risks * periods)
    loss = exposure * random.normal((mean + drift * (kind == "drift")).ravel(), 2 / np.sqrt(exposure))
    loss += 400 * (random.random(len(loss)) < 0.01) * (kind == "wild")
    rows = {
        "policy": np.arange(risks).repeat(periods),
        "year": np.tile(time, risks),
        "exposure": exposure,
        "loss": loss,
    }
    return pl.DataFrame(rows).with_columns(line=pl.lit(kind))


def auto(rows, **arguments):
    return fc.auto(rows, **AMOUNTS | HISTORY | arguments)


def test_each_portfolio_gets_its_own_model_and_that_models_premiums(tmp_path, monkeypatch):
    pl.concat(map(line, KINDS)).write_parquet(tmp_path / "book.parquet")
    passes, rows = [], fc.pricing.engine.book.reader.Book.rows
    monkeypatch.setattr("fastcred.pricing.engine.book.reader.Book.rows", lambda book: passes.append(1) or rows(book))
    auto(tmp_path / "book.parquet", by="line").write(tmp_path / "out")
    result = fc.load(tmp_path / "out")
    assert (len(passes), dict(pl.DataFrame(result.structure).select("line", "model").rows())) == (1, KINDS)
    known = {"steady": price(line("steady")), "wild": price(line("wild"), robust=True)}
    known |= {
        "trend": fc.hachemeister(line("trend"), **AMOUNTS, **HISTORY),
        "drift": fc.evolutionary(line("drift"), **AMOUNTS, **HISTORY),
    }
    for kind, fit in known.items():
        renewals = pl.DataFrame({"line": kind, "policy": [0, 1, 499, 777]})
        close(values(result.predict(renewals), "premium"), values(fit.predict(renewals), "premium"), 1e-8)
        assert (
            pl.DataFrame(result.ranking).filter(line=kind).drop("line").equals(pl.DataFrame(auto(line(kind)).ranking))
        )
    close(
        pl.DataFrame(result.premiums).filter(line="flat")["premium"],
        line("flat")["loss"].sum() / line("flat")["exposure"].sum(),
    )


def test_the_ranking_is_that_of_back_tests_one_period_ahead():
    rows = line("trend", risks=60).sample(fraction=0.9, seed=0)
    models = ["buhlmann-straub", "hachemeister"]
    cells = pl.concat(
        pl.DataFrame(
            fc.backtest_premiums(rows.filter(pl.col("year") <= year), **AMOUNTS, **HISTORY, model=models).cells
        )
        for year in (7, 8)
    )
    known = cells.group_by("model").agg(
        (pl.col("weight") * (pl.col("ratio") - pl.col("premium")) ** 2).sum() / pl.col("weight").sum()
    )
    found = dict(pl.DataFrame(auto(rows, holdout=2).ranking).select("model", "squared_error").rows())
    close([found[name] for name in known["model"]], known["weight"])


def test_several_risk_columns_try_a_hierarchy():
    rows = line("flat").with_columns(zone=pl.col("policy") % 10)
    rows = rows.with_columns(loss=pl.col("loss") + pl.col("exposure") * pl.col("zone"))
    result, renewals = auto(rows, risk=["zone", "policy"]), pl.DataFrame({"zone": [3, 3, 77], "policy": [3, 999, 1]})
    known = fc.hierarchical(rows, levels=["zone", "policy"], **AMOUNTS)
    assert structure(result)["model"] == "hierarchical"
    close(values(result.predict(renewals), "premium"), values(known.predict(renewals), "premium"))


@pytest.mark.parametrize(("periods", "model"), [(1, "flat"), (2, "buhlmann-straub")])
def test_too_few_periods_for_a_back_test(periods, model):
    found = structure(auto(line("steady", periods=periods)))
    assert (found["model"], found["reason"]) == (model, "there are too few periods for a back-test")


@pytest.mark.parametrize("year", [2, 7, 8])
@pytest.mark.parametrize("seed", range(3))
def test_one_large_claim_in_any_year_gets_the_robust_model(year, seed):
    rows = line("steady", seed, 200).with_columns(loss=pl.when(policy=3, year=year).then(1e4).otherwise("loss"))
    assert structure(auto(rows))["model"] == KINDS["wild"]


def test_a_mistyped_year_does_not_decide():
    rows = pl.concat([line("steady"), line("steady")[:1].with_columns(pl.col("year") + 20)])
    with pytest.warns(fc.FastcredWarning, match="'year' has 20 in 1 row|Check 'year' for a mistyped value"):
        assert auto(rows).ranking == auto(line("steady")).ranking


def test_a_job_keeps_its_choice_until_another_is_clearly_better(tmp_path):
    night = Night(tmp_path).plan({"model": "auto"})
    found = [structure(night.add("1.parquet", line(kind)).run()) for kind in ("wild", "steady", "trend")]
    assert [one["model"] for one in found] == [KINDS["wild"], KINDS["wild"], KINDS["trend"]]
    assert structure(auto(line("steady")))["model"] == KINDS["steady"]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize(
    ("name", "columns", "periods"),
    [
        ("workers_comp.csv", ["CL", "YR", "LOSS", "PR"], [4, 5, 6, 7]),
        ("french_motor.parquet", ["IDpol", "Year", "NbClaim", "Expo"], [2005, 2006, 2007]),
    ],
)
def test_on_real_books_it_is_as_good_as_the_better_of_the_two_simple_models(name, columns, periods):
    rows = (pl.read_csv if name.endswith("csv") else pl.read_parquet)(outside(name))
    own = dict(zip(("risk", "period", "loss", "weight"), columns, strict=True))
    for last in periods:
        test = fc.backtest_premiums(rows.filter(pl.col(columns[1]) <= last), **own, model=["auto", "buhlmann-straub"])
        found = dict(pl.DataFrame(test.ranking).select("model", "squared_error").rows())
        assert found["auto"] <= 1.02 * min(found["buhlmann-straub"], found["flat"]), last
