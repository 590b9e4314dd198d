import itertools
import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

import fastcred as fc
from books import structure
from support import LENIENT, case, cli, close, price, values

KNOWN = case("textbook")
# A pair; the law of a risk's mean; the likelihood; and that of a total loss, given the mean and the weight.
PAIRS = {
    "poisson": (fc.PoissonGamma(2, 5), stats.gamma(2, scale=0.2), {}, lambda m, w: stats.poisson(m * w)),
    "binomial": (fc.BinomialBeta(2, 7), stats.beta(2, 7), {}, lambda m, w: stats.binom(w, m)),
    "exponential": (fc.ExponentialGamma(9, 80), stats.invgamma(9, scale=80), {}, lambda m, w: stats.gamma(w, scale=m)),
    "gamma": (
        fc.GammaGamma(9, 80, 2.5),
        stats.invgamma(9, scale=200),
        {"claim_shape": 2.5},
        lambda m, w: stats.gamma(2.5 * w, scale=m / 2.5),
    ),
    "geometric": (fc.GeometricBeta(9, 4), stats.betaprime(4, 9), {}, lambda m, w: stats.nbinom(w, 1 / (1 + m))),
    "negative-binomial": (
        fc.NegativeBinomialBeta(9, 4, 1.7),
        stats.betaprime(4, 9, scale=1.7),
        {"size": 1.7},
        lambda m, w: stats.nbinom(1.7 * w, 1.7 / (1.7 + m)),
    ),
    "normal": (
        fc.NormalNormal(3, 4, 9),
        stats.norm(3, 2),
        {"within": 9},
        lambda m, w: stats.norm(m * w, 3 * np.sqrt(w)),
    ),
}
each = pytest.mark.parametrize("name", PAIRS)


def simulated(name, risks=12, periods=3, most=6):
    _, prior, _, law = PAIRS[name]
    random, policy = np.random.default_rng(1), np.arange(risks).repeat(periods)
    exposure = random.integers(1, most, len(policy))
    truth = prior.rvs(risks, random_state=random)[policy]
    loss = law(truth, exposure).rvs(random_state=random)
    return pl.DataFrame({"policy": policy, "exposure": exposure, "loss": loss, "truth": truth})


def bayes(data, model, **arguments):
    return fc.bayes(data, model=model, **{"risk": "policy", "loss": "loss", "weight": "exposure", **arguments})


def single(observed, model, **arguments):
    return fc.bayes(pl.DataFrame({"id": 1, "x": observed}), risk="id", loss="x", model=model, **arguments)


def row(result):
    return structure(result) | result.premiums.to_pylist()[0]


@pytest.mark.parametrize("name", ["two_driver_classes", "two_severity_classes"])
def test_textbook_classes(name):
    known = KNOWN[name]
    result = single(
        known["observed"], fc.RiskClasses(known["prior"], values=known["values"], probabilities=known["probabilities"])
    )
    names = ["collective", "within", "between", "z", "buhlmann_premium"]
    close([row(result)[one] for one in [*names, "premium"]], [known[one] for one in [*names, "bayes_premium"]], 1e-8)
    close(result.posterior["probabilities"][0].as_py(), known["posterior"], 1e-8)
    next_ = result.predictive(known["values"])
    close(
        [values(next_, "probability"), values(next_, "cumulative")],
        [known["predictive"], np.cumsum(known["predictive"])],
        1e-8,
    )


def test_textbook_exponential_gamma():
    known = KNOWN["exponential_gamma"]
    result = single(known["observed"], fc.ExponentialGamma(shape=4, rate=1000))
    close(
        [row(result)["premium"], *(values(result.posterior, x)[0] for x in ("shape", "rate"))],
        [known["premium"], 7, 2500],
    )
    close(values(result.predictive([100, 900]), "probability"), stats.lomax(7, scale=2500).pdf([100, 900]))


