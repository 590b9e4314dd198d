"""Estimated shapes, sandwich errors and portfolios."""

import warnings

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from glum import TweedieDistribution
from scipy import optimize

import fastcred as fc
from policies import dummies, free, glm, policies, rates, summary
from support import LENIENT, close, values

RANDOM = np.random.default_rng(5)
ROWS = policies().with_columns(policy=RANDOM.integers(0, 200, 1500))
ROWS = ROWS.with_columns(
    wild=RANDOM.poisson(ROWS["exposure"] * (1 + ROWS["zone"]) * RANDOM.gamma(2, 0.5, 200)[ROWS["policy"]])
)
EXPOSURE, MODEL = ROWS["exposure"].to_numpy(), {"loss": "wild", "numeric": "age", "base": "first"}
DESIGN = np.column_stack([np.ones(1500), dummies(ROWS["zone"])[:, 1:], dummies(ROWS["fuel"])[:, 1:], ROWS["age"]])


def peer(family, **keywords):
    return sm.GLM(ROWS["wild"].to_numpy(), DESIGN, family, exposure=EXPOSURE).fit(tol=1e-13, **keywords)


def test_the_negative_binomial():
    tariff = glm(ROWS, **MODEL, family="negative-binomial")
    model, own = sm.NegativeBinomial(ROWS["wild"].to_numpy(), DESIGN, exposure=EXPOSURE), summary(tariff)
    known = model.fit([*peer(sm.families.Poisson()).params, 0.4], method="newton", tol=1e-12, disp=0)
    close([*free(tariff)["coefficient"], 1 / own["theta"]], known.params, 1e-6)
    close(own["aic"], known.aic)
    held = peer(sm.families.NegativeBinomial(alpha=1 / own["theta"]))
    close(free(tariff)["std_error"], held.bse, 1e-6)
    close([own["deviance"], own["null_deviance"]], [held.deviance, held.null_deviance], 1e-7)
    close(values(tariff.validate(ROWS).summary, "deviance"), held.deviance, 1e-7)
    assert glm(ROWS, **MODEL, family="negative-binomial", theta=own["theta"]).coefficients == tariff.coefficients


def test_counts_that_vary_too_little_give_the_poisson_fit():
    rows = ROWS.with_columns(claims=(3 * pl.col("exposure")).round())
    with pytest.warns(fc.FastcredWarning, match="theta has no finite estimate"):
        close(rates(glm(rows, family="negative-binomial"), rows), rates(glm(rows), rows), 1e-6)


def test_the_quasi_poisson():
    tariff, known = glm(ROWS, **MODEL, family="quasi-poisson"), peer(sm.families.Poisson(), scale="X2", use_t=True)
    close(
        free(tariff).select("coefficient", "std_error", "p_value"),
        np.column_stack([known.params, known.bse, known.pvalues]),
        1e-5,
        1e-30,
    )
    assert summary(tariff)["aic"] is None


def test_the_tweedie_power_is_that_of_glums_likelihood():
    mean = 50 * np.exp(0.2 * ROWS["zone"].to_numpy())
    counts = RANDOM.poisson(EXPOSURE * mean**0.7 / (40 * 0.7))
    rows = ROWS.with_columns(amount=RANDOM.gamma(counts * 0.7 / 0.3, 40 * 0.3 * mean**0.3), exposure=1.0)
    tariff, amount = glm(rows, loss="amount", family="tweedie", power="fit"), rows["amount"].to_numpy()

    def profile(power):
        fitted = sm.GLM(amount, DESIGN[:, :5], sm.families.Tweedie(var_power=power)).fit().fittedvalues
        likelihood = TweedieDistribution(power).log_likelihood
        return optimize.minimize_scalar(
            lambda log: -likelihood(amount, fitted, dispersion=np.exp(log)), bounds=(0, 6)
        ).fun

    known = optimize.minimize_scalar(profile, bounds=(1.1, 1.9)).x
    close([summary(tariff)["power"], tariff.settings["power"]], known, 0, 3e-4)
    fixed = glm(rows, loss="amount", family="tweedie", power=tariff.settings["power"])
    assert (fixed.coefficients, summary(fixed)["aic"] + 2) == (
        tariff.coefficients,
        pytest.approx(summary(tariff)["aic"]),
    )


