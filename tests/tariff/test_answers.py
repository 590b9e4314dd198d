"""Figures from R and statsmodels."""

import json
import warnings

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import fastcred as fc
from policies import free, glm, policies, summary
from support import close, outside, values

ROWS = policies()
families, links = sm.families, sm.families.links
SWEDISH = {
    "swedish_frequency": {"loss": "Claims", "weight": "Insured"},
    "swedish_severity": {"loss": "Payment", "weight": "Claims", "family": "gamma"},
}


@pytest.mark.parametrize("name", SWEDISH)
def test_r(name):
    known, data = json.loads(outside("expected.json").read_text())[name], outside("swedish_motor.csv")
    tariff = fc.glm(data, **SWEDISH[name], factors=["Kilometres", "Zone", "Bonus", "Make"], base="first")
    assert (free(tariff)["term"] + free(tariff)["level"]).to_list()[1:] == list(known["coefficient"])[1:]
    for column in ("coefficient", "std_error"):
        close(free(tariff)[column], list(known[column].values()), 1e-6)
    for figure in ("deviance", "df_residual", "dispersion"):
        close(summary(tariff)[figure], known[figure], 1e-6)
    checks = tariff.check(data)
    close(values(checks.type3, "deviance"), list(known["type3_deviance"].values()), 1e-6)
    close(np.nanmax(values(checks.residuals, "leverage")), known["max_leverage"], 1e-6)


def peer(formula, family, loss, weight, offset=None, rows=ROWS):
    rows = rows.with_columns(y=pl.col(loss) / pl.col(weight)).to_pandas()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.glm(f"y ~ {formula}", rows, family=family, var_weights=rows[weight], offset=rows.get(offset))
        return model.fit(
            tol=1e-13, tol_criterion="params", use_t=not isinstance(family, families.Poisson | families.Binomial)
        )


@pytest.mark.parametrize("offset", [None, "shift"])
@pytest.mark.parametrize(
    ("arguments", "family", "loss"),
    [
        ({}, families.Poisson(), "claims"),
        ({"link": "identity"}, families.Poisson(links.Identity()), "claims"),
        ({"link": 0.5}, families.Poisson(links.Sqrt()), "claims"),
        ({"family": "normal"}, families.Gaussian(), "size"),
        ({"family": "normal", "link": "log"}, families.Gaussian(links.Log()), "size"),
        ({"family": "gamma"}, families.Gamma(links.Log()), "size"),
        ({"family": "gamma", "link": -1}, families.Gamma(), "size"),
        ({"family": "inverse-gaussian"}, families.InverseGaussian(links.Log()), "size"),
        ({"family": "tweedie"}, families.Tweedie(var_power=1.5), "amount"),
        ({"family": "tweedie", "power": 1.7}, families.Tweedie(var_power=1.7), "amount"),
        ({"family": "binomial"}, families.Binomial(), "renewed"),
        ({"family": "binomial", "link": "log"}, families.Binomial(links.Log()), "renewed"),
    ],
    ids=lambda one: type(one).__name__ if hasattr(one, "link") else str(one),
)
def test_statsmodels(arguments, family, loss, offset):
    weight = "trials" if loss == "renewed" else "exposure"
    tariff = glm(ROWS, **arguments, loss=loss, weight=weight, numeric="age", offset=offset, base="first")
    known, ours, own = peer("C(zone) + fuel + age", family, loss, weight, offset), free(tariff), summary(tariff)
    close(ours.select("coefficient", "std_error"), np.column_stack([known.params, known.bse]), 1e-6)
    close(ours["p_value"], known.pvalues, 1e-4, 1e-12)
    close(ours.select("coefficient_lower", "coefficient_upper"), known.conf_int(), 1e-6, 1e-8)
    close([own["deviance"], own["dispersion"], own["df_residual"]], [known.deviance, known.scale, known.df_resid], 1e-7)
    close(own["null_deviance"], peer("1", family, loss, weight, offset).deviance, 1e-7)
    close(values(tariff.predict(ROWS), "rate"), known.fittedvalues, 1e-6)
    residuals = pl.DataFrame(tariff.check(ROWS).residuals)
    close(residuals["deviance_residual"], known.resid_deviance, 1e-6, 1e-7)
    close(residuals["pearson_residual"], known.resid_pearson, 1e-6, 1e-7)
    close(residuals["leverage"], known.get_hat_matrix_diag(observed=False), 1e-6)