@pytest.mark.parametrize(
    "model",
    [
        fc.PriorDensity(lambda t: 3 * t**-4, lower=1),
        fc.PriorDensity(lambda t: math.pow(t, -4) if t > 1 else 0),
        fc.PriorDensity(stats.pareto(3)),
    ],
)
def test_textbook_pareto_prior(model):
    known, found = KNOWN["poisson_with_pareto_prior"], row(single([12, 8], model))
    names = ["collective", "within", "between", "z", "buhlmann_premium"]
    close([found[name] for name in names], [known[name] for name in names])
    close(found["premium"], 17 / 2 * stats.gamma(18).sf(2) / stats.gamma(17).sf(2))


@each
def test_a_pair_equals_buhlmann_and_quadrature(name):
    (model, prior, known, law), rows = PAIRS[name], simulated(name)
    rows = pl.concat([rows, rows[:1].with_columns(policy=99, exposure=0, loss=0).cast(rows.schema)])
    exact, numeric = bayes(rows, model), bayes(rows, fc.PriorDensity(prior, likelihood=name, **known))
    given = {"collective": prior.mean(), "between": prior.var(), "within": prior.expect(lambda m: law(m, 1).var())}
    close(values(exact.premiums, "premium"), values(price(rows, structure=given).premiums, "premium"), 1e-8)
    close([structure(exact)[one] for one in given], list(given.values()), 1e-7)
    close(pl.DataFrame(numeric.premiums).drop("mse"), pl.DataFrame(exact.premiums).drop("mse"), 1e-9)
    close(values(numeric.premiums, "mse"), values(exact.premiums, "mse"), 1e-7)
    close(*(pl.DataFrame(one.posterior)["lower", "upper"] for one in (numeric, exact)), 1e-3, 3e-4)
    wanted = pl.DataFrame({"policy": [3, 500, 0]})
    close(
        *(pl.DataFrame(one.predictive([-1, 0.5, 1, 3, 20], weight=3, rows=wanted)) for one in (numeric, exact)),
        1e-7,
        1e-12,
    )


@each
def test_an_estimated_prior_recovers_the_truth_and_its_intervals_cover(name):
    model, _, known, _ = PAIRS[name]
    rows = simulated(name, 20_000, 4, 12)
    result = bayes(rows, type(model)(**({} if name == "normal" else known)), interval=0.9)
    close([structure(result)[f"prior_{one}"] for one in model._prior], list(model._prior.values()), 0.08)
    truth = rows["truth"].to_numpy()[::4]
    close(np.mean((values(result.posterior, "lower") < truth) & (truth < values(result.posterior, "upper"))), 0.9, 0.01)
    close(values(result.premiums, "premium") @ values(result.premiums, "weight"), rows["loss"].sum())
    again = bayes(rows, type(model)(**({} if name == "normal" else known)), structure=result)
    close(values(again.premiums, "premium"), values(result.premiums, "premium"))


@pytest.mark.parametrize(
    ("name", "model", "within"), [("poisson", fc.PoissonGamma(), "poisson"), ("normal", fc.NormalNormal(), "estimate")]
)
def test_an_estimated_prior_gives_the_premiums_of_buhlmann_straub(name, model, within):
    rows = simulated(name, 60)
    close(*(values(one.premiums, "premium") for one in (bayes(rows, model), price(rows, within=within))))


@each
def test_classes_with_a_likelihood(name):
    (_, prior, known, law), rows = PAIRS[name], simulated(name, 1)
    means, shares = prior.ppf([0.5, 0.1, 0.9]), np.array([0.5, 0.3, 0.2])
    result = bayes(rows, fc.RiskClasses(shares, likelihood=name, means=means, **known))
    for _, weight, loss, _ in rows.rows():
        shares = shares * (getattr(own := law(means, weight), "pmf", None) or own.pdf)(loss)
    shares /= shares.sum()
    close(result.posterior["probabilities"][0].as_py(), shares)
    close([row(result)["premium"], row(result)["mse"]], [shares @ means, shares @ (means - shares @ means) ** 2])
    close(values(result.predictive(2, weight=2), "cumulative"), shares @ law(means, 2).cdf(2))


