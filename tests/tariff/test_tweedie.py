"""The Tweedie likelihood, against other libraries and its own definition."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

import fastcred as fc
from fastcred.tariff.family import Family
from policies import glm, policies, summary
from support import close

ROWS = policies()


def at_its_own_mean(y, power, dispersion):
    return Family("tweedie", power, "log").saturated(np.array([y]), np.ones(1), dispersion)


@pytest.mark.parametrize("power", [1.2, 1.5, 1.9])
def test_aic_against_statsmodels(power):
    tariff, weight = glm(ROWS, loss="amount", family="tweedie", power=power), ROWS["exposure"].to_numpy()
    own, fitted = summary(tariff), tariff.predict(ROWS)["rate"].to_numpy()
    family = sm.families.Tweedie(var_power=power, eql=False)
    likelihood = family.loglike(ROWS["amount"].to_numpy() / weight, fitted, var_weights=weight, scale=own["dispersion"])
    close(own["aic"], 2 * (ROWS.height - own["df_residual"] - likelihood), 1e-7)  # its Wright function is no closer


@pytest.mark.parametrize("power", [1.01, 1.3, 1.7, 1.99])
@pytest.mark.parametrize("dispersion", [2e-5, 2e-4, 0.03, 1, 50, 1e5])
def test_the_series_is_a_poisson_number_of_gamma_claims(power, dispersion):
    mean, shape = 1 / (dispersion * (2 - power)), (2 - power) / (power - 1)
    claims = np.arange(max(int(mean - 12 * mean**0.5), 1), mean + 12 * mean**0.5 + 300)
    terms = stats.poisson.logpmf(claims, mean) + stats.gamma.logpdf(1, claims * shape, scale=1 / (mean * shape))
    close(at_its_own_mean(1.0, power, dispersion), special.logsumexp(terms), 1e-7, 1e-7)


@pytest.mark.parametrize(("power", "family"), [(2, "gamma"), (3, "inverse-gaussian")])
def test_the_powers_that_have_a_name(power, family):
    named = summary(glm(ROWS, loss="size", family=family))["aic"]
    close(summary(glm(ROWS, loss="size", family="tweedie", power=power))["aic"], named, 1e-9)


@pytest.mark.parametrize("power", [2.05, 2.5, 4])
@pytest.mark.parametrize("dispersion", [0.01, 0.5, 3])
def test_the_density_above_the_power_2_adds_up_to_1(power, dispersion):
    def density(log):
        y = np.exp(log)
        deviance = 2 * (y ** (2 - power) / ((1 - power) * (2 - power)) - y / (1 - power) + 1 / (2 - power))
        return y * np.exp(at_its_own_mean(y, power, dispersion) - deviance / dispersion / 2)

    close(integrate.quad(density, -40, 7, points=[-1, 0, 1], limit=400)[0], 1, 1e-7)


def test_amounts_under_the_default_family():
    rows = ROWS.with_columns(ROWS["amount"] * 1000)
    with pytest.warns(fc.FastcredWarning, match="Poisson by default"):
        tariff = glm(rows, loss="amount")
    assert tariff.coefficients == glm(rows, loss="amount", family="poisson").coefficients