@pytest.mark.parametrize(
    ("name", "family", "loss"),
    [
        ("poisson", families.Poisson(), "claims"),
        ("normal", families.Gaussian(), "size"),
        ("gamma", families.Gamma(links.Log()), "size"),
        ("inverse-gaussian", families.InverseGaussian(links.Log()), "size"),
        ("binomial", families.Binomial(), "lapsed"),
    ],
)
def test_aic(name, family, loss):
    rows = ROWS.with_columns(exposure=1, lapsed=(pl.col("renewed") == 0).cast(pl.Int8))
    known = peer("C(zone) + fuel", family, loss, "exposure", rows=rows)
    close(summary(glm(rows, family=name, loss=loss))["aic"], known.aic, 1e-8)


def test_interactions_and_bands():
    terms = {"numeric": ["age", "shift"], "bands": {"size": [1, 2.5]}}
    tariff = glm(ROWS, **terms, interactions=["zone:fuel", ("fuel", "age", "shift"), "size:fuel"], base="first")
    rows = ROWS.with_columns(band=(pl.col("size") >= 1).cast(pl.Int8) + (pl.col("size") >= 2.5))
    known = peer(
        "C(zone) * fuel + fuel * age * shift + C(band) * fuel", families.Poisson(), "claims", "exposure", rows=rows
    )
    order = np.argsort(known.params.to_numpy())
    close(
        free(tariff).sort("coefficient").select("coefficient", "std_error"),
        np.column_stack([known.params, known.bse])[order],
        1e-6,
    )
    close(values(tariff.predict(ROWS), "rate"), known.fittedvalues, 1e-7)
    assert pl.DataFrame(tariff.coefficients).filter(term="size")["level"].to_list() == [
        "(-inf, 1)",
        "[1, 2.5)",
        "[2.5, inf)",
    ]


def test_refits():
    gamma = families.Gamma(links.Log())
    checks = glm(ROWS, loss="size", family="gamma", base="first").check(ROWS, period="year", powers=[-1, 0, 1])
    whole, without = (peer(formula, gamma, "size", "exposure") for formula in ("C(zone) + fuel", "fuel"))
    close(values(checks.type3, "statistic")[0], (without.deviance - whole.deviance) / 3 / whole.scale, 1e-7)
    linked = [
        peer("C(zone) + fuel", families.Gamma(one), "size", "exposure")
        for one in (links.InversePower(), links.Log(), links.Identity())
    ]
    close(values(checks.box_cox, "deviance"), [one.deviance for one in linked])
    rows = ROWS.with_columns(petrol=(pl.col("fuel") == "petrol").cast(pl.Int8))
    varying = peer("C(year) + C(zone) + petrol:C(year)", gamma, "size", "exposure", rows=rows)
    own = pl.DataFrame(checks.over_time).filter(factor="fuel", level="petrol")
    assert own["period"].to_list() == [2020, 2021, 2022]
    close(own.select("coefficient", "std_error"), np.column_stack([varying.params, varying.bse])[-3:], 1e-6)
    assert 0.01 < own["p_value_steady"][0] < 1


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
def test_french_motor():
    rows = pl.read_parquet(outside("french_motor.parquet"))
    past, next_year = rows.filter(pl.col("Year") < 2007), rows.filter(Year=2007)
    columns = {"loss": "NbClaim", "weight": "Expo"}
    tariff = fc.glm(past, **columns, factors=["Usage", "VehType", "VehPower"])

    def score(result, column):
        claims, mean = (
            next_year["NbClaim"].to_numpy(),
            values(result.predict(next_year), column) * next_year["Expo"].to_numpy(),
        )
        return 200 * np.mean(claims * np.log(np.maximum(claims, 1e-99) / mean) - claims + mean)

    found = [score(fc.glm(past, **columns), "rate"), score(tariff, "rate")]
    found += [
        score(fc.buhlmann_straub(past, risk="IDpol", **columns, prior=prior), "premium") for prior in (None, tariff)
    ]
    close(found, [64.3, 52.8, 52.8, 48.7], 0, 0.06)