@pytest.mark.parametrize(
    ("prior", "tolerance"),
    [
        (stats.gamma(0.1, scale=3), 1e-9),
        (stats.gamma(1e6, scale=1e-6), 1e-8),
        (stats.lognorm(1.5), 1e-9),
        (stats.uniform(0.5, 2), 1e-9),
        (stats.triang(0.3, scale=4), 1e-5),
    ],
    ids=lambda one: one.dist.name if hasattr(one, "dist") else "",
)
def test_awkward_priors_against_adaptive_quadrature(prior, tolerance):
    rows = pl.DataFrame(
        {"policy": range(6), "exposure": [0.01, 1.0, 50.0, 50.0, 1e4, 1e7], "loss": [0, 3, 0, 200, 11_000, 10**7]}
    )
    found = values(bayes(rows, fc.PriorDensity(prior)).premiums, "premium")
    for (_, weight, loss), premium in zip(rows.rows(), found, strict=True):
        if prior.dist.name == "gamma":
            close(premium, (prior.args[0] + loss) / (1 / prior.kwds["scale"] + weight), max(tolerance, weight * 1e-14))
            continue
        top = loss * np.log(premium) - weight * premium
        cuts = np.unique(
            np.clip([*premium * (1 + np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 9, 9e3])), 1.2], *prior.support())
        )

        def moment(power, weight=weight, loss=loss, top=top, cuts=cuts):
            def term(t):
                return t**power * prior.pdf(t) * np.exp(loss * np.log(t) - weight * t - top)

            return sum(
                integrate.quad(term, a, b, epsabs=0, epsrel=1e-8, full_output=1)[0] for a, b in itertools.pairwise(cuts)
            )

        close(premium, moment(1) / moment(0), max(tolerance, 2e-7))


def test_ten_thousand_observations_do_not_underflow():
    known = KNOWN["two_driver_classes"]
    observed = np.repeat([0, 1, 2], [5000, 3000, 2000])
    tabled = fc.RiskClasses(known["prior"], values=known["values"], probabilities=known["probabilities"])
    for model in (tabled, fc.RiskClasses([0.9, 0.1], likelihood="poisson", means=[0, 0.7])):
        close(row(single(observed, model))["premium"], 0.7)
    close(row(single(observed, fc.PriorDensity(lambda t: t * np.exp(-5 * t))))["premium"], 7002 / 10_005)


def test_a_density_that_underflows_is_warned_of():
    with pytest.warns(fc.FastcredWarning, match="underflows at"):
        single([400] * 10_000, fc.PriorDensity(lambda t: np.exp(-5 * t)))


@pytest.mark.parametrize(
    ("model", "wrong", "reason"),
    [
        (fc.PoissonGamma(1, 1), 1.5, "loss is not a count"),
        (fc.PoissonGamma(1, 1), -1, "loss is not a count"),
        (fc.BinomialBeta(1, 1), 2, "loss is not a count from 0 to the weight"),
        (fc.ExponentialGamma(3, 1), 0, "loss not above zero"),
        (fc.RiskClasses([1], values=[1, 2], probabilities=[[1, 0]]), 2, "not a value of the classes"),
    ],
)
def test_data_outside_the_support_is_rejected(model, wrong, reason):
    with pytest.warns(fc.FastcredWarning, match=reason):
        result = single([1.0, wrong], model, options=LENIENT)
    assert (result.rejected["row"].to_pylist(), row(result)["weight"]) == ([2], 1)


def test_a_history_that_no_class_gives():
    with pytest.warns(fc.FastcredWarning, match="no class can give"):
        result = single([0, 1], fc.RiskClasses([0.5, 0.5], values=[0, 1], probabilities=np.eye(2)))
    assert row(result)["premium"] is result.posterior["lower"][0].as_py() is None


