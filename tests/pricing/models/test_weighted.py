"""Robust credibility and decay, against plain loops and against simulated books whose true means are known."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import fastcred as fc
from books import book, structure
from naive import models
from support import close, outside, price, random_book, values


def with_claims(seed, share, risks=400, periods=6):
    """Ordinary claims around each risk's level, and at a rate of `share` Pareto ones that are the same for all."""
    random = np.random.default_rng(seed)
    level, policy = random.gamma(8, 1 / 8, risks), np.arange(risks).repeat(periods)
    exposure = random.uniform(5, 60, risks)[policy] * random.uniform(0.8, 1.2, len(policy))
    large = [30 * (1 + random.pareto(1.8, count)).sum() for count in random.poisson(share * exposure)]
    loss = random.gamma(2 * random.poisson(exposure * level[policy]), 0.5) + large
    rows = pl.DataFrame(
        {"policy": policy, "year": np.tile(np.arange(periods), risks), "exposure": exposure, "loss": loss}
    )
    return rows, level + share * 30 * 1.8 / 0.8


def error(rows, truth, **arguments):
    return np.mean((values(price(rows, period="year", **arguments).premiums, "premium") - truth) ** 2)


@pytest.mark.parametrize(("share", "most"), [(0.003, 0.75), (0, 1.1)])
def test_trimming_gains_with_large_claims_and_costs_little_without(share, most):
    books = [with_claims(seed, share) for seed in range(8)]
    assert sum(error(*one, robust=True) for one in books) < most * sum(error(*one) for one in books)


def test_a_few_half_trimmed_histories_do_not_take_all_credibility_away(monkeypatch):
    books = [with_claims(seed, 0.003, periods=3) for seed in range(8)]
    plain = sum(error(*one) for one in books)
    assert sum(error(*one, robust=True) for one in books) < 0.85 * plain
    monkeypatch.setattr("fastcred.pricing.engine.weighting.MOST_OVER_POOLED", 1e9)
    assert sum(error(*one, robust=True) for one in books) > plain


def test_robust_against_its_formulas():
    rows = with_claims(1, 0.002, 30)[0].sample(fraction=0.9, seed=1)
    usual, found = rows["exposure"].mean(), []
    for _, x, w in models.histories(rows):
        limit = 1 + np.sqrt(usual / w)
        level = optimize.brentq(
            lambda t, x=x, w=w, limit=limit: w @ np.minimum(x, limit * t) / w.sum() - t, 1e-9, 1e4, xtol=1e-14
        )
        kept = np.minimum(x, limit * level)
        found.append(
            (
                w.sum(),
                level,
                w @ (kept - level) ** 2 / (len(x) - 1) / (1 - w @ (limit * (kept < x)) / w.sum()) ** 2,
                w @ (x - kept),
            )
        )
    weight, level, own, excess = np.array(found).T
    within, overall = own.mean(), weight @ level / weight.sum()
    between = (weight @ (level - overall) ** 2 - 29 * within) / (weight.sum() - weight @ weight / weight.sum())
    z = weight / (weight + within / between)
    collective, result = z @ level / z.sum(), price(rows, robust=True)
    close(values(result.premiums, "premium"), excess.sum() / weight.sum() + collective + z * (level - collective))
    close(values(result.premiums, "trimmed_share"), excess / (excess + weight * level), 1e-9, 1e-14)
    close(values(result.predict(pl.DataFrame({"policy": [99]})), "premium"), collective + excess.sum() / weight.sum())
    close(
        pl.DataFrame(price(rows, robust=True, period="year", structure=result).premiums)["premium"],
        values(result.premiums, "premium"),
    )
    with pytest.raises(fc.InputError, match="Fit both alike"):
        price(rows, robust=True, structure=price(rows))


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.floats(1e-3, 1e6),
    st.sampled_from([{"robust": True}, {"decay": 0.7}, {"robust": True, "decay": "fit"}]),
)
def test_balance_scaling_row_order_and_portfolios(seed, scale, model):
    rows = with_claims(seed, 0.005, 20)[0].with_columns(line=pl.col("policy") % 2, loss=pl.col("loss") - 3)
    alone = pl.DataFrame(price(rows.filter(line=1), period="year", **model).premiums)
    close(alone["weight"].dot(alone["premium"]), alone["weight"].dot(alone["mean"]))
    batch = price(rows.reverse().with_columns(pl.col("loss") * scale), period="year", by="line", **model)
    close(pl.DataFrame(batch.premiums).filter(line=1)["premium"], scale * alone["premium"])