def test_a_power_at_the_end_of_the_search_is_warned_of():
    with pytest.warns(fc.FastcredWarning, match="Set family to 'gamma'"):
        glm(ROWS.with_columns(pl.col("size") ** 4), loss="size", weight=None, family="tweedie", power="fit")


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("family", ["poisson", "quasi-poisson", "binomial", "normal"])
def test_sandwich_errors(family, clustered, monkeypatch):
    monkeypatch.setattr("fastcred.tariff.fitting.sandwich.ROWS_AT_ONCE", 400)
    monkeypatch.setattr("fastcred.tariff.rows.reader.BLOCK_ROWS", 300)
    kind = (
        {"cov_type": "cluster", "cov_kwds": {"groups": ROWS["policy"].to_numpy()}} if clustered else {"cov_type": "HC0"}
    )
    own = {"cluster_by": "policy"} if clustered else {"std_errors": "robust"}
    if "poisson" in family:
        tariff, known = glm(ROWS, **MODEL, family=family, **own), peer(sm.families.Poisson(), **kind)
    else:
        rows = ROWS.with_columns(wild=(pl.col("wild") > 3).cast(pl.Int8))
        tariff = glm(rows, **MODEL, weight=None, family=family, **own)
        law = sm.families.Binomial() if family == "binomial" else sm.families.Gaussian()
        known = sm.GLM(rows["wild"].to_numpy(), DESIGN, law).fit(tol=1e-13, **kind)
    close(
        free(tariff).select("std_error", "coefficient_lower"),
        np.column_stack([known.bse, known.conf_int()[:, 0]]),
        1e-6,
    )


def test_clusters_of_one_row_are_robust_errors_under_any_link_and_term():
    rows, model = ROWS.with_row_index("row"), {"loss": "size", "family": "gamma", "link": 0.5, "splines": {"age": 4}}
    clustered, robust = glm(rows, **model, cluster_by="row"), glm(rows, **model, std_errors="robust")
    close(
        free(clustered)["std_error"], free(robust)["std_error"] * np.sqrt(1500 / summary(robust)["df_residual"]), 1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        {
            "bands": {"size": 3},
            "splines": {"age": 4},
            "interactions": ["size:fuel"],
            "offset": "shift",
            "cluster_by": "policy",
        },
        {
            "loss": "wild",
            "family": "negative-binomial",
            "bands": {"age": 5},
            "penalty": fc.Penalty(fuse="age", folds=3),
        },
        {"loss": "wild", "family": "quasi-poisson", "credibility": "policy", "monotone": {"zone": "increasing"}},
    ],
)
def test_a_portfolios_tariff_is_the_one_that_it_gets_alone(model, tmp_path):
    rows = ROWS.filter((pl.col("year") != 2021) | (pl.col("zone") != 0)).with_columns(line=pl.lit("motor"))
    glm(rows, **model, by=["line", "year"]).write(tmp_path / "tariff")
    tariff = fc.load(tmp_path / "tariff")
    for year in (2020, 2021):
        own = rows.filter(year=year)
        alone = glm(own, **model)
        for name in ("coefficients", "summary", "findings", "curves", "path", "credibility"):
            if (known := getattr(alone, name)) is not None:
                assert (
                    pl.DataFrame(getattr(tariff, name))
                    .filter(year=year)
                    .drop("line", "year")
                    .equals(pl.DataFrame(known))
                ), name
        close(rates(tariff, rows)[rows["year"] == year], rates(alone, own), 1e-14)
        close(
            pl.DataFrame(tariff.validate(rows).summary).filter(year=year)["deviance"],
            values(alone.validate(own).summary, "deviance"),
        )


def test_a_portfolio_that_cannot_be_fitted_has_a_status_and_no_rate():
    rows = ROWS.with_columns(
        claims=pl.col("claims") * (pl.col("year") != 2021), year=ROWS["year"].scatter([3, 4], [None, 2030])
    )
    rows = rows.with_columns(fuel=ROWS["fuel"].scatter(4, None))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tariff = glm(rows, by="year", options=LENIENT)
    assert "2 of 4 portfolios cannot be fitted" in str(caught[-1].message)
    assert [one[:22] for one in tariff.summary["status"].to_pylist()] == [
        "ok",
        "The rows have no claim",
        "ok",
        "No row has weight, so ",
    ]
    with pytest.raises(fc.InputError, match=r"No tariff was fitted for the portfolio 'year' = 2021 in row"):
        tariff.predict(ROWS)
    with pytest.warns(fc.FastcredWarning, match="get no rate"):
        assert list(np.isnan(rates(tariff, ROWS, unseen="null"))) == list(ROWS["year"] == 2021)
    with pytest.raises(fc.InputError, match=r"No portfolio can be fitted.*no claims"):
        glm(ROWS.with_columns(claims=0), by="year")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"theta": 2}, "Set family to 'negative-binomial'"),
        ({"power": "fit"}, "Set family to 'tweedie'"),
        ({"family": "negative-binomial", "credibility": "policy"}, "leave credibility out"),
        ({"std_errors": "sandwich"}, "'robust'"),
        ({"by": "zone"}, "'zone' is in by"),
        ({"cluster_by": "age", "bands": {"age": 3}}, "Name a copy"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        glm(ROWS, **arguments)