@pytest.mark.parametrize("count", [0, 2])
def test_risks_that_do_not_differ(count):
    result = bayes(pl.DataFrame({"policy": range(5), "exposure": 4, "loss": count}), fc.PoissonGamma())
    assert (row(result)["status"], row(result)["z"], row(result)["mse"]) == ("no variance between risks", 0, 0)
    close(values(result.posterior, "upper"), count / 4)
    close(values(result.predictive(0), "probability"), np.exp(-count / 4))


def test_against_a_tariff_the_weight_is_the_expected_count():
    rows = simulated("poisson").with_columns(rate=0.2 + pl.col("policy") % 3 / 10)
    plain = bayes(rows.with_columns(pl.col("exposure") * pl.col("rate")), fc.PoissonGamma(2, 2))
    close(
        values(bayes(rows, fc.PoissonGamma(2, 2), prior="rate").premiums, "relativity"),
        values(plain.premiums, "premium"),
    )


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize(
    "model",
    [
        fc.PoissonGamma(),
        fc.RiskClasses([0.5, 0.5], likelihood="poisson", means=[0.2, 1]),
        fc.PriorDensity(stats.expon()),
    ],
)
def test_a_stored_fit_and_a_batch(model, format, tmp_path):
    rows = simulated("poisson", 60).with_columns(line=pl.col("policy") % 2)
    result = bayes(rows, model, by="line", options=fc.Options(threads=3))
    result.write(tmp_path / "out", format)
    loaded = fc.load(tmp_path / "out")
    assert (dict(loaded._tables), loaded.settings) == (dict(result._tables), result.settings)
    alone = pl.DataFrame(bayes(rows.filter(line=1), model).predictive([0, 1]))
    close(pl.DataFrame(loaded.predictive([0, 1])).filter(line=1).drop("line"), alone, 1e-14)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fc.PoissonGamma(shape=2), "both shape and rate"),
        (lambda: fc.ExponentialGamma(1, 5), "shape must be above 1"),
        (lambda: fc.GammaGamma(3, 5), "claim_shape must be"),
        (lambda: fc.RiskClasses([0.5, 0.6], likelihood="poisson", means=[1, 2]), "add up to 1, not 1.1"),
        (lambda: fc.RiskClasses([0.5, 0.5], likelihood="binomial", means=[1, 2]), "means must be"),
        (lambda: fc.RiskClasses([1], values=[1]), "values with probabilities"),
        (lambda: fc.PriorDensity(stats.pareto(2)), "no finite variance"),
        (lambda: fc.PriorDensity(lambda t: 1.0), "no finite variance"),
        (lambda: fc.PriorDensity(lambda t: 0 * t), "nowhere above 0"),
        (lambda: fc.PriorDensity(np.sin, upper=9), "negative or no number"),
        (lambda: fc.BinomialBeta(), "no prior of this family fits"),
        (lambda: "poisson", "model takes a distribution"),
    ],
)
def test_wrong_calls(make, message):
    with pytest.raises(fc.InputError, match=message):
        fc.bayes(pl.DataFrame({"id": [1, 2, 3], "x": [0, 1, 1]}), risk="id", loss="x", model=make())


@pytest.mark.parametrize(
    ("flag", "model"),
    [
        ("poisson-gamma:shape=2,rate=5", fc.PoissonGamma(2, 5)),
        ('prior-density:{"density": "lognorm(0.5, scale=0.4)"}', fc.PriorDensity(stats.lognorm(0.5, scale=0.4))),
    ],
)
def test_the_command_line(flag, model, tmp_path):
    (rows := simulated("poisson")).write_parquet(tmp_path / "book.parquet")
    common = "--risk policy --loss loss --weight exposure --format json --model bayes --distribution"
    done = cli("price", tmp_path / "book.parquet", *common.split(), flag)
    assert json.loads(done.stdout) == bayes(rows, model).premiums.to_pylist()