def test_mostly_zeros_are_not_trimmed_and_that_is_said():
    rows = random_book(risks=40).with_columns(line=pl.col("policy") % 2)
    rows = rows.with_columns(pl.col("loss") * ((pl.col("line") == 0) | (pl.col("year") % 3 == 0)))
    with pytest.warns(fc.FastcredWarning, match="In 1 portfolios, too many observations are zero"):
        result = price(rows, robust=True, by="line")
    assert result.structure["status"].to_pylist() == ["ok", "too many zeros to trim"]
    close(values(result.premiums, "premium")[20:], values(price(rows.filter(line=1)).premiums, "premium"))


def test_a_decay_of_1_is_the_plain_model():
    close(pl.DataFrame(price(book(), period="year", decay=1).premiums), pl.DataFrame(price(book()).premiums))


def test_under_a_decay_the_variances_are_unbiased_and_the_error_is_right():
    random, risks = np.random.default_rng(0), 20_000
    truth, policy = random.normal(10, 2, risks), np.arange(risks).repeat(6)
    exposure = random.uniform(0.2, 3, len(policy))
    rows = pl.DataFrame({"policy": policy, "year": np.tile([0, 1, 2, 4, 5, 8], risks), "exposure": exposure})
    rows = rows.with_columns(loss=exposure * random.normal(truth[policy], np.sqrt(25 / exposure)))
    result, weights = price(rows, period="year", decay=0.7), exposure[:6] * 0.7 ** (8 - rows["year"][:6].to_numpy())
    close([structure(result)[name] for name in ("within", "between")], [25, 4], 0.04)
    close(np.mean((values(result.premiums, "premium") - truth) ** 2), values(result.premiums, "mse").mean(), 0.03)
    close(values(result.premiums, "mean")[0], np.average((rows["loss"] / exposure)[:6], weights=weights))


def test_the_fitted_decay_is_the_best_of_the_back_test():
    rows, decays = book(1, 60), [1, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2]

    def backtest(decay):
        cells = pl.concat(
            pl.DataFrame(
                price(rows.filter(pl.col("year") < year), period="year", decay=decay).predict(rows.filter(year=year))
            )
            for year in (2015, 2016, 2017)
        )
        return ((cells["loss"] - cells["premium"] * cells["exposure"]) ** 2 / cells["exposure"]).sum()

    result, best = price(rows, period="year", decay="fit"), min(decays, key=backtest)
    assert (structure(result)["decay"], result.premiums) == (best, price(rows, period="year", decay=best).premiums)
    assert best < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decay": 0.9}, "Name a period column"),
        ({"decay": 85, "period": "year"}, "0.85 is 15% less"),
        ({"robust": "yes"}, "True or False"),
        ({"robust": True, "within": "poisson"}, "not Poisson"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        price(book(), **arguments)


@pytest.mark.parametrize("last", [4, 5, 6, 7])
def test_on_workers_compensation_one_disaster_is_not_taken_for_drift(last):
    rows = pl.read_csv(outside("workers_comp.csv")).filter(pl.col("YR") <= last)
    test = fc.backtest_premiums(rows, risk="CL", period="YR", loss="LOSS", weight="PR")
    found = dict(pl.DataFrame(test.ranking).select("model", "squared_error").rows())
    assert found["evolutionary"] < min(1.01 * found["buhlmann-straub"], found["flat"])


def test_a_fitted_decay_is_part_of_the_structure():
    rows = with_claims(0, 0)[0]
    earlier = price(rows, period="year", decay=0.6)
    again = price(rows, period="year", decay="fit", structure=earlier)
    close(values(again.premiums, "premium"), values(earlier.premiums, "premium"))
    assert structure(price(rows, period="year", decay="fit"))["decay"] != structure(again)["decay"] == 0.6
