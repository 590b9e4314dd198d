"""The variance principle on the models that are no tree, and the error of the crossed model."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import fastcred as fc
from books import AMOUNTS, HISTORY, book, fit, quietly, structure
from support import close, price, values

BOOK, LOADING = book(), fc.VarianceLoading(0.1, next_weight=2)


@pytest.mark.parametrize("name", ["barycenter", "origin", "regressors", "evolutionary", "crossed", "bayes"])
def test_the_loading_is_alpha_times_the_variance_of_the_next_ratio(name, tmp_path):
    quietly(name, BOOK, loading=LOADING).write(tmp_path)
    result, plain = fc.load(tmp_path), pl.DataFrame(quietly(name, BOOK).premiums)
    known = plain["premium"] + 0.1 * (structure(result)["within"] / 2 + plain["mse"])
    close(values(result.premiums, "loaded_premium"), known)
    if name != "regressors":
        close(values(result.predict(plain.select(result.settings["risk"])), "loaded_premium"), known)


@pytest.mark.parametrize("name", ["barycenter", "evolutionary", "crossed"])
def test_a_new_risk_is_loaded_as_one_without_weight(name):
    new = BOOK[:1].with_columns(policy=99, zone=9, age=9, exposure=0.0, loss=0.0).cast(BOOK.schema)
    given = quietly(name, BOOK)
    empty = quietly(name, pl.concat([BOOK, new]), structure=given, loading=LOADING).premiums.to_pylist()[-1]
    unseen = quietly(name, BOOK, structure=given, loading=LOADING).predict(new.drop("year", "exposure"))
    close(values(unseen, "loaded_premium"), empty["loaded_premium"])


def test_other_periods():
    given, rows = fit("evolutionary", BOOK), pl.DataFrame({"policy": [0, 5], "year": 2021})
    later = fit("evolutionary", BOOK, structure=given, loading=LOADING, at=2021)
    close(
        values(fit("evolutionary", BOOK, loading=LOADING).predict(rows), "loaded_premium"),
        values(later.premiums, "loaded_premium")[[0, 5]],
    )
    with pytest.warns(fc.FastcredWarning, match="2 rows are not at the point that was priced"):
        assert fit("barycenter", BOOK, loading=LOADING).predict(rows)["loaded_premium"].null_count == 2


@pytest.mark.parametrize(
    "model",
    [
        fc.PoissonGamma(shape=7, rate=1),
        fc.GeometricBeta(a=9, b=30),
        fc.RiskClasses(prior=[0.3, 0.7], likelihood="poisson", means=[4, 9]),
        fc.RiskClasses(prior=[0.3, 0.7], values=[3, 5, 12], probabilities=[[0.7, 0.2, 0.1], [0.2, 0.3, 0.5]]),
        fc.PriorDensity(stats.lognorm(0.4, scale=6), likelihood="poisson"),
    ],
    ids=lambda one: type(one).__name__,
)
def test_bayes_loads_by_the_variance_of_its_predictive_distribution(model):
    rows, counts = pl.DataFrame({"fleet": [*"AAABBB"], "claims": [3, 5, 3, 5, 12, 12]}), np.arange(600)
    result = fc.bayes(rows, model=model, risk="fleet", loss="claims", loading=fc.VarianceLoading(1))
    chance, premium = (
        values(result.predictive(counts), "probability").reshape(2, -1),
        values(result.premiums, "premium"),
    )
    close(values(result.premiums, "loaded_premium"), premium + chance @ counts**2 - premium**2, 1e-6)


def test_counts_given_covariances_and_decay():
    rows, loading = (
        BOOK.with_columns(exposure=1, loss=pl.col("policy") % 3 + pl.col("year") % 2),
        fc.VarianceLoading(0.1),
    )
    counts = fit("counts", rows, structure={"collective": 1.5, "autocovariance": [3, 1, 0.5]}, loading=loading)
    linear = fc.linear_credibility(rows, **AMOUNTS, **HISTORY, means=1.5, covariance=np.eye(9) + 1, loading=loading)
    for result in (counts, linear):
        close(
            values(result.premiums, "loaded_premium"),
            values(result.premiums, "premium") + 0.1 * values(result.premiums, "mse"),
        )
    known = price(BOOK, loading=fc.VarianceLoading(0.1, credibility=0))
    close(
        values(price(BOOK, period="year", decay=1, loading=loading).premiums, "loaded_premium"),
        values(known.premiums, "loaded_premium"),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: fit("classical", BOOK, loading=LOADING),
            "limited-fluctuation model takes no loading.*Use buhlmann-straub",
        ),
        (lambda: price(BOOK, robust=True, loading=LOADING), "leave out the large losses"),
        (lambda: fc.auto(BOOK, **AMOUNTS, **HISTORY, loading=LOADING), "Name the model that it chose"),
        (lambda: fit("crossed", BOOK, loading=fc.EsscherLoading(0.1)), "variance principle, so use that"),
        (lambda: fit("crossed", BOOK, loading=fc.VarianceLoading(1, credibility=0.5)), "Leave credibility out"),
        (lambda: fit("evolutionary", BOOK, loading=fc.VarianceLoading(1, "age")), "cannot be a column"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fc.InputError, match=message):
        call()


@pytest.mark.parametrize("collective", [{}, {"collective": 30}])
@pytest.mark.parametrize(
    "variances",
    [
        {"zone": 2, "age": 3, "odd": 1},
        {"zone": 0, "age": 0, "odd": 0},
        {"zone": 2, "age": 0, "odd": 1, "zone:age": 4, "zone:age:odd": 0.5},
    ],
)
def test_the_crossed_mse_is_the_error_of_the_best_linear_predictor(variances, collective):
    rows = (
        book(2, 60)
        .with_columns(odd=pl.col("year") % 2, line=pl.col("policy") % 5 == 0)
        .filter((pl.col("policy") + pl.col("year")) % 7 > 0)
    )
    rows = rows.with_columns(pl.col("exposure", "loss") * (pl.col("zone") + pl.col("age") > 0))
    given = {"within": 9, **collective, **{f"between_{name}": one for name, one in variances.items()}}
    result = fit(
        "crossed", rows, factors=["zone", "age", "odd"], interactions=list(variances)[3:], structure=given, by="line"
    )
    for cells in pl.DataFrame(result.premiums).partition_by("line"):
        shared = {
            name: np.equal.outer(cells[name].to_numpy(), cells[name].to_numpy()) for name in ("zone", "age", "odd")
        }
        prior = sum(
            one * np.logical_and.reduce([shared[name] for name in term.split(":")]) for term, one in variances.items()
        )
        seen = cells["weight"].to_numpy() > 0
        inverse = np.linalg.inv(prior[seen][:, seen] + np.diag(9 / cells["weight"].to_numpy()[seen]))
        gains = prior[:, seen] @ inverse
        known = (
            prior.diagonal()
            - (gains * prior[:, seen]).sum(1)
            + (not collective) * (1 - gains.sum(1)) ** 2 / inverse.sum()
        )
        close(cells["mse"], known, 1e-9, 1e-13)


def test_a_crossed_model_too_large_for_its_mse(monkeypatch):
    monkeypatch.setattr("fastcred.pricing.models.crossed.MOST_EFFECTS", 0)
    with pytest.warns(fc.FastcredWarning, match="12 of 12 risks have no finite mse"):
        result = fit("crossed", BOOK, loading=LOADING)
    assert (result.premiums["mse"].null_count, result.premiums["premium"].null_count) == (12, 0)
